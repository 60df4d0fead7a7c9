"""What SL-GFEM and the baselines offer alike: reduced forms, and their solutions as functions."""

from typing import Any

import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc

from dolfinx_slgfem.problem.data.coefficients import check_on_fine_mesh
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.sparse import as_petsc
from dolfinx_slgfem.space.cells.assembly import assemble, couplings, row_ranges
from dolfinx_slgfem.space.cells.coarse import CoarseSolver, ReducedSolver, gather_rows
from dolfinx_slgfem.space.cells.projection import CellGalerkin

__all__ = ["Subspace"]


class Subspace:
    """A small subspace of V, and the problem in it. All methods are collective."""

    def __init__(self, problem: Problem, galerkin: CellGalerkin) -> None:
        self._problem = problem
        self._fine = core(problem)
        self._layout = self._fine.layout
        self._galerkin = galerkin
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

        The basis functions vanish at the Dirichlet nodes, and are numbered node by node.
        """
        layout = self._layout
        V = layout.space
        arguments = form.arguments() if isinstance(form, ufl.Form) else ()
        if len(arguments) not in (1, 2):
            raise ValueError("form must be a linear or bilinear UFL form")
        check_on_fine_mesh(layout, "form", form)
        if any(argument.ufl_function_space() != V for argument in arguments):
            raise ValueError("form must have its arguments in problem.function_space")
        if layout.comm.size > 1 and form.integrals_by_type("interior_facet"):
            raise ValueError("dS integrals need ghost cells, which grids.fine lacks: use one rank")
        with layout.threads():
            if len(arguments) == 2:
                matrix = fem.assemble_matrix(layout.compiled(form)).to_scipy(ghosted=True).tocsr()
                return as_petsc(layout.comm, assemble(self._basis, couplings(self._basis, matrix)))
            load = layout.complete(fem.assemble_vector(layout.compiled(form)).array)
            first, end = row_ranges(self._basis)[layout.comm.rank :][:2]
            reduced = self._basis.restrict([load])[first:end, 0]
        return PETSc.Vec().createWithArray(reduced, (end - first, self.dimension), comm=layout.comm)

    def solver(self, matrix: PETSc.Mat) -> ReducedSolver:
        """Factor any reduced matrix, singular through dependent modes or not.

        The result's `solve(load)` takes a reduced vector and returns a new one.
        """
        if not isinstance(matrix, PETSc.Mat) or matrix.getSize() != (self.dimension,) * 2:
            raise ValueError("matrix must be a PETSc matrix in the space, as reduce returns it")
        skew = PETSc.Mat()
        matrix.transpose(skew).axpy(-1, matrix)
        symmetric = skew.norm() <= 1e-11 * matrix.norm()
        skew.destroy()
        with self._layout.threads():
            return ReducedSolver(
                CoarseSolver(
                    matrix.copy(), "symmetric" if symmetric else "general", self._layout.lattice.dim
                )
            )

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
