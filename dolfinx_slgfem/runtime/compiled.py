"""Compilation of the few loops that NumPy cannot do."""

from collections.abc import Callable
from typing import Any

import numba

__all__ = ["compiled"]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with Numba on first use, and keep the result on disk if a folder is writable."""
    options = {"fastmath": {"contract", "reassoc"}}  # sums may be fused and vectorized
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)
