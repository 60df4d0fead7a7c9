"""The subdivision of the reference cell, which every coarse cell repeats."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from math import factorial, prod
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import integer

__all__ = ["Lattice", "Subdivisions", "checked_subdivisions"]

Subdivisions = int | tuple[int, ...]


def checked_subdivisions(value: Any) -> Subdivisions:
    """A user's count for all edges, or counts for the axes, of which some may be 1."""
    if not isinstance(value, list | tuple) and np.ndim(value) != 1:
        return integer("subdivisions", value, 2)
    counts = tuple(integer("each count in subdivisions", count, 1) for count in value)
    if max(counts, default=0) < 2:
        raise ValueError(f"subdivisions must be at least 2 along some axis, not {list(counts)}")
    return counts


@dataclass(frozen=True)
class Lattice:
    """The reference cell with each edge cut into `subdivisions` parts, or so many along each axis.

    Saved spaces depend on the order of `points`, `cells` and `facets`.
    """

    cell_type: basix.CellType
    subdivisions: Subdivisions

    def __post_init__(self) -> None:
        if isinstance(self.subdivisions, int):
            return
        if self.is_simplex:
            raise ValueError(
                "subdivisions for each axis need a box of quadrilaterals or hexahedra, "
                f"and this mesh has {self.cell_type.name} cells: give one number"
            )
        if len(self.subdivisions) != self.dim:
            raise ValueError(
                f"subdivisions has {len(self.subdivisions)} counts, and the mesh is {self.dim}D"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """The subdivisions along each axis of the reference cell."""
        s = self.subdivisions
        return (s,) * self.dim if isinstance(s, int) else s

    @property
    def size(self) -> int:
        """The number of fine cells, known without making them, and small enough for a float."""
        return prod(min(count, 10**30) for count in self.shape)

    @cached_property
    def topology(self) -> list[list[list[int]]]:
        """The vertices of the reference cell's entities, by dimension."""
        return basix.topology(self.cell_type)

    @property
    def dim(self) -> int:
        return len(self.topology) - 1

    @property
    def is_simplex(self) -> bool:
        return len(self.topology[0]) == self.dim + 1

    @cached_property
    def element(self) -> basix.finite_element.FiniteElement:
        """The degree-1 Lagrange element, whose basis functions are the hats."""
        return basix.create_element(basix.ElementFamily.P, self.cell_type, 1)

    def domain(self) -> ufl.Mesh:
        """A new UFL domain of such cells."""
        return ufl.Mesh(basix.ufl.element("Lagrange", self.cell_type, 1, shape=(self.dim,)))

    @cached_property
    def points(self) -> Integers:
        """(points, dim): reference coordinates times `shape`, in lexicographic order."""
        box = np.indices([s + 1 for s in self.shape]).reshape(self.dim, -1).T
        return box[box.sum(axis=1) <= self.shape[0]] if self.is_simplex else box

    @cached_property
    def cells(self) -> Integers:
        """(fine cells, vertices): the points of each fine cell."""
        d = self.dim
        origins = np.indices(self.shape).reshape(d, -1).T[:, None]
        if self.is_simplex:
            # Cut each box along its monotone paths (Freudenthal, Ann. Math. 43, 1942), keep what
            # lies in y₁ ≥ … ≥ y_d, and shear that region onto the reference simplex.
            steps = np.eye(d, dtype=int)[list(permutations(range(d)))]
            paths = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
            y = (origins[:, None] + paths).reshape(len(origins) * factorial(d), d + 1, d)
            corners = -np.diff(y, append=0)
            corners = corners[(corners >= 0).all(axis=(1, 2))]
        else:
            corners = origins + basix.geometry(self.cell_type).astype(int)
        number = np.zeros(np.add(self.shape, 1), dtype=np.int32)
        number[*self.points.T] = np.arange(len(self.points))
        return number[*np.moveaxis(corners, -1, 0)]

    @cached_property
    def weights(self) -> Integers:
        """(points, vertices): whole numbers in proportion to the hats, to compare exactly."""
        s = np.array(self.shape)
        p = self.points
        if self.is_simplex:
            return np.column_stack([s[0] - p.sum(axis=1), p])
        return np.where(basix.geometry(self.cell_type) > 0, p[:, None], s - p[:, None]).prod(-1)

    @cached_property
    def hats(self) -> Floats:
        """(points, vertices): the coarse hat functions."""
        return self.weights / self.weights[0].sum()

    @cached_property
    def vertices(self) -> Integers:
        """(vertices,): the point at each vertex."""
        return self.weights.argmax(axis=0)

    @cached_property
    def entities(self) -> list[list[int]]:
        """The vertices of all entities: the vertices themselves first, the interior last."""
        return [entity for dimension in self.topology for entity in dimension]

    @cached_property
    def entity(self) -> Integers:
        """(points,): the entity in whose interior each point lies."""
        bits = 1 << np.arange(len(self.topology[0]))
        number = np.zeros(2 * bits[-1], dtype=np.int32)
        number[[bits[entity].sum() for entity in self.entities]] = range(len(self.entities))
        return number[(self.weights > 0) @ bits]

    @cached_property
    def boundary(self) -> Integers:
        """The points that lie on the reference cell's boundary."""
        return np.flatnonzero(self.entity < len(self.entities) - 1)

    @cached_property
    def facets(self) -> Integers:
        """(fine facets on the boundary, 3): fine cell, its local facet, the coarse facet."""
        local = self.topology[-2]
        on_facet = self.weights.sum(axis=1)[:, None] == self.weights[:, local].sum(axis=-1)
        return np.argwhere(on_facet[self.cells[:, local]].all(axis=2))

    @cached_property
    def facet_points(self) -> Integers:
        """(fine facets on the boundary, facet vertices): the points of each of `facets`."""
        vertices = np.array(self.topology[-2])[self.facets[:, 1]]
        return np.take_along_axis(self.cells[self.facets[:, 0]], vertices, axis=1)

    def coordinates(self, corners: Floats) -> Floats:
        """(..., points, dim): the points in the cells with these (..., vertices, dim) corners."""
        # Dividing last keeps the points of a side such as x = 1 exactly on it.
        return self.weights.astype(float) @ corners / self.weights[0].sum()

    def midpoints(self, corners: Floats) -> Floats:
        """(..., fine cells, dim): the midpoints of the fine cells."""
        return self.hats[self.cells].mean(axis=1) @ corners

    def in_fine_cells(self, reference: Floats) -> Floats:
        """(fine cells × n, dim): the coarse reference coordinates of n fine reference points."""
        hats = self.element.tabulate(0, reference)[0, :, :, 0]
        return (hats @ self.points[self.cells]).reshape(-1, self.dim) / self.shape
