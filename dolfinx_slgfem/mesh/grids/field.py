"""Data that is constant on each cell of a logically Cartesian grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dolfinx_slgfem.mesh.grids.nodes import check_grid, grid_planes
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array

__all__ = ["GridField", "planes_of"]


@dataclass(frozen=True, eq=False, init=False)
class GridField:
    """A field that is constant on each cell of a grid, which `bounds` or `nodes` place.

    Args:
        values: `values[ix, iy]` or `values[ix, iy, iz]`. One further axis of length d holds a
            diagonal tensor, and two hold a full one. A masked array keeps its mask.
        bounds: One `(low, high)` for each of the d axes of a regular grid, in the mesh's unit of
            length.
        nodes: `(nx + 1, ny + 1[, nz + 1], d)`: the corners of the cells of an uneven grid. A
            diagonal tensor then acts along the grid's own directions, and a full one along the
            coordinate axes. `bounds` becomes the bounding box.

    Example:
        >>> layers = slg.GridField([[1, 1], [5, 5], [9, 9]], [(0, 30), (0, 10)])
        >>> layers.values[:, 0]  # along x
        array([1., 5., 9.])
    """

    values: NDArray[np.float64]
    bounds: tuple[tuple[float, float], ...]
    nodes: NDArray[np.float64] | None

    def __init__(
        self, values: ArrayLike, bounds: ArrayLike | None = None, *, nodes: ArrayLike | None = None
    ) -> None:
        array = _with_mask(values)
        corners = None if nodes is None else real_array("nodes", nodes)
        box = _box(bounds) if corners is None else _box_around(corners, array.shape, bounds)
        d = len(box)
        if array.ndim < d or array.shape[d:] not in ((), (d,), (d, d)) or array.size == 0:
            raise ValueError(
                f"values of shape {array.shape} do not fit bounds with {d} axes: they need "
                f"{d} grid axes, and for a tensor one or two more of length {d}"
            )
        object.__setattr__(self, "values", array)
        object.__setattr__(self, "bounds", tuple((low, high) for low, high in box.tolist()))
        object.__setattr__(self, "nodes", corners)
        if corners is not None:
            check_grid(corners)


def planes_of(field: GridField) -> list[Floats] | None:
    """For each axis, the coordinates of the cells' faces; None unless the cells are boxes."""
    if field.nodes is not None:
        return grid_planes(field.nodes)
    sides = zip(field.bounds, field.values.shape, strict=False)
    return [np.linspace(low, high, count + 1) for (low, high), count in sides]


def _with_mask(values: ArrayLike) -> Floats:
    if isinstance(values, list | tuple) and any(map(np.ma.is_masked, values)):
        values = np.ma.stack(values)
    if not isinstance(values, np.ma.MaskedArray):
        return real_array("values", values)
    array = real_array("values", values.data)
    return np.ma.masked_array(array, values.mask) if np.ma.is_masked(values) else array


def _box(bounds: ArrayLike | None) -> Floats:
    if bounds is None:
        raise ValueError("a GridField needs bounds, or the nodes of an uneven grid")
    box = real_array("bounds", bounds)
    if box.shape not in ((2, 2), (3, 2)):
        raise ValueError(f"bounds must hold a (low, high) for each of 2 or 3 axes: {bounds!r}")
    if not np.isfinite(box).all() or (box[:, 0] >= box[:, 1]).any():
        raise ValueError(f"bounds must be finite, with low < high on each axis: {bounds!r}")
    return box


def _box_around(nodes: Floats, shape: tuple[int, ...], bounds: ArrayLike | None) -> Floats:
    d = nodes.ndim - 1
    if d not in (2, 3) or nodes.shape != (*(count + 1 for count in shape[:d]), d):
        raise ValueError(
            f"nodes of shape {nodes.shape} do not fit values of shape {shape}: they need "
            "the shape (nx + 1, ny + 1, 2) or (nx + 1, ny + 1, nz + 1, 3)"
        )
    if not np.isfinite(nodes).all():
        raise ValueError("nodes must be finite")
    box = np.array([(nodes[..., k].min(), nodes[..., k].max()) for k in range(d)])
    if bounds is not None and not np.array_equal(_box(bounds), box):
        raise ValueError("nodes place the field, so leave out bounds")
    return box
