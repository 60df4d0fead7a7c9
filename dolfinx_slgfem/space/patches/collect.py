"""The functions that the ranks make on their patches, gathered into a basis."""

from collections.abc import Sequence

import numpy as np

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import deliver
from dolfinx_slgfem.space.cells.basis import DenseBasis

__all__ = ["Collector"]


class Collector:
    """Takes groups of functions, and sorts them into the blocks of their cells' owners.

    `groups` lists, for each of this rank's cells, those of all `num_groups` that live on it.
    """

    def __init__(self, layout: Layout, num_groups: int, groups: Sequence[Integers]) -> None:
        self._layout = layout
        self._groups = groups
        self._counts = np.full(num_groups, -1)  # of functions; −1 until a group is added
        self._parts: list[dict[int, Floats]] = [{} for _ in layout.cells]  # by row and group
        self._blocks: dict[int, Floats] = {}  # by row
        self._parcels: list[tuple[int, tuple[int, int, Floats]]] = []

    def add(self, group: int, cells: Integers, values: Floats) -> list[tuple[int, Floats]]:
        """Take a group's `values` (cells, points, functions). Not collective.

        Returns those of this rank's cells that now have all their groups, each with its block.
        """
        self._counts[group] = values.shape[2]
        whole = []
        for cell, part in zip(cells.tolist(), values, strict=True):
            owner = self._layout.cell_owners[cell]
            if owner != self._layout.comm.rank:
                self._parcels.append((owner, (cell, group, part.copy())))
                continue
            block = self._place(cell, group, part)
            if block is not None:
                whole.append((cell, block))
        return whole

    def basis(self, old: DenseBasis | None = None) -> DenseBasis:
        """The basis of all ranks' groups, with those of `old` that no rank added. Collective."""
        layout = self._layout
        for parcel in deliver(layout.comm, self._parcels):
            self._place(*parcel)
        counts = layout.comm.allreduce(self._counts, np.maximum)
        if old is not None:
            for row, cell in enumerate(layout.cells.tolist()):
                kept = counts[self._groups[row]] < 0
                if kept.all():
                    self._blocks[row] = old.blocks[row]
                    continue
                for group in self._groups[row][kept].tolist():
                    self._place(cell, group, old.part(row, group))
            counts = np.where(counts < 0, old.counts, counts)
        empty = np.zeros((layout.dofs.shape[1], 0))
        blocks = [self._blocks.get(row, empty) for row in range(len(layout.cells))]
        return DenseBasis(layout, counts.clip(0), self._groups, blocks)

    def _place(self, cell: int, group: int, values: Floats) -> Floats | None:
        """Join a cell's block as soon as it is whole, so that no function is ever held twice."""
        row = int(self._layout.rows(cell))
        parts = self._parts[row]
        parts[group] = values
        if len(parts) == len(self._groups[row]):
            self._blocks[row] = np.hstack([parts.pop(g) for g in self._groups[row].tolist()])
        return self._blocks.get(row)
