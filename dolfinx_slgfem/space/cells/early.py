"""Functions for the first times after a well starts, when its peak is narrower than any mode."""

from collections.abc import Callable, Iterator, Sequence
from itertools import batched

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.local.neighbourhoods import Neighbourhoods, cell_factors
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.problem.discrete.matrices import SumOverCells
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.wells import WellLoad
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.cells.wells import LocalWells

__all__ = ["early_functions"]

_SCALES = 8  # the ratio between the times of a well's functions
_MOST_SCALES = 8
_FILLED = 1.5  # a function's mass over that of the one before, below which it has stopped growing


def early_functions(
    operator: Operator,
    local: LocalWells,
    wells: Sequence[WellLoad],
    mass: FineMatrix,
    span: tuple[float, float],
) -> Iterator[Floats]:
    """The wells' local solutions with K + M/t, for t in `span` until they fill their cells."""
    assert isinstance(mass, SumOverCells)
    layout = operator.layout
    pairs = local.surroundings(wells)
    size = local.batch_size([region for _, region in pairs])
    time, longest = span
    before = 0.0
    for _ in range(_MOST_SCALES if pairs else 0):
        cells = cell_factors(operator, _shifted(operator.matrix, mass, 1 / time))
        total = np.zeros(len(layout.global_dofs))
        for batch in batched(pairs, size):
            near = Neighbourhoods(operator, cells, [region for _, region in batch])
            values = near.cutoff() * near.solve(near.loads([well for well, _ in batch]))
            total += layout.add_up(layout.dofs[near.rows], values * layout.shares[near.rows])
        yield total
        stored = mass.energy(total)
        if stored < _FILLED * before or time > longest:
            return
        time *= _SCALES
        before = stored


def _shifted(
    stiffness: SumOverCells, mass: SumOverCells, shift: float
) -> Callable[[int], Stiffness]:
    """A function from a row to its cell's part of K + `shift` M."""
    K = stiffness.by_cell()
    M = mass.by_cell()

    def cell(row: int) -> Stiffness:
        total = csr_array(K(row)[::-1]) + shift * csr_array(M(row)[::-1])
        return Stiffness(total.indptr, total.indices, total.data)

    return cell
