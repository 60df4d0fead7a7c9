"""The rim of a group of pieces: solves that leave it free, and solves for values on it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from dolfinx_slgfem.condensation.skeleton import KEY_BITS, Piece, eliminate_skeleton, merge
from dolfinx_slgfem.condensation.tree import Tree
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["Rim"]


class Rim:
    """The unknowns that `pieces` have on the entities that are `held`, as `held_places` gives them.

    Values go by piece: an array (its unknowns, columns) under the number of its first cell.
    """

    def __init__(self, coarse: CoarseMesh, pieces: Sequence[Piece], held: Integers) -> None:
        self._coarse = coarse
        self._pieces = pieces
        # By piece: which of its unknowns lie on the rim, and their numbers there.
        self._rows = [np.flatnonzero(held[piece.keys >> KEY_BITS] < 0) for piece in pieces]
        keys = [piece.keys[rows] for piece, rows in zip(pieces, self._rows, strict=True)]
        self._keys = np.unique(np.concatenate(keys))
        self._numbers = [self._keys.searchsorted(own) for own in keys]
        self.size = len(self._keys)

    def freed(self, spring: float) -> Piece:
        """The pieces as one, with the rim eliminated too. A `spring` holds each unknown of it."""
        nothing = np.zeros_like(self._valence)
        alone = []
        for piece, rows in zip(self._pieces, self._rows, strict=True):
            schur = piece.schur.copy()
            share = piece.touching[rows] / self._valence[piece.keys[rows] >> KEY_BITS]
            schur[rows, rows] += spring * share
            alone.append(merge(self._coarse, [replace(piece, schur=schur)], nothing, self._valence))
        return eliminate_skeleton(self._coarse, alone, nothing, self._valence)

    @cached_property
    def _valence(self) -> Integers:
        """(all entities,): how many of the pieces' cells lie around each."""
        cells = [cell for piece in self._pieces for cell in piece.tree.cells]
        entities = self._coarse.entities[cells].ravel()
        return np.bincount(entities, minlength=len(self._coarse.valence))

    def read(self, values: Mapping[int, Floats]) -> Floats:
        """(rim, columns): those of the pieces' `values` that lie on the rim."""
        on_rim = np.empty((self.size, next(iter(values.values())).shape[1]))
        for piece, rows, numbers in zip(self._pieces, self._rows, self._numbers, strict=True):
            on_rim[numbers] = values[piece.tree.first][rows]
        return on_rim

    def extend(self, held: Tree, on_rim: Floats) -> tuple[dict[int, Floats], Floats]:
        """The harmonic functions with the values `on_rim` by piece, and their Gram matrix.

        `held` is the tree that joins the pieces as its leaves, with a rim that is held.
        """
        count = on_rim.shape[1]
        gram = np.zeros((count, count))
        given = {}
        loads = {}
        for piece, rows, numbers in zip(self._pieces, self._rows, self._numbers, strict=True):
            values = np.zeros((len(piece.keys), count))
            values[rows] = on_rim[numbers]
            load = blas.dsymm(-1.0, piece.schur.T, values.T, side=1, lower=1).T
            gram -= values.T @ load
            given[piece.tree.first] = values
            loads[piece.tree.first] = load
        inner: dict[Tree, Floats] = {}
        sources = held.forward(loads, inner)
        for enclosed in inner.values():
            gram -= enclosed.T @ enclosed
        for first, values in held.backward(np.zeros_like(sources), held.cells, inner):
            given[first] += values
        return given, gram
