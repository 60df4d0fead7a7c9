"""One patch of the condensed solver, with a rim that is held, free, or given values."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from dolfinx_slgfem.condensation.cell import CondensedCell
from dolfinx_slgfem.condensation.rim import Rim
from dolfinx_slgfem.condensation.skeleton import Piece, eliminate_skeleton
from dolfinx_slgfem.local.modes import block_diagonal
from dolfinx_slgfem.local.patch import Patch, Snapshots, rim_spring
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["CondensedPatch"]


class CondensedPatch:
    """A `PosedPatch`, from the `pieces` that cover `patch` and the `cells` that these join."""

    def __init__(
        self,
        assembler: CellAssembler,
        patch: Patch,
        pieces: Sequence[Piece],
        cells: Mapping[int, CondensedCell],
    ) -> None:
        self._assembler = assembler
        self._coarse = assembler.coarse
        self._patch = patch
        self._cells = cells
        self._pieces = {piece.tree.first: piece for piece in pieces}
        self._leaves = [piece.as_leaf() for piece in pieces]
        self._places = patch.held_places(self._coarse)
        self._wanted = {cell: row for row, cell in enumerate(patch.wanted.tolist())}

    @cached_property
    def _held(self) -> Piece:
        """The whole patch with a rim that is held. Only the sources remain."""
        return eliminate_skeleton(self._coarse, self._leaves, self._places)

    @cached_property
    def _free(self) -> Piece:
        """The same with a free rim."""
        return self._rim.freed(self._spring) if self.size else self._held

    @cached_property
    def _rim(self) -> Rim:
        return Rim(self._coarse, self._leaves, self._places)

    @property
    def size(self) -> int:
        return self._rim.size

    @cached_property
    def _spring(self) -> float:
        trace = 0.0
        for cell in self._patch.cells.tolist():
            diagonal = self._cells[cell].stiffness.data[self._assembler.diagonal]
            trace += float(diagonal @ ~self._assembler.fixed(cell))
        return rim_spring(trace, self.size)

    def snapshots(self, on_rim: Floats | None = None) -> Snapshots:
        held = self._held
        gram = -np.triu(held.schur) - np.triu(held.schur, 1).T
        by_piece = dict(held.tree.backward(np.eye(len(gram)), self._wanted.keys()))
        if on_rim is None:
            return Snapshots(self._inside(by_piece), gram)
        harmonic, energies = self._rim.extend(held.tree, on_rim)
        gram = block_diagonal(gram, energies + self._spring * on_rim.T @ on_rim)
        both = {first: np.hstack([own, harmonic[first]]) for first, own in by_piece.items()}
        return Snapshots(self._inside(both), gram, on_rim.shape[1])

    def total(self, *, free: bool) -> Floats:
        """(wanted cells, points): the solution for all sources, with a rim held or `free`."""
        whole = self._free if free else self._held
        by_piece = whole.tree.backward(np.ones((len(whole.keys), 1)), self._wanted.keys())
        return self._inside(dict(by_piece))[..., 0]

    def answer(self, loads: Floats) -> Floats:
        boundary = self._assembler.form.unknowns.boundary
        by_cell = {}
        for cell, load in zip(self._wanted, loads, strict=True):
            condensed = self._cells[cell]
            rows = boundary.searchsorted(condensed.points)
            by_cell[cell] = np.zeros((len(condensed.piece.keys), load.shape[1]))
            by_cell[cell][: len(rows)] = load[rows]
        by_piece = {
            first: piece.tree.forward(by_cell, {})
            for first, piece in self._pieces.items()
            if not piece.tree.cells.isdisjoint(by_cell)
        }
        return self._rim.read(self._free.tree.solve(by_piece))

    def _inside(self, by_piece: Mapping[int, Floats]) -> Floats:
        """(wanted cells, points, n): the solutions that have these values on the pieces."""
        points = len(self._assembler.form.unknowns.points)
        count = next(iter(by_piece.values())).shape[1]
        values = np.empty((len(self._wanted), points, count))
        for first, known in by_piece.items():
            for cell, own in self._pieces[first].tree.backward(known, self._wanted.keys()):
                self._cells[cell].extend(own, out=values[self._wanted[cell]])
        return values
