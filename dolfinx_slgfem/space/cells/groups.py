"""A basis whose functions come in groups, and are dense on sets of unknowns."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.space.basis import Basis

__all__ = ["Coupling", "GroupBasis"]

# Two of this rank's rows, and the matrix between the functions of their blocks.
Coupling = tuple[int, int, Floats]


@dataclass(frozen=True, eq=False)
class GroupBasis(Basis):
    """Functions in V that come in groups of one support, such as a node's modes.

    They are numbered group by group. Every rank holds all of a vector of coefficients, and the
    blocks of its own *rows*: sets of its unknowns, such as those of a coarse cell.
    """

    layout: Vectors
    counts: Integers  # (all groups,): the functions in each
    groups: Sequence[Integers]  # by row: the groups that live on it

    @property
    @abstractmethod
    def dofs(self) -> Any:
        """By row: its local dofs."""

    @abstractmethod
    def couplings(self, matrix: csr_array, basis: "GroupBasis | None" = None) -> Iterator[Coupling]:
        """The parts of BᵀAB, where `matrix` is this rank's share of A between its local dofs.

        B is this basis, or another `basis` that has the same rows.
        """

    @abstractmethod
    def block(self, row: int) -> Floats:
        """(points, functions): those of the groups of this rank's `row`, side by side."""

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
        """By row: the numbers of the functions in its block."""
        return [self.numbers(groups) for groups in self.groups]

    @cached_property
    def centres(self) -> Floats:
        """(rows, dim): where the rows lie, with their mean widths as the units. Not collective."""
        layout = self.layout
        boxes = np.zeros((len(self.groups), 2, layout.dim))
        for box, dofs in zip(boxes, self.dofs, strict=True):
            x = layout.coordinates.take(dofs // layout.components, axis=0).T.copy()
            box[:] = x.min(axis=1), x.max(axis=1)
        widths = (boxes[:, 1] - boxes[:, 0]).sum(axis=0) / max(len(boxes), 1)
        return boxes.mean(axis=1) / np.where(widths > 0, widths, widths.max() or 1)

    def numbers(self, groups: Integers) -> Integers:
        """The numbers of these groups' functions."""
        if len(groups) == 1:  # as for each block
            return np.arange(self.offsets[groups[0]], self.offsets[groups[0] + 1])
        counts = self.counts[groups]
        shifts = self.offsets[groups] - counts.cumsum() + counts
        return np.repeat(shifts, counts) + np.arange(counts.sum())

    def part(self, row: int, group: int) -> Floats:
        """(points, functions): one group's columns in the block of this rank's `row`."""
        groups = self.groups[row]
        first = self.counts[groups[: np.argmax(groups == group)]].sum()
        return self.block(row)[:, first : first + self.counts[group]]

    def kept(self, counts: Integers) -> list[Mask]:
        """By row: which columns of its block are among the first `counts` of their groups."""
        index = np.arange(self.dimension) - np.repeat(self.offsets[:-1], self.counts)
        stays = index < np.repeat(counts, self.counts)
        return [stays[columns] for columns in self.columns]

    def mode(self, group: int, index: int) -> Floats:
        """The vector of one of the group's functions. Collective."""
        vector = np.zeros(len(self.layout.global_dofs))
        for row, groups in enumerate(self.groups):
            if group in groups.tolist():
                vector[self.dofs[row]] = self.part(row, group)[:, index]
        return self.layout.ghosted(vector)

    def own_rows(self) -> csr_array:
        """(owned dofs, dimension): B itself, without its zeros."""
        is_due = np.arange(len(self.layout.global_dofs)) < self.layout.num_owned
        parts = [(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32))]
        for row, dofs in enumerate(self.dofs):
            block = self.block(row) * is_due[dofs, None]  # rows may share unknowns
            is_due[dofs] = False
            i, j = np.nonzero(block)
            parts.append(
                (block[i, j], dofs[i].astype(np.int32), self.columns[row][j].astype(np.int32))
            )
        values, i, j = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((values, (i, j)), (self.layout.num_owned, self.dimension))
