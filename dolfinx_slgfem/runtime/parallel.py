"""Errors that reach every rank, and data that travels between ranks.

These functions take any communicator. To call a lower-case method such as `allreduce` yourself,
take `layout.comm` or `lasting(comm)`.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
from mpi4py.util import pkl5

from dolfinx_slgfem.runtime.notices import Message

if TYPE_CHECKING:
    from numpy.typing import NDArray

__all__ = ["deliver", "lasting", "on_root", "summed", "together", "unlimited"]

_PIECE_BYTES = 2**28
_LASTING: dict[tuple[int, ...], MPI.Intracomm] = {}


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """The package's one communicator of these ranks. Collective.

    The communicator of a mesh or of a PETSc object dies with it, which has two consequences:

    - mpi4py's lower-case methods attach a lock to their communicator. If that is freed while an
      exception unwinds, Python crashes or hangs.
    - In parallel, PETSc frees a dropped object only at a later clean-up on its communicator, so
      objects on a dead one would never be freed.
    """
    ranks = _world_ranks(comm)
    if ranks not in _LASTING:
        _LASTING[ranks] = comm.Dup()
    return _LASTING[ranks]


def _world_ranks(comm: MPI.Intracomm) -> tuple[int, ...]:
    """The number in `COMM_WORLD` of each of the ranks. It sends no message."""
    group = comm.Get_group()
    world = MPI.COMM_WORLD.Get_group()
    ranks = group.Translate_ranks(None, world)
    group.Free()
    world.Free()
    return tuple(ranks)


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    comm = lasting(comm)
    try:
        yield
    except BaseException as error:
        comm.allgather(_portable(error))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            kind, message = failure
            raise kind(message)


def _portable(error: BaseException) -> tuple[type[BaseException], str]:
    """The error's nearest built-in class that a message alone makes, and its message."""
    kinds: list[Any] = [k for k in type(error).__mro__ if k.__module__ == "builtins"]
    return next(k for k in kinds if not issubclass(k, UnicodeError)), Message(error)


def unlimited(comm: MPI.Intracomm) -> MPI.Intracomm:
    """`comm`, with a `bcast`, `gather`, `allgather` and `alltoall` that carry any amount.

    Before MPI 4, the plain ones fail at 2 GiB. Their `allreduce` does too: see `summed`.
    """
    return pkl5.Intracomm(lasting(comm))


def summed(comm: MPI.Intracomm, array: "NDArray[Any]") -> "NDArray[Any]":
    """The sum of all ranks' `array`, which may have any size. Collective."""
    if comm.size == 1:
        return array
    comm = lasting(comm)
    total = array.flatten()
    step = _PIECE_BYTES // total.itemsize
    for start in range(0, total.size, step):
        total[start : start + step] = comm.allreduce(total[start : start + step])
    return total.reshape(array.shape)


def on_root[T](comm: MPI.Intracomm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0, and give every rank its result or its error."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    shared = unlimited(comm).bcast(result) if comm.size > 1 else result
    return shared  # type: ignore[return-value]


def deliver[T](comm: MPI.Intracomm, parcels: Iterable[tuple[int, T]]) -> list[T]:
    """Send each `(rank, parcel)`, and return those for this rank, in the order of their senders."""
    outgoing: list[list[T]] = [[] for _ in range(comm.size)]
    for rank, parcel in parcels:
        outgoing[rank].append(parcel)
    own = outgoing[comm.rank]
    outgoing[comm.rank] = []
    incoming = unlimited(comm).alltoall(outgoing) if comm.size > 1 else outgoing
    incoming[comm.rank] = own
    return [parcel for sender in incoming for parcel in sender]
