"""The space as the coarse level of a preconditioner for the fine system."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.problem.discrete.operator import Operator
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
        self._kernel = operator.vectors(operator.kernel)

    def apply(self, pc: PETSc.PC | None, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        """Write the preconditioned `residual` to `result`."""
        layout, times = self._operator.layout, self._operator.apply
        r = self._in_range(layout.function(residual.array_r).x.array)
        coarse = self._project(r)
        smooth = self._stars.solve(np.where(self._operator.fixed, 0, r - times(coarse)))
        z = np.where(self._operator.fixed, r, coarse + smooth - self._project(times(smooth)))
        result.array_w[:] = self._in_range(z)[: layout.num_owned]

    def _in_range(self, vector: Floats) -> Floats:
        """Without its part in K's kernel, which the coarse solve would blow up."""
        if not self._operator.closed:
            return vector
        owned, comm = self._operator.layout.num_owned, self._operator.layout.comm
        own = self._kernel[:, :owned]
        gram, products = comm.allreduce(own @ own.T), comm.allreduce(own @ vector[:owned])
        return vector - np.linalg.solve(gram, products) @ self._kernel
