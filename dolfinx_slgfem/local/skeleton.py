"""Groups of coarse cells, condensed onto their boundaries and merged into larger groups.

A cell's sources are unknowns that are never eliminated: with loads F, the matrix is
[[K, −F], [−Fᵀ, 0]]. Its Schur complement carries the condensed loads along, and once all nodes
are gone, what is left is minus the snapshots' Gram matrix FᵀK⁻¹F.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import blas, lapack

from dolfinx_slgfem.runtime.arrays import Floats, Integers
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
    factor: Floats | None = None  # (k, k): L⁻¹, with LLᵀ the eliminated block
    coupling: Floats | None = None  # (k, n): L⁻¹ times the eliminated rows


def merge(pieces: Sequence[Piece], valence: Integers, held: Integers | None = None) -> Piece:
    """Join `pieces`, drop the `held` unknowns, and eliminate what they enclose.

    `valence` is the number of cells around each entity in the whole mesh, and `held` has for each
    a bit for each of its first places that is held, or −1 for all.
    """
    keys = np.concatenate([piece.keys for piece in pieces])
    touching = np.concatenate([piece.touching for piece in pieces])
    held = np.zeros(len(valence), dtype=np.int64) if held is None else held
    # Each piece's keys ascend, and the stable sort merely merges such runs.
    k, keys, touching, place = _classify(keys, keys.argsort(kind="stable"), touching, valence, held)
    n, ends = len(keys), accumulate((len(piece.keys) for piece in pieces), initial=0)
    places = [place[first:end] for first, end in pairwise(ends)]

    factor, coupling, schur = np.zeros((k, k)), np.zeros((k, n)), np.zeros((n, n))
    for piece, where in zip(pieces, places, strict=True):
        _add(piece.schur, where, factor, coupling, schur)
    if k:
        # LAPACK sees the transposes, and works in place.
        factor, info = lapack.dpotrf(factor.T, lower=1, clean=0, overwrite_a=1)
        if info:
            raise np.linalg.LinAlgError("a patch's matrix is not positive definite")
        # BLAS multiplies by a small triangle three times as fast as it solves with one.
        factor = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    if k and n:
        blas.dtrmm(1.0, factor, coupling.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        blas.dsyrk(-1.0, coupling.T, beta=1.0, c=schur.T, lower=1, overwrite_c=1)
    cells = frozenset().union(*(p.cells for p in pieces))
    return Piece(cells, keys, touching, schur, pieces, places, factor, coupling)


@compiled
def _classify(
    keys: Integers, order: Integers, touching: Floats, valence: Integers, held: Integers
) -> tuple[int, Integers, Floats, Integers]:
    """Sort the pieces' unknowns, which `order` puts by key, into eliminated, remaining and held.

    Returns the number eliminated, the keys and touching cells of those that remain, and places.
    """
    kept_keys, kept_touching = np.empty_like(keys), np.empty_like(touching)
    group, place = np.empty_like(keys), np.empty_like(keys)
    counts, first = np.zeros(3, dtype=np.int64), 0
    while first < len(keys):
        key, end, total = keys[order[first]], first, 0.0
        while end < len(keys) and keys[order[end]] == key:
            total += touching[order[end]]
            end += 1
        is_held = held[key >> KEY_BITS] >> min(key & ((1 << KEY_BITS) - 1), 63) & 1
        kind = 2 if is_held else 0 if total == valence[key >> KEY_BITS] else 1
        for i in range(first, end):
            group[order[i]], place[order[i]] = kind, counts[kind]
        if kind == 1:
            kept_keys[counts[1]], kept_touching[counts[1]] = key, total
        counts[kind] += 1
        first = end
    k, n = counts[0], counts[1]
    for i in range(len(keys)):
        place[i] = place[i] if group[i] == 0 else k + (place[i] if group[i] == 1 else n)
    return k, kept_keys[:n], kept_touching[:n], place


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
        blas.dtrmm(-1.0, piece.factor, solved.T, side=1, lower=1, overwrite_b=1)
    values = np.concatenate([solved, values, np.zeros((1, values.shape[1]))])
    for child, places in zip(piece.children, piece.places, strict=True):
        if not wanted.isdisjoint(child.cells):
            yield from descend(child, values[places], wanted)
