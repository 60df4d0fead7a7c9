"""Checks of arguments, whose messages name the argument."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.runtime.notices import Message

__all__ = ["fraction", "integer", "point_text", "real_array"]


def integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """`value` as an `int` within the given limits, which count."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < minimum or (maximum is not None and value > maximum):
        limits = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(Message(name, f" must be an integer {limits}, not {value!r}"))
    return int(value)


def fraction(name: str, value: Any) -> float:
    """`value` as a `float` strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}")
    return float(value)


def real_array(name: str, value: Any) -> NDArray[np.float64]:
    """`value` as an array of real numbers."""
    if any(map(np.ma.is_masked, value if isinstance(value, list | tuple) else [value])):
        raise ValueError(f"{name} has masked values: give them one, with numpy.ma.filled")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a regular array, but its rows differ in length") from None
    if array.dtype.kind not in "biuf":
        found = "complex ones" if array.dtype.kind == "c" else f"{value!r:.80}"
        raise ValueError(f"{name} must consist of real numbers, not {found}")
    return array.astype(np.float64, copy=False)


def point_text(x: NDArray[np.float64]) -> str:
    """A point, as messages write it."""
    return "(" + ", ".join(f"{value:.6g}" for value in x) + ")"
