"""A file's grid as the caller wants it: turned, placed, and cut down to a layer or a crop."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_slgfem.io.fields.grid import FileGrid, box_of, kept_axes, shape_text
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer, real_array

__all__ = ["wanted_part"]


def wanted_part(
    grid: FileGrid,
    layer: int | None,
    top_first: bool | None,
    bounds: Floats | None,
    voxel_size: ArrayLike | None,
    crop: Any,
) -> FileGrid:
    """The grid after these arguments of `read_field`.

    `bounds`, `voxel_size` and `crop` may list the axes of the file, or those that remain.
    """
    axes = kept_axes(grid.shape, layer)
    d = grid.dimension
    if top_first is not None and top_first != grid.top_first:
        if grid.nodes is not None:
            raise ValueError("top_first cannot turn an uneven grid")
        grid = replace(grid, values=grid.values[:, ::-1])
    grid = _plane(grid, axes, layer)

    def for_axes(name: str, value: Any, entry: tuple[int, ...], kind: str) -> Floats:
        array = real_array(name, value)
        array = array[axes] if array.shape == (d, *entry) else array
        if array.shape != (len(axes), *entry):
            raise ValueError(f"{name} must hold {kind} for each of its {len(axes)} axes")
        return array

    if voxel_size is not None:
        if bounds is not None:
            raise ValueError("give bounds or voxel_size, not both")
        sizes = np.full(d, voxel_size) if np.isscalar(voxel_size) else voxel_size
        sides = for_axes("voxel_size", sizes, (), "one length, or one")
        if not (np.isfinite(sides) & (sides > 0)).all():
            raise ValueError(f"voxel_size must be positive, not {voxel_size!r:.60}")
        grid = replace(grid, bounds=None, nodes=None, proportions=sides)
    if bounds is not None:
        grid = _stretched(grid, for_axes("bounds", bounds, (2,), "a (low, high)"))
    if crop is not None:
        grid = _cropped(grid, for_axes("crop", crop, (2,), "a (start, stop)"))
    return grid


def _plane(grid: FileGrid, axes: list[int], layer: int | None) -> FileGrid:
    """The grid on the given axes, with the tensor components of those axes."""
    index = integer("layer", layer or 1, 1, (*grid.shape, 1)[2]) - 1
    if len(axes) == grid.dimension:
        return grid
    (dropped,) = {0, 1, 2} - set(axes)
    values = grid.values[(slice(None),) * dropped + (index,)]
    for tensor_axis in range(2, values.ndim):
        values = values.take(axes, axis=tensor_axis)
    bounds, proportions = (None if a is None else a[axes] for a in (grid.bounds, grid.proportions))
    if grid.nodes is None:
        return FileGrid(values, 2, bounds, proportions=proportions)
    middle = grid.nodes.take([index, index + 1], axis=dropped).mean(axis=dropped)
    return FileGrid(values, 2, nodes=_flattened(middle, axes))


def _flattened(nodes: Floats, axes: list[int]) -> Floats:
    """A sheet of nodes in two coordinates: a layer as on a map, and a section unrolled."""
    flat = nodes[..., axes]
    if axes[1] == 2 and np.ptp(nodes[..., 1 - axes[0]]) > 0:
        steps = np.linalg.norm(np.diff(nodes[..., :2], axis=0), axis=-1)
        flat[1:, :, 0] = flat[0, :, 0] + np.cumsum(steps, axis=0)
    return flat


def _stretched(grid: FileGrid, bounds: Floats) -> FileGrid:
    if grid.nodes is None:
        return replace(grid, bounds=bounds)
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise ValueError(f"bounds must have low < high on each axis, not {bounds.tolist()}")
    points = grid.nodes.reshape(-1, grid.dimension)
    unit = (grid.nodes - points.min(axis=0)) / np.ptp(points, axis=0)
    return replace(grid, nodes=bounds[:, 0] + unit * np.diff(bounds)[:, 0])


def _cropped(grid: FileGrid, crop: Floats) -> FileGrid:
    """The cells from start up to stop. They stay where they are, if the grid has a place."""
    start, stop = crop.T
    if not ((start >= 0) & (start < stop) & (stop <= grid.shape)).all() or (crop % 1).any():
        raise ValueError(
            f"crop needs whole numbers with 0 <= start < stop within its {shape_text(grid.shape)} "
            f"cells, not {[[f'{n:g}' for n in ends] for ends in crop]}".replace("'", "")
        )
    ranges = crop.astype(int).tolist()
    values = grid.values[tuple(slice(low, high) for low, high in ranges)]
    if grid.nodes is not None:
        nodes = grid.nodes[tuple(slice(low, high + 1) for low, high in ranges)]
        return replace(grid, values=values, nodes=nodes)
    if grid.bounds is None:
        return replace(grid, values=values)
    sides = np.diff(grid.bounds)[:, 0] / grid.shape
    bounds = box_of(values.shape[: grid.dimension], sides, grid.bounds[:, 0] + start * sides)
    return replace(grid, values=values, bounds=bounds)
