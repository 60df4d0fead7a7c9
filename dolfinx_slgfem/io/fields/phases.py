"""The coefficient of a segmented image, from a value for each grey or range of greys."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array

__all__ = ["apply_phases", "grey_range", "label_shares"]

_NUMBER = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?inf)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:[-\u2013]{_NUMBER})?")
_MOST_LABELS = 8


def grey_range(key: Any) -> tuple[float, float]:
    """The lowest and the highest grey of a key such as 255, (0, 89) or "0-89"."""
    ends = key
    found = _RANGE.fullmatch(key) if isinstance(key, str) else None
    if found:
        ends = (float(found[1]), float(found[2] or found[1]))
    elif isinstance(key, range) and key.step == 1:
        ends = (key.start, key.stop - 1)
    try:
        low, high = np.broadcast_to(real_array("a key", ends), 2).tolist()
    except ValueError:
        low = np.nan
        high = np.nan
    if not low <= high:
        raise ValueError(
            'each key of phases must be a grey value, such as 255 or "0.5", '
            f'or a rising range, such as "0-89", not {key!r:.40}'
        )
    return low, high


def label_shares(values: NDArray[Any]) -> dict[str, float]:
    """The share of the cells that has each value, if those are a few integers."""
    if values.dtype.kind == "f":
        return {}
    greys, counts = _histogram(values)
    if len(greys) > _MOST_LABELS:
        return {}
    return {_text(g, g): float(n / values.size) for g, n in zip(greys, counts, strict=True)}


def apply_phases(
    values: NDArray[Any], d: int, phases: Mapping[Any, ArrayLike]
) -> tuple[Floats, dict[str, float]]:
    """The coefficient of each cell, and the share of the cells that each phase has."""
    if not isinstance(phases, Mapping) or not phases:
        raise ValueError(f"phases must map grey values to coefficients, not be {phases!r:.80}")
    if values.ndim > d:
        raise ValueError("phases needs one grey value a cell, but the file holds tensors")
    ranges = [grey_range(key) for key in phases]
    entries = _entries(phases, d)
    greys, counts = _histogram(values)
    phase = _phase_of(greys, ranges)
    result = np.empty(values.shape + entries.shape[1:])
    # Plane by plane, since the indices of all cells would take as much room as the result.
    for plane, stored in zip(result, np.ascontiguousarray(np.ma.getdata(values)), strict=True):
        plane[...] = entries[phase.take(np.searchsorted(greys, stored), mode="clip")]
    if np.ma.is_masked(values):
        result = np.ma.array(result)
        result[np.ma.getmaskarray(values)] = np.ma.masked
    shares = np.bincount(phase, counts, len(ranges)) / values.size
    return result, {_text(*ends): float(n) for ends, n in zip(ranges, shares, strict=True)}


def _histogram(values: NDArray[Any]) -> tuple[Floats, NDArray[np.intp]]:
    kept = np.ma.compressed(values) if np.ma.is_masked(values) else np.ma.getdata(values)
    kept = kept.ravel(order="K")
    if kept.dtype.kind in "bu" and kept.itemsize <= 2:  # counting is much faster than sorting
        parts = np.array_split(kept, 1 + (kept.size >> 17))
        counts = np.zeros(256**kept.itemsize, np.intp)
        for part in parts:
            counts += np.bincount(part, minlength=len(counts))
        return np.flatnonzero(counts).astype(np.float64), counts[counts > 0]
    greys, counts = np.unique(kept, return_counts=True)
    return greys.astype(np.float64), counts


def _text(low: float, high: float) -> str:
    ends = [repr(float(end)).removesuffix(".0") for end in (low, high)]
    return ends[0] if low == high else "-".join(ends)


def _phase_of(greys: Floats, ranges: list[tuple[float, float]]) -> NDArray[np.intp]:
    """The number of the one range that holds each of the sorted greys."""
    phase = np.full(len(greys), -1)
    for number, (low, high) in enumerate(ranges):
        part = slice(np.searchsorted(greys, low), np.searchsorted(greys, high, side="right"))
        twice = greys[part][phase[part] >= 0]
        if len(twice):
            raise ValueError(f"phases gives the grey value {_text(twice[0], twice[0])} twice")
        phase[part] = number
    missing = greys[phase < 0]
    if len(missing):
        listed = ", ".join(_text(grey, grey) for grey in missing[:12])
        if len(missing) > 12:
            listed += (
                f" and {len(missing) - 12} more. If the image is not segmented, give ranges "
                f'such as "0-89". Its values lie in "{_text(greys[0], greys[-1])}"'
            )
        raise ValueError(f"phases leaves out the grey values {listed}")
    return phase


def _entries(phases: Mapping[Any, ArrayLike], d: int) -> Floats:
    """The phases' coefficients, all as numbers, as diagonals or as matrices."""
    entries = [real_array(f"phase {grey}", entry) for grey, entry in phases.items()]
    if any(e.shape not in ((), (d,), (d, d)) or not np.isfinite(e).all() for e in entries):
        raise ValueError(f"each phase needs a finite number, {d} of them, or a {d} x {d} matrix")
    rank = max(entry.ndim for entry in entries)
    if rank > 0:
        entries = [np.full(d, entry) if entry.ndim == 0 else entry for entry in entries]
    if rank > 1:
        entries = [np.diag(entry) if entry.ndim == 1 else entry for entry in entries]
    return np.array(entries)
