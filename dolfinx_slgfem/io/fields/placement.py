"""Where a file's cells lie, from its origin, its steps and its units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, Shape, box_of, kept_axes
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.notices import warn

__all__ = [
    "follows_axes",
    "from_centre",
    "from_corner",
    "oriented",
    "unit_factors",
    "warn_of_degrees",
    "warn_of_thickness",
]

# The sine of the largest angle that is no turn. Directions are often stored in single precision.
_NO_TURN = 5e-5
_METRES = {
    1e3: "km kilometer kilometre",
    1.0: "m meter metre",
    1e-1: "dm",
    1e-2: "cm centimeter centimetre",
    1e-3: "mm millimeter millimetre",
    1e-6: "µm μm um \\u00b5m micron micrometer micrometre",
    1e-9: "nm nanometer nanometre",
    1e-10: "å \\u00c5 angstrom",
    0.3048: "ft foot feet",
    0.0254: "in inch inches",
}
_LENGTHS = {name: metres for metres, names in _METRES.items() for name in names.split()}


def from_centre(values: NDArray[Any], steps: Floats, origin: Floats, request: Request) -> FileGrid:
    """The grid of voxels whose centres are `origin + (i, j, k) @ steps`.

    Writers that know no geometry give the origin 0. So that origin places nothing: the grid keeps
    its stored axes, with its corner at 0.
    """
    steps = _checked_steps(steps, origin, values.shape[: len(steps)])
    if not origin.any():
        return _as_stored(values, steps, request)
    return from_corner(values, steps, origin - steps.sum(axis=0) / 2, request)


def from_corner(values: NDArray[Any], steps: Floats, corner: Floats, request: Request) -> FileGrid:
    """The grid of voxels whose corners are `corner + (i, j, k) @ steps`."""
    shape = values.shape[: len(steps)]
    steps = _checked_steps(steps, corner, shape)
    # The formats do not agree on whether a tensor turns with its grid.
    is_tensor = values.ndim > len(shape)
    if not _is_straight(steps, shape) and (request.placed or is_tensor):
        return _as_stored(values, steps, request)
    if _is_tilted(steps, shape, request.layer):
        return _as_stored(values, steps, request)
    return oriented(values, steps, corner)


def oriented(values: NDArray[Any], steps: Floats, corner: Floats) -> FileGrid:
    """The grid with corners `corner + (i, j, k) @ steps`, with its axes rising along x, y and z.

    It has nodes if its axes do not follow those.
    """
    d = len(steps)
    steps = _checked_steps(steps, corner, values.shape[:d])
    order = _nearest_axes(steps)
    values = values.transpose(*order, *range(d, values.ndim))
    shape = values.shape[:d]
    steps = steps[order]
    falling = np.diagonal(steps) < 0
    values = np.flip(values, tuple(np.flatnonzero(falling).tolist()))
    corner = corner + (falling * shape) @ steps
    steps = np.where(falling[:, None], -steps, steps)
    if follows_axes(steps):
        bounds = box_of(shape, np.linalg.norm(steps, axis=1), corner)
        return FileGrid(values, d, bounds, top_first=bool(falling[1]))
    counts = [n + 1 for n in shape]
    size = 16 * d * math.prod(counts)
    require_memory(size, "its turned grid", "give voxel_size, to take its stored axes")
    nodes = corner + np.moveaxis(np.indices(counts), 0, -1) @ steps
    return FileGrid(values, d, nodes=nodes, top_first=bool(falling[1]))


def follows_axes(steps: Floats) -> bool:
    """Whether each row of `steps` points along a coordinate axis."""
    across = np.sort(np.abs(_directions(steps)), axis=1)[:, :-1]
    return bool((across < _NO_TURN).all())


def unit_factors(units: Sequence[str]) -> Floats:
    """The factors that bring lengths in these units to the first one. An empty unit is that one."""
    names = [unit.strip().lower() for unit in units]
    given = [name for name in names if name]
    if len(set(given)) < 2:
        return np.ones(len(names))
    lengths = [_metres(name or given[0]) for name in names]
    if np.isnan(lengths).any():
        raise ValueError(
            f"its axes have the units {', '.join(given):.80}, which cannot be converted into one: "
            "give bounds or voxel_size"
        )
    return np.divide(lengths, lengths[0])


def warn_of_degrees(request: Request) -> None:
    """Warn that a grid's place is given in angles, unless the caller gives another."""
    if not request.placed:
        warn(
            "its coordinates are degrees of longitude and latitude, and are taken for lengths: "
            "project the file, or give bounds or voxel_size",
        )


def warn_of_thickness(request: Request) -> None:
    """Warn that the layers of a placed grid have no thickness, unless it does not matter."""
    if not request.placed and request.layer is None:
        warn(
            "it gives no thickness for its layers, so they are as thick as a cell is wide: "
            "give bounds or voxel_size, or choose a layer",
        )


def _metres(unit: str) -> float:
    return _LENGTHS.get(unit, _LENGTHS.get(unit.removesuffix("s"), np.nan))


def _directions(steps: Floats) -> Floats:
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


def _nearest_axes(steps: Floats) -> list[int]:
    """For x, y and z, the stored axis that is nearest to it."""
    return linear_sum_assignment(-np.abs(_directions(steps)).T)[1].tolist()


def _checked_steps(steps: Floats, origin: Floats, shape: Shape) -> Floats:
    """The steps, which must span a cell. An axis that is one cell thick need not have one."""
    sides = np.linalg.norm(steps, axis=1)
    thin = np.equal(shape, 1)
    if not np.isfinite([*sides, *origin]).all() or not sides[~thin].all():
        raise ValueError(f"its voxels have the size {sides.tolist()} and origin {origin.tolist()}")
    steps = np.where((sides == 0)[:, None], np.eye(len(shape)), steps)
    if len(shape) == 3 and thin.sum() == 1:
        normal = np.cross(*_directions(steps[~thin]))
        steps[thin] = normal * (sides[thin] + (sides[thin] == 0))
        steps[thin] *= np.sign(normal[np.abs(normal).argmax()])
    if not np.linalg.norm(steps, axis=1).all() or abs(np.linalg.det(_directions(steps))) < _NO_TURN:
        raise ValueError(f"the directions of its axes span no cell: {steps.tolist()}")
    return steps


def _is_straight(steps: Floats, shape: Shape) -> bool:
    """Whether the stored axes rise along x, y and z."""
    turns = np.abs(_directions(steps) - np.eye(len(steps))).max(axis=1)
    return bool((turns[np.greater(shape, 1)] < _NO_TURN).all())


def _is_tilted(steps: Floats, shape: Shape, layer: int | None) -> bool:
    """Whether the field is a plane that two of x, y and z cannot describe with its true lengths."""
    order = _nearest_axes(steps)
    kept = kept_axes(tuple(shape[axis] for axis in order), layer)
    across = np.delete(_directions(steps)[order][kept], kept, axis=1)
    return bool((np.abs(across) >= _NO_TURN).any())


def _as_stored(values: NDArray[Any], steps: Floats, request: Request) -> FileGrid:
    """The grid along its stored axes, from 0 on. Steps of 1 give no bounds."""
    d = len(steps)
    shape = values.shape[:d]
    if not _is_straight(steps, shape) and not request.placed:
        warn(
            "the file turns or mirrors its axes, and x, y and z are taken along its stored ones "
            "instead: give bounds or voxel_size to accept that",
        )
    sides = np.linalg.norm(steps, axis=1)
    return FileGrid(values, d, None if (sides == 1).all() else box_of(shape, sides))
