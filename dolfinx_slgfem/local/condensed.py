"""The condensed local solver: cells and stars are eliminated once, and patches share them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.local.interior import Interior, eliminate_interior
from dolfinx_slgfem.local.patch import CellLoads, Patch, Snapshots
from dolfinx_slgfem.local.skeleton import KEY_BITS, Piece, descend, merge
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["STAR_BYTES", "CondensedSolver", "boundary_keys"]

STAR_BYTES = 1.5e9  # that a rank may spend on condensed stars; beyond it they are not shared


@dataclass(frozen=True, eq=False)
class _Cell:
    piece: Piece
    stiffness: Stiffness
    interior: Interior
    points: Integers  # the lattice point of each of the piece's unknowns that is no source
    inner_loads: Floats  # (points, sources): L⁻¹ of the loads, zero on the boundary


def boundary_keys(assembler: CellAssembler, cell: int) -> tuple[Integers, Integers]:
    """The ascending keys of a cell's free boundary unknowns, and their rows in its boundary."""
    coarse, unknowns = assembler.coarse, assembler.form.unknowns
    points = unknowns.boundary
    entities = coarse.entities[cell, unknowns.entity[points]].astype(np.int64)
    keys = (entities << KEY_BITS) + unknowns.spread(coarse.places(np.array(cell)))[points]
    rows = np.flatnonzero(~assembler.fixed(cell)[points])
    rows = rows[keys[rows].argsort()]
    return keys[rows], rows


class CondensedSolver:
    """Solves on patches of the assembler's cells, for the sources with these `loads`."""

    def __init__(self, assembler: CellAssembler, loads: CellLoads) -> None:
        self._assembler, self._loads, self._coarse = assembler, loads, assembler.coarse
        corners = self._coarse.corners
        self._centres, self._widths = corners.mean(axis=1), np.ptp(corners, axis=1)
        self._cells: dict[int, _Cell] = {}
        self._stars: dict[tuple[int, ...], Piece] = {}
        self._star_bytes = 0

    def solve(self, patches: Sequence[Patch], *, summed: bool = False) -> Iterator[Snapshots]:
        """The snapshots of each patch in turn; if `summed`, only their sum is in `values`."""
        tilings = [self._tile(patch) for patch in patches]
        tile_uses = Counter(tile for tiling in tilings for tile in tiling)
        cell_uses = Counter(cell for patch in patches for cell in patch.cells.tolist())
        for patch, tiling in zip(patches, tilings, strict=True):
            pieces = [piece for tile in tiling for piece in self._pieces(tile, tile_uses[tile])]
            yield self._snapshots(patch, pieces, summed)
            for tile in tiling:
                tile_uses[tile] -= 1
                if not tile_uses[tile] and tile in self._stars:
                    self._star_bytes -= _size(self._stars.pop(tile))
            for cell in patch.cells.tolist():
                cell_uses[cell] -= 1
                if not cell_uses[cell]:
                    del self._cells[cell]

    def stiffness(self, cell: int) -> Stiffness:
        """The stiffness matrix of a cell of the current patch."""
        return self._cell(cell).stiffness

    def _tile(self, patch: Patch) -> list[tuple[int, ...]]:
        """Cover the patch with whole stars, greedily, and with the cells that they leave."""
        left, tiles = set(patch.cells.tolist()), []
        # A star's elimination may swallow the one node that holds a singular patch.
        for node in () if patch.singular else np.unique(self._coarse.cells[patch.cells]):
            if left.issuperset(star := self._coarse.stars[node].tolist()):
                left.difference_update(star)
                tiles.append(tuple(star))
        return tiles + [(cell,) for cell in sorted(left)]

    def _pieces(self, tile: tuple[int, ...], uses: int) -> list[Piece]:
        """The tile as one piece if that is at hand or will pay, and else as its cells."""
        if tile not in self._stars:
            cells = [self._cell(cell).piece for cell in tile]
            if len(tile) == 1 or uses < 2 or self._star_bytes > STAR_BYTES:
                return cells
            self._stars[tile] = merge(cells, self._coarse.valence)
            self._star_bytes += _size(self._stars[tile])
        return [self._stars[tile]]

    def _cell(self, cell: int) -> _Cell:
        if cell in self._cells:
            return self._cells[cell]
        lattice, stiffness = self._assembler.form.unknowns, self._assembler.stiffness(cell)
        interior, schur = eliminate_interior(lattice, stiffness)
        keys, rows = boundary_keys(self._assembler, cell)
        loads, points = np.array(self._loads(cell), order="C"), lattice.boundary[rows]
        condensed = interior.forward(loads)[points] if loads.size else loads[points]
        loads[lattice.boundary] = 0
        n, count = condensed.shape
        matrix = np.zeros((n + count, n + count))
        matrix[:n, :n] = schur.take(rows, axis=0).take(rows, axis=1)
        matrix[:n, n:], matrix[n:, n:] = -condensed, -loads.T @ loads
        sources = (int(self._coarse.entities[cell, -1]) << KEY_BITS) + np.arange(count)
        touching = np.arange(n + count) < n
        piece = Piece(frozenset([cell]), np.append(keys, sources), 1.0 * touching, matrix)
        self._cells[cell] = _Cell(piece, stiffness, interior, points, loads)
        return self._cells[cell]

    def _snapshots(self, patch: Patch, pieces: list[Piece], summed: bool) -> Snapshots:
        held = patch.held_places(len(self._coarse.valence))
        centres = np.array([self._centres[list(p.cells)].mean(axis=0) for p in pieces])
        centres /= self._widths[patch.cells].mean(axis=0)
        whole = self._dissect(pieces, centres, held)
        if whole in pieces:
            whole = merge([whole], self._coarse.valence, held)

        count = len(whole.keys)
        weights = np.ones((count, 1)) if summed else np.eye(count)
        values = np.empty(
            (len(patch.wanted), len(self._assembler.form.unknowns.points), weights.shape[1])
        )
        for piece, known in descend(whole, weights, set(patch.wanted.tolist())):
            (number,) = piece.cells
            cell, x = self._cells[number], values[patch.wanted.searchsorted(number)]
            np.dot(cell.inner_loads, known[len(cell.points) :], out=x)
            x[cell.points] = known[: len(cell.points)]
            cell.interior.backward(x)
        gram = -np.triu(whole.schur) - np.triu(whole.schur, 1).T
        return Snapshots(values, gram)

    def _dissect(self, pieces: list[Piece], centres: Floats, held: Integers) -> Piece:
        """Merge `pieces` by nested dissection: cut across the longest axis, at a wide gap."""
        if len(pieces) == 1:
            return pieces[0]
        if len(pieces) > 2:
            along = centres[:, np.ptp(centres, axis=0).argmax()]
            order, below = along.argsort(kind="stable"), np.arange(1, len(pieces))
            balance = np.minimum(below, below[::-1]) ** 2
            cut = 1 + ((np.diff(along[order]) + 1e-3) * balance).argmax()
            pieces = [
                self._dissect([pieces[i] for i in half], centres[half], held)
                for half in (order[:cut], order[cut:])
            ]
        return merge(pieces, self._coarse.valence, held)


def _size(star: Piece) -> int:
    return sum(a.nbytes for a in (star.schur, star.factor, star.coupling) if a is not None)
