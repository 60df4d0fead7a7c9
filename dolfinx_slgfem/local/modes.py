"""From a patch's snapshots to its node's modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from dolfinx_slgfem.local.patch import Snapshots
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = [
    "DEPENDENT",
    "Cut",
    "Modes",
    "block_diagonal",
    "graded_directions",
    "make_modes",
    "norms",
    "orthonormal_combinations",
]

_NULL = 1e-12  # a √λ below this, relative to the largest, is rounding
_TIED = 1e-8  # widths that differ by less than this share of themselves are one cluster
_TIE_NOISE = 1e-14  # and so are those that differ by less than this share of the largest
_NO_ENERGY = 1e-12  # a function with less than this share of the largest energy is rounding
_TINY = 1e-290  # stands in for a zero energy, so that nothing is divided by zero
_SAMPLED_POINTS = 97  # about so many points of a cell decide the sign of a mode

DEPENDENT = 1e-13  # a pivot of a Gram matrix with a unit diagonal that counts as zero


@dataclass(frozen=True)
class Cut:
    """Keep a node's modes while √λ > `tolerance`, and at most `num_modes`."""

    num_modes: int | None
    tolerance: float | None

    def count(self, eigenvalues: Floats) -> int:
        """How many modes stay. Those tied with the last one stay too."""
        widths = np.sqrt(eigenvalues)
        floor = _NULL * widths[np.isfinite(widths)].max(initial=0)
        usable = int((widths > floor).sum())
        count = min(int((widths > (self.tolerance or 0)).sum()), self.num_modes or usable, usable)
        return next(end for end in _cluster_ends(widths[:usable]) if end >= count)


@dataclass(frozen=True, eq=False)
class Modes:
    """A node's basis functions, orthonormal in energy."""

    eigenvalues: Floats  # all of them, descending
    values: Floats  # (cells of the star, points, modes)


def make_modes(
    snapshots: Snapshots,
    hat: Floats,
    stiffness: Sequence[Stiffness],
    cut: Cut,
    motions: Floats,
    moments: Floats | None = None,
) -> Modes:
    """Solve a(Λv, Λw) = λ a(v, w) on the snapshots' span, and keep the Λv of the largest λ.

    This is the paper's eigenproblem (4.3). The first √λ left out is the Kolmogorov width (4.2).

    `hat` is Λ, (cells of the star, points), and `stiffness` has those cells' matrices. Λ times
    each of the `motions` (cells, points, n) comes first, as a mode of its own, and the others take
    the motion that is best for them. On a singular patch, only the combinations of sources whose
    `moments` (kernel, sources) vanish have solutions.
    """
    products = np.ascontiguousarray(snapshots.values)
    products *= hat[..., None]

    # In a basis that is orthonormal on the patch, the √λ are the singular values of the products.
    if snapshots.harmonic:  # their unit is another, so neither kind can judge the other's rounding
        n = -snapshots.harmonic
        blocks = snapshots.gram[:n, :n], snapshots.gram[n:, n:]
        combinations = block_diagonal(*map(orthonormal_combinations, blocks))
    elif moments is None:
        combinations = orthonormal_combinations(snapshots.gram)
    else:
        solvable = scipy.linalg.null_space(moments)
        combinations = solvable @ orthonormal_combinations(solvable.T @ snapshots.gram @ solvable)

    first = motions * hat[..., None]
    for _ in range(2 if first.size else 0):  # a second time, against rounding
        first = _combine(first, orthonormal_combinations(_energy(first, first, stiffness)))
    if first.size:
        _subtract(products, first, _energy(products, first, stiffness).T)

    widths, products, rotation = _singular_values(products, combinations, stiffness)
    eigenvalues = np.append([np.inf] * first.shape[2], widths**2)
    count = cut.count(eigenvalues) - first.shape[2]
    rotation = rotation[:, :count]
    values = _combine(products, rotation @ _orientation(products, rotation, widths[:count]))
    if first.size:
        values = np.concatenate([first, values], axis=2)
    return Modes(eigenvalues, values)


def block_diagonal(first: Floats, second: Floats) -> Floats:
    """SciPy's `block_diag`, without the checks that take most of its time."""
    matrix = np.zeros(np.add(first.shape, second.shape))
    rows, columns = first.shape
    matrix[:rows, :columns] = first
    matrix[rows:, columns:] = second
    return matrix


def norms(gram: Floats) -> Floats:
    """The norms of functions with this `gram`, with a floor for those that are only rounding."""
    return np.sqrt(np.maximum(gram.diagonal(), _NO_ENERGY * gram.max(initial=_TINY)))


def orthonormal_combinations(gram: Floats) -> Floats:
    """(functions, rank): combinations that are orthonormal, without the null directions."""
    if gram.size == 0:
        return gram
    scale = norms(gram)
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(scale, scale), tol=DEPENDENT)
    combinations = np.zeros((len(gram), rank))
    if rank:
        combinations[pivots[:rank] - 1] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0])
    return combinations / scale[:, None]


def _singular_values(
    functions: Floats, combinations: Floats, stiffness: Sequence[Stiffness]
) -> tuple[Floats, Floats, Floats]:
    """The singular values in energy of the combined functions, and the left singular vectors.

    The vectors are the returned functions times the returned rotation. A Gram matrix
    loses all singular values below 1e-8. So the first one only sorts the functions
    by size, and the second, of the sorted functions, is exact relative to each one's own size.
    """
    if combinations.size == 0:
        return np.zeros(0), functions[..., :0], np.zeros((0, 0))
    gram = combinations.T @ _energy(functions, functions, stiffness) @ combinations
    functions = _combine(functions, combinations @ np.linalg.eigh(gram)[1][:, ::-1])
    widths, rotation = graded_directions(_energy(functions, functions, stiffness))
    return widths, functions, rotation


def graded_directions(gram: Floats) -> tuple[Floats, Floats]:
    """The singular values of functions with this `gram`, each exact relative to its own size.

    With them come the combinations (functions, rank) that are the orthonormal directions. A pivoted
    Cholesky factor keeps that accuracy (Demmel and Veselić, SIAM J. Matrix Anal. Appl. 13, 1992).
    """
    if not gram.any():
        return np.zeros(len(gram)), gram[:, :0]
    scale = np.sqrt(np.maximum(gram.diagonal(), _TINY))
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(scale, scale))
    root = np.triu(factor[:rank])
    # The default driver, gesdd, fails to converge on some ordinary patches.
    vectors, widths, _ = scipy.linalg.svd(
        root * scale[pivots - 1], full_matrices=False, check_finite=False, lapack_driver="gesvd"
    )
    rotation = np.zeros((len(gram), rank))
    rotation[pivots[:rank] - 1] = blas.dtrsm(1.0, root[:, :rank], vectors)
    return np.append(widths, [0] * (len(gram) - rank)), rotation / scale[:, None]


def _energy(v: Floats, w: Floats, stiffness: Sequence[Stiffness]) -> Floats:
    """a(v, w) over the star, for functions (cells, points, n)."""
    return reduce(np.add, (K.energy(a, b) for a, b, K in zip(v, w, stiffness, strict=True)))


def _combine(functions: Floats, combinations: Floats) -> Floats:
    cells, points, n = functions.shape
    combined = functions.reshape(cells * points, n) @ combinations
    return combined.reshape(cells, points, combinations.shape[1])


def _subtract(functions: Floats, others: Floats, combinations: Floats) -> None:
    """Take the combined `others` from contiguous `functions`, with no array in between."""
    if functions.size:
        columns = functions.reshape(-1, functions.shape[2]).T
        others = others.reshape(-1, others.shape[2]).T
        blas.dgemm(-1.0, combinations.T, others, beta=1.0, c=columns, overwrite_c=1)


def _cluster_ends(widths: Floats) -> list[int]:
    """The counts, from 0 to all, that split no cluster of descending `widths` equal to rounding."""
    noise = _TIE_NOISE * widths[np.isfinite(widths)].max(initial=0)
    apart = widths[1:] < (1 - _TIED) * widths[:-1] - noise
    return [0, *(np.flatnonzero(apart) + 1).tolist(), len(widths)]


def _orientation(functions: Floats, rotation: Floats, widths: Floats) -> Floats:
    """Each mode's sign, and each cluster's rotation, such that rounding does not decide them."""
    ends = _cluster_ends(widths)
    sample = functions[:, :: 1 + functions.shape[1] // _SAMPLED_POINTS]
    weights = _fixed_random((np.diff(ends).max(), *sample.shape[:2]))
    moments = np.tensordot(weights, sample) @ rotation  # (weights, modes)
    orientation = np.diag(np.where(moments[:1] < 0, -1.0, 1.0).ravel())
    for first, end in pairwise(ends):
        if end - first > 1:
            q, r = np.linalg.qr(moments[: end - first, first:end].T)
            orientation[first:end, first:end] = q * np.where(r.diagonal() < 0, -1, 1)
    return orientation


@lru_cache(maxsize=16)
def _fixed_random(shape: tuple[int, ...]) -> Floats:
    return np.random.default_rng(0).random(shape)
