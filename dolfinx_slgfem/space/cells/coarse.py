"""The solve with a reduced matrix, whose basis functions may be linearly dependent."""

from collections.abc import Sequence
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.condensation.frontal import FrontalFactor, Term
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import lasting, summed, unlimited
from dolfinx_slgfem.solvers.direct import METIS, QAMD, DirectSolver, Symmetry
from dolfinx_slgfem.space.cells.groups import Coupling, GroupBasis

__all__ = ["COARSE_PREFIX", "CoarseSolver", "DenseFactor", "SparseFactor", "gather_rows"]

COARSE_PREFIX = "slgfem_coarse_"
_SHIFT = 1e-13  # relative to the diagonal: just above the rounding errors of the matrix
_SHARE = 1e-9  # of the energy that the shift may take before a solution is refined
_REFINEMENTS = 3
_INTERFACE_ENTRIES = 5e7  # of all ranks' dense Schur complements: with more, MUMPS takes all


def gather_rows(comm: MPI.Intracomm, rows: Floats) -> Floats:
    """All ranks' `rows`, on every rank."""
    return np.concatenate(unlimited(comm).allgather(rows)) if comm.size > 1 else rows


class ShiftedFactor(Protocol):
    """A factorization of a reduced matrix with a tiny shift of its diagonal."""

    shift: Floats  # (dimension, 1)

    def solve(self, loads: Floats, transposed: bool) -> Floats:
        """Solve for `loads` (dimension, n) that every rank holds whole, and return them so."""


class DenseFactor:
    """That of the definite sum of all ranks' `parts`, in dense fronts. Collective."""

    @staticmethod
    def suits(basis: GroupBasis) -> bool:
        """Whether the ranks share few enough functions."""
        comm = basis.layout.comm
        is_used = np.zeros(len(basis.counts))
        for groups in basis.groups:
            is_used[groups] = 1
        shared = basis.counts @ (is_used * (summed(comm, is_used) > 1))
        return bool(comm.allreduce(shared**2) <= _INTERFACE_ENTRIES)

    def __init__(self, basis: GroupBasis, parts: Sequence[Coupling]) -> None:
        self._comm = comm = basis.layout.comm
        columns = basis.columns
        terms = [Term(columns[row], columns[column], values) for row, column, values in parts]
        pairs = np.array([part[:2] for part in parts], dtype=int).reshape(-1, 2)
        is_used = np.zeros(basis.dimension, dtype=bool)
        for row in np.unique(pairs).tolist():
            is_used[columns[row]] = True
        users = summed(comm, 1.0 * is_used)
        self._shares = (is_used / users.clip(1))[:, None]  # of a load or a solution, on this rank
        names = np.where(users > 1, np.arange(len(users)), -1)
        self.frontal = FrontalFactor(comm, terms, basis.centres[pairs].mean(axis=1), names, _SHIFT)
        self.shift = _SHIFT * summed(comm, self.frontal.diagonal)[:, None]

    def solve(self, loads: Floats, transposed: bool) -> Floats:
        x = np.multiply(loads, self._shares, order="C")
        self.frontal.solve(x)
        return x if self._comm.size == 1 else summed(self._comm, x * self._shares)


class SparseFactor:
    """That of any `matrix`, which it takes over, by a library. `dim` is the mesh's. Collective."""

    def __init__(self, matrix: PETSc.Mat, symmetry: Symmetry, dim: int) -> None:
        self._comm = lasting(matrix.comm.tompi4py())
        self._rows = slice(*matrix.getOwnershipRange())
        self._is_general = symmetry == "general"
        diagonal = matrix.getDiagonal()
        self.shift = gather_rows(self._comm, _SHIFT * diagonal.array[:, None])
        diagonal.scale(1 + _SHIFT)
        matrix.setDiagonal(diagonal)
        self._direct = DirectSolver(matrix, COARSE_PREFIX, QAMD if dim == 2 else METIS, symmetry)
        diagonal.destroy()
        matrix.destroy()

    def solve(self, loads: Floats, transposed: bool) -> Floats:
        own = self._direct.solve(loads[self._rows], transposed=transposed and self._is_general)
        return gather_rows(self._comm, own)


class CoarseSolver:
    """Solves with a shifted `factor`, and refines the shift away. All methods are collective."""

    def __init__(self, comm: MPI.Intracomm, factor: ShiftedFactor) -> None:
        self._comm = comm
        self.factor = factor

    def solve(self, loads: Floats, refine: bool = True, *, transposed: bool = False) -> Floats:
        """Solve for `loads` (dimension, n) that every rank holds whole, and return them so."""
        solutions = step = self.factor.solve(loads, transposed)
        energies = np.abs((solutions * loads).sum(axis=0))
        for _ in range(_REFINEMENTS if refine else 0):
            # With (A + S)x = b, the residual b − Ax is Sx, and needs no product with A.
            residuals = self.factor.shift * step
            shares = np.abs((residuals * step).sum(axis=0))
            is_open = self._comm.allreduce(shares > _SHARE * energies, np.logical_or)
            if not is_open.any():
                break
            step = np.zeros_like(step)
            step[:, is_open] = self.factor.solve(residuals[:, is_open], transposed)
            solutions = solutions + step
        return solutions

    def shift_share(self, solutions: Floats, loads: Floats) -> float:
        """The largest share that the shift has in the energies of whole `solutions`."""
        taken = (self.factor.shift * solutions**2).sum(axis=0)
        energies = np.abs((solutions * loads).sum(axis=0))
        share = (taken / np.where(energies > 0, energies, 1)).max(initial=0)
        return float(self._comm.allreduce(share, max))
