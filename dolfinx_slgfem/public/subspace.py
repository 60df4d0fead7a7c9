"""What SL-GFEM and the baselines offer alike: reduced forms, and their solutions as functions."""

from typing import Any

import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc

from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.cells.coarse import gather_rows
from dolfinx_slgfem.space.cells.groups import GroupBasis
from dolfinx_slgfem.space.cells.reduced import ReducedSolver, reduce_form
from dolfinx_slgfem.space.galerkin import Galerkin

__all__ = ["Subspace"]


class Subspace:
    """A small subspace of V, and the problem in it. All methods are collective."""

    def __init__(self, problem: Problem, galerkin: Galerkin) -> None:
        self._problem = problem
        self._fine = core(problem)
        self._layout = self._fine.layout
        self._galerkin = galerkin
        assert isinstance(galerkin.basis, GroupBasis)
        self._basis = galerkin.basis

    @property
    def problem(self) -> Problem:
        """The problem that the space was built for."""
        return self._problem

    @property
    def dimension(self) -> int:
        """The number of basis functions. They may be linearly dependent."""
        return self._basis.dimension

    def reduce(self, form: ufl.Form) -> Any:
        """A bilinear UFL form on V as a PETSc matrix in the space, or a linear one as a vector.

        The basis functions vanish at the Dirichlet nodes, and are numbered node by node. Voids
        count in no integral.
        """
        return reduce_form(self._fine, self._basis, form)

    def solver(self, matrix: PETSc.Mat) -> ReducedSolver:
        """Factor any reduced matrix, singular through dependent modes or not.

        The result's `solve(load)` takes a reduced vector and returns a new one, whose residual it
        has checked. If the matrix leaves the level of a closed domain open, the load must balance,
        and the solution has zero mean, as in `solve`.
        """
        return ReducedSolver(self._galerkin, self._fine.kernel, matrix)

    def expand(self, coefficients: PETSc.Vec | ArrayLike) -> fem.Function:
        """The function in V with these coefficients: a reduced vector, or (dimension,) values."""
        whole = self._whole(coefficients)
        if whole.ndim != 1:
            raise ValueError(f"coefficients must be one vector, not of shape {whole.shape}")
        u = fem.Function(self._layout.space, name="u")
        with self._layout.threads():
            self._basis.expand(whole[:, None], [u.x.array])
        return u

    def probe(self, coefficients: PETSc.Vec | ArrayLike, points: ArrayLike) -> Floats:
        """(n, ...): that function's values at `points` (n, d), without the fine mesh.

        An array (dimension, m) holds the coefficients of m functions.
        """
        probes = self._fine.probes(points)
        return probes.gathered(self._basis.at(probes) @ self._whole(coefficients))

    def _whole(self, coefficients: Any) -> Floats:
        if isinstance(coefficients, PETSc.Vec):
            coefficients = gather_rows(self._layout.comm, coefficients.array_r)
        whole = real_array("coefficients", coefficients)
        if whole.shape[:1] != (self.dimension,) or whole.ndim > 2:
            raise ValueError(
                f"coefficients must have {self.dimension} rows, not shape {whole.shape}"
            )
        return whole
