"""A progress bar that shows only on a terminal."""

from collections.abc import Collection, Iterable

from mpi4py import MPI

from tqdm import tqdm

__all__ = ["progress"]


def progress[T](items: Collection[T], label: str, comm: MPI.Intracomm) -> Iterable[T]:
    """`items`, with a bar on rank 0's terminal once they have taken half a second."""
    return tqdm(items, label, disable=None if comm.rank == 0 else True, leave=False, delay=0.5)
