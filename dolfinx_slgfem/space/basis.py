"""A global basis, seen as one dense block for each coarse cell."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse
from dolfinx import fem

from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import deliver, summed, together
from dolfinx_slgfem.space.streaming import expand_block, restrict_block

__all__ = ["Basis", "DenseBasis", "collect_basis"]

_RUN_POINTS = 8000  # of a vector that one NumPy call moves: enough to pay for the call


@dataclass(frozen=True, eq=False)
class Basis(ABC):
    """Functions in V that come in groups of one support, such as a node's modes.

    They are numbered group by group. Every rank holds all of a vector of coefficients, and the
    blocks of its own cells.
    """

    layout: Layout
    counts: Integers  # (all groups,): the functions in each
    groups: Sequence[Integers]  # by cell: the groups that live on it

    @abstractmethod
    def block(self, row: int) -> Floats:
        """(points, functions): those of the groups of this rank's cell `row`, in a row."""

    @abstractmethod
    def with_counts(self, counts: Integers) -> Self:
        """The first `counts` functions of each group."""

    @cached_property
    def offsets(self) -> Integers:
        """(all groups + 1,): the number of each group's first function."""
        return np.append(0, self.counts.cumsum())

    @property
    def dimension(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def columns(self) -> list[Integers]:
        """By cell: the numbers of the functions in its block."""
        return [self.numbers(groups) for groups in self.groups]

    def numbers(self, groups: Integers) -> Integers:
        """The numbers of these groups' functions."""
        counts = self.counts[groups]
        shifts = self.offsets[groups] - counts.cumsum() + counts
        return np.repeat(shifts, counts) + np.arange(counts.sum())

    def part(self, row: int, group: int) -> Floats:
        """(points, functions): one group's columns in the block of this rank's cell `row`."""
        groups = self.groups[row]
        first = self.counts[groups[: np.argmax(groups == group)]].sum()
        return self.block(row)[:, first : first + self.counts[group]]

    def kept(self, counts: Integers) -> list[Mask]:
        """By cell: which columns of its block are among the first `counts` of their groups."""
        index = np.arange(self.dimension) - np.repeat(self.offsets[:-1], self.counts)
        stays = index < np.repeat(counts, self.counts)
        return [stays[columns] for columns in self.columns]

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        """(dimension, n): Bᵀ times the n vectors `loads`. Collective."""
        reduced = np.zeros((self.dimension, len(loads)))
        for rows, values in self._split(loads):
            for i, row in enumerate(range(rows.start, rows.stop)):
                reduced[self.columns[row]] += restrict_block(self.block(row), values[:, i])
        return summed(self.layout.comm, reduced)

    def expand(self, coefficients: Floats, out: Sequence[fem.Function]) -> None:
        """Write B times the `coefficients` (dimension, n) to the n functions `out`. Collective."""
        self.layout.join_runs(self._expanded(coefficients), out)

    def _expanded(self, coefficients: Floats) -> Iterator[tuple[slice, Floats]]:
        """Each of `_runs`, with the values of B times the `coefficients`."""
        for rows, values in self._runs(coefficients.shape[1]):
            for i, row in enumerate(range(rows.start, rows.stop)):
                expand_block(self.block(row), coefficients[self.columns[row]], values[:, i])
            yield rows, values

    def _split(self, loads: Sequence[Floats]) -> Iterator[tuple[slice, Floats]]:
        """Each of `_runs`, with the cells' shares of the `loads`."""
        for rows, values in self._runs(len(loads)):
            for load, out in zip(loads, values, strict=True):
                self.layout.split(load, rows, out)
            yield rows, values

    def _runs(self, n: int) -> Iterator[tuple[slice, Floats]]:
        """A few cells at a time, with room (n, cells, points) for values that stays in cache."""
        cells, points = self.layout.dofs.shape
        step = 1 + _RUN_POINTS // points
        room = np.empty((n, step, points))
        for first in range(0, cells, step):
            yield slice(first, min(first + step, cells)), room[:, : cells - first]

    def at(self, location: Location) -> scipy.sparse.csr_array:
        """(points × components, dimension): their values at the points in this rank's cells."""
        layout, b = self.layout, self.layout.components
        matrix = scipy.sparse.lil_array((b * len(location.cells), self.dimension))
        for i in np.flatnonzero(layout.cell_owners[location.cells] == layout.comm.rank):
            row = layout.rows(location.cells[i])
            for c, block in enumerate(
                self.block(row)[b * location.points[i] + np.arange(b)[:, None]]
            ):
                matrix[b * i + c, self.columns[row]] = location.weights[i] @ block
        return matrix.tocsr()


@dataclass(frozen=True, eq=False)
class DenseBasis(Basis):
    """A basis that holds its blocks."""

    blocks: Sequence[Floats]

    def block(self, row: int) -> Floats:
        return self.blocks[row]

    def with_counts(self, counts: Integers) -> Self:
        pairs = zip(self.blocks, self.kept(counts), strict=True)
        blocks = [block if kept.all() else block.compress(kept, axis=1) for block, kept in pairs]
        return replace(self, counts=counts, blocks=blocks)


def collect_basis(
    layout: Layout,
    num_groups: int,
    groups: Sequence[Integers],
    functions: Iterable[tuple[int, Integers, Floats]],
    old: DenseBasis | None = None,
    when_whole: Callable[[int, Floats], None] | None = None,
) -> DenseBasis:
    """Send the `functions` that each rank makes to the owners of their cells. Collective.

    `functions` yields a group, its cells and its values (cells, points, functions), and must not
    communicate. `groups` is as in `Basis`. Groups that no rank yields are those of `old`.
    `when_whole` gets each cell and block that a group completes, before the next group is made.
    """
    counts = np.full(num_groups, -1)
    parts: list[dict[int, Floats]] = [{} for _ in layout.cells]
    blocks: dict[int, Floats] = {}
    parcels = []

    def place(cell: int, group: int, values: Floats) -> Floats | None:
        """Join a cell's block as soon as it is whole, so that no function is ever held twice."""
        row = int(layout.rows(cell))
        parts[row][group] = values
        if len(parts[row]) == len(groups[row]):
            blocks[row] = np.hstack([parts[row].pop(group) for group in groups[row].tolist()])
        return blocks.get(row)

    with together(layout.comm), factoring():
        for group, cells, values in functions:
            counts[group] = values.shape[2]
            for cell, part in zip(cells.tolist(), values, strict=True):
                if (owner := layout.cell_owners[cell]) != layout.comm.rank:
                    parcels.append((owner, (cell, group, part.copy())))
                elif (block := place(cell, group, part)) is not None and when_whole:
                    when_whole(cell, block)
    for parcel in deliver(layout.comm, parcels):
        place(*parcel)

    counts = layout.comm.allreduce(counts, np.maximum)
    if old is not None:
        for row, cell in enumerate(layout.cells.tolist()):
            if (kept := counts[groups[row]] < 0).all():
                blocks[row] = old.blocks[row]
            else:
                for group in groups[row][kept].tolist():
                    place(cell, group, old.part(row, group))
        counts = np.where(counts < 0, old.counts, counts)
    empty = np.zeros((layout.dofs.shape[1], 0))
    return DenseBasis(
        layout, counts.clip(0), groups, [blocks.get(row, empty) for row in range(len(parts))]
    )
