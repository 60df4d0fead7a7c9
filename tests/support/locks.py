"""Finds the lines of the package that make mpi4py attach a lock to a communicator that may die.

Python reports each call in the code that runs. A place that calls anything but one of mpi4py's
lower-case methods is reported only once, so watching costs next to nothing.
"""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from dolfinx_slgfem.runtime import parallel

PACKAGE = f"{Path(parallel.__file__).parents[1]}{os.sep}"
TESTS = f"{Path(__file__).parents[1]}{os.sep}"
MPI4PY = f"{Path(MPI.__file__).parent}{os.sep}"
TOOL = 4  # a number that debuggers, profilers and coverage leave free
LOCKING = {
    *("allgather", "allreduce", "alltoall", "bcast", "exscan", "gather", "reduce", "scan"),
    *("scatter", "send", "ssend", "bsend", "isend", "recv", "irecv", "sendrecv"),
}


@contextmanager
def watching():
    """Gives the set to which each such line is added, as `file:line`."""
    places = set()

    def on_call(code, offset, function, first_argument):
        if code.co_filename.startswith(MPI4PY):  # its helpers live as long as their communicator
            return sys.monitoring.DISABLE
        if type(function).__name__ not in ("cython_function_or_method", "function", "method"):
            return sys.monitoring.DISABLE
        if getattr(function, "__name__", None) not in LOCKING:
            return sys.monitoring.DISABLE
        comm = getattr(function, "__self__", first_argument)
        if isinstance(comm, MPI.Comm) and not lasts(comm):
            places.update(line_of_package(sys._getframe(1)))
        return None

    sys.monitoring.use_tool_id(TOOL, "locks")
    sys.monitoring.register_callback(TOOL, sys.monitoring.events.CALL, on_call)
    sys.monitoring.set_events(TOOL, sys.monitoring.events.CALL)
    try:
        yield places
    finally:
        sys.monitoring.set_events(TOOL, 0)
        sys.monitoring.free_tool_id(TOOL)


def lasts(comm):
    return comm in (MPI.COMM_WORLD, MPI.COMM_SELF, *parallel._LASTING.values())


def line_of_package(frame):
    """The package's line that led to this call, perhaps through DOLFINx. None if a test's did."""
    while frame and not frame.f_code.co_filename.startswith((PACKAGE, TESTS)):
        frame = frame.f_back
    if frame and frame.f_code.co_filename.startswith(PACKAGE):
        yield f"{frame.f_code.co_filename.removeprefix(PACKAGE)}:{frame.f_lineno}"
