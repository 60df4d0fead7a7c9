"""The coarse DG space, in a basis that is L²-orthonormal on the mesh."""

from dataclasses import replace
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.data.coefficients import call_scalar, scalar_values
from dolfinx_slgfem.problem.discrete.forms import SourceForm, cellwise
from dolfinx_slgfem.problem.sources import Loads, terms
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import summed

__all__ = ["Polynomials"]


class Polynomials:
    """The polynomials of `degree` on each coarse cell, numbered cell by cell. Collective."""

    def __init__(self, layout: Layout, degree: int) -> None:
        self._layout = layout
        self.form = SourceForm(layout.comm, layout.coarse, degree)
        self.count = self.form.count  # in a cell
        # The Jacobian is not constant on a distorted cell, and jumps where fine nodes have moved.
        coarse = layout.coarse
        if coarse.is_straight:
            coarse = replace(coarse, lattice=replace(coarse.lattice, subdivisions=1))
        lattice = coarse.lattice
        points, weights = basix.make_quadrature(lattice.cell_type, 2 * degree + lattice.dim)
        gradients = lattice.element.tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1)
        table = self.form.tabulate(lattice.in_fine_cells(points))
        mass = np.empty((len(coarse.cells), self.count, self.count))
        for cell in range(len(mass)):
            jacobians = gradients @ coarse.offsets(cell)[lattice.cells[:, None]]
            mass[cell] = table.T * (weights * np.abs(np.linalg.det(jacobians))).ravel() @ table
        # (cells, count, count): each row is one of our polynomials in the basis of `form`.
        self._change = np.linalg.inv(np.linalg.cholesky(mass))

    def numbers(self, cells: Integers) -> Integers:
        """The numbers of these cells' polynomials; or, from places in a patch, their places."""
        return (self.count * cells[:, None] + np.arange(self.count)).ravel()

    def moments(self, cells: Integers, raw: Floats) -> Floats:
        """(sources, n): integrals against our polynomials, from those against `form`'s."""
        return _by_cell(self._change[cells], raw)

    def weights(self, cells: Integers, coefficients: Floats) -> Floats:
        """(sources, n): functions in the basis of `form`, from their coefficients in ours."""
        return _by_cell(self._change[cells].swapaxes(1, 2), coefficients)

    def project(self, loads: Loads, f: Any) -> Floats:
        """(all sources,): the L² projection of a volume source that `loads` accepts. Collective."""
        layout = self._layout
        Q = fem.functionspace(layout.fine, ("DG", self.form.degree))
        table = self.form.tabulate(layout.lattice.in_fine_cells(self.form.points))
        raw = np.zeros((len(layout.coarse.cells), self.count))
        for term in terms(f):
            integrand = self._on_fine_mesh(loads, term) * ufl.TestFunction(Q)
            if not isinstance(integrand, ufl.classes.Zero):
                form = self._layout.compiled(integrand * ufl.dx)
                fine = fem.assemble_vector(form).array[Q.dofmap.list]
                raw[layout.cells] += fine.reshape(-1, len(table)) @ table
        return self.moments(np.arange(len(raw)), summed(layout.comm, raw).reshape(-1, 1))[:, 0]

    def _on_fine_mesh(self, loads: Loads, f: Any) -> Any:
        """The UFL expression that a source stands for."""
        if isinstance(f, ufl.core.expr.Expr):
            return loads.refine(f) if loads.is_coarse(f) else f
        if isinstance(f, GridField):
            return cellwise(self._layout.fine, (), scalar_values(self._layout, "source", f))
        return self._layout.function(call_scalar("source", f, self._layout.coordinates))


def _by_cell(blocks: Floats, columns: Floats) -> Floats:
    """The block diagonal matrix with these `blocks`, times `columns`."""
    return (blocks @ columns.reshape(*blocks.shape[:2], columns.shape[1])).reshape(columns.shape)
