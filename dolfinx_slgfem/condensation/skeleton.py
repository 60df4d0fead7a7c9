"""Groups of coarse cells, condensed onto their boundaries and merged into larger groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from dolfinx_slgfem.condensation.tree import Tree
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = [
    "KEY_BITS",
    "Element",
    "Front",
    "Piece",
    "eliminate_skeleton",
    "halves",
    "held_places",
    "join",
    "merge",
]

KEY_BITS = 24  # an unknown's key is (its entity << KEY_BITS) + its place in the entity

_LEAST_GAP = 1e-3  # in cell widths: where no centres lie apart, balance alone decides a cut
_ENCLOSED = 0
_REMAINING = 1
_HELD = 2


@dataclass(frozen=True, eq=False)
class Element:
    """A dense matrix between some unknowns, which stands for one cell or several."""

    keys: Integers  # (n,): the unknowns, ascending; sources come last
    touching: Floats  # (n,): how many of its cells touch each; 0 for a source
    schur: Floats  # (n, n): only its upper triangle is kept up


@dataclass(frozen=True, eq=False)
class Piece(Element):
    """Coarse cells with all unknowns eliminated that no other cell touches."""

    tree: Tree  # the way back to the cells' unknowns

    def as_leaf(self) -> "Piece":
        """The same, for a tree that stops at it."""
        return replace(self, tree=Tree(self.tree.cells))


class Front(NamedTuple):
    """The sum of some pieces' matrices, of k enclosed unknowns and n that remain."""

    keys: Integers  # (n,)
    touching: Floats  # (n,)
    places: list[Integers]  # of each piece's unknowns, in enclosed + remaining + [held]
    enclosed: Floats  # (k, k): the upper triangle
    coupling: Floats  # (k, n)
    remaining: Floats  # (n, n): the upper triangle

    def cholesky(self) -> Floats:
        """Overwrite the enclosed block LLᵀ with its factor, and return L."""
        # LAPACK sees the transpose, and works in place.
        factor, info = lapack.dpotrf(self.enclosed.T, lower=1, clean=0, overwrite_a=1)
        if info:
            raise np.linalg.LinAlgError("a patch's matrix is not positive definite")
        return factor


def held_places(coarse: CoarseMesh, entities: Integers, pins: Integers | None = None) -> Integers:
    """(all entities,): −1 for `entities`, which are held whole, and a bit for each pinned place.

    `pins` (n, 2) are coarse nodes and components.
    """
    places = np.zeros(len(coarse.valence), dtype=np.int64)
    if pins is not None:
        np.add.at(places, pins[:, 0], 1 << pins[:, 1])
    places[entities] = -1
    return places


def eliminate_skeleton(
    coarse: CoarseMesh, pieces: Sequence[Piece], held: Integers, valence: Integers | None = None
) -> Piece:
    """Merge `pieces` into one by nested dissection, without the unknowns in `held_places`.

    What remains are the sources, and as much of the rim as is not held. An entity is enclosed once
    `valence` cells lie around it: by default, all that the mesh has there.
    """
    merged = partial(merge, coarse, held=held, valence=valence)
    if len(pieces) == 1:
        return merged(pieces)
    counts = np.array([len(piece.tree.cells) for piece in pieces])
    boxes = coarse.boxes[[cell for piece in pieces for cell in piece.tree.cells]]
    widths = (boxes[:, 1] - boxes[:, 0]).mean(axis=0)
    centres = np.add.reduceat(boxes.mean(axis=1), counts.cumsum() - counts) / counts[:, None]
    return _dissect(pieces, centres / widths, merged)


def _dissect(
    pieces: Sequence[Piece], centres: Floats, merged: Callable[[Sequence[Piece]], Piece]
) -> Piece:
    """Merge by `halves`."""
    if len(pieces) == 1:
        return pieces[0]
    if len(pieces) > 2:
        pieces = [
            _dissect([pieces[i] for i in half], centres[half], merged) for half in halves(centres)
        ]
    return merged(pieces)


def halves(centres: Floats) -> tuple[Integers, Integers]:
    """The `centres` on each side of a cut across the longest axis, at a gap near the middle."""
    along = centres[:, np.ptp(centres, axis=0).argmax()]
    order = along.argsort(kind="stable")
    below = np.arange(1, len(centres))
    balance = np.minimum(below, below[::-1]) ** 2
    cut = 1 + ((np.diff(along[order]) + _LEAST_GAP) * balance).argmax()
    return order[:cut], order[cut:]


def merge(
    coarse: CoarseMesh, pieces: Sequence[Piece], held: Integers, valence: Integers | None = None
) -> Piece:
    """Join `pieces`, and eliminate what they enclose."""
    front = join(coarse.valence if valence is None else valence, pieces, held)
    factor = front.enclosed
    coupling = front.coupling
    if factor.size:
        # BLAS multiplies by a small triangle three times as fast as it solves with one.
        factor = lapack.dtrtri(front.cholesky(), lower=1, overwrite_c=1)[0]
    if coupling.size:
        blas.dtrmm(1.0, factor, coupling.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        blas.dsyrk(-1.0, coupling.T, beta=1.0, c=front.remaining.T, lower=1, overwrite_c=1)
    children = [piece.tree for piece in pieces]
    cells = frozenset().union(*(child.cells for child in children))
    tree = Tree(cells, children, front.places, factor, coupling)
    return Piece(front.keys, front.touching, front.remaining, tree)


def join(valence: Integers, pieces: Sequence[Element], held: Integers) -> Front:
    """Add up the matrices of `pieces`, without the unknowns in `held_places`."""
    keys = np.concatenate([piece.keys for piece in pieces])
    touching = np.concatenate([piece.touching for piece in pieces])
    # Each piece's keys ascend, and the stable sort merely merges such runs.
    order = keys.argsort(kind="stable")
    k, keys, touching, place = _classify(keys, order, touching, valence, held)
    n = len(keys)
    ends = accumulate((len(piece.keys) for piece in pieces), initial=0)
    places = [place[first:end] for first, end in pairwise(ends)]

    enclosed = np.zeros((k, k))
    coupling = np.zeros((k, n))
    remaining = np.zeros((n, n))
    for piece, where in zip(pieces, places, strict=True):
        _add(piece.schur, where, enclosed, coupling, remaining)
    return Front(keys, touching, places, enclosed, coupling, remaining)


@compiled
def _classify(
    keys: Integers, order: Integers, touching: Floats, valence: Integers, held: Integers
) -> tuple[int, Integers, Floats, Integers]:
    """Sort the pieces' unknowns, which `order` puts by key, into enclosed, remaining and held.

    Returns the number enclosed, the keys and touching cells of those that remain, and places.
    """
    kept_keys = np.empty_like(keys)
    kept_touching = np.empty_like(touching)
    kinds = np.empty_like(keys)
    place = np.empty_like(keys)
    counts = np.zeros(3, dtype=np.int64)  # by kind
    first = 0
    while first < len(keys):
        key = keys[order[first]]
        end = first
        total = 0.0
        while end < len(keys) and keys[order[end]] == key:
            total += touching[order[end]]
            end += 1
        entity = key >> KEY_BITS
        bit = min(key - (entity << KEY_BITS), 63)
        if held[entity] >> bit & 1:
            kind = _HELD
        elif total == valence[entity]:
            kind = _ENCLOSED
        else:
            kind = _REMAINING
            kept_keys[counts[kind]] = key
            kept_touching[counts[kind]] = total
        for i in range(first, end):
            kinds[order[i]] = kind
            place[order[i]] = counts[kind]
        counts[kind] += 1
        first = end
    k = counts[_ENCLOSED]
    n = counts[_REMAINING]
    for i in range(len(keys)):
        if kinds[i] == _REMAINING:
            place[i] += k
        elif kinds[i] == _HELD:
            place[i] = k + n
    return k, kept_keys[:n], kept_touching[:n], place


@compiled
def _add(child: Floats, places: Integers, first: Floats, mixed: Floats, second: Floats) -> None:
    """Add `child` to the upper triangle of [[first, mixed], [·, second]]."""
    k, n = mixed.shape
    # Keys ascend, so the child's unknowns land in few runs: (first, last + 1) in the child.
    runs = np.empty((len(places), 2), dtype=np.int64)
    count = 0
    for i in range(len(places)):
        if places[i] < k + n:
            if i == 0 or places[i] != places[i - 1] + 1 or places[i] == k:
                runs[count, 0] = i
                count += 1
            runs[count - 1, 1] = i + 1
    for r in range(count):
        for s in range(r, count):
            rows = places[runs[r, 0]]
            columns = places[runs[s, 0]]
            block = child[runs[r, 0] : runs[r, 1], runs[s, 0] : runs[s, 1]]
            height, width = block.shape
            if rows >= k > columns:
                for j in range(width):
                    for i in range(height):
                        mixed[columns + j, rows - k + i] += block[i, j]
                continue
            whole = second if rows >= k else (mixed if columns >= k else first)
            top = rows - k * (rows >= k)
            left = columns - k * (columns >= k)
            for i in range(height):
                skip = i if r == s else 0
                target = whole[top + i][left + skip : left + width]
                source = child[runs[r, 0] + i][runs[s, 0] + skip : runs[s, 1]]
                for j in range(len(target)):
                    target[j] += source[j]
