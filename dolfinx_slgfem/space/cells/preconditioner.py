"""The space as the coarse level of a preconditioner for the fine system."""

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.space.galerkin import Galerkin

__all__ = ["Preconditioner"]


class Preconditioner:
    """Q + (I − QK) S (I − KQ), with the coarse solve Q and the star solves S.

    A context for a PETSc `PC` of type `python` on V. It is symmetric and positive definite, and
    the identity at the Dirichlet nodes, where DOLFINx's matrices are the identity too. The form is
    that of balancing domain decomposition (Mandel, Commun. Numer. Methods Eng. 9, 1993).
    """

    def __init__(self, kernel: Kernel, galerkin: Galerkin, stars: StarSolver) -> None:
        self._kernel = kernel.weighted(lambda vector: vector)  # so that both sides project alike
        self._galerkin = galerkin
        self._stars = stars

    def apply(self, pc: PETSc.PC | None, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        """Write the preconditioned `residual` to `result`."""
        operator = self._galerkin.operator
        layout = operator.layout
        # The coarse solve would blow up any part in K's kernel.
        r = self._kernel.balanced(layout.function(residual.array_r).x.array)
        coarse = self._galerkin.project(r, refine=False)
        smooth = self._stars.solve(np.where(operator.fixed, 0, r - operator.apply(coarse)))
        twice = self._galerkin.project(operator.apply(smooth), refine=False)
        z = np.where(operator.fixed, r, coarse + smooth - twice)
        result.array_w[:] = self._kernel.balanced(z)[: layout.num_owned]
