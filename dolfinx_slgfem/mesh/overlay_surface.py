"""The facets on the boundary of a user's fine mesh, for elements of any degree."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import basix
import numpy as np
from dolfinx import la, mesh

from dolfinx_slgfem.mesh.facets import Facets, holds, normals_to
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["OverlaySurface"]


class OverlaySurface(Facets):
    """The facets of the cells that this rank owns, with the unknowns of `layout`. Collective."""

    def __init__(
        self,
        overlay: Overlay,
        layout: Vectors,
        inner: Mask | None = None,
        pins: Integers | None = None,
    ) -> None:
        self._overlay = overlay
        self._element = layout.space.element.basix_element
        topology = overlay.fine.topology
        d = overlay.dim
        topology.create_connectivity(d - 1, d)
        topology.create_connectivity(d, d - 1)
        # (facets of a cell, facet nodes): the cell's nodes on each.
        self._closures = np.array(self._element.entity_closure_dofs[d - 1])
        facets = topology.connectivity(d, d - 1).array.reshape(-1, len(self._closures))
        # (cells, facets of a cell): their numbers in the mesh.
        self.numbers: Integers = facets[: overlay.num_cells]
        super().__init__(layout, overlay.tag_table, overlay.box, self._exterior(), inner, pins)
        points = self._with_pin_points(self._closures[self.facets])
        nodes = layout.space.dofmap.list[self.rows[:, None], points]
        self.points = points * layout.components + self.component[:, None]
        self.dofs = nodes.astype(np.intp) * layout.components + self.component[:, None]
        self.x = layout.coordinates[nodes]

    def _exterior(self) -> Mask:
        """DOLFINx lists a facet only on the rank that owns it, which need not own its cell."""
        topology = self._overlay.fine.topology
        marks = la.vector(topology.index_map(topology.dim - 1))
        marks.array[mesh.exterior_facet_indices(topology)] = 1
        marks.scatter_forward()
        return marks.array[self.numbers] > 0

    @cached_property
    def mass(self) -> Floats:
        mass = np.zeros((*self.dofs.shape, self.dofs.shape[1]))
        for facet in range(len(self._closures)):
            chosen = self.facets == facet
            table, normals = self._quadrature(facet, chosen)
            areas = np.linalg.norm(normals, axis=2)
            mass[chosen] = np.einsum("fq,qv,qw->fvw", areas, table, table)
        return mass

    def normal_mass(self, facets: Mask) -> Floats:
        mass = np.zeros_like(self.mass)
        for facet in range(len(self._closures)):
            chosen = facets & (self.facets == facet)
            table, normals = self._quadrature(facet, chosen)
            own = normals[np.arange(len(normals)), :, self.component[chosen]]
            mass[chosen] = np.einsum("fq,qv,qw->fvw", own, table, table)
        return mass[facets]

    def cell_nodes(self) -> tuple[Integers, Integers]:
        nodes = self.layout.space.dofmap.list[: self._overlay.num_cells]
        return np.arange(nodes.shape[1])[None], nodes

    @cached_property
    def normals(self) -> Floats:
        """(facets, dim): their mean outward unit normals."""
        normals = np.empty((len(self.dofs), self.layout.dim))
        for facet in range(len(self._closures)):
            chosen = self.facets == facet
            normals[chosen] = self._quadrature(facet, chosen)[1].sum(axis=1)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def _quadrature(self, facet: int, chosen: Mask) -> tuple[Floats, Floats]:
        """A rule's table and its weighted outward normals on the `chosen`, which are this `facet`.

        These are (points, facet nodes) and (facets, points, dim).
        """
        overlay = self._overlay
        cell = overlay.fine.basix_cell()
        geometry = overlay.geometry_element
        kind = basix.cell.subentity_types(cell)[-2][facet]
        points, weights = basix.make_quadrature(kind, 2 * (self._element.degree + geometry.degree))
        vertices = basix.geometry(cell)[basix.topology(cell)[-2][facet]]
        edges = vertices[1 : overlay.dim] - vertices[0]
        in_cell = vertices[0] + points @ edges
        table = self._element.tabulate(0, in_cell)[0, :, :, 0][:, self._closures[facet]]
        steps = np.vstack([edges, vertices.mean(axis=0) - basix.geometry(cell).mean(axis=0)])
        slopes = np.einsum("kr,rqn->kqn", steps, geometry.tabulate(1, in_cell)[1:, :, :, 0])
        x = overlay.cell_nodes(self.rows[chosen])
        images = np.einsum("kqn,fni->kfqi", slopes, x - x[:, :1])  # the tangents, and a way out
        normals = normals_to(images[:-1])
        signs = np.sign(np.einsum("fqi,fqi->f", normals, images[-1]))
        return table, normals * signs[:, None, None] * weights[:, None]

    def _with(self, inner: Mask, pins: Integers) -> Self:
        return type(self)(self._overlay, self.layout, inner, pins)

    def _tagged(self, tags: list[int]) -> Mask:
        return np.isin(self._overlay.facet_tags, tags)

    def _match_inside(self, where: Callable[[Floats], Any]) -> Mask:
        with together(self.layout.comm):
            marks = holds(where, self.layout.coordinates)
        return marks[self.cell_nodes()[1]][:, self._closures].all(axis=2)

    def _on_boundary(self, marks: Mask) -> Mask:
        """Only vertices count, since a curved boundary's other nodes lie a little off it."""
        vertices = len(basix.topology(self._overlay.fine.basix_cell())[-2][0])
        return super()._on_boundary(marks[:, :vertices])
