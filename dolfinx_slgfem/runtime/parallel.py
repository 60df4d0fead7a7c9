"""Errors that reach every rank, and data that travels between ranks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

__all__ = ["deliver", "lasting", "on_root", "together"]


_LASTING: dict[tuple[int, ...], MPI.Intracomm] = {}


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """The package's one communicator of these ranks. Collective.

    In parallel, PETSc frees a dropped object only at a later clean-up on its communicator. A
    mesh's own communicator dies with the mesh, and objects on it would never be freed.
    """
    ranks = tuple(comm.allgather(MPI.COMM_WORLD.rank))
    if ranks not in _LASTING:
        _LASTING[ranks] = comm.Dup()
    return _LASTING[ranks]


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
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
    return next(k for k in kinds if not issubclass(k, UnicodeError)), str(error)


def on_root[T](comm: MPI.Intracomm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0, and give every rank its result or its error."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    shared = comm.bcast(result) if comm.size > 1 else result
    return shared  # type: ignore[return-value]


def deliver[T](comm: MPI.Intracomm, parcels: Iterable[tuple[int, T]]) -> list[T]:
    """Send each `(rank, parcel)`, and return those for this rank, in the order of their senders."""
    outgoing: list[list[T]] = [[] for _ in range(comm.size)]
    for rank, parcel in parcels:
        outgoing[rank].append(parcel)
    own, outgoing[comm.rank] = outgoing[comm.rank], []
    incoming = comm.alltoall(outgoing)
    incoming[comm.rank] = own
    return [parcel for sender in incoming for parcel in sender]
