"""The global basis, as one dense block for each coarse cell."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import deliver, together
from dolfinx_slgfem.space.streaming import expand_block, restrict_block

__all__ = ["Basis", "collect_basis"]


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions in V that come in groups of one support, such as a node's modes.

    They are numbered group by group. Every rank holds all of a vector of coefficients, and the
    blocks of its own cells.
    """

    layout: Layout
    counts: Integers  # (all groups,): the functions in each
    groups: Sequence[Integers]  # by cell: the groups that live on it
    blocks: Sequence[Floats]  # by cell: (points, the functions of those groups in a row)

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
        return np.repeat(self.offsets[groups] - counts.cumsum() + counts, counts) + np.arange(
            counts.sum()
        )

    def part(self, row: int, group: int) -> Floats:
        """(points, functions): one group's columns in the block of this rank's cell `row`."""
        groups = self.groups[row]
        first = self.counts[groups[: np.argmax(groups == group)]].sum()
        return self.blocks[row][:, first : first + self.counts[group]]

    def restrict(self, loads: Floats) -> Floats:
        """(dimension, n): Bᵀ times the `loads` (n, cells, points). Collective."""
        reduced = np.zeros((self.dimension, len(loads)))
        for row, (block, columns) in enumerate(zip(self.blocks, self.columns, strict=True)):
            reduced[columns] += restrict_block(block, loads[:, row])
        return self.layout.comm.allreduce(reduced) if self.layout.comm.size > 1 else reduced

    def expand(self, coefficients: Floats, out: Floats | None = None) -> Floats:
        """(n, cells, points): B times the `coefficients` (dimension, n)."""
        values = np.empty((coefficients.shape[1], *self.layout.dofs.shape)) if out is None else out
        for row, (block, columns) in enumerate(zip(self.blocks, self.columns, strict=True)):
            expand_block(block, coefficients[columns], values[:, row])
        return values

    def at(self, location: Location) -> scipy.sparse.csr_array:
        """(points, dimension): the functions' values at the points in this rank's cells."""
        layout = self.layout
        matrix = scipy.sparse.lil_array((len(location.cells), self.dimension))
        for i in np.flatnonzero(layout.cell_owners[location.cells] == layout.comm.rank):
            row = layout.rows(location.cells[i])
            values = location.weights[i] @ self.blocks[row][location.points[i]]
            matrix[i, self.columns[row]] = values
        return matrix.tocsr()


def collect_basis(
    layout: Layout,
    num_groups: int,
    groups: Sequence[Integers],
    functions: Iterable[tuple[int, Integers, Floats]],
    old: Basis | None = None,
    when_whole: Callable[[int, Floats], None] | None = None,
) -> Basis:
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

    with together(layout.comm):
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
    empty = np.zeros((len(layout.lattice.points), 0))
    return Basis(
        layout, counts.clip(0), groups, [blocks.get(row, empty) for row in range(len(parts))]
    )
