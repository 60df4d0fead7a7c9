"""Gaussian random fields on a box, by the FFT.

The field is periodic on a larger box, so that its covariance is a circulant matrix (Dietrich and
Newsam, SIAM J. Sci. Comput. 18, 1997). Its grid depends on the box and the length alone, so a
generator gives the same field on any mesh and any number of ranks.
"""

import numpy as np
from scipy import fft, ndimage

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.memory import require_memory

__all__ = ["GaussianField"]

_MARGIN = 4  # lengths between opposite sides, around the back: their correlation is 1e-7
_POINTS = 4  # for each length, at which a cubic spline misses 1e-4 of the variance
_BYTES_A_POINT = 40
_ROUNDING = 1e-6  # of a count of points


class GaussianField:
    """Mean 0 and covariance exp(−|r / lengths|²), at the points `x` (n, dim) in `box` (2, dim)."""

    def __init__(self, box: Floats, lengths: Floats, x: Floats) -> None:
        counts = np.ceil(_POINTS * ((box[1] - box[0]) / lengths + _MARGIN) - _ROUNDING)
        what = f"a random field of {counts.prod():.3g} points"
        require_memory(_BYTES_A_POINT * counts.prod(), what, "raise length")
        self._shape = [fft.next_fast_len(int(count), real=True) for count in counts]
        self._positions = (_POINTS * (x - box[0]) / lengths).T
        filters = [_filter(count) for count in self._shape]
        filters[-1] = filters[-1][: self._shape[-1] // 2 + 1]  # the real transform's half
        self._filters = np.ix_(*filters)

    def draw(self, random: np.random.Generator) -> Floats:
        """(n,): a new field's values at the points."""
        spectrum = fft.rfftn(random.standard_normal(self._shape))
        for along_axis in self._filters:
            spectrum *= along_axis
        weights = fft.irfftn(spectrum, self._shape)
        return ndimage.map_coordinates(weights, self._positions, mode="grid-wrap", prefilter=False)


def _filter(count: int) -> Floats:
    """(count,): what turns the transform of white noise into that of the spline's weights."""
    angles = 2 * np.pi * fft.fftfreq(count)
    density = np.exp(-((angles * _POINTS / 2) ** 2))
    spline = (2 + np.cos(angles)) / 3
    return np.sqrt(density / density.mean()) / spline
