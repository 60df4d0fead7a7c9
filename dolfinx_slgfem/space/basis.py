"""A global basis, seen as one dense block for each coarse cell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse
from dolfinx import fem

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import summed
from dolfinx_slgfem.space.streaming import expand_block, restrict_block

__all__ = ["Basis", "DenseBasis"]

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
