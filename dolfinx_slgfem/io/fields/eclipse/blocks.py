"""Block-centred geometry: DX, DY, DZ and TOPS."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.lattice import ROUNDING, between, extended, nearest, opened
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["Blocks"]

_INACTIVE_WEIGHT = 1e-12  # in a mean, so that such cells count only where no other is near


@dataclass(frozen=True)
class Blocks:
    """Cells that are boxes. Each is joined to its neighbours, whatever their depths."""

    cells: Cells

    def volumes(self) -> Floats:
        """NaN where the deck does not say."""
        return self.sizes(0) * self.sizes(1) * self.sizes(2)

    def thicknesses(self, axis: int) -> Floats:
        """The cells' sizes along an axis, which are 1 if the deck gives none."""
        sizes = self.sizes(axis)
        return sizes if (sizes > 0).any() else np.ones(sizes.shape)

    def nodes(self, active: Mask) -> Floats | None:
        """The corners of the cells, from 0, if the deck gives their sizes."""
        cells = self.cells
        tops = self._tops(active)
        missing = [f"D{'XYZ'[axis]}" for axis in cells.axes if f"D{'XYZ'[axis]}" not in cells]
        if len(missing) == len(cells.axes) and (tops is None or cells.dropped == 2):
            return None
        if missing:
            raise ValueError(f"{missing[0]} is missing, while other sizes or depths are given")
        x, y = (self.planes(axis, active) for axis in (0, 1))
        if tops is None:
            tops = np.zeros((len(x), len(y)))
        if cells.dropped == 2:
            z = tops[..., None] + np.arange(2)
        else:
            z = self._depths(tops - tops.min(), active)
        return np.stack(np.broadcast_arrays(x[:, None, None], y[:, None], z), axis=-1)

    def sizes(self, axis: int) -> Floats:
        """DX, DY or DZ. A cell with no value takes that above it, or the only one there is."""
        model = self.cells.model
        name = f"D{'XYZ'[axis]}"
        if name not in model.arrays:
            return np.full(model.shape, np.nan)[..., self.cells.layers]
        sizes = model.arrays[name]
        given = ~np.isnan(sizes)
        if _is_uniform(sizes[given]) and given.any():
            sizes = np.full(sizes.shape, sizes[given].max())
        elif not given.all():
            above = np.maximum.accumulate(given * np.arange(sizes.shape[2]), axis=2)
            sizes = np.take_along_axis(sizes, above, axis=2)
        return sizes[..., self.cells.layers]

    def planes(self, axis: int, active: Mask) -> Floats:
        """The x or the y of the planes between the cells."""
        if axis == self.cells.dropped:
            return np.arange(2.0)
        name = f"D{'XY'[axis]}"
        sizes = self.sizes(axis)
        others = (1 - axis, 2)
        valid = (sizes > 0) & (sizes < np.inf)
        self.cells.refuse(active & ~valid, f"{name} is missing or not positive in @")
        used = np.where(active.any(others, keepdims=True), active, valid)
        widths = np.where(used, sizes, 0).max(others, keepdims=True)
        self.cells.refuse(
            active & (sizes < (1 - ROUNDING) * widths),
            f"{name} is smaller in @ than in other cells with the same {'ij'[axis]}, so the cells "
            "do not meet face to face: give the grid as COORD and ZCORN",
        )
        return _sums(nearest(widths.ravel(), widths.ravel() > 0))

    def _tops(self, active: Mask) -> Floats | None:
        """The depth of the grid's top at each corner of the columns, unless it is flat."""
        cells = self.cells
        corners = cells.model.points.get("DEPTHZ")
        if corners is not None:
            if not np.isfinite(corners).all():
                raise ValueError("DEPTHZ needs a finite number for each corner")
            return corners
        if "TOPS" not in cells:
            return None
        # Inactive cells may have any TOPS, so that of the first active cell counts, if it has one.
        first = active.argmax(axis=2)[..., None]
        sizes = np.nan_to_num(self.sizes(2), posinf=0, neginf=0).clip(0)
        tops = np.take_along_axis(cells["TOPS"] - (sizes.cumsum(axis=2) - sizes), first, 2)[..., 0]
        tops = np.where(np.isnan(tops), cells.model.arrays["TOPS"][..., 0], tops)
        known = active.any(axis=2) & np.isfinite(tops)
        if _is_uniform(tops[known]):
            return None
        if cells.dropped != 2:
            cells.refuse(active & ~known[..., None], "TOPS has no value for @")
        tops = extended(tops, known)
        corners = between(np.pad(tops, 1, "reflect", reflect_type="odd"), 0, 1)
        # Smoothing moves the cells beside a step by a quarter of it.
        moved = np.abs(between(corners, 0, 1) - tops)[..., None]
        cells.warn(
            active & (moved > 0.25 * sizes) & (sizes > 0),
            "TOPS has steps of more than a cell's thickness at @. They are taken as slopes of "
            "unbroken layers, which is wrong if they are faults",
        )
        return corners

    def _depths(self, tops: Floats, active: Mask) -> Floats:
        """The z of the nodes. An edge is as long as the active cells around it are thick."""
        cells = self.cells
        sizes = self.sizes(2)
        cells.refuse(active & (sizes == 0), "DZ is 0 in the pinched @: set ACTNUM to 0 there")
        valid = (sizes >= 0) & (sizes < np.inf)
        cells.refuse(active & ~valid, "DZ is missing or negative in @")
        used = np.where(active.any((0, 1)), active, valid)
        thickest = np.where(used, sizes, 0).max((0, 1))
        if not (active & (sizes < (1 - ROUNDING) * thickest)).any():
            return opened(tops[..., None] + _sums(thickest))
        sizes = nearest(np.where(valid, sizes, thickest), active.any(axis=2))
        weights = np.pad(active + _INACTIVE_WEIGHT, ((1, 1), (1, 1), (0, 0)))
        padded = np.pad(sizes, ((1, 1), (1, 1), (0, 0)))
        lengths = between(padded * weights, 0, 1) / between(weights, 0, 1)
        cells.warn(
            active & (np.abs(between(lengths, 0, 1) - sizes) > 0.1 * sizes),
            "DZ jumps between neighbours. The mesh has unbroken layers, which changes the "
            "thickness of @ by more than 10%",
        )
        return opened(tops[..., None] + np.pad(lengths.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))))


def _sums(widths: Floats) -> Floats:
    """The ends of intervals of these widths, from 0."""
    if _is_uniform(widths):
        return np.arange(len(widths) + 1) * widths.max()
    return np.concatenate([[0], np.cumsum(widths)])


def _is_uniform(values: Floats) -> bool:
    return np.allclose(values, values[:1], rtol=ROUNDING, atol=0)
