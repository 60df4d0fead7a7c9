"""A rank's unknowns, sorted into pieces that do not overlap, and a matrix cut along them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = ["CutMatrix", "Pieces"]


class Pieces:
    """The local dofs, ghosts too, by the `labels` (local nodes,) that all ranks agree on.

    A piece may span ranks. Those that this rank has a part of are its *rows*.
    """

    def __init__(self, layout: Vectors, labels: Integers) -> None:
        self.layout = layout
        self.labels = labels
        sizes = np.bincount(labels)
        self.numbers = np.flatnonzero(sizes)  # by row: its label
        self.order = layout.spread(labels.argsort(kind="stable"))  # the dofs, row by row
        self.starts = np.append(0, layout.components * sizes[self.numbers].cumsum())  # in `order`
        self.slices = [slice(*ends) for ends in pairwise(self.starts.tolist())]
        self.dofs = [self.order[rows] for rows in self.slices]
        self.position = np.empty_like(self.order)  # by local dof: where it is in `order`
        self.position[self.order] = np.arange(len(self.order))
        # So it is for the blocks of a lattice on one rank, whose dofs then need no gathering.
        self.is_in_order = bool((np.diff(self.order) > 0).all())
        self.places = self.slices if self.is_in_order else self.dofs  # by row: an index of its dofs

    def in_order(self, array: Floats) -> Floats:
        """`array` (local dofs, n) in `order`. That may be itself."""
        return array if self.is_in_order else array.take(self.order, axis=0)

    def room(self, widths: Integers, dtype: type) -> list[Floats]:
        """By row: an empty array (its dofs, its width). Memory comes faster in one large piece."""
        heights = np.diff(self.starts)
        ends = (heights * widths).cumsum()
        parts: list[Any] = np.split(np.empty((heights * widths).sum(), dtype), ends)[:-1]
        return [part.reshape(shape) for part, *shape in zip(parts, heights, widths, strict=True)]

    def rows_at(self, positions: Integers) -> Integers:
        """The rows that hold these `positions` in `order`."""
        return self.starts.searchsorted(positions, side="right") - 1

    def cut(self, matrix: csr_array) -> "CutMatrix":
        """`matrix` (local dofs, local dofs) within the pieces and between them."""
        arrays = matrix.indptr, matrix.indices, matrix.data
        indptr, indices, data, far = _cut(*arrays, self.order, self.position, self.starts)
        within = [
            Stiffness(indptr[rows.start : rows.stop + 1], indices, data) for rows in self.slices
        ]
        return CutMatrix(self, within, *far)


@dataclass(frozen=True, eq=False)
class CutMatrix:
    """A matrix within each of the `pieces`, and its entries that join two of them."""

    pieces: Pieces
    within: list[Stiffness]  # by row
    rows: Integers  # of those entries, as positions in the pieces' order
    columns: Integers
    values: Floats

    @cached_property
    def between(self) -> list[tuple[int, int, Integers, Integers, Floats]]:
        """Each pair of rows that entries join, with their places in the two, and their values."""
        pieces = self.pieces
        first = pieces.rows_at(self.rows)
        second = pieces.rows_at(self.columns)
        pairs = first * len(pieces.numbers) + second
        order = pairs.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
        i = (self.rows - pieces.starts[first])[order]
        j = (self.columns - pieces.starts[second])[order]
        values = self.values[order]
        runs = [slice(*ends) for ends in pairwise([*starts.tolist(), len(order)])]
        each = zip(first[order[starts]].tolist(), second[order[starts]].tolist(), runs, strict=True)
        return [(row, column, i[run], j[run], values[run]) for row, column, run in each]


@compiled
def _cut(
    indptr: Integers,
    indices: Integers,
    data: Floats,
    order: Integers,
    position: Integers,
    starts: Integers,
) -> tuple[Integers, Integers, Floats, tuple[Integers, Integers, Floats]]:
    """The compressed rows in `order`, with columns counted within each piece, and the rest."""
    new_indptr = np.zeros(len(order) + 1, dtype=np.int32)
    new_indices = np.empty(len(data), dtype=np.int32)
    new_data = np.empty(len(data))
    rows = np.empty(len(data), dtype=np.int32)  # memory that is never written costs nothing
    columns = np.empty(len(data), dtype=np.int32)
    values = np.empty(len(data))
    near = 0
    far = 0
    for piece in range(len(starts) - 1):
        for i in range(starts[piece], starts[piece + 1]):
            for e in range(indptr[order[i]], indptr[order[i] + 1]):
                j = position[indices[e]]
                if starts[piece] <= j < starts[piece + 1]:
                    new_indices[near] = j - starts[piece]
                    new_data[near] = data[e]
                    near += 1
                elif data[e] != 0:
                    rows[far] = i
                    columns[far] = j
                    values[far] = data[e]
                    far += 1
            new_indptr[i + 1] = near
    rest = rows[:far].copy(), columns[:far].copy(), values[:far].copy()
    return new_indptr, new_indices[:near], new_data[:near], rest
