"""The geometry of a lattice of nodes, `nodes[i, j(, k), coordinate]`."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.ndimage import distance_transform_edt

from dolfinx_slgfem.io.fields.eclipse.model import Box
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = [
    "ROUNDING",
    "as_box",
    "between",
    "corners",
    "edges",
    "extended",
    "folded",
    "nearest",
    "opened",
    "plane",
]

# Sizes that differ by less than this share are equal but for the digits in a file.
ROUNDING = 1e-5
# The nodes of a regular box are within this share of a cell from their places.
_REGULAR = 1e-4
# An inactive cell of no thickness gets this share of a typical one.
_SLIT = 1e-4


def corners(dimension: int) -> Iterator[tuple[tuple[int, ...], Box]]:
    """Each corner of a cell, and the index that takes it from the nodes for all cells."""
    for corner in product((0, 1), repeat=dimension):
        yield corner, tuple(slice(1, None) if side else slice(-1) for side in corner)


def between(values: Floats, *axes: int) -> Floats:
    """The means of neighbours along these axes."""
    for axis in axes:
        lines = np.moveaxis(values, axis, 0)
        values = np.moveaxis((lines[1:] + lines[:-1]) / 2, 0, axis)
    return values


def edges(nodes: Floats, axis: int) -> Floats:
    """For each cell, the mean of its edges along an axis."""
    others = (other for other in range(nodes.ndim - 1) if other != axis)
    return between(np.diff(nodes, axis=axis), *others)


def nearest(values: Floats, known: Mask) -> Floats:
    """The values, with those of the nearest known column in the others."""
    if known.all():
        return values
    found = distance_transform_edt(~known, return_distances=False, return_indices=True)
    return values[tuple(found)]


def extended(values: Floats, known: Mask) -> Floats:
    """Like `nearest`, but the slope of the known columns goes on in the others."""
    if known.all():
        return values
    flat = values.reshape(*known.shape, -1)
    places = np.moveaxis(np.indices(known.shape), 0, -1) - np.argwhere(known).mean(axis=0)
    trend = places @ np.linalg.lstsq(places[known], flat[known] - flat[known].mean(axis=0))[0]
    whole = np.where(known[..., None], flat, trend + nearest(flat - trend, known))
    return whole.reshape(values.shape)


def opened(depths: Floats) -> Floats:
    """The depths of the nodes, moved just enough that every cell has a thickness."""
    steps = np.diff(depths, axis=2)
    typical = np.median(steps[steps > 0])
    depths = depths.copy()
    depths[..., 1:] += np.cumsum(np.where(steps > 0, 0, _SLIT * typical - steps), axis=2)
    return depths


def folded(nodes: Floats) -> Mask:
    """The cells that have a corner turned against the others of the grid, or flat."""
    d = nodes.ndim - 1
    steps = [np.diff(nodes, axis=axis) for axis in range(d)]
    low = np.inf
    high = -np.inf
    for _, at in corners(d):
        a, b, *c = (steps[n][(*at[:n], slice(None), *at[n + 1 :])] for n in range(d))
        if c:
            volume = np.einsum("...i,...i", np.cross(a, b), c[0])
        else:
            volume = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
        low = np.minimum(low, volume)
        high = np.maximum(high, volume)
    up = np.greater(low, 0)
    down = np.less(high, 0)
    return np.asarray(~up if up.sum() >= down.sum() else ~down)


def plane(nodes: Floats, dropped: int) -> Floats:
    """The nodes of a grid one cell thick, in 2D: from above, or unrolled along a section."""
    middle = between(nodes, dropped).squeeze(dropped)
    if dropped == 2:
        return middle[..., :2]
    path = middle[..., :2].mean(axis=1)
    tangents = np.gradient(path, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    along = lengths[:, None] + np.einsum("ikc,ic->ik", middle[..., :2] - path[:, None], tangents)
    # A section along an axis keeps that coordinate.
    start, end = path[[0, -1], 1 - dropped]
    return np.stack([start + along * (-1 if end < start else 1), middle[..., 2]], axis=-1)


def as_box(nodes: Floats) -> Floats | None:
    """The bounds, if the nodes are those of a regular box but for the rounding in a file."""
    d = nodes.ndim - 1
    bounds = np.stack([nodes[(0,) * d], nodes[(-1,) * d]], axis=1)
    for axis, (low, high) in enumerate(bounds):
        regular, step = np.linspace(low, high, nodes.shape[axis], retstep=True)
        if not np.abs(np.moveaxis(nodes[..., axis], axis, -1) - regular).max() < _REGULAR * step:
            return None
    return bounds
