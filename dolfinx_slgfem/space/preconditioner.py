"""The space as the coarse level of a preconditioner for the fine system."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.problem.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Preconditioner"]


class Preconditioner:
    """Q + (I − QK) S (I − KQ), with the coarse solve Q and the star solves S.

    A context for a PETSc `PC` of type `python` on V. It is symmetric and positive definite, and
    the identity at the Dirichlet nodes, where DOLFINx's matrices are the identity too.
    """

    def __init__(
        self, operator: Operator, project: Callable[[Floats], Floats], stars: StarSolver
    ) -> None:
        self._operator, self._project, self._stars = operator, project, stars

    def apply(self, pc: PETSc.PC | None, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        """Write the preconditioned `residual` to `result`."""
        layout, times = self._operator.layout, self._operator.apply
        r = self._in_range(layout.function(residual.array_r).x.array)
        coarse = self._project(r)
        smooth = self._stars.solve(np.where(self._operator.fixed, 0, r - times(coarse)))
        z = np.where(self._operator.fixed, r, coarse + smooth - self._project(times(smooth)))
        result.array_w[:] = self._in_range(z)[: layout.num_owned]

    def _in_range(self, vector: Floats) -> Floats:
        """Without the constant, if that is K's kernel: the coarse solve would blow it up."""
        total, live = self._operator.layout.total, self._operator.live
        if not self._operator.closed:
            return vector
        return vector - total(vector * live) / total(live) * live
