"""The whole coarse mesh as plain arrays, the same on every rank: stars and patches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.mesh.tags import UNTAGGED, Tags, TagTable
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["UNTAGGED", "CoarseMesh", "Tags"]

_OFF_BOX = 1e-10  # how far a box's corner may be off, as a share of its side


@dataclass(frozen=True, eq=False)
class CoarseMesh:
    """The coarse mesh, in a numbering that depends on its geometry alone.

    The fine nodes are where the hats put them, unless `planes` or `points` move them. Hats and
    coarse polynomials live in lattice coordinates, and `coordinates` alone says where those are.
    """

    lattice: Lattice
    nodes: Floats  # (nodes, dim)
    cells: Integers  # (cells, vertices)
    cell_tags: Integers  # (cells,)
    facet_tags: Integers  # (cells, facets)
    names: dict[str, tuple[int, Tags]]  # of tags: (dimension, tags)
    # (cells, Σ (shape + 1)): for boxes that are cut unevenly, the fine planes along x, y and z.
    planes: Floats | None = None
    points: Floats | None = None  # (cells, points, dim): for cells of any other shape

    @cached_property
    def corners(self) -> Floats:
        """(cells, vertices, dim)."""
        return self.nodes[self.cells]

    @property
    def is_straight(self) -> bool:
        """Whether the corners alone place the fine nodes."""
        return self.planes is None and self.points is None

    def coordinates(self, cells: Any, points: Integers | None = None) -> Floats:
        """(..., points, dim): the fine nodes of any `cells`, one or an array.

        With `points`, (cells, n), only those lattice points of each cell.
        """
        lattice = self.lattice
        rows = np.asarray(cells)[..., None]
        which = np.arange(len(lattice.points)) if points is None else points
        if self.points is not None:
            return self.points[rows, which]
        if self.planes is not None:
            first = np.cumsum([0, *lattice.shape[:-1]]) + np.arange(lattice.dim)
            return self.planes[rows[..., None], first + lattice.points[which]]
        # Dividing last keeps the points of a side such as x = 1 exactly on it.
        x = lattice.weights[which].astype(float) @ self.corners[cells]
        x /= lattice.weights[0].sum()
        return x

    def offsets(self, cell: int) -> Floats:
        """(points, dim): a cell's fine nodes from its first, so that short edges keep digits."""
        if self.is_straight:
            return self.lattice.hats @ (self.corners[cell] - self.corners[cell, 0])
        return self.coordinates(cell) - self.corners[cell, 0]

    def midpoints(self, cells: Any) -> Floats:
        """(..., fine cells, dim): the midpoints of the fine cells of any `cells`."""
        if self.is_straight:
            return self.lattice.midpoints(self.corners[cells])
        x = self.coordinates(cells)
        vertices = self.lattice.cells.T
        return sum((x[..., v, :] for v in vertices[1:]), x[..., vertices[0], :]) / len(vertices)

    @cached_property
    def lines(self) -> list[Floats] | None:
        """For each axis, (cells, count + 1): the fine planes, if all cells are boxes along them."""
        lattice = self.lattice
        if self.planes is not None:
            return np.split(self.planes, np.add(lattice.shape[:-1], 1).cumsum(), axis=1)
        if self.points is not None or lattice.is_simplex:
            return None
        low = self.boxes[:, :1]
        high = self.boxes[:, 1:]
        box = np.where(lattice.points[lattice.vertices] > 0, high, low)
        if (np.abs(self.corners - box) > _OFF_BOX * (high - low)).any():
            return None
        sides = enumerate(lattice.shape)
        return [np.linspace(low[:, 0, k], high[:, 0, k], s + 1, axis=1) for k, s in sides]

    @cached_property
    def boxes(self) -> Floats:
        """(cells, 2, dim): the lowest and the highest coordinates of each cell's fine nodes."""
        x = self.corners if self.points is None else self.points
        return np.stack([x.min(axis=1), x.max(axis=1)], axis=1)

    @cached_property
    def box(self) -> Floats:
        """(2, dim): the lowest and the highest coordinates of all fine nodes."""
        return np.array([self.boxes[:, 0].min(axis=0), self.boxes[:, 1].max(axis=0)])

    @cached_property
    def size(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.nodes, axis=0).max())

    @cached_property
    def stars(self) -> list[Integers]:
        """The cells around each node, ascending."""
        cells = np.argsort(self.cells, axis=None, kind="stable") // self.cells.shape[1]
        return np.split(cells, np.bincount(self.cells.ravel()).cumsum()[:-1])

    def grow(self, cells: Integers, layers: int) -> Integers:
        """`cells`, grown `layers` times by all cells that share a vertex with them. Ascending."""
        cells = np.unique(cells)
        for _ in range(layers):
            around = [self.stars[node] for node in np.unique(self.cells[cells])]
            before = len(cells)
            cells = np.unique(np.concatenate([cells, *around]))
            if len(cells) == before:
                break
        return cells

    @cached_property
    def entities(self) -> Integers:
        """(cells, entities): the number of each of `lattice.entities`. Nodes keep theirs."""
        columns = []
        count = 0
        for local in self.lattice.topology:
            vertices = np.sort(self.cells[:, local], axis=-1).reshape(-1, len(local[0]))
            distinct, number = np.unique(vertices, axis=0, return_inverse=True)
            columns.append(count + number.reshape(len(self.cells), -1))
            count += len(distinct)
        return np.hstack(columns)

    @cached_property
    def valence(self) -> Integers:
        """(entities,): the number of cells around each entity."""
        return np.bincount(self.entities.ravel())

    @property
    def facets(self) -> Integers:
        """(cells, facets): the entity of each facet."""
        return self.entities[:, -1 - len(self.lattice.topology[-2]) : -1]

    @property
    def exterior(self) -> Mask:
        """(cells, facets): which facets lie on the domain's boundary."""
        return self.valence[self.facets] == 1

    def rim(self, cells: Integers) -> Integers:
        """The entities that `cells` share with other cells."""
        entities, count = np.unique(self.entities[cells], return_counts=True)
        return entities[count < self.valence[entities]]

    def places(self, cells: Integers) -> Integers:
        """(cells, points): each lattice point's place in its entity, the same from every side.

        The points of an entity are ordered by their hats, taken in the order of the nodes.
        """
        orders, kind = self._vertex_orders
        return orders[kind[cells]]

    @cached_property
    def _vertex_orders(self) -> tuple[Integers, Integers]:
        lattice = self.lattice
        orders, kind = np.unique(np.argsort(self.cells), axis=0, return_inverse=True)
        first = np.searchsorted(np.sort(lattice.entity), lattice.entity)
        places = np.empty((len(orders), len(first)), dtype=np.int32)
        for row, order in zip(places, orders, strict=True):
            row[:] = np.lexsort((*lattice.weights.T[order], lattice.entity)).argsort() - first
        return places, kind

    @cached_property
    def tag_table(self) -> TagTable:
        return TagTable.of(self.lattice.dim, self.names, self.cell_tags, self.facet_tags)

    def tags(self, key: int | str, dim: int) -> list[int]:
        """The tags of cells or facets (by `dim`) that a number or a name stands for."""
        return self.tag_table.numbers(key, dim)
