"""A well's index in each of its cells: the rate for a unit of pressure, times the viscosity.

A cell's pressure is that at the distance r₀ from the bore, so the index is
2π kh / (ln(r₀ / r) + skin). See Peaceman, SPE Journal 23 (1983).
"""

from typing import NamedTuple

import numpy as np

from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.geometry import cell_axes
from dolfinx_slgfem.problem.two_point.well import Completions
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["Openings", "crossed", "listed"]

_PEACEMAN = 0.28
# Simulators measure a cell's length and width from above, and its thickness straight down.
_AS_SIMULATED = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])


class Openings(NamedTuple):
    """The n cells in which a well is open."""

    rows: Integers
    capacities: Floats  # kh, or what stands for it
    logarithms: Floats  # ln(r₀ / r) + skin
    follow_rock: Mask  # whether the index grows with the cell's permeability


def crossed(
    volumes: Volumes, rows: Integers, pieces: Floats, radius: float, skin: float
) -> Openings:
    """Those of a bore with these vectors `pieces` (n, d) within the cells `rows`."""
    axes = cell_axes(volumes.corners[rows])
    crossings = np.tile([0.0, 0.0, 1.0], (len(rows), 1))
    if axes.shape[1] == 3:
        crossings = np.abs(np.einsum("ni,nik->nk", pieces, np.linalg.pinv(axes)))
    capacities, outer = _radial_flow(volumes, rows, axes, crossings)
    return Openings(rows, capacities, outer - np.log(radius) + skin, np.ones(len(rows), dtype=bool))


def listed(volumes: Volumes, given: Completions, radius: float, skin: float) -> Openings:
    """Those that a deck has `given` for active cells, with another `radius` and more `skin`."""
    rows = volumes.numbers.searchsorted(given.numbers).clip(max=len(volumes.numbers) - 1)
    axes = cell_axes(volumes.corners[rows]) * _AS_SIMULATED
    capacities, outer = _radial_flow(volumes, rows, axes, np.eye(3)[given.axes])
    has_index = ~np.isnan(given.indices)
    has_capacity = ~np.isnan(given.flow_capacities)
    capacities = np.where(has_capacity, given.flow_capacities, capacities)
    with np.errstate(all="ignore"):
        outer = np.where(np.isnan(given.outer_radii), outer, np.log(given.outer_radii))
        logarithms = outer - np.log(given.radii) + given.skins
        # A given index needs no permeability, as long as the radius and the skin stay.
        capacities = np.where(has_index & (capacities == 0), given.indices, capacities)
        logarithms = np.where(has_index, 2 * np.pi * capacities / given.indices, logarithms)
    logarithms += np.log(given.radius / radius) + skin
    is_open = (volumes.numbers[rows] == given.numbers) & (given.indices != 0)
    capacities = capacities * given.multipliers * is_open
    return Openings(rows, capacities, logarithms, ~(has_index | has_capacity))


def _radial_flow(
    volumes: Volumes, rows: Integers, axes: Floats, crossings: Floats
) -> tuple[Floats, Floats]:
    """kh and ln r₀ of bores that cross these shares `crossings` (n, 3) of the cells' `axes`.

    A slanted bore takes the root of the sum of the squares of its three parts' kh, and the mean of
    their ln r₀ with those squares as weights. A 2D cell has a thickness of 1.
    """
    dim = len(volumes.shape)
    sizes = np.ones((len(rows), 3))
    sizes[:, :dim] = np.linalg.norm(axes, axis=2)
    sizes[:, 2] *= volumes.net_to_gross[rows]
    permeabilities = np.zeros_like(sizes)
    permeabilities[:, :dim] = volumes.permeabilities[rows]

    # For each axis, these are the two across it.
    k1, k2 = (np.roll(permeabilities, -shift, axis=1) for shift in (1, 2))
    d1, d2 = (np.roll(sizes, -shift, axis=1) for shift in (1, 2))
    squares = k1 * k2 * (crossings * sizes) ** 2
    total = squares.sum(axis=1)
    with np.errstate(all="ignore"):
        outer = _PEACEMAN * np.sqrt(k2 * d1**2 + k1 * d2**2) / (np.sqrt(k1) + np.sqrt(k2))
        weighted = np.where(squares > 0, squares * np.log(outer), 0).sum(axis=1)
    return np.sqrt(total), weighted / np.where(total > 0, total, 1)
