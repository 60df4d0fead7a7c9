"""Open rims: the harmonic functions that a patch's snapshots lack.

On a patch, a solution is a snapshot plus a harmonic function, which may have any values on the rim.
The multiscale spectral GFEM takes its modes from those functions (Babuška and Lipton, Multiscale
Model. Simul. 9, 2011; Ma, Scheichl and Dodwell, SIAM J. Numer. Anal. 60, 2022).

Few of them reach the star. To find these, put random loads on the star and leave the rim free: by
reciprocity, the rim answers with just the values that the star feels most.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from dolfinx_slgfem.local.modes import Cut, Modes
from dolfinx_slgfem.local.patch import PosedPatch, Snapshots
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = ["Noise", "first_draws", "hat_energies", "open_modes"]

_FEWEST_DRAWS = 8
_GROWTH = 1.5  # the least factor by which the draws grow, since each round starts afresh
_DRAWS_A_DIGIT = {2: 7, 3: 24}  # of the tolerance, for a scalar; by dimension
_RESOLVED = 1e-10  # of the largest answer on the rim: smaller ones drown in its rounding


class Noise:
    """Random loads on some points of a star.

    Args:
        seed: The node's number, which is the same on any number of ranks.
        weights: (cells, points): the loads' variances.
        motions: (cells, points, n): on these the loads do no work, since they are modes already.
    """

    def __init__(self, seed: int, weights: Floats, motions: Floats) -> None:
        self._random = np.random.default_rng(seed)
        self._scale = np.sqrt(weights).reshape(-1, 1)
        self._shape = weights.shape
        self._motions = np.linalg.qr(self._scale * motions.reshape(weights.size, -1))[0]

    def draw(self, count: int) -> Floats:
        """(cells, points, count): the next loads."""
        loads = self._random.random((len(self._scale), count))
        loads -= 0.5
        loads -= self._motions @ (self._motions.T @ loads)
        loads *= self._scale
        return loads.reshape(*self._shape, count)


@compiled
def hat_energies(indptr: Integers, indices: Integers, data: Floats, hat: Floats) -> Floats:
    """(points,): ∫ A |∇Λ|² around each. For a harmonic v, a(Λv, Λv) = ∫ A |∇Λ|² v² dx."""
    energies = np.zeros(len(hat))
    for i in range(len(hat)):
        for e in range(indptr[i], indptr[i + 1]):
            energies[i] += abs(data[e]) * (hat[i] - hat[indices[e]]) ** 2
    return energies


def first_draws(cut: Cut, dim: int, components: int) -> int:
    """The draws that most patches need for this `cut`."""
    counts = []
    if cut.num_modes:
        counts.append(cut.num_modes + 1)
    if cut.tolerance:
        counts.append(int(-np.log10(cut.tolerance) * _DRAWS_A_DIGIT[dim] * components))
    return max(min(counts), _FEWEST_DRAWS)


def open_modes(
    patch: PosedPatch, noise: Noise, draws: int, modes_of: Callable[[Snapshots], Modes]
) -> tuple[Modes, Floats]:
    """The modes of a patch with an open rim, and the rim values of its harmonic snapshots.

    It starts with so many `draws`, and draws more until they outnumber the modes. The star's own
    sources account for several of those, so the last draws then add nothing that is kept.
    """
    on_rim = np.zeros((patch.size, 0))
    while True:
        draws = min(draws, patch.size)
        on_rim = _with_answers(on_rim, patch, noise.draw(draws - on_rim.shape[1]))
        modes = modes_of(patch.snapshots(on_rim))
        needed = modes.values.shape[2] + 1
        if draws >= min(needed, patch.size):
            return modes, on_rim
        draws = max(needed, int(_GROWTH * draws))


def _with_answers(known: Floats, patch: PosedPatch, loads: Floats) -> Floats:
    """(rim, n): orthonormal values on the rim, for the `known` ones and its answers to `loads`."""
    directions, triangle = np.linalg.qr(np.hstack([known, patch.answer(loads)]))
    new = triangle[:, known.shape[1] :]
    if abs(new[-1, -1]) > _RESOLVED * abs(new).max():
        return directions
    # A piece that voids cut off floats, and swamps the rest. Only the first of these loads move it.
    mix = scipy.linalg.svd(new, full_matrices=False, lapack_driver="gesvd")[2]
    return np.linalg.qr(np.hstack([known, patch.answer(loads @ mix.T)]))[0]
