"""The unknowns that several ranks share, once each rank has eliminated its own."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import deliver
from dolfinx_slgfem.solvers.direct import QAMD, DirectSolver
from dolfinx_slgfem.solvers.exchange import Exchange
from dolfinx_slgfem.solvers.sparse import as_petsc

__all__ = ["Interface"]


class Interface:
    """Solves with the sum of the ranks' Schur complements. All methods are collective.

    This rank's is the upper triangle of `schur`, between the unknowns with these global `names`.
    """

    def __init__(self, comm: MPI.Intracomm, names: Integers, schur: Floats) -> None:
        every = np.unique(np.concatenate(comm.allgather(names)))
        self._solver = None
        if len(every) == 0:
            return
        numbers = every.searchsorted(names)
        starts = np.arange(comm.size + 1) * len(every) // comm.size
        owners = starts.searchsorted(numbers, side="right") - 1
        whole = np.triu(schur) + np.triu(schur, 1).T
        parcels = [
            (rank, (numbers[owners == rank] - starts[rank], numbers, whole[owners == rank]))
            for rank in np.unique(owners).tolist()
        ]
        self._size = int(np.diff(starts)[comm.rank])
        rows = csr_array((self._size, len(every)))
        for i, j, values in deliver(comm, parcels):
            rows += csr_array((values.ravel(), (i.repeat(len(j)), np.tile(j, len(i)))), rows.shape)
        matrix = as_petsc(comm, rows)
        self._solver = DirectSolver(matrix, "slgfem_interface_", QAMD)
        matrix.destroy()
        self._exchange = Exchange(comm, starts, numbers)

    def solve(self, loads: Floats) -> Floats:
        """The solutions at this rank's unknowns, for its part of the `loads` (unknowns, n)."""
        if self._solver is None:
            return loads
        own = np.zeros((self._size, loads.shape[1]))
        self._exchange.add(loads, own)
        return self._exchange.fetch(np.ascontiguousarray(self._solver.solve(own)))
