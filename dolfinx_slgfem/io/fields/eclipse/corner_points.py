"""Corner-point geometry: the pillars of COORD, and the depths on them of ZCORN."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.keywords import READ_DECK
from dolfinx_slgfem.io.fields.eclipse.lattice import corners, extended, folded, nearest, opened
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["CornerPoints", "trilinear_volumes"]

# Shares of a typical cell's height.
_PINCHED = 1e-6
_SAME_DEPTH = 1e-3


@dataclass(frozen=True)
class CornerPoints:
    """Cells with eight corners of their own, which must be those of their neighbours too."""

    cells: Cells

    def __post_init__(self) -> None:
        missing = {"COORD", "ZCORN"} - self.cells.model.points.keys()
        if missing:
            raise ValueError(
                f"corner-point geometry needs COORD and ZCORN: {min(missing)} is missing"
            )

    @property
    def _depths(self) -> Floats:
        """`[a, b, c, i, j, k]` for the corner (a, b, c) of the cell (i, j, k)."""
        return self.cells.model.points["ZCORN"].transpose(0, 2, 4, 1, 3, 5)[..., self.cells.layers]

    @property
    def _pillars(self) -> Floats:
        """`[i, j, end, coordinate]`"""
        return self.cells.model.points["COORD"].transpose(2, 3, 1, 0)

    def volumes(self) -> Floats:
        """Those of the trilinear cells."""
        layers = range(self._depths.shape[-1])
        return np.stack([trilinear_volumes(self._corners(k)) for k in layers], -1)

    def thicknesses(self, axis: int) -> Floats:
        """The cells' heights, or for x and y their volumes over the areas of their sections."""
        if axis == 2:
            return np.abs((self._depths[:, :, 1] - self._depths[:, :, 0]).mean(axis=(0, 1)))
        areas = np.empty(self._depths.shape[3:])
        for k in range(areas.shape[2]):
            (a, b), (c, d) = self._corners(k).mean(axis=axis)
            areas[..., k] = np.linalg.norm(np.cross(d - a, c - b), axis=-1) / 2
        return np.where(areas == 0, 1, self.volumes() / areas)  # `nodes` refuses the flat ones

    def nodes(self, active: Mask) -> Floats:
        """The corners of the cells. Those that only inactive cells have are mended if need be."""
        cells = self.cells
        depths = self._depths
        cells.refuse(active & ~np.isfinite(depths).all(axis=(0, 1, 2)), "ZCORN has no value for @")
        heights = depths[:, :, 1] - depths[:, :, 0]
        typical = np.median(heights.mean(axis=(0, 1))[active])
        # Some programs write heights above sea level, which fall from layer to layer.
        sign = -1 if typical < 0 else 1
        if sign < 0:
            depths = -depths
            heights = -heights
        lowest = heights.min(axis=(0, 1))
        if cells.dropped != 2:
            cells.refuse(
                active & (lowest <= _PINCHED * abs(typical)),
                "the pinched @ cannot be meshed, having an edge of no height in ZCORN: set ACTNUM "
                "to 0 there, choose one layer, or use ",
                READ_DECK,
            )
        z = sign * self._shared(depths, active, lowest > 0, _SAME_DEPTH * abs(typical))
        nodes = _on_pillars(self._pillars, z)
        bad = folded(nodes)
        if bad.any() and not (bad & active).any():
            # The pillars that no active cell needs are put in line with the others.
            used = np.isfinite(_extremes(depths, active)[0]).any(axis=2)
            nodes[..., :2] = extended(nodes[..., :2], used)
            bad = folded(nodes)
        bad = bad & active if (bad & active).any() else bad
        cells.refuse(bad, "COORD and ZCORN make @ flat or folded, which cannot be meshed")
        return nodes

    def _corners(self, k: int) -> Floats:
        """`[a, b, c, i, j, coordinate]` for the cells of a layer."""
        depths = self._depths[..., k]
        points = np.empty((*depths.shape, 3))
        for corner, at in corners(3):
            points[corner] = _on_pillars(self._pillars[at[:2]], depths[corner][..., None])[:, :, 0]
        return points

    def _shared(self, depths: Floats, active: Mask, upright: Mask, tolerance: float) -> Floats:
        """One depth for each node, rising along each pillar."""
        low, high = _extremes(depths, active)
        deepest = np.maximum.accumulate(high, axis=2)
        broken = np.zeros_like(active)
        agrees = upright.copy()
        for corner, at in corners(3):
            broken |= np.maximum(deepest[at] - depths[corner], depths[corner] - low[at]) > tolerance
            agrees &= np.isinf(low[at]) | (np.abs(depths[corner] - low[at]) <= tolerance)
        self.cells.refuse(
            active & broken,
            "ZCORN has a fault, or a gap between layers, at @: cells must share their corners with "
            "their neighbours. Use ",
            READ_DECK,
            ", or make the cells on one side inactive with ACTNUM",
        )
        z = (low + high) / 2  # NaN where no active cell is
        if not active.all():
            # Inactive cells keep their corners where those fit in.
            low, high = _extremes(depths, agrees & np.isfinite(depths).all(axis=(0, 1, 2)))
            whole = np.where(np.isnan(z) & (high - low <= tolerance), (low + high) / 2, z)
            rising = ~(whole < np.fmax.accumulate(whole, axis=2)).any(axis=2, keepdims=True)
            z = _interpolated(np.where(rising, whole, z))
        return opened(z)


def _extremes(depths: Floats, among: Mask) -> tuple[Floats, Floats]:
    """The least and the greatest depth that these cells give each node."""
    low = np.full(np.add(among.shape, 1), np.inf, order="F")
    high = -low
    for corner, at in corners(3):
        np.minimum(low[at], depths[corner], out=low[at], where=among)
        np.maximum(high[at], depths[corner], out=high[at], where=among)
    return low, high


def _interpolated(z: Floats) -> Floats:
    """Depths for the nodes that have NaN, in the proportions of the layers' mean thicknesses."""
    known = ~np.isnan(z)
    steps = np.diff(z, axis=2)
    means = np.where(steps > 0, steps, 0).sum((0, 1)) / (steps > 0).sum((0, 1))
    levels = np.r_[0, np.cumsum(np.where(np.isnan(means), np.nanmean(means), means))]
    count = len(levels)
    above = np.maximum.accumulate(np.where(known, np.arange(count), -1), axis=2)
    below = np.minimum.accumulate(np.where(known, np.arange(count), count)[..., ::-1], 2)[..., ::-1]
    above = np.where(above < 0, below, above)
    below = np.where(below == count, above, below)
    above = above.clip(0, count - 1)
    below = below.clip(0, count - 1)
    share = np.where(below > above, (levels - levels[above]) / (levels[below] - levels[above]), 0)
    upper, lower = (np.take_along_axis(z - levels, k, axis=2) for k in (above, below))
    z = np.where(known, z, levels + upper + share * (lower - upper))
    pillars = known.any(axis=2)
    others = extended(z[..., :1], pillars) + nearest(z - z[..., :1], pillars)
    return np.where(pillars[..., None], z, others)


def _on_pillars(pillars: Floats, z: Floats) -> Floats:
    """The points at the depths `z[i, j, :]`. A pillar whose ends have one depth is upright."""
    top = pillars[:, :, :1]
    bottom = pillars[:, :, 1:]
    height = (bottom - top)[..., 2:]
    points = top + (z[..., None] - top[..., 2:]) * np.where(height == 0, 0, (bottom - top) / height)
    points[..., 2] = z
    return points


def trilinear_volumes(points: Floats) -> Floats:
    """The volumes of trilinear cells with the corners `points[a, b, c]`."""

    def derivative(*axes: int) -> Floats:
        values = points
        for axis in axes:
            values = np.diff(values, axis=axis)
        return np.asarray(values.mean(axis=(0, 1, 2)))

    def det(*columns: Floats) -> Floats:
        return np.asarray(np.einsum("...i,...i", np.cross(columns[0], columns[1]), columns[2]))

    u = derivative(0)
    v = derivative(1)
    w = derivative(2)
    uv = derivative(0, 1)
    uw = derivative(0, 2)
    vw = derivative(1, 2)
    return np.abs(det(u, v, w) + (det(u, uv, uw) + det(uv, v, vw) + det(uw, vw, w)) / 12)
