"""From permeability to conductivity: NTG, thickness, multipliers, and closed directions."""

from itertools import combinations, product

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.lattice import ROUNDING
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["cell_factors", "face_factors", "floored", "mean_thickness", "varies"]

# The conductance of a cell along a closed direction, as a share of that along its weakest other.
_FLOOR = 1e-9
# A multiplier below this makes a face part of a barrier.
_BARRIER = 0.1


def varies(thickness: Floats, active: Mask) -> bool:
    """Whether the active cells differ in thickness, by more than a file's rounding."""
    return bool(np.ptp(thickness[active]) > ROUNDING * thickness[active].max())


def mean_thickness(thickness: Floats, areas: Floats, active: Mask) -> float:
    """The volume of the active cells over their area."""
    return float(np.average(thickness[active], weights=areas[active]))


def cell_factors(cells: Cells, active: Mask, thickness: Floats | None, areas: Floats) -> Floats:
    """`[i, j, k, axis]`: NTG along x and y, and for a 2D field the thickness over its mean."""
    factors = np.ones((*active.shape, len(cells.axes)))
    if "NTG" in cells:
        cells.refuse(active & ~np.isfinite(cells["NTG"]), "NTG is not a number in @")
        factors[..., np.less(cells.axes, 2)] = np.where(active, cells["NTG"], 1)[..., None]
    if thickness is not None and varies(thickness, active):
        mean = mean_thickness(thickness, areas, active)
        factors *= np.where(active, thickness / mean, 1)[..., None]
    return factors


def face_factors(cells: Cells, active: Mask) -> Floats:
    """`[i, j, k, axis]`: what the multipliers on a cell's two faces do to its conductivity.

    A multiplier divides the resistance between two centres, so it divides that of both half cells.
    The resistance of a row of cells is then the simulator's.
    """
    factors = np.ones((*active.shape, len(cells.axes)))
    faces = {axis: _multipliers(cells, active, axis) for axis in cells.axes}
    if not any((np.nan_to_num(values, nan=1) != 1).any() for values in faces.values()):
        return factors
    for component, (axis, values) in enumerate(faces.items()):
        resistances = 1 / np.nan_to_num(values, nan=1)
        factors[..., component] = 2 / (resistances + np.roll(resistances, 1, axis))
    for (m, first), (n, second) in combinations(enumerate(cells.axes), 2):
        plugs = np.where(active, _plugs(faces, first, second), np.inf)
        factors[..., [m, n]] = np.minimum(factors[..., [m, n]], plugs[..., None])
        cells.warn(
            plugs < 1,
            "a barrier of MULTX, MULTY, MULTZ or MULTFLT bends at @. The mesh follows it to "
            "within a cell, and the flow through it is only roughly that of a simulator",
        )
    return factors


def _multipliers(cells: Cells, active: Mask, axis: int) -> Floats:
    """That of the face after each cell along an axis, or NaN if it joins no two active cells."""
    model = cells.model
    x = "XYZ"[axis]
    joined = active & np.roll(active, -1, axis)
    np.moveaxis(joined, axis, 0)[-1] = False
    faces = np.where(joined, 1, np.nan)
    for name, shift in ((f"MULT{x}", 0), (f"MULT{x}-", 1), (f"TRAN{x}", 0)):
        given = model.settled.get(name, model.arrays.get(name))
        if given is not None:
            given = given[..., cells.layers]
            bad = np.roll(joined, shift, axis) & ~((given >= 0) & (given < np.inf))
            cells.refuse(bad, f"{name} is negative or not a number in @")
            faces *= np.roll(np.abs(given), -shift, axis)
    return faces


def _plugs(faces: dict[int, Floats], first: int, second: int) -> Floats:
    """A factor for each cell at the outer corner of a barrier that bends, and else infinity.

    Such a cell has no face on the barrier, but finite elements let it leak through its corner.
    """
    plugs = np.full(faces[first].shape, np.inf)
    for s, t in product((0, 1), repeat=2):
        # A cell's two faces at one corner, and those of the cell across that corner.
        own = np.minimum(np.roll(faces[first], s, first), np.roll(faces[second], t, second))
        a = np.roll(faces[first], (s, 2 * t - 1), (first, second))
        b = np.roll(faces[second], (2 * s - 1, t), (first, second))
        across = np.maximum(a, b)
        plugs = np.where(
            (own >= _BARRIER) & (across < _BARRIER), np.minimum(plugs, 2 * across), plugs
        )
    return plugs


def floored(cells: Cells, values: Floats, unsealed: Floats, lengths: Floats) -> Floats:
    """The diagonal tensors, with a small value in place of each zero in a cell that conducts.

    `unsealed` holds the tensors before the multipliers, and `lengths` the cells' sizes.
    """
    weakest = np.where(unsealed > 0, unsealed / lengths**2, np.inf).min(axis=-1, keepdims=True)
    closed = (values == 0) & np.isfinite(weakest)
    for component, axis in enumerate(cells.axes):
        x = "XYZ"[axis]
        cells.warn(
            closed[..., component],
            f"PERM{x} or a multiplier such as MULT{x} is 0 in @. A cell cannot be solved on with "
            f"one direction closed, so that direction conducts {_FLOOR:g} times what the others do",
        )
    return np.where(closed, _FLOOR * weakest * lengths**2, values)
