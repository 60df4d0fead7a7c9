"""The coefficients and the source of the experiments in the paper, on the unit square."""

import numpy as np

from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["channel_coefficient", "f1", "random_coefficient"]

_SQUARE = [(0, 1), (0, 1)]
_CHANNELS = [  # x from, x to, y from, y to
    (0, 0.95, 0.575, 0.6),
    (0.025, 1, 0.5, 0.525),
    (0.575, 0.6, 0, 0.95),
    (0.5, 0.525, 0.025, 1),
]


def random_coefficient() -> GridField:
    """Uniformly distributed between 1 and 100 on each of 256×256 squares."""
    return GridField(np.random.RandomState(0).uniform(1, 100, (256, 256))[::-1].T, _SQUARE)


def channel_coefficient(contrast: float, *, cells: int = 1024) -> GridField:
    """`contrast` in four channels and the random coefficient + 1 elsewhere, on `cells`² squares."""
    t = (np.arange(cells) + 0.5) / cells
    index = (256 * t).astype(int)
    values = random_coefficient().values[np.ix_(index, index)] + 1
    for x0, x1, y0, y1 in _CHANNELS:
        values[np.ix_((x0 <= t) & (t <= x1), (y0 <= t) & (t <= y1))] = contrast
    return GridField(values, _SQUARE)


def f1(x: Floats) -> Floats:
    """The smooth source (x + cos 3πx) y³."""
    return (x[0] + np.cos(3 * np.pi * x[0])) * x[1] ** 3
