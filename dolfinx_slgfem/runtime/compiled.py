"""Compilation of the few loops that NumPy cannot do."""

from collections.abc import Callable
from typing import Any

import numba

__all__ = ["compiled", "compiled_in_order"]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with Numba on first use, and keep the result on disk if a folder is writable."""
    return _compile(function, {"contract", "reassoc"})  # sums may be fused and vectorized


def compiled_in_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a function whose accuracy rests on the order of its operations."""
    return _compile(function, {"contract"})


def _compile(function: Callable[..., Any], liberties: set[str]) -> Callable[..., Any]:
    try:
        return numba.njit(function, cache=True, fastmath=liberties)
    except RuntimeError:
        return numba.njit(function, fastmath=liberties)
