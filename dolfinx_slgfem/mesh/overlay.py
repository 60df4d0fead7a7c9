"""A user's fine mesh as it is, under a box of coarse cells: the core of an overlay."""

from functools import cached_property
from typing import Any

import basix
import numpy as np
from dolfinx import fem, mesh

from dolfinx_slgfem.mesh.boxes import Boxes, default_counts
from dolfinx_slgfem.mesh.partitioner import cell_partitioner
from dolfinx_slgfem.mesh.tags import TagTable, names_of, tags_by_cell
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import lasting, together
from dolfinx_slgfem.runtime.threads import ranks_on_host

__all__ = ["Overlay"]

_CELL_TYPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
_FLAT = 1e-12  # of a plane mesh's size: the most that its third coordinate may vary
_BULGE = 0.25  # of a curved cell's size: the most that it reaches beyond its nodes
_BYTES_A_COARSE_CELL = 500


class Overlay:
    """`fine`, with the tags of its `data`, under `cells` along each axis. All is collective.

    By default, the coarse cells suit elements of this `degree`. Data on the fine cells has a row
    for each cell that this rank owns.
    """

    def __init__(
        self, fine: mesh.Mesh, data: Any = None, cells: Any = None, degree: int = 1
    ) -> None:
        _check_cells(fine)
        self.fine = fine
        self.data = data
        self.comm = lasting(fine.comm)
        self.ranks_on_host = ranks_on_host(self.comm)
        self.dim: int = fine.topology.dim
        self.num_cells: int = fine.topology.index_map(self.dim).size_local
        self.cell_shape = (self.num_cells, 1)
        self.box = self._bounding_box()
        self.cells = None if cells is None else self._checked(cells)  # as the user gave them
        self._degree = degree
        self._latest: Vectors | None = None
        self._layouts: dict[tuple[int, tuple[int, ...]], Vectors] = {}

    def _bounding_box(self) -> Floats:
        x = self.fine.geometry.x
        own = np.array([-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
        box = self.comm.allreduce(own, np.maximum) * [[-1], [1]]
        sides = box[1] - box[0]
        if not np.isfinite(box).all():
            raise ValueError("the mesh has no cells, or coordinates that are not finite")
        if (sides[self.dim :] > _FLAT * sides.max()).any():
            raise ValueError(
                "the mesh is a surface in space, which is not supported: a 2D mesh must lie in a "
                "plane of constant z"
            )
        return box[:, : self.dim]

    def _checked(self, cells: Any) -> Integers:
        listed = list(cells) if isinstance(cells, list | tuple | np.ndarray) else [cells] * self.dim
        if len(listed) != self.dim:
            raise ValueError(f"cells must be one count, or {self.dim} of them, not {cells!r:.80}")
        counts = np.array([integer("each count in cells", count, 1, 10**6) for count in listed])
        with together(self.comm):
            size = _BYTES_A_COARSE_CELL * counts.prod(dtype=float)
            require_memory(size, f"an overlay of {counts.tolist()} cells", "lower cells")
        return counts

    @cached_property
    def even_boxes(self) -> Boxes:
        """The coarse cells, with no regard to how the mesh is graded."""
        if self.cells is not None:
            return self._over(self.cells)
        nodes = self.fine.topology.index_map(0).size_global * self._degree**self.dim
        first = self._over(default_counts(self.box, nodes))
        # A mesh may fill little of its box, as a ring or a slanted strip does.
        finer = first.counts * first.meets.mean() ** (-1 / self.dim)
        return first if first.meets.all() else self._over(np.rint(finer).astype(int))

    @cached_property
    def boxes(self) -> Boxes:
        """The coarse cells. By default, a graded mesh gets more."""
        if self.cells is not None:
            return self.even_boxes
        counts = self.even_boxes.uncrowded_counts(self.comm, self.midpoints()[:, 0])
        return self.even_boxes if (counts == self.even_boxes.counts).all() else self._over(counts)

    @property
    def nodes(self) -> Floats:
        """(nodes, dim): the corners of the coarse cells that meet the mesh. Not collective."""
        return self.boxes.nodes

    def _over(self, counts: Integers) -> Boxes:
        return Boxes.over(self.comm, self.box, counts, self.extents)

    @cached_property
    def extents(self) -> Floats:
        """(cells, 2, dim): a box around each fine cell."""
        by_node = self.cell_nodes().swapaxes(0, 1)
        low = np.minimum.reduce(by_node)
        high = np.maximum.reduce(by_node)
        margin = _BULGE * (high - low) * (self.fine.geometry.cmaps[0].degree > 1)
        return np.stack([low - margin, high + margin], axis=1)

    @cached_property
    def given(self) -> mesh.Mesh:
        """All of the box's coarse cells, as a DOLFINx mesh."""
        create = mesh.create_rectangle if self.dim == 2 else mesh.create_box
        kind = mesh.CellType.quadrilateral if self.dim == 2 else mesh.CellType.hexahedron
        # DOLFINx refuses a box that is small in absolute terms, so a unit one is stretched.
        unit = [np.zeros(self.dim), np.ones(self.dim)]
        counts = self.boxes.counts.tolist()
        coarse = create(self.comm, unit, counts, kind, partitioner=cell_partitioner(self.comm))
        x = coarse.geometry.x[:, : self.dim]
        x[:] = self.box[0] + x * (self.box[1] - self.box[0])
        return coarse

    def layout(self, degree: int, shape: tuple[int, ...]) -> Vectors:
        """That of the Lagrange space of this `degree` and `shape`, which problems share."""
        if (degree, shape) not in self._layouts:
            space = fem.functionspace(self.fine, ("Lagrange", degree, shape or None))
            self._layouts[degree, shape] = Vectors(space, self.comm, self.ranks_on_host)
        return self._layouts[degree, shape]

    def layout_of(self, space: fem.FunctionSpace) -> Vectors:
        """That of a user's own `space`, which it keeps for the next problem."""
        if self._latest is None or self._latest.space is not space:
            self._latest = Vectors(space, self.comm, self.ranks_on_host)
        return self._latest

    @cached_property
    def geometry_element(self) -> Any:
        """The Basix element whose functions, times the `cell_nodes`, map the reference cell."""
        mapping = self.fine.geometry.cmaps[0]
        variant = basix.LagrangeVariant(mapping.variant)
        cell = self.fine.basix_cell()
        return basix.create_element(basix.ElementFamily.P, cell, mapping.degree, variant)

    def cell_nodes(self, rows: Any = slice(None)) -> Floats:
        """(..., nodes, dim): the points that give the shapes of the cells in these `rows`."""
        geometry = self.fine.geometry
        return geometry.x[:, : self.dim][geometry.dofmaps[0][: self.num_cells][rows]]

    def midpoints(self, rows: Any = slice(None)) -> Floats:
        """(..., 1, dim): the midpoints of the cells in these `rows`."""
        middle = basix.geometry(self.fine.basix_cell()).mean(axis=0, keepdims=True)
        return self.geometry_element.tabulate(0, middle)[0, :, :, 0] @ self.cell_nodes(rows)

    @cached_property
    def cell_tags(self) -> Integers:
        """(cells,)."""
        return tags_by_cell(self.fine, getattr(self.data, "cell_tags", None), self.dim, 1)[:, 0]

    @cached_property
    def facet_tags(self) -> Integers:
        """(cells, facets of a cell)."""
        count = len(basix.topology(self.fine.basix_cell())[-2])
        return tags_by_cell(self.fine, getattr(self.data, "facet_tags", None), self.dim - 1, count)

    @cached_property
    def tag_table(self) -> TagTable:
        own = np.unique(self.cell_tags), np.unique(self.facet_tags)
        cells, facets = map(np.concatenate, zip(*self.comm.allgather(own), strict=True))
        return TagTable.of(self.dim, names_of(self.data), cells, facets)


def _check_cells(fine: mesh.Mesh) -> None:
    names = [kind.name for kind in fine.topology.entity_types[-1]]
    if len(names) > 1 or names[0] not in _CELL_TYPES:
        raise ValueError(f"the mesh has {' and '.join(names)} cells; it needs one of {_CELL_TYPES}")
    if fine.geometry.x.dtype != np.float64:
        raise ValueError(f"the mesh has {fine.geometry.x.dtype} coordinates; it needs float64")
