"""Data that is constant on each box of a regular grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dolfinx_slgfem.runtime.checks import real_array

__all__ = ["GridField"]


@dataclass(frozen=True, eq=False, init=False)
class GridField:
    """A field that is constant on each box of a regular grid.

    Args:
        values: `values[ix, iy]` or `values[ix, iy, iz]`. One further axis of length d holds a
            diagonal tensor, and two hold a full one.
        bounds: One `(low, high)` for each of the d axes, in the mesh's unit of length.
    """

    values: NDArray[np.float64]
    bounds: tuple[tuple[float, float], ...]

    def __init__(self, values: ArrayLike, bounds: ArrayLike) -> None:
        box, array = real_array("bounds", bounds), real_array("values", values)
        if box.shape not in ((2, 2), (3, 2)):
            raise ValueError(f"bounds must hold a (low, high) for each of 2 or 3 axes: {bounds!r}")
        if not np.isfinite(box).all() or (box[:, 0] >= box[:, 1]).any():
            raise ValueError(f"bounds must be finite, with low < high on each axis: {bounds!r}")
        d = len(box)
        if array.ndim < d or array.shape[d:] not in ((), (d,), (d, d)) or array.size == 0:
            raise ValueError(
                f"values of shape {array.shape} do not fit bounds with {d} axes: they need "
                f"{d} grid axes, and for a tensor one or two more of length {d}"
            )
        object.__setattr__(self, "values", array)
        object.__setattr__(self, "bounds", tuple((low, high) for low, high in box.tolist()))
