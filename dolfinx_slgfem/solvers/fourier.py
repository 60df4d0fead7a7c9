"""The inverse of a uniform medium's matrix on a grid, by fast transforms, as a preconditioner.

Its iterations grow with the root of the contrast, and not with the grid. The method is described
by Ladecký et al. (Appl. Math. Comput. 446, 2023).
"""

from itertools import product
from math import prod

import numpy as np
import scipy.fft

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.solvers.voxel_matrix import VoxelMatrix

__all__ = ["FourierPreconditioner"]


class FourierPreconditioner:
    """For `matrix`, as if all cells had the `reference` tensor and the mean of the `widths`.

    Waves diagonalize a periodic grid. Between held sides sines do, but only without the mixed
    derivatives, which are left out there. Single precision is enough, and takes half the time.
    """

    def __init__(self, matrix: VoxelMatrix, widths: list[Floats], reference: Floats) -> None:
        self._matrix = matrix
        self._counts = [len(width) for width in widths]
        self._axes = tuple(range(1, 1 + len(widths)))
        if matrix.periodic:
            angles = [2 * np.pi * np.arange(count) / count for count in self._counts]
            angles[-1] = angles[-1][: self._counts[-1] // 2 + 1]
        else:
            angles = [np.pi * np.arange(1, count) / count for count in self._counts]
        sides = [float(width.mean()) for width in widths]
        # Loads are taken in this unit, and answers in that of a side, so that floats hold both.
        self._stiffness = float(np.abs(reference).max() * prod(sides) / min(sides) ** 2)
        self._side = min(sides)
        b = len(reference)
        self._inverses = np.empty((b, b, *map(len, angles)), dtype=np.float32)
        for layer in range(len(angles[0])):  # since a large image has no room for all at once
            some = [angles[0][layer : layer + 1], *angles[1:]]
            blocks = _symbol(some, sides, reference, matrix.periodic) / self._stiffness
            inverses = _inverted(blocks, has_mean=matrix.periodic and layer == 0)
            self._inverses[:, :, layer] = np.moveaxis(inverses[0], (-2, -1), (0, 1))

    def apply(self, residual: Floats, out: Floats) -> None:
        """Write the answer to the vector `residual` to `out`."""
        matrix = self._matrix
        inner = matrix.on_nodes(residual)[matrix.inner]
        loads = np.empty(inner.shape, dtype=np.float32)
        np.multiply(inner, 1 / (self._stiffness * self._side), out=loads, casting="same_kind")
        if matrix.periodic:
            waves = scipy.fft.rfftn(loads, axes=self._axes)
            self._solve(waves)
            answers = scipy.fft.irfftn(waves, self._counts, self._axes, overwrite_x=True)
        else:
            waves = scipy.fft.dstn(loads, 1, axes=self._axes, overwrite_x=True)
            self._solve(waves)
            answers = scipy.fft.idstn(waves, 1, axes=self._axes, overwrite_x=True)
        answers *= self._side
        matrix.spread(answers, out)

    def _solve(self, waves: Floats) -> None:
        b = len(waves)
        _times_blocks(self._inverses.reshape(b, b, -1), waves.reshape(b, -1, copy=False))


def _symbol(angles: list[Floats], sides: list[float], tensor: Floats, mixed: bool) -> Floats:
    """(..., components, components): the matrix on each wave, perhaps with `mixed` derivatives."""
    grids = np.ix_(*angles)
    masses = [(2 + np.cos(angle)) / 3 for angle in grids]
    blocks = np.zeros((*map(len, angles), len(tensor), len(tensor)))
    for k, n in product(range(len(sides)), repeat=2):
        factors = masses.copy()
        if k == n:
            factors[k] = (2 * np.sin(grids[k] / 2) / sides[k]) ** 2
        elif mixed:
            factors[k] = np.sin(grids[k]) / sides[k]
            factors[n] = np.sin(grids[n]) / sides[n]
        else:
            continue
        blocks += np.multiply.outer(prod(sides) * prod(factors), tensor[:, k, :, n])
    return blocks


def _inverted(blocks: Floats, *, has_mean: bool) -> Floats:
    """Their inverses. If the first is that of the mean, which K does not resist, it gets zero."""
    first = (0,) * (blocks.ndim - 2)
    if has_mean:
        blocks[first] = np.eye(blocks.shape[-1])
    inverses = np.linalg.inv(blocks)
    if has_mean:
        inverses[first] = 0
    return inverses


@compiled
def _times_blocks(blocks: Floats, waves: Floats) -> None:
    """Multiply each column of `waves` (n, waves) by its block of (n, n, waves), in place."""
    run = 1024
    for first in range(0, waves.shape[1], run):
        given = waves[:, first : first + run].copy()
        for i in range(len(waves)):
            result = waves[i, first : first + run]
            result[:] = 0
            for j in range(len(waves)):
                factors = blocks[i, j, first : first + run]
                for w in range(len(result)):
                    result[w] += factors[w] * given[j, w]
