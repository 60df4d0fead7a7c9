"""The fine facets on the boundary of a subdivided mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import basix
import numpy as np

from dolfinx_slgfem.mesh.facets import FACET_QUADRATURE, Facets, holds, name_of
from dolfinx_slgfem.mesh.grids.voxels import side_facets
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["Surface"]


class Surface(Facets):
    """The facets of a subdivided mesh. Their cells are the coarse ones, with the lattice's facets.

    So inner facets lie between two coarse cells.
    """

    layout: Layout

    def __init__(self, layout: Layout, inner: Mask | None = None) -> None:
        coarse = layout.coarse
        lattice = layout.lattice
        exterior = coarse.exterior[layout.cells][:, lattice.facets[:, 2]]
        super().__init__(layout, coarse.tag_table, coarse.box, exterior, inner)
        points = lattice.facet_points[self.facets]
        self.points = points * layout.components + self.component[:, None]
        self.dofs = layout.dofs[self.rows[:, None], self.points]
        self.x = coarse.coordinates(layout.cells[self.rows], points)

    @cached_property
    def mass(self) -> Floats:
        """(facets, facet vertices, facet vertices): each facet's mass matrix."""
        facet_type = basix.cell.subentity_types(self.layout.lattice.cell_type)[-2][0]
        points, weights = basix.make_quadrature(facet_type, FACET_QUADRATURE)
        element = basix.create_element(basix.ElementFamily.P, facet_type, 1)
        table = element.tabulate(1, points)[..., 0]
        tangents = np.einsum("kqv,fvi->fqki", table[1:], self.x - self.x[:, :1])
        area = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(-1, -2))) * weights
        return np.einsum("fq,qv,qw->fvw", area, table[0], table[0])

    def _with(self, inner: Mask) -> Self:
        return type(self)(self.layout, inner)

    def _tagged(self, tags: list[int]) -> Mask:
        return self._on_lattice(np.isin(self.layout.coarse.facet_tags, tags))

    def _side(self, axis: int, high: int) -> Mask:
        own = side_facets(self.layout.coarse, axis, high)
        return super()._side(axis, high) if own is None else self._on_lattice(own)

    def _on_lattice(self, marks: Mask) -> Mask:
        """Like `exterior`: the fine facets in the coarse ones that have `marks`."""
        return marks[self.layout.cells][:, self.layout.lattice.facets[:, 2]]

    def _match_inside(self, where: Callable[[Floats], Any]) -> Mask:
        """The inner facets at whose vertices `where` holds. It must hold at no other node."""
        layout = self.layout.scalar
        points = self.layout.lattice.facet_points
        x = layout.coarse.coordinates(layout.cells)
        with together(layout.comm):
            marks = holds(where, x)
        found = marks[:, points].all(axis=2)
        rows, facets = np.nonzero(found)
        covered = layout.add_up(layout.dofs[rows[:, None], points[facets]], 1.0)[layout.dofs] > 0
        strays = [p for part in layout.comm.allgather(x[marks & ~covered][:1]) for p in part]
        if strays:
            raise ValueError(
                f"where={name_of(where)} matches no facet of the boundary (a facet matches when "
                "all its vertices do). Inside, it must run along facets of the coarse mesh, but "
                f"it holds at {point_text(strays[0])} too"
            )
        return found
