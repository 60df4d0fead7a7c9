"""Rows of a distributed array, on their way between their owners and the ranks that read them."""

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["Exchange", "row_starts"]


def row_starts(comm: MPI.Intracomm, rows: int) -> Integers:
    """(ranks + 1,): where each rank's rows begin, if this one has `rows`. Collective."""
    return np.cumsum([0, *comm.allgather(rows)])


class Exchange:
    """The rows `ghosts` of other ranks, which this one reads. All methods are collective.

    DOLFINx's scatterers do the same, but each takes communicators, of which MPI has few.
    """

    def __init__(self, comm: MPI.Intracomm, starts: Integers, ghosts: Integers) -> None:
        self._comm = comm
        self._order = np.argsort(ghosts)
        ascending = ghosts[self._order]
        wanted = np.split(ascending, ascending.searchsorted(starts[1:-1]))  # by owner
        asked = comm.alltoall(wanted)  # by reader
        self._shared = np.concatenate(asked) - starts[comm.rank]
        self._ours = np.array([len(rows) for rows in asked])
        self._theirs = np.array([len(rows) for rows in wanted])

    def fetch(self, owned: Floats) -> Floats:
        """(ghosts, columns): the ghosts' rows of the array of which this rank has `owned`."""
        ghosts = np.empty((len(self._order), owned.shape[1]))
        ghosts[self._order] = self._swap(owned[self._shared], self._ours, self._theirs)
        return ghosts

    def add(self, ghosts: Floats, owned: Floats) -> None:
        """Add each rank's `ghosts` to their owners' rows in `owned`."""
        received = self._swap(ghosts[self._order], self._theirs, self._ours)
        np.add.at(owned, self._shared, received)

    def _swap(self, rows: Floats, sent: Integers, received: Integers) -> Floats:
        width = rows.shape[1]
        result = np.empty((received.sum(), width))
        self._comm.Alltoallv([rows, sent * width], [result, received * width])
        return result
