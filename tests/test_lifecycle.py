"""What we assume of the libraries below: installation, freed objects and interruption."""

import gc
import os
import signal
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import psutil
import pytest
from builders import random_problem
from launch import launch_environment, launcher
from petsc4py import PETSc

import dolfinx_slgfem as slg


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['dolfinx'] = None", "DOLFINx cannot be imported"),
        ("sys.modules['mpi4py'] = None", "DOLFINx cannot be imported"),
        ("fake('0.9.0', float)", "DOLFINx 0.9.0 is too old"),
        ("fake('0.11.0', complex)", "built for complex128 scalars"),
    ],
)
def test_an_unusable_dolfinx_is_named(change, message):
    script = f"""
import sys, types
def fake(version, scalar):
    sys.modules['dolfinx'] = types.SimpleNamespace(__version__=version, default_scalar_type=scalar)
{change}
import dolfinx_slgfem
"""
    command = [sys.executable, "-c", script]
    result = subprocess.run(command, capture_output=True, text=True, env=launch_environment())
    assert message in result.stderr
    assert "conda install" in result.stderr


def first_free_handles():
    """MPI hands out freed communicators again, so leaked ones push these up."""
    gc.collect()
    PETSc.garbage_cleanup()
    copies = [MPI.COMM_WORLD.Dup() for _ in range(40)]
    handles = [copy.py2f() & 0xFFFF for copy in copies]
    for copy in copies:
        copy.Free()
    return max(handles)


@pytest.mark.mpi
def test_fifty_builds_hold_memory_and_communicators_steady():
    def build(k):
        problem = random_problem(n=2, subdivisions=24)
        space = slg.build_space(problem, local_solver="submesh" if k % 5 == 0 else "condensed")
        space.solve(1.0, rtol=1e-2)
        problem.solve_fine(1.0)

    def usage():
        return first_free_handles(), psutil.Process().memory_info().rss

    for k in range(10):
        build(k)
    handles, memory = usage()
    for k in range(50):
        build(k)
    assert usage()[0] <= handles + 20
    assert usage()[1] < memory + 30e6


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_ends_a_build(ranks):
    script = """
import os, signal
from mpi4py import MPI
from builders import random_problem
import dolfinx_slgfem as slg
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = random_problem(n=64, subdivisions=8)
slg.build_space(random_problem(n=2), local_solver="submesh")
pids = MPI.COMM_WORLD.gather(os.getpid())
if pids:
    print(*pids, flush=True)
try:
    slg.build_space(problem, oversampling=4, local_solver="submesh")
except KeyboardInterrupt:
    print("interrupted", MPI.COMM_WORLD.allreduce(1), flush=True)
"""
    process = subprocess.Popen(
        [*launcher(ranks), sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        env=launch_environment(),
        stdout=subprocess.PIPE,
        text=True,
    )
    try:
        pids = [int(pid) for pid in process.stdout.readline().split()]
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(timeout=6)  # by now it is among the patches
        for pid in pids:
            os.kill(pid, signal.SIGINT)
        output = process.communicate(timeout=60)[0]
    finally:
        process.terminate()
    assert output.count("interrupted") == output.count(str(ranks)) == ranks
    assert process.returncode == 0
