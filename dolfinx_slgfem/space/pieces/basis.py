"""A basis that is one dense block on each piece of the unknowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import summed, together, unlimited
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.solvers.streaming import expand_block, restrict_block, times, transposed_times
from dolfinx_slgfem.space.cells.assembly import assemble, row_ranges
from dolfinx_slgfem.space.cells.enriched import Enriched
from dolfinx_slgfem.space.cells.groups import Coupling, GroupBasis
from dolfinx_slgfem.space.cells.projection import GroupProjection
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.pieces.pieces import CutMatrix, Pieces

__all__ = ["PieceBasis", "PieceProjection", "piece_galerkin"]


@dataclass(frozen=True, eq=False)
class PieceBasis(GroupBasis):
    """Its rows are those of `pieces`, and its `blocks` have the ghosts' values too.

    These may be kept in single precision. All arithmetic with them is in double.
    """

    pieces: Pieces
    blocks: Sequence[Floats]

    @property
    def dofs(self) -> Sequence[Integers]:
        return self.pieces.dofs

    def block(self, row: int) -> Floats:
        return self.blocks[row].astype(float, copy=False)

    def with_counts(self, counts: Integers) -> Self:
        pairs = zip(self.blocks, self.kept(counts), strict=True)
        blocks = [block if kept.all() else block.compress(kept, axis=1) for block, kept in pairs]
        return replace(self, counts=counts, blocks=blocks)

    @cached_property
    def grain(self) -> int:
        layout = self.layout
        nodes = layout.space.dofmap.index_map.size_global
        return int(np.ceil((nodes / len(self.counts)) ** (1 / layout.dim)))

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        owned = self.layout.num_owned
        reduced = np.zeros((self.dimension, len(loads)))
        for dofs, places, block, columns in self._rows:
            if len(loads) == 1 and owned == len(loads[0]):
                _add_one(block, loads[0][places], columns, reduced)
                continue
            values = np.array([load[places] for load in loads])
            if owned < len(loads[0]):
                values[:, dofs >= owned] = 0  # the loads of ghosts are counted by their owners
            reduced[columns] += restrict_block(block, values)
        return summed(self.layout.comm, reduced)

    def expand(self, coefficients: Floats, out: Sequence[Floats]) -> None:
        for dofs, places, block, columns in self._rows:
            if len(out) == 1 and self.pieces.is_in_order:
                times(block, coefficients[columns, 0], out[0][places])
                continue
            values = np.empty((len(out), len(dofs)))
            expand_block(block, coefficients[columns], values)
            for vector, own in zip(out, values, strict=True):
                vector[places] = own

    @property
    def _rows(self) -> Iterator[tuple[Integers, Any, Floats, Integers]]:
        return zip(self.dofs, self.pieces.places, self.blocks, self.columns, strict=True)

    def at(self, probes: Probes) -> csr_array:
        return self.times_rows(probes.rows)

    def times_rows(self, rows: csr_array) -> csr_array:
        """`rows` (m, local dofs) times B, at a cost that grows with their entries alone."""
        entries = rows.tocoo()
        positions = self.pieces.position[entries.col]
        homes = self.pieces.rows_at(positions)
        parts = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for row in np.unique(homes).tolist():
            chosen = np.flatnonzero(homes == row)
            values = self.blocks[row][positions[chosen] - self.pieces.starts[row]]
            values = values * entries.data[chosen, None]
            columns = self.columns[row]
            places = entries.row[chosen].repeat(len(columns)), np.tile(columns, len(chosen))
            parts.append((values.ravel(), *places))
        values, i, j = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((values, (i, j)), (rows.shape[0], self.dimension))

    def couplings(
        self, matrix: csr_array | CutMatrix, basis: GroupBasis | None = None
    ) -> Iterator[Coupling]:
        blocks = self.blocks if basis is None else list(map(basis.block, range(len(self.blocks))))
        cut = matrix if isinstance(matrix, CutMatrix) else self.pieces.cut(matrix)
        for row in progress(range(len(blocks)), "coarse matrix", self.layout.comm):
            block = blocks[row].astype(float, copy=False)
            if block.size:
                yield row, row, cut.within[row].energy(block, block)
        for row, column, i, j, values in cut.between:
            if blocks[row].size and blocks[column].size:
                yield row, column, _between(blocks[row], i, values, j, blocks[column])


@compiled
def _add_one(block: Floats, load: Floats, columns: Integers, reduced: Floats) -> None:
    for j, share in enumerate(transposed_times(block, load)):
        reduced[columns[j], 0] += share


@compiled
def _between(left: Floats, i: Integers, values: Floats, j: Integers, right: Floats) -> Floats:
    """`left`ᵀ A `right`, for the matrix A with these `values` in rows `i` and columns `j`."""
    rows = np.empty((len(i), left.shape[1]))
    products = np.zeros((len(i), right.shape[1]))
    count = 0
    for e in range(len(i)):
        if e == 0 or i[e] != i[e - 1]:
            for k in range(left.shape[1]):
                rows[count, k] = left[i[e], k]
            count += 1
        for k in range(right.shape[1]):
            products[count - 1, k] += values[e] * right[j[e], k]
    return rows[:count].T @ products[:count]


class PieceProjection(GroupProjection):
    """Bᵀ `matrix` B, for any basis of groups and any fine matrix. All methods are collective."""

    def __init__(
        self, basis: GroupBasis, matrix: FineMatrix, parts: list[Coupling] | None = None
    ) -> None:
        self._parts = parts
        self._like: PieceProjection | None = None
        self.basis = basis
        self.symmetry = matrix.symmetry
        self._matrix = matrix

    def of(self, matrix: FineMatrix) -> "PieceProjection":
        return PieceProjection(self.basis, matrix)

    def with_remote(self, matrix: FineMatrix) -> "PieceProjection":
        """That of a `matrix` which adds only a remote part to this one, and so shares its work."""
        projection = PieceProjection(self.basis, matrix, self.parts)
        projection._like = self
        return projection

    def _with(self, basis: Enriched) -> "PieceProjection":
        return PieceProjection(basis, self._matrix)

    @property
    def parts(self) -> list[Coupling]:
        if self._parts is None:
            self._parts = _parts(self.basis, self._matrix.own_matrix())
        return self._parts

    @property
    def is_whole(self) -> bool:
        return self._matrix.remote is None

    @cached_property
    def rows(self) -> csr_array:
        rows = assemble(self.basis, self.parts) if self._like is None else self._like.rows
        if self._matrix.remote is None:
            return rows
        layout = self.basis.layout
        picks, couplings = self._matrix.remote
        own = self.basis.at(Probes(layout, picks, np.zeros(picks.shape[0], dtype=bool)))
        values = reduce(add, unlimited(layout.comm).allgather(own))
        first, end = row_ranges(self.basis)[layout.comm.rank :][:2]
        rows = csr_array(rows + values[:, first:end].T @ (couplings @ values))
        rows.sort_indices()
        return rows


def piece_galerkin(
    operator: FineOperator, basis: PieceBasis, cut: CutMatrix | None = None
) -> Galerkin:
    """The Galerkin method for `operator` in `basis`. Its matrix may be at hand as a `cut`."""
    if basis.dimension == 0:
        raise ValueError("the space has no basis function: take a finer mesh or a lower tolerance")
    parts = None if cut is None else _parts(basis, cut)
    return Galerkin(operator, PieceProjection(basis, operator.matrix, parts))


def _parts(basis: GroupBasis, matrix: Any) -> list[Coupling]:
    with together(basis.layout.comm), basis.layout.threads(small=True):
        return list(basis.couplings(matrix))
