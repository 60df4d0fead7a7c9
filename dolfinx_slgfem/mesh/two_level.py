"""A coarse mesh and its subdivision."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import mesh
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.checks import check_size
from dolfinx_slgfem.mesh.coarse import UNTAGGED
from dolfinx_slgfem.mesh.gather import gather_mesh
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import integer

__all__ = ["TwoLevelMesh"]


class TwoLevelMesh:
    """A coarse mesh, and the fine mesh that subdivides each of its cells. Collective.

    Args:
        coarse: A conforming DOLFINx mesh of triangles, quadrilaterals, tetrahedra or hexahedra,
            or the `MeshData` of one with its tags, as `read_mesh` returns it.
        subdivisions: Into how many parts each coarse edge is cut, at least 2.
    """

    def __init__(self, coarse: Any, subdivisions: int) -> None:
        subdivisions = integer("subdivisions", subdivisions, 2)
        self._coarse = getattr(coarse, "mesh", coarse)
        if not isinstance(self._coarse, mesh.Mesh):
            raise ValueError(f"coarse must be a DOLFINx mesh or MeshData, not {coarse!r:.80}")
        comm = self._coarse.comm
        gathered, self._origin = gather_mesh(self._coarse, coarse, subdivisions)
        check_size(gathered, comm)
        self._layout = Layout(comm, gathered)

    @property
    def coarse(self) -> mesh.Mesh:
        """The coarse mesh, as it was given."""
        return self._coarse

    @property
    def fine(self) -> mesh.Mesh:
        """The fine mesh, distributed by whole coarse cells and without ghost cells."""
        return self._layout.fine

    @property
    def subdivisions(self) -> int:
        """Into how many parts each coarse edge is cut."""
        return self._layout.lattice.subdivisions

    @property
    def nodes(self) -> Floats:
        """(nodes, dim): all coarse nodes in lexicographic order, the same on every rank."""
        nodes = self._layout.coarse.nodes.view()
        nodes.flags.writeable = False
        return nodes

    def nearest_node(self, x: ArrayLike) -> int:
        """The number of the coarse node nearest the point `x`; the lowest, in a tie."""
        point = as_points("x", x, self._layout.lattice.dim)
        if len(point) != 1:
            raise ValueError(f"x must be one point, not {len(point)}")
        distances = np.linalg.norm(self.nodes - point, axis=1)
        return int(np.argmax(distances <= distances.min() + 1e-12 * self._layout.coarse.size))

    @cached_property
    def cell_tags(self) -> mesh.MeshTags | None:
        """The coarse mesh's cell tags on the fine mesh, if it has any."""
        layout = self._layout
        if (layout.coarse.cell_tags == UNTAGGED).all():
            return None
        tags = np.repeat(layout.coarse.cell_tags[layout.cells], len(layout.lattice.cells))
        return self._mesh_tags(layout.lattice.dim, np.arange(len(tags)), tags)

    @cached_property
    def facet_tags(self) -> mesh.MeshTags | None:
        """The coarse mesh's facet tags on the fine mesh, if it has any. Collective."""
        layout, lattice, d = self._layout, self._layout.lattice, self._layout.lattice.dim
        if (layout.coarse.facet_tags == UNTAGGED).all():
            return None
        self.fine.topology.create_connectivity(d, d - 1)
        facets = self.fine.topology.connectivity(d, d - 1).array
        facets = facets.reshape(-1, len(lattice.cells), len(lattice.topology[-2]))
        cell, local, side = lattice.facets.T
        tags = layout.coarse.facet_tags[layout.cells][:, side]
        return self._mesh_tags(d - 1, facets[:, cell, local], tags)

    def _mesh_tags(self, dim: int, entities: Integers, tags: Integers) -> mesh.MeshTags:
        tagged = tags != UNTAGGED
        distinct, first = np.unique(entities[tagged], return_index=True)
        return mesh.meshtags(self.fine, dim, distinct.astype(np.int32), tags[tagged][first])

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self._layout)
