"""Groups of coarse cells, condensed onto their boundaries and merged into larger groups.

A cell's sources are unknowns that are never eliminated: with loads F, the matrix is
[[K, −F], [−Fᵀ, 0]]. Its Schur complement carries the condensed loads along, and once all nodes
are gone, what is left is minus the snapshots' Gram matrix FᵀK⁻¹F.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = ["KEY_BITS", "Piece", "descend", "merge"]

KEY_BITS = 24  # an unknown's key is (its entity << KEY_BITS) + its place in the entity


@dataclass(frozen=True, eq=False)
class Piece:
    """Coarse cells with all unknowns eliminated that no other cell touches."""

    cells: frozenset[int]
    keys: Integers  # (n,): the unknowns that remain, ascending; sources come last
    touching: Floats  # (n,): how many of `cells` touch each; 0 for a source
    schur: Floats  # (n, n): only its upper triangle is kept up
    # How to get back from the unknowns that remain to the children's; a cell has none of this.
    children: Sequence["Piece"] = ()
    places: Sequence[Integers] = ()  # of each child's unknowns, in eliminated + remaining + [held]
    factor: Floats | None = None  # (k, k): L, with LLᵀ the eliminated block
    coupling: Floats | None = None  # (k, n): L⁻¹ times the eliminated rows


def merge(pieces: Sequence[Piece], valence: Integers, held: Mask | None = None) -> Piece:
    """Join `pieces`, drop the unknowns of the `held` entities, and eliminate what they enclose.

    `valence` is the number of cells around each entity in the whole mesh.
    """
    keys, index = np.unique(np.concatenate([p.keys for p in pieces]), return_inverse=True)
    touching = np.bincount(index, np.concatenate([p.touching for p in pieces]), len(keys))
    entities = keys >> KEY_BITS
    enclosed = touching == valence[entities]
    free = np.ones(len(keys), dtype=bool) if held is None else ~held[entities]
    gone, kept = np.flatnonzero(free & enclosed), np.flatnonzero(free & ~enclosed)
    k, n = len(gone), len(kept)
    place = np.full(len(keys), k + n)
    place[gone], place[kept] = np.arange(k), np.arange(k, k + n)
    places = np.split(place[index], np.cumsum([len(p.keys) for p in pieces[:-1]], dtype=int))

    factor, coupling, schur = np.zeros((k, k)), np.zeros((k, n)), np.zeros((n, n))
    for piece, where in zip(pieces, places, strict=True):
        _add(piece.schur, where, factor, coupling, schur)
    if k:
        # LAPACK sees the transposes, and works in place.
        factor, info = lapack.dpotrf(factor.T, lower=1, clean=0, overwrite_a=1)
        if info:
            raise np.linalg.LinAlgError("a patch's matrix is not positive definite")
    if k and n:
        blas.dtrsm(1.0, factor, coupling.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        blas.dsyrk(-1.0, coupling.T, beta=1.0, c=schur.T, lower=1, overwrite_c=1)
    cells = frozenset().union(*(p.cells for p in pieces))
    return Piece(cells, keys[kept], touching[kept], schur, pieces, places, factor, coupling)


@compiled
def _add(child: Floats, places: Integers, first: Floats, mixed: Floats, second: Floats) -> None:
    """Add `child` to the upper triangle of [[first, mixed], [·, second]]."""
    k, n = mixed.shape
    # Keys ascend, so the child's unknowns land in few runs: (first, last + 1) in the child.
    runs, count = np.empty((len(places), 2), dtype=np.int64), 0
    for i in range(len(places)):
        if places[i] < k + n:
            if i == 0 or places[i] != places[i - 1] + 1 or places[i] == k:
                runs[count, 0] = i
                count += 1
            runs[count - 1, 1] = i + 1
    for r in range(count):
        for s in range(r, count):
            rows, columns = places[runs[r, 0]], places[runs[s, 0]]
            block = child[runs[r, 0] : runs[r, 1], runs[s, 0] : runs[s, 1]]
            height, width = block.shape
            if rows >= k > columns:
                for j in range(width):
                    for i in range(height):
                        mixed[columns + j, rows - k + i] += block[i, j]
                continue
            whole = second if rows >= k else (mixed if columns >= k else first)
            top, left = rows - k * (rows >= k), columns - k * (columns >= k)
            for i in range(height):
                skip = i if r == s else 0
                target = whole[top + i][left + skip : left + width]
                source = child[runs[r, 0] + i][runs[s, 0] + skip : runs[s, 1]]
                for j in range(len(target)):
                    target[j] += source[j]


def descend(piece: Piece, values: Floats, wanted: set[int]) -> Iterator[tuple[Piece, Floats]]:
    """From the `values` (keys, columns) of a piece's unknowns, those of each `wanted` cell's."""
    if piece.coupling is None:
        yield piece, values
        return
    solved = piece.coupling @ values
    if solved.size:
        blas.dtrsm(-1.0, piece.factor, solved.T, side=1, lower=1, overwrite_b=1)
    values = np.concatenate([solved, values, np.zeros((1, values.shape[1]))])
    for child, places in zip(piece.children, piece.places, strict=True):
        if not wanted.isdisjoint(child.cells):
            yield from descend(child, values[places], wanted)
