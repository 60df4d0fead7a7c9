"""The functions that the ranks make on their patches, gathered into a basis."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import deliver, together
from dolfinx_slgfem.space.basis import DenseBasis

__all__ = ["collect_basis"]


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
