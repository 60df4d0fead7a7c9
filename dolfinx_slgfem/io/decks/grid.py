"""The geometry of any deck as pillars, and the depths of each cell's corners on them."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.blocks import Blocks
from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.units import units_of
from dolfinx_slgfem.io.fields.grid import shape_text
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.memory import require_memory

__all__ = ["Grid", "make_grid"]

# Depths that differ by less than this share of a typical cell's thickness were only rounded.
_SAME_DEPTH = 1e-3
_CELL_BYTES = 1000  # while the connections are made


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of cells between straight pillars, in metres.

    The point at a depth on a pillar is its foot plus that depth times its slope. Depths never fall
    down a column, and those of inactive cells mean nothing.
    """

    shape: tuple[int, ...]
    feet: Floats  # [j, i, coordinate]
    slopes: Floats  # [j, i, coordinate]
    depths: Floats  # [k, c, j, b, i, a] for the corner (a, b, c) of the cell (i, j, k)
    thicknesses: Floats  # by number: of all cells as the deck has them, or NaN
    rounding: float  # the difference of two depths that counts as none
    has_boxes: bool  # whether the deck gives sizes, and no corner points

    @property
    def strides(self) -> Integers:
        """What a step along i, j and k adds to a cell's number."""
        nx, ny, _ = self.shape
        return np.array([1, nx, nx * ny])

    def corners(self, numbers: Integers) -> Floats:
        """(n, 8, 3): those of these cells, with i running fastest."""
        i, j, k = np.unravel_index(numbers, self.shape, order="F")
        points = np.empty((len(numbers), 2, 2, 2, 3))
        for b, a in np.ndindex(2, 2):
            pillars = (j + b, i + a, None)
            depths = self.depths[k, :, j, b, i, a, None]
            points[:, :, b, a] = self.feet[pillars] + depths * self.slopes[pillars]
        return points.reshape(-1, 8, 3)

    def facing(self, axis: int) -> tuple[Floats, Floats]:
        """`[j, i, k, c, pillar]`: the depths on both sides of the wall after each column."""
        if axis == 0:
            sides = (self.depths[..., :-1, 1], self.depths[..., 1:, 0])
            order = (2, 4, 0, 1, 3)
        else:
            sides = (self.depths[:, :, :-1, 1], self.depths[:, :, 1:, 0])
            order = (2, 3, 0, 1, 4)
        return sides[0].transpose(order), sides[1].transpose(order)


def make_grid(cells: Cells, kept: Mask) -> Grid:
    """The deck's grid. Only the `kept` cells `[i, j, k]` need a valid geometry."""
    model = cells.model
    what = f"a deck of {shape_text(model.shape)} cells"
    require_memory(_CELL_BYTES * kept.size, what, "crop or coarsen it")
    has_boxes = not model.points.keys() & {"COORD", "ZCORN"}
    pillars, depths = _of_boxes(cells, kept) if has_boxes else _of_corner_points(cells, kept)
    length = units_of(model).length
    thicknesses = (depths[:, 1] - depths[:, 0]).mean(axis=(2, 4))
    typical = thicknesses[kept.T & (thicknesses != 0)]
    if not len(typical):
        raise ValueError("no cell is active: each lacks a thickness, a porosity or ACTNUM")
    # Some programs write heights above sea level, which fall from layer to layer.
    sign = -1 if np.median(typical) < 0 else 1
    rounding = _SAME_DEPTH * length * float(np.median(np.abs(typical)))
    top, bottom = np.moveaxis(pillars * length, 2, 0)
    height = (bottom - top)[..., 2:]
    slopes = np.where(height == 0, [0, 0, 1], (bottom - top) / height)
    return Grid(
        shape=model.shape,
        feet=top - top[..., 2:] * slopes,
        slopes=sign * slopes,
        depths=_in_order(cells, sign * length * depths, kept, rounding),
        thicknesses=(sign * length * thicknesses).clip(0).ravel(),
        rounding=rounding,
        has_boxes=has_boxes,
    )


def _of_corner_points(cells: Cells, kept: Mask) -> tuple[Floats, Floats]:
    """The pillars `[j, i, end, coordinate]`, and the depths as `Grid` holds them."""
    points = cells.model.points
    missing = {"COORD", "ZCORN"} - points.keys()
    if missing:
        raise ValueError(f"corner-point geometry needs COORD and ZCORN: {min(missing)} is missing")
    depths = points.pop("ZCORN").T
    cells.refuse(kept & ~np.isfinite(depths).all(axis=(1, 3, 5)).T, "ZCORN has no value for @")
    known = np.isfinite(points["COORD"]).all(axis=(0, 1))
    held = known[1:, 1:] & known[1:, :-1] & known[:-1, 1:] & known[:-1, :-1]
    cells.refuse(kept & ~held[..., None], "COORD has no value for a pillar of @")
    return points["COORD"].T, depths


def _of_boxes(cells: Cells, kept: Mask) -> tuple[Floats, Floats]:
    """Like `_of_corner_points`, from DX, DY, DZ and TOPS or DEPTHZ."""
    blocks = Blocks(cells)
    x, y = np.meshgrid(blocks.planes(0, kept), blocks.planes(1, kept))
    upright = np.stack([x, y, np.zeros_like(x)], axis=-1)
    sizes = blocks.sizes(2)
    is_valid = (sizes >= 0) & (sizes < np.inf)
    cells.refuse(kept & ~is_valid, "DZ is missing or negative in @")
    levels = np.pad(np.where(is_valid, sizes, 0).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    levels = np.stack([levels[..., :-1], levels[..., 1:]], axis=-1)  # [i, j, k, c]
    nx, ny, nz = kept.shape
    depths = np.empty((nz, 2, ny, 2, nx, 2))
    for b, a in np.ndindex(2, 2):
        tops = _tops(cells, kept, levels[..., 0], a, b)
        depths[:, :, :, b, :, a] = (tops[..., None] + levels).transpose(2, 3, 1, 0)
    return np.stack([upright, upright], axis=2), depths


def _tops(cells: Cells, kept: Mask, above: Floats, a: int, b: int) -> Floats:
    """`[i, j, k]`: where the column would begin, at its corner (a, b), to give a cell its depth.

    `above` is the thickness of the layers above each cell, on which it lies unless TOPS is deeper.
    """
    nx, ny, _ = kept.shape
    if "DEPTHZ" in cells.model.points:
        tops = cells.model.points["DEPTHZ"][a : nx + a, b : ny + b, None]
    elif "TOPS" in cells:
        given = cells["TOPS"]
        # An inactive cell may have any TOPS, so it cannot count if it is below an active one's.
        highest = np.fmin.reduce(np.where(kept, given, np.nan), axis=2, keepdims=True)
        counts = kept | ~(given > highest)
        tops = np.fmax.accumulate(np.where(counts, given - above, np.nan), axis=2)
        tops = np.fmax(tops, np.fmin.reduce(tops, axis=2, keepdims=True))
    else:
        tops = np.zeros((1, 1, 1))
    cells.refuse(kept & ~np.isfinite(tops), "TOPS or DEPTHZ has no value for @")
    return tops


def _in_order(cells: Cells, depths: Floats, kept: Mask, rounding: float) -> Floats:
    """The depths, each at least that above it. Inactive cells shrink to the active ones' faces."""
    given = np.where(kept.T[:, None, :, None, :, None], depths, np.nan)
    ordered = np.fmax.accumulate(given.reshape(-1, *depths.shape[2:]), axis=0)
    first = np.nan_to_num(np.fmin.reduce(ordered, axis=0))
    ordered = np.fmax(ordered, first, out=ordered).reshape(depths.shape)
    cells.warn(
        (ordered > given + rounding).any(axis=(1, 3, 5)).T,
        "ZCORN puts a corner of @ above the corner before it on its pillar. It is moved down to "
        "that one, as simulators do",
    )
    return ordered
