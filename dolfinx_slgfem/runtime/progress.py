"""A progress bar that shows only on a terminal."""

from collections.abc import Iterable
from typing import Any

from mpi4py import MPI

from tqdm import tqdm

__all__ = ["counter", "progress"]


def progress[T](items: Iterable[T], label: str, comm: MPI.Intracomm) -> Iterable[T]:
    """`items`, with a bar on rank 0's terminal once they have taken half a second."""
    return _bar(items, label, comm)


def counter(label: str, comm: MPI.Intracomm) -> Any:
    """A bar on rank 0's terminal for work of unknown length, which calls its `update`."""
    return _bar(None, label, comm)


def _bar(items: Any, label: str, comm: MPI.Intracomm) -> Any:
    return tqdm(items, label, disable=None if comm.rank == 0 else True, leave=False, delay=0.5)
