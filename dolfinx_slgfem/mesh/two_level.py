"""A coarse mesh and its subdivision."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import mesh
from dolfinx.io.gmsh import MeshData
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.checks.cells import check_fine_size
from dolfinx_slgfem.mesh.coarse import UNTAGGED, CoarseMesh
from dolfinx_slgfem.mesh.gather import gather_mesh
from dolfinx_slgfem.mesh.grids.field import GridField, planes_of
from dolfinx_slgfem.mesh.grids.voxels import good_subdivisions, index_box, on_grid
from dolfinx_slgfem.mesh.lattice import Lattice, Subdivisions, checked_subdivisions
from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.faces import Face, core, face
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import lasting, together

__all__ = ["TwoLevelMesh", "coarse_on_field", "core_for", "overlay_face", "require_room_for_coarse"]

_BYTES_A_COARSE_CELL = 2000  # every rank holds the whole coarse mesh, with its topology
_TIE = 1e-12  # distances that differ by less, in the mesh's size, are equal


class TwoLevelMesh(Face[Any]):
    """A coarse mesh, and the fine mesh that subdivides each of its cells. Collective.

    Args:
        coarse: A conforming DOLFINx mesh of triangles, quadrilaterals, tetrahedra or hexahedra,
            or the `MeshData` of one with its tags, as `read_mesh` returns it.
        subdivisions: Into how many parts each coarse edge is cut, at least 2. If the cells are
            boxes along the axes, also a count for each axis, of which some may be 1.
        curved: Let the fine nodes follow the curved cells of a mesh of higher order. By default
            the cells are straightened.

    Example:
        >>> from mpi4py import MPI
        >>> from dolfinx import mesh
        >>> triangles = slg.TwoLevelMesh(mesh.create_unit_square(MPI.COMM_WORLD, 2, 2), 4)
        >>> len(triangles.nodes)
        9
        >>> triangles.fine.topology.index_map(2).size_global  # 8 coarse cells of 4² fine ones
        128
    """

    def __init__(
        self, coarse: Any, subdivisions: int | Sequence[int], *, curved: bool = False
    ) -> None:
        counts = checked_subdivisions(subdivisions)
        given = getattr(coarse, "mesh", coarse)
        if not isinstance(given, mesh.Mesh):
            raise ValueError(f"coarse must be a DOLFINx mesh or MeshData, not {coarse!r:.80}")
        gathered, origin = gather_mesh(given, coarse, counts, curved)
        self._core = Meshes(given.comm, gathered, (given, origin))

    @classmethod
    def from_field(
        cls,
        field: GridField,
        subdivisions: int | Sequence[int] | None = None,
        *,
        refine: int = 1,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> Self:
        """The meshes on which every fine cell lies within one cell of `field`. Collective.

        Where the subdivisions do not divide the field's cells along an axis, a few of those are
        split. So any number of them is meshed, and none is resampled.

        Args:
            field: The field, the same on every rank. Only its grid counts.
            subdivisions: The fine cells along a coarse cell's edge, or along each of the grid's
                axes. By default, coarse cells get a size that suits the field.
            refine: Into how many parts, at least, each cell of the field is cut along each axis.
            comm: The ranks that share the meshes.

        Example:
            >>> slg.TwoLevelMesh.from_field(field, 12).nodes.shape  # 4 × 4 cells of 12 × 12 values
            (25, 2)
        """
        return face(cls, Meshes(comm, coarse_on_field(field, subdivisions, refine, comm)))

    @classmethod
    def overlay(cls, fine: Any, cells: int | Sequence[int] | None = None) -> Self:
        """A fine mesh as it is, under a box of equal coarse cells. Collective.

        Args:
            fine: A DOLFINx mesh of triangles, quadrilaterals, tetrahedra or hexahedra, or what
                `read_mesh` returns. It may be graded and curved.
            cells: The coarse cells along each axis, or one count for all. By default each gets up
                to about a thousand fine nodes. Those that miss the mesh drop out.

        Example:
            >>> laid = slg.TwoLevelMesh.overlay(mesh.create_unit_square(MPI.COMM_WORLD, 30, 30), 4)
            >>> laid.nodes.shape
            (25, 2)
        """
        given = getattr(fine, "mesh", fine)
        if not isinstance(given, mesh.Mesh):
            raise ValueError(f"fine must be a DOLFINx mesh or MeshData, not {fine!r:.80}")
        return overlay_face(cls, Overlay(given, fine, cells))

    @property
    def coarse(self) -> mesh.Mesh:
        """The coarse mesh, as it was given. That of an overlay is the whole box."""
        return self._core.given

    @property
    def fine(self) -> mesh.Mesh:
        """The fine mesh, distributed by whole coarse cells and without ghost cells, or as given."""
        return self._core.fine

    @property
    def subdivisions(self) -> Subdivisions | None:
        """Into how many parts each coarse edge is cut: one number, or one for each axis.

        It is None for an overlay.
        """
        return None if isinstance(self._core, Overlay) else self._core.layout.lattice.subdivisions

    @property
    def nodes(self) -> Floats:
        """(nodes, dim): all coarse nodes in lexicographic order, the same on every rank.

        On a field's grid that does not follow the axes, the order is that of the grid's indices.
        """
        nodes = self._core.nodes.view()
        nodes.flags.writeable = False
        return nodes

    def nearest_node(self, x: ArrayLike) -> int:
        """The number of the coarse node nearest the point `x`; the lowest, in a tie.

        Example:
            >>> triangles.nodes[triangles.nearest_node((0.4, 0.9))]
            array([0.5, 1. ])
        """
        point = as_points("x", x, self.nodes.shape[1])
        if len(point) != 1:
            raise ValueError(f"x must be one point, not {len(point)}")
        distances = np.linalg.norm(self.nodes - point, axis=1)
        nearest = distances <= distances.min() + _TIE * np.ptp(self.nodes, axis=0).max()
        return int(np.argmax(nearest))

    @cached_property
    def cell_tags(self) -> mesh.MeshTags | None:
        """The coarse mesh's cell tags on the fine mesh, if it has any."""
        if isinstance(self._core, Overlay):
            return getattr(self._core.data, "cell_tags", None)
        layout = self._core.layout
        if (layout.coarse.cell_tags == UNTAGGED).all():
            return None
        tags = np.repeat(layout.coarse.cell_tags[layout.cells], len(layout.lattice.cells))
        return self._mesh_tags(layout.lattice.dim, np.arange(len(tags)), tags)

    @cached_property
    def facet_tags(self) -> mesh.MeshTags | None:
        """The coarse mesh's facet tags on the fine mesh, if it has any. Collective."""
        if isinstance(self._core, Overlay):
            return getattr(self._core.data, "facet_tags", None)
        layout = self._core.layout
        lattice = layout.lattice
        d = lattice.dim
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


def overlay_face[Grids: TwoLevelMesh](cls: type[Grids], overlay: Overlay) -> Grids:
    """The face of `overlay`. Its boxes are laid now, so that `nodes` will not be collective."""
    assert overlay.boxes
    return face(cls, overlay)


def core_for(grids: Any, degree: int, *, periodic: bool = False) -> Meshes | Overlay:
    """The core of a user's `grids`. Collective.

    It is an overlay for what the lattice lacks: a higher `degree`, and `periodic` sides.
    """
    if not isinstance(grids, TwoLevelMesh):
        raise ValueError(f"grids must be a TwoLevelMesh, not {grids!r:.80}")
    meshes: Meshes | Overlay = core(grids)
    if isinstance(meshes, Overlay) or (degree == 1 and not periodic):
        return meshes
    if degree not in meshes.overlays:
        names = meshes.layout.coarse.names
        data = MeshData(grids.fine, grids.cell_tags, grids.facet_tags, None, None, names)
        meshes.overlays[degree] = Overlay(grids.fine, data, degree=degree)
    return meshes.overlays[degree]


def coarse_on_field(
    field: GridField, subdivisions: Any, refine: int, comm: MPI.Intracomm, split: int = 1
) -> CoarseMesh:
    """The coarse mesh of `TwoLevelMesh.from_field`, if its fine mesh can fit. Collective.

    `split`, which must divide each count but 1, cuts the coarse cells and keeps the fine mesh.
    """
    if not isinstance(field, GridField):
        raise ValueError(f"field must be a GridField, not {field!r:.80}")
    if not isinstance(comm, MPI.Intracomm):
        raise ValueError(f"comm must be an MPI communicator, not {comm!r:.80}")
    d = len(field.bounds)
    refine = integer("refine", refine, 1, 10**6)
    if len(set(lasting(comm).allgather((field.values.shape, field.bounds)))) > 1:
        raise ValueError("field must be the same on every rank")
    fine = [count * refine for count in field.values.shape[:d]]
    counts = good_subdivisions(fine) if subdivisions is None else checked_subdivisions(subdivisions)
    lattice = Lattice(basix.CellType["quadrilateral" if d == 2 else "hexahedron"], counts)
    cells = [-(-count // s) for count, s in zip(fine, lattice.shape, strict=True)]
    remedy = "lower refine" if refine > 1 else "crop the field"
    if math.prod(cells) * lattice.size > 8 * math.prod(fine):
        remedy = "lower subdivisions"
    check_fine_size(math.prod(cells) * lattice.size, d, comm, remedy)
    if split > 1:
        cells = [count * min(s, split) for count, s in zip(cells, lattice.shape, strict=True)]
        lattice = Lattice(lattice.cell_type, tuple(-(-s // split) for s in lattice.shape))
    require_room_for_coarse(math.prod(cells), comm, "raise subdivisions")
    grid = planes_of(field) or field.nodes
    assert grid is not None
    return on_grid(index_box(lattice, cells), grid)


def require_room_for_coarse(cells: int, comm: MPI.Intracomm, remedy: str) -> None:
    """Refuse a coarse mesh that cannot fit. Collective."""
    with together(comm):
        require_memory(cells * _BYTES_A_COARSE_CELL, f"a coarse mesh of {cells:.3g} cells", remedy)
