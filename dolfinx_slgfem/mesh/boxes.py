"""A box of equal coarse cells that is laid over a fine mesh, whatever its cells are."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["Boxes", "default_counts"]

_ON_PLANE = 1e-6  # in coarse cells: a point so near a plane lies on it
_NODES_A_CELL = {2: (64, 1024), 3: (125, 512)}  # the fewest and the most, by dimension
_FEWEST_CELLS = 64  # unless they would have too few nodes
_CROWDED = 0.25  # the share of the fine cells that makes a star too full
_FINER = 1.5
_REFINEMENTS = 3


def default_counts(box: Floats, nodes: float) -> Integers:
    """(dim,): coarse cells that are about as long as wide, for so many fine `nodes` in `box`."""
    cells = nodes / np.clip(nodes / _FEWEST_CELLS, *_NODES_A_CELL[box.shape[1]])
    sides = box[1] - box[0]
    is_cut = np.ones(len(sides), dtype=bool)
    while True:  # a thin axis has one cell, and leaves the count to the others
        width = (sides[is_cut].prod() / max(cells, 1)) ** (1 / is_cut.sum())
        is_thin = is_cut & (sides < width * (1 - _ON_PLANE))
        if not is_thin.any():
            return np.rint(sides / width + _ON_PLANE).clip(1).astype(int)
        is_cut &= ~is_thin


@dataclass(frozen=True, eq=False)
class Boxes:
    """The coarse cells that cut `box` (2, dim), the same on every rank."""

    box: Floats
    meets: Mask  # with an axis for each of the box's: which coarse cells meet the fine mesh

    @classmethod
    def over(cls, comm: MPI.Intracomm, box: Floats, counts: Integers, extents: Floats) -> Self:
        """`counts` cells, over fine ones whose bounding boxes are `extents` (n, 2, dim)."""
        positions = cls(box, np.ones(counts, dtype=bool)).positions(extents)
        first = np.floor(positions[:, 0]).astype(int).clip(max=counts - 1)
        end = np.ceil(positions[:, 1]).astype(int).clip(first + 1)
        # Each fine cell adds 1 to a range of coarse ones, which the running sums then fill in.
        marks = np.zeros(counts + 1, dtype=np.int64)
        for corner in product((0, 1), repeat=len(counts)):
            np.add.at(marks, tuple(np.where(corner, end, first).T), (-1) ** sum(corner))
        for axis in range(len(counts)):
            marks = marks.cumsum(axis)
        return cls(box, comm.allreduce(marks[*map(slice, counts)]) > 0)

    def uncrowded_counts(self, comm: MPI.Intracomm, midpoints: Floats) -> Integers:
        """More cells, if a star has many of the fine ones with these `midpoints`, as if graded."""
        counts = self.counts
        for _ in range(_REFINEMENTS):
            boxes = Boxes(self.box, np.ones(counts, dtype=bool))
            own = np.bincount(boxes.cells_at(boxes.positions(midpoints)), minlength=counts.prod())
            stars = comm.allreduce(own).reshape(counts)
            total = stars.sum()
            for axis in np.flatnonzero(counts > 1):
                stars = np.delete(stars, 0, axis) + np.delete(stars, -1, axis)
            even = 2.0 ** len(counts) / counts.prod()
            if stars.max() <= max(_CROWDED, 2 * even) * total:
                break
            counts = np.ceil(_FINER * counts).astype(int)
        return counts

    @property
    def counts(self) -> Integers:
        """(dim,): the cells along each axis."""
        return np.array(self.meets.shape)

    @property
    def widths(self) -> Floats:
        """(dim,): the sides of a cell."""
        return (self.box[1] - self.box[0]) / self.counts

    def positions(self, x: Floats) -> Floats:
        """The points `x` (..., dim) as they are counted in cells from the box's lowest corner."""
        positions = ((x - self.box[0]) / self.widths).clip(0, self.counts)
        planes = np.rint(positions)
        return np.where(abs(positions - planes) < _ON_PLANE, planes, positions)

    def cells_at(self, positions: Floats) -> Integers:
        """(n,): the number of the cell at each of the `positions` (n, dim), among all cells."""
        indices = np.minimum(positions.astype(int), self.counts - 1)
        return np.ravel_multi_index(tuple(indices.T), self.meets.shape)

    @cached_property
    def node_positions(self) -> Integers:
        """(nodes, dim): the corners of the cells that meet the mesh, in lexicographic order."""
        is_node = np.zeros(self.counts + 1, dtype=bool)
        for corner in product((0, 1), repeat=self.meets.ndim):
            is_node[*map(slice, corner, corner + self.counts)] |= self.meets
        return np.argwhere(is_node)

    @cached_property
    def node_numbers(self) -> Integers:
        """With an axis for each of the box's: the number of the node at each corner, or −1."""
        numbers = np.full(self.counts + 1, -1)
        numbers[*self.node_positions.T] = np.arange(len(self.node_positions))
        return numbers

    @cached_property
    def nodes(self) -> Floats:
        """(nodes, dim): their coordinates."""
        return self.box[0] + (self.box[1] - self.box[0]) * self.node_positions / self.counts
