"""A basis that is one dense block on each piece of the unknowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import summed, together, unlimited
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.cells.assembly import assemble, row_ranges
from dolfinx_slgfem.space.cells.enriched import Enriched
from dolfinx_slgfem.space.cells.groups import Coupling, GroupBasis
from dolfinx_slgfem.space.cells.projection import GroupProjection
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.pieces.pieces import Pieces
from dolfinx_slgfem.space.streaming import expand_block, restrict_block

__all__ = ["PieceBasis", "PieceProjection", "piece_galerkin"]


@dataclass(frozen=True, eq=False)
class PieceBasis(GroupBasis):
    """Its rows are those of `pieces`, and its `blocks` have the ghosts' values too."""

    pieces: Pieces
    blocks: Sequence[Floats]

    @property
    def dofs(self) -> Sequence[Integers]:
        return self.pieces.dofs

    def block(self, row: int) -> Floats:
        return self.blocks[row]

    def with_counts(self, counts: Integers) -> Self:
        pairs = zip(self.blocks, self.kept(counts), strict=True)
        blocks = [block if kept.all() else block.compress(kept, axis=1) for block, kept in pairs]
        return replace(self, counts=counts, blocks=blocks)

    @cached_property
    def grain(self) -> int:
        layout = self.layout
        nodes = layout.space.dofmap.index_map.size_global
        return int(np.ceil((nodes / len(self.counts)) ** (1 / layout.dim)))

    @cached_property
    def _ghosts(self) -> list[Integers]:
        """By row: where its ghosts are, whose loads their owners count."""
        return [np.flatnonzero(dofs >= self.layout.num_owned) for dofs in self.dofs]

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        reduced = np.zeros((self.dimension, len(loads)))
        for dofs, ghosts, block, columns in zip(
            self.dofs, self._ghosts, self.blocks, self.columns, strict=True
        ):
            values = np.empty((len(loads), len(dofs)))
            for load, row in zip(loads, values, strict=True):
                load.take(dofs, out=row, mode="clip")
            if len(ghosts):
                values[:, ghosts] = 0
            reduced[columns] += restrict_block(block, values)
        return summed(self.layout.comm, reduced)

    def expand(self, coefficients: Floats, out: Sequence[Floats]) -> None:
        for dofs, block, columns in zip(self.dofs, self.blocks, self.columns, strict=True):
            values = np.empty((len(out), len(dofs)))
            expand_block(block, coefficients[columns], values)
            for vector, row in zip(out, values, strict=True):
                vector[dofs] = row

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

    def couplings(self, matrix: csr_array, basis: GroupBasis | None = None) -> Iterator[Coupling]:
        blocks = self.blocks if basis is None else list(map(basis.block, range(len(self.blocks))))
        cut = self.pieces.cut(matrix)
        for row in progress(range(len(blocks)), "coarse matrix", self.layout.comm):
            if blocks[row].size:
                yield row, row, cut.within[row].energy(blocks[row], blocks[row])
        for row, column, i, j, values in cut.between():
            yield row, column, (blocks[row][i].T * values) @ blocks[column][j]


class PieceProjection(GroupProjection):
    """Bᵀ `matrix` B, for any basis of groups and any fine matrix. All methods are collective."""

    def __init__(
        self, basis: GroupBasis, matrix: FineMatrix, like: "PieceProjection | None" = None
    ) -> None:
        self._like = like
        self.basis = basis
        self.symmetry = matrix.symmetry
        self._matrix = matrix

    def of(self, matrix: FineMatrix) -> "PieceProjection":
        return PieceProjection(self.basis, matrix)

    def with_remote(self, matrix: FineMatrix) -> "PieceProjection":
        """That of a `matrix` which adds only a remote part to this one, and so shares its work."""
        return PieceProjection(self.basis, matrix, self)

    def _with(self, basis: Enriched) -> "PieceProjection":
        return PieceProjection(basis, self._matrix)

    @cached_property
    def rows(self) -> csr_array:
        rows = self._own_rows() if self._like is None else self._like.rows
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

    def _own_rows(self) -> csr_array:
        layout = self.basis.layout
        own = self._matrix.own_matrix()
        with together(layout.comm), layout.threads(small=True):
            parts = list(self.basis.couplings(own))
        return assemble(self.basis, parts)


def piece_galerkin(operator: FineOperator, basis: GroupBasis) -> Galerkin:
    """The Galerkin method for `operator` in `basis`."""
    if basis.dimension == 0:
        raise ValueError("the space has no basis function: take a finer mesh or a lower tolerance")
    return Galerkin(operator, PieceProjection(basis, operator.matrix))
