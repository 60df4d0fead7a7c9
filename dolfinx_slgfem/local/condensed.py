"""The condensed local solver: cells and stars are eliminated once, and patches share them."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from dolfinx_slgfem.condensation.cell import CondensedCell, condense
from dolfinx_slgfem.condensation.skeleton import Piece, held_places, merge
from dolfinx_slgfem.local.condensed_patch import CondensedPatch
from dolfinx_slgfem.local.patch import CellLoads, Patch
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.linear import cell_entries

__all__ = ["STAR_BYTES", "CondensedSolver"]

STAR_BYTES = 1.5e9  # that a rank may spend on condensed stars; beyond it they are not shared

_Tile = tuple[int, ...]  # the cells of a star, or one cell


class CondensedSolver:
    """Solves once on each of `patches` of the assembler's cells, for sources with these `loads`.

    It keeps a condensed cell or star until its last patch is solved.
    """

    def __init__(
        self, assembler: CellAssembler, loads: CellLoads, patches: Iterable[Patch]
    ) -> None:
        self._assembler = assembler
        self._coarse = assembler.coarse
        self._loads = loads
        self._tilings = {patch: self._tile(patch) for patch in patches}
        self._tile_uses = Counter(tile for tiling in self._tilings.values() for tile in tiling)
        self._cell_uses = Counter(cell for patch in self._tilings for cell in patch.cells.tolist())
        self._entries = cell_entries(assembler, self._cell_uses)
        self._latest: list[_Tile] = []
        self._cells: dict[int, CondensedCell] = {}
        self._stars: dict[_Tile, Piece] = {}
        self._star_bytes = 0

    def pose(self, patch: Patch) -> CondensedPatch:
        """The problems on `patch`."""
        self._release(self._latest)
        self._latest = self._tilings.pop(patch)
        pieces = [piece for tile in self._latest for piece in self._pieces(tile)]
        return CondensedPatch(self._assembler, patch, pieces, self._cells)

    def stiffness(self, cell: int) -> Stiffness:
        """The stiffness matrix of a cell of the latest patch."""
        return self._cells[cell].stiffness

    def _tile(self, patch: Patch) -> list[_Tile]:
        """Cover the patch with whole stars, greedily, and with the cells that they leave."""
        left = set(patch.cells.tolist())
        tiles = []
        # A star's elimination may swallow the one node that holds a singular patch.
        for node in () if patch.singular else np.unique(self._coarse.cells[patch.cells]):
            star = self._coarse.stars[node].tolist()
            if left.issuperset(star):
                left.difference_update(star)
                tiles.append(tuple(star))
        return tiles + [(cell,) for cell in sorted(left)]

    def _pieces(self, tile: _Tile) -> list[Piece]:
        """The tile as one piece if that is at hand or will pay, and else as its cells."""
        if tile not in self._stars:
            cells = [self._cell(cell).piece for cell in tile]
            if len(tile) == 1 or self._tile_uses[tile] < 2 or self._star_bytes > STAR_BYTES:
                return cells
            nothing = held_places(self._coarse, np.zeros(0, dtype=int))
            self._stars[tile] = merge(self._coarse, cells, nothing)
            self._star_bytes += _size(self._stars[tile])
        return [self._stars[tile]]

    def _cell(self, cell: int) -> CondensedCell:
        if cell not in self._cells:
            stiffness = self._assembler.stiffness(cell, self._entries(cell))
            self._cells[cell] = condense(self._assembler, cell, stiffness, self._loads(cell))
        return self._cells[cell]

    def _release(self, tiling: list[_Tile]) -> None:
        """Count a patch as done, and free the stars and cells that no other needs."""
        for tile in tiling:
            self._tile_uses[tile] -= 1
            if not self._tile_uses[tile] and tile in self._stars:
                self._star_bytes -= _size(self._stars.pop(tile))
            for cell in tile:
                self._cell_uses[cell] -= 1
                if not self._cell_uses[cell]:
                    del self._cells[cell]


def _size(star: Piece) -> int:
    arrays = star.schur, star.tree.factor, star.tree.coupling
    return sum(array.nbytes for array in arrays if array is not None)
