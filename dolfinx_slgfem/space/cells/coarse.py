"""The solve with a reduced matrix, whose basis functions may be linearly dependent."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import lasting, unlimited
from dolfinx_slgfem.solvers.direct import METIS, QAMD, DirectSolver, Symmetry

__all__ = ["CoarseSolver", "gather_rows"]

_SHIFT = 1e-13  # relative to the diagonal: just above the rounding errors of the matrix
_SHARE = 1e-9  # of the energy that the shift may take before a solution is refined
_REFINEMENTS = 3


def gather_rows(comm: MPI.Intracomm, rows: Floats) -> Floats:
    """All ranks' `rows`, on every rank."""
    return np.concatenate(unlimited(comm).allgather(rows)) if comm.size > 1 else rows


class CoarseSolver:
    """Factors a reduced matrix with a tiny shift of its diagonal, and refines that away."""

    def __init__(self, matrix: PETSc.Mat, symmetry: Symmetry, dim: int) -> None:
        """Takes `matrix` over: it is shifted in place. `dim` is the mesh's."""
        self.comm = lasting(matrix.comm.tompi4py())
        self._rows = slice(*matrix.getOwnershipRange())
        self._is_general = symmetry == "general"
        diagonal = matrix.getDiagonal()
        self._shift = _SHIFT * diagonal.array[:, None]
        diagonal.scale(1 + _SHIFT)
        matrix.setDiagonal(diagonal)
        self._direct = DirectSolver(matrix, "slgfem_coarse_", QAMD if dim == 2 else METIS, symmetry)
        diagonal.destroy()
        matrix.destroy()

    def solve(self, loads: Floats, refine: bool = True, *, transposed: bool = False) -> Floats:
        """Solve for `loads` (dimension, n) that every rank holds whole, and return them so."""
        solve = partial(self._direct.solve, transposed=transposed and self._is_general)
        return gather_rows(self.comm, self._solve_rows(solve, loads[self._rows], refine))

    def shift_share(self, solutions: Floats, loads: Floats) -> float:
        """The largest share that the shift has in the energies of whole `solutions`."""
        taken = self.comm.allreduce((self._shift * solutions[self._rows] ** 2).sum(axis=0))
        energies = np.abs((solutions * loads).sum(axis=0))
        return float((taken / np.where(energies > 0, energies, 1)).max(initial=0))

    def _solve_rows(self, solve: Callable[[Floats], Floats], loads: Floats, refine: bool) -> Floats:
        """Solve for this rank's rows of the `loads`."""
        solutions = step = solve(loads)
        energies = np.abs(self.comm.allreduce((solutions * loads).sum(axis=0)))
        for _ in range(_REFINEMENTS if refine else 0):
            # With (A + S)x = b, the residual b − Ax is Sx, and needs no product with A.
            residuals = self._shift * step
            shares = np.abs(self.comm.allreduce((residuals * step).sum(axis=0)))
            open_ = shares > _SHARE * energies
            if not open_.any():
                break
            step = np.zeros_like(step)
            step[:, open_] = solve(residuals[:, open_])
            solutions = solutions + step
        return solutions
