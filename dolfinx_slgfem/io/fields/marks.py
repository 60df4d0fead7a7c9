"""The stored values that stand for a missing one, and the values that the others stand for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.runtime.arrays import Mask

__all__ = ["is_marked", "rescaled"]

_HUGE = 1e30
_LARGEST_SINGLE = float(np.finfo(np.float32).max)
_ROUNDING = 0.02  # of a huge mark that is written with two digits


def is_marked(values: NDArray[Any], mark: float) -> Mask:
    """Where the values equal the mark of a missing one, in single or in double precision.

    The lowest float is a common mark, which headers and data round differently. So a huge mark
    also stands for the values close to it, and for those beyond.
    """
    if values.dtype.kind != "f":
        return values == mark
    if np.isnan(mark):
        return np.isnan(values)
    if abs(mark) < _HUGE:
        return (values == np.float64(mark)) | (values == np.float32(mark))
    limit = np.float64((1 - _ROUNDING) * min(abs(mark), _LARGEST_SINGLE))
    return values >= limit if mark > 0 else values <= -limit


def rescaled(values: NDArray[Any], scale: float, offset: float) -> NDArray[Any]:
    """`scale * values + offset` in double precision. Values that this leaves keep their type."""
    if scale == 1 and offset == 0:
        return values
    # Only the marks of missing values overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float64) * float(scale) + float(offset)
