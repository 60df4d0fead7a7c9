"""Fields in lists of points: a row for each cell, with its coordinates or indices and its value."""

import math
import re
from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.fields.grid import ARRAY, SHAPE, FileGrid, Request, box_of, shape_text
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["from_points", "from_unnamed_points", "value_columns"]

# What the columns of the axes may be called. Rows count from the top.
_NAMES = (
    ("x", "y", "z"),
    ("easting", "northing", "elevation"),
    ("i", "j", "k"),
    ("ix", "iy", "iz"),
    ("col", "row", "layer"),
    ("column", "row", "layer"),
)
_TENSOR = re.compile(r"(?:k|perm)_?([xyz])\1?", re.IGNORECASE)
# So few rows without a heading can form a grid by chance.
_FEW = 8


@dataclass(frozen=True)
class _Axis:
    """The evenly spaced coordinates of one column."""

    index: Integers  # of each point
    count: int
    first: float
    step: float


def from_points(table: Floats, heads: list[str], request: Request) -> FileGrid | None:
    """The grid of `table[point, column]`, or None if its heads name no coordinates."""
    if (request.shape or ())[:2] == table.shape[::-1]:
        return None
    names = [re.sub(r"[\W_].*|(coord|loc|pos)\w*$", "", head.lower()) for head in heads]
    for axes in _NAMES:
        if names.count(axes[0]) == names.count(axes[1]) == 1:
            if len(names) == 2:
                if request.shape:  # the two components of a tensor
                    return None
                raise ValueError("it is a list of points with no column for their values")
            # Beside i and j alone, k is the conductivity.
            d = 3 if axes[2] in names and len(names) > 3 else 2
            columns = [names.index(name) for name in axes[:d]]
            points = table[:, columns]
            if axes[1] == "row":
                points[:, 1] = points[:, 1].max() - points[:, 1]
            lattice = _lattice(points)
            if lattice is None:
                raise ValueError(
                    Message(
                        f"the columns {' and '.join(axes[:2])} make this a list of points, but "
                        "they are not the cells of an evenly spaced grid, each listed once. "
                        "If it is a table, give ",
                        SHAPE,
                        f" = {list(table.shape[::-1])}",
                    )
                )
            others = [k for k, name in enumerate(names) if k not in columns and heads[k]]
            values = value_columns(table[:, others], [heads[k] for k in others], request)
            return _fill(lattice, values)
    return None


def value_columns(table: Floats, names: list[str], request: Request) -> Floats:
    """The column that is the field, or those called kx, ky and kz as a tensor's diagonal."""
    matches = [_TENSOR.fullmatch(name) for name in names]
    axes = {match[1].lower(): k for k, match in enumerate(matches) if match}
    if request.array is None and {"x", "y"} <= set(axes):
        return table[:, [axes[axis] for axis in sorted(axes)]]
    return table[:, names.index(request.choose(names))]


def from_unnamed_points(table: Floats, heads: list[str], request: Request) -> FileGrid | None:
    """The grid of a table whose numbers alone show that its first columns are coordinates."""
    rows, columns = table.shape
    if not 3 <= columns <= 12 or (request.shape or ())[:2] == (columns, rows):
        return None
    lattice = _lattice(table[:, :2])
    if columns > 3 and (lattice is None or np.ptp(table[:, 2]) == 0):
        lattice = _lattice(table[:, :3])
    if lattice is None:
        return None
    cells = math.prod(axis.count for axis in lattice)
    if 2 * rows <= cells:
        return None
    shape = tuple(axis.count for axis in lattice)
    d = len(lattice)
    if request.shape and math.prod(request.shape) != cells:
        return None
    if rows <= _FEW and not request.shape:
        if rows == cells:
            warn(
                "it is read as a table, but may be a list of points: "
                f"give shape = {list(shape)} if it is, and otherwise {[columns, rows]}"
            )
        return None
    names = heads[d:] or [str(k + 1) for k in range(d, columns)]
    return _fill(lattice, value_columns(table[:, d:], names, request))


def _lattice(points: Floats) -> list[_Axis] | None:
    """The axes of the grid whose cells have these centres, if there is one."""
    axes = [axis for axis in map(_axis, points.T) if axis is not None]
    shape = [axis.count for axis in axes]
    if len(axes) < points.shape[1] or sum(n > 1 for n in shape) < 2:
        return None
    if math.prod(shape) > 100 * len(points):
        return None
    cells = np.ravel_multi_index([axis.index for axis in axes], shape)
    return axes if np.bincount(cells).max() == 1 else None


def _axis(x: Floats) -> _Axis | None:
    """The axis of evenly spaced coordinates, which may be rounded by a tenth of their step."""
    levels = np.unique(x)
    if len(levels) == 1:
        return _Axis(np.zeros(len(x), int), 1, 0.0, 1.0)
    with np.errstate(all="ignore"):
        gaps = np.diff(levels)
        gaps = gaps[gaps > 0.01 * gaps.max()]
        if not len(gaps):
            return None
        # A gap of several steps is a plane of cells that are all missing.
        steps = np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum()
        step = (levels[-1] - levels[0]) / steps
        position = (x - levels[0]) / step
    if not np.abs(position - np.rint(position)).max() <= 0.1:
        return None
    return _Axis(np.rint(position).astype(int), int(steps) + 1, levels[0], step)


def _fill(axes: list[_Axis], column: Floats) -> FileGrid:
    shape = tuple(axis.count for axis in axes)
    if column.shape[1:] == (3,) and len(axes) == 2:
        column = column[:, :2]
    elif column.shape[1:] == (2,) and len(axes) == 3:
        raise ValueError(
            Message("it has no column for the tensor's z: choose one column with ", ARRAY)
        )
    values = np.ma.array(np.zeros(shape + column.shape[1:]), mask=True)
    values[tuple(axis.index for axis in axes)] = column
    missing = math.prod(shape) - len(column)
    if missing:
        warn(
            f"the list of points leaves out {missing} of {shape_text(shape)} cells, "
            "which are masked. Is the file truncated?"
        )
    first, steps = np.array([(axis.first, axis.step) for axis in axes]).T
    indices = np.isin(first, (0, 1)).all() and (steps == 1).all()
    return FileGrid(values, len(axes), None if indices else box_of(shape, steps, first - steps / 2))
