"""The discrete operator on the distributed fine mesh."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.forms import BoundForm, WeakForm, bilinear_form
from dolfinx_slgfem.problem.medium import Medium
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.solvers.direct import factor_entries, fine_solver

__all__ = ["Operator"]


class Operator:
    """The stiffness matrix K, its action and its inverse. All methods are collective."""

    def __init__(
        self, surface: Surface, coefficient: Floats, reaction: Floats | None, boundary: Boundary
    ) -> None:
        self.layout = layout = surface.layout
        self.fixed = layout.add_up(surface.dofs[boundary.dirichlet], 1.0) > 0  # a vector
        alpha = None
        if layout.comm.allreduce(int(boundary.alpha.any())):
            alpha = np.zeros((len(layout.cells), len(layout.lattice.facets)))
            alpha[surface.rows, surface.facets] = boundary.alpha
        self.medium = Medium(coefficient, reaction, alpha, self.fixed[layout.dofs])
        self.closed = _is_closed(layout, self.medium)  # then K has the constants as its kernel
        self.weak_form = WeakForm(layout.comm, layout.lattice, self.medium)

    @cached_property
    def bound(self) -> BoundForm:
        return self.weak_form.bind(self.layout.space, self.medium)

    @cached_property
    def _u(self) -> fem.Function:
        return fem.Function(self.layout.space)

    def _form(self, v: Any) -> fem.Form:
        """a(`_u`, v)."""
        a = fem.compile_form(self.layout.comm, bilinear_form(self._u, v, self.bound.data))
        spaces = [] if v is self._u else [self.layout.space]
        facets = {fem.IntegralType.exterior_facet: self.bound.facets} if self.bound.facets else {}
        functions = {function: function for function in (self._u, *self.bound.data.values())}
        return fem.create_form(a, spaces, self.layout.fine, facets, functions, {})

    @cached_property
    def _action(self) -> fem.Form:
        return self._form(ufl.TestFunction(self.layout.space))

    @cached_property
    def _energy(self) -> fem.Form:
        return self._form(self._u)

    def apply(self, vector: Floats) -> Floats:
        """K times `vector`, in the rows of the Dirichlet nodes too."""
        self._u.x.array[:] = vector
        return self.layout.complete(fem.assemble_vector(self._action).array)

    def energy(self, vector: Floats) -> float:
        """a(u, u) for the function with these values."""
        self._u.x.array[:] = vector
        return float(self.layout.comm.allreduce(fem.assemble_scalar(self._energy)))

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """K, with the identity at the Dirichlet nodes."""
        return self._assemble(self._held(pin=False))

    def _assemble(self, held: Mask) -> PETSc.Mat:
        # DOLFINx's own PETSc assembly would use the mesh's communicator, which does not last.
        local, n = fem.assemble_matrix(self.bound.form), self.layout.num_owned
        local.scatter_reverse()
        indptr = local.indptr[: n + 1].astype(PETSc.IntType)
        columns = local.index_map(1).local_to_global(local.indices[: indptr[-1]])
        rows = (indptr, columns.astype(PETSc.IntType), local.data[: indptr[-1]])
        matrix = PETSc.Mat().createAIJ(((n, None), (n, None)), csr=rows, comm=self.layout.comm)
        first = matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns((first + np.flatnonzero(held)).astype(PETSc.IntType))
        return matrix

    def _held(self, pin: bool) -> Mask:
        """The owned Dirichlet nodes, and if `pin` the very first node."""
        held = self.fixed[: self.layout.num_owned].copy()
        held[:1] |= pin and self.layout.comm.rank == 0
        return held

    def solve(self, load: Floats) -> Floats:
        """The vector x with Kx = `load` that vanishes at the Dirichlet nodes."""
        layout = self.layout
        n = layout.space.dofmap.index_map.size_global
        entries = factor_entries(n, layout.lattice.dim)
        with together(layout.comm):
            require_memory(
                8 * entries * layout.ranks_on_host / layout.comm.size,
                f"the direct solve with {n} unknowns",
                "lower subdivisions, or reach the fine solution with space.solve(f, rtol=...)",
            )
        held = self._held(pin=self.closed)
        matrix = self._assemble(held)
        with layout.threads():
            solver = fine_solver(matrix, layout.lattice.dim)
            x = solver.solve(np.where(held, 0, load[: layout.num_owned]))
        solver.destroy()
        matrix.destroy()
        return layout.function(x).x.array


def _is_closed(layout: Layout, medium: Medium) -> bool:
    """Whether nothing holds the solution's level. Refuses a mesh with a loose piece."""
    held = medium.fixed.any(axis=1)
    for term in (medium.reaction, medium.alpha):
        if term is not None:
            held |= term.any(axis=1)
    cells = layout.coarse.cells
    edges = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = scipy.sparse.coo_array((np.ones(cells.size), edges), (len(layout.coarse.nodes),) * 2)
    count, piece = connected_components(graph, directed=False)
    anchors = np.concatenate(layout.comm.allgather(cells[layout.cells[held], 0]))
    loose = ~np.isin(piece, piece[anchors])
    if count > 1 and loose.any():
        raise ValueError(
            f"the mesh has {count} separate pieces, and the one at "
            f"{point_text(layout.coarse.nodes[loose.argmax()])} has no Dirichlet or Robin "
            "condition and no reaction to fix the solution's level"
        )
    return bool(loose.any())
