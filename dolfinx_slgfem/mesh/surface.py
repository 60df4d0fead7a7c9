"""The fine facets on the boundary of a subdivided mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import basix
import numpy as np

from dolfinx_slgfem.mesh.facets import (
    FACET_QUADRATURE,
    Facets,
    NoFacets,
    holds,
    name_of,
    normals_to,
)
from dolfinx_slgfem.mesh.grids.voxels import side_facets
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["Surface"]


class Surface(Facets):
    """The facets of a subdivided mesh. Their cells are the coarse ones, with the lattice's facets.

    So inner facets lie between two coarse cells.
    """

    layout: Layout

    def __init__(
        self, layout: Layout, inner: Mask | None = None, pins: Integers | None = None
    ) -> None:
        coarse = layout.coarse
        lattice = layout.lattice
        exterior = coarse.exterior[layout.cells][:, lattice.facets[:, 2]]
        super().__init__(layout, coarse.tag_table, coarse.box, exterior, inner, pins)
        # (facets,): the fine cell of each, within its row.
        self.cells = np.where(
            self.is_pin, self.corner // lattice.cells.shape[1], lattice.facets[self.facets, 0]
        )
        points = self._with_pin_points(lattice.facet_points[self.facets])
        self.points = points * layout.components + self.component[:, None]
        self.dofs = layout.dofs[self.rows[:, None], self.points]
        self.x = coarse.coordinates(layout.cells[self.rows], points)

    @cached_property
    def mass(self) -> Floats:
        """(facets, facet vertices, facet vertices): each facet's mass matrix."""
        table, normals = self._quadrature(slice(None))
        return np.einsum("fq,qv,qw->fvw", np.linalg.norm(normals, axis=2), table, table)

    def normal_mass(self, facets: Mask) -> Floats:
        layout = self.layout
        table, normals = self._quadrature(facets)
        corners = layout.lattice.cells[self.cells[facets]]
        middles = layout.coarse.coordinates(layout.cells[self.rows[facets]], corners).mean(axis=1)
        signs = np.sign(np.einsum("fqi,fi->f", normals, self.x[facets].mean(axis=1) - middles))
        own = normals[np.arange(len(normals)), :, self.component[facets]]
        return np.einsum("f,fq,qv,qw->fvw", signs, own, table, table)

    def cell_nodes(self) -> tuple[Integers, Integers]:
        return self.layout.lattice.cells, self.layout.scalar.dofs

    def _quadrature(self, facets: Mask | slice) -> tuple[Floats, Floats]:
        """A rule's table (points, facet vertices), and its weighted normals on these `facets`.

        These are (facets, points, dim), and may point either way.
        """
        facet_type = basix.cell.subentity_types(self.layout.lattice.cell_type)[-2][0]
        points, weights = basix.make_quadrature(facet_type, FACET_QUADRATURE)
        element = basix.create_element(basix.ElementFamily.P, facet_type, 1)
        table = element.tabulate(1, points)[..., 0]
        x = self.x[facets]
        tangents = np.einsum("kqv,fvi->kfqi", table[1:], x - x[:, :1])
        return table[0], normals_to(tangents) * weights[:, None]

    def _with(self, inner: Mask, pins: Integers) -> Self:
        return type(self)(self.layout, inner, pins)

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
            raise NoFacets(
                f"where={name_of(where)} matches no facet of the boundary (a facet matches when "
                "all its vertices do). Inside, it must run along facets of the coarse mesh, but "
                f"it holds at {point_text(strays[0])} too"
            )
        return found
