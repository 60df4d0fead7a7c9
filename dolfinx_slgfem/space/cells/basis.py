"""A global basis, seen as one dense block for each coarse cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.lattice import LatticeProbes
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import summed
from dolfinx_slgfem.solvers.streaming import expand_block, restrict_block
from dolfinx_slgfem.space.cells.assembly import couplings
from dolfinx_slgfem.space.cells.groups import Coupling, GroupBasis

__all__ = ["CellBasis", "DenseBasis"]

_RUN_POINTS = 8000  # of a vector that one NumPy call moves: enough to pay for the call


@dataclass(frozen=True, eq=False)
class CellBasis(GroupBasis):
    """A basis whose rows are this rank's coarse cells."""

    layout: Layout

    @property
    def dofs(self) -> Integers:
        return self.layout.dofs

    def couplings(
        self, matrix: scipy.sparse.csr_array, basis: GroupBasis | None = None
    ) -> Iterator[Coupling]:
        return couplings(basis or self, matrix)

    @property
    def grain(self) -> int:
        return max(self.layout.lattice.shape)

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        reduced = np.zeros((self.dimension, len(loads)))
        for rows, values in self._split(loads):
            for i, row in enumerate(range(rows.start, rows.stop)):
                reduced[self.columns[row]] += restrict_block(self.block(row), values[:, i])
        return summed(self.layout.comm, reduced)

    def expand(self, coefficients: Floats, out: Sequence[Floats]) -> None:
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

    def at(self, probes: Probes) -> scipy.sparse.csr_array:
        assert isinstance(probes, LatticeProbes)
        at = probes.location
        layout = self.layout
        b = layout.components
        matrix = scipy.sparse.lil_array((b * len(at.cells), self.dimension))
        for i in np.flatnonzero(layout.cell_owners[at.cells] == layout.comm.rank):
            row = layout.rows(at.cells[i])
            block = self.block(row)
            for c in range(b):
                matrix[b * i + c, self.columns[row]] = at.weights[i] @ block[b * at.points[i] + c]
        return matrix.tocsr()


@dataclass(frozen=True, eq=False)
class DenseBasis(CellBasis):
    """A basis that holds its blocks."""

    blocks: Sequence[Floats]

    def block(self, row: int) -> Floats:
        return self.blocks[row]

    def with_counts(self, counts: Integers) -> Self:
        pairs = zip(self.blocks, self.kept(counts), strict=True)
        blocks = [block if kept.all() else block.compress(kept, axis=1) for block, kept in pairs]
        return replace(self, counts=counts, blocks=blocks)
