"""Which fine cell holds a point, and the values of its hats there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text, real_array

__all__ = ["Location", "as_points", "locate"]

# A point lies in a cell as long as none of the cell's hats is lower there.
_LOWEST_COARSE_HAT = -1e-8
_LOWEST_FINE_HAT = -1e-6
# How far Newton's method may miss a point, as a share of the cell's width.
_MISS_TO_STOP = 1e-13
_MISS_TO_ACCEPT = 1e-9


@dataclass(frozen=True, eq=False)
class Location:
    """A function's value at point i is `weights[i] @ values[cells[i], points[i]]`."""

    cells: Integers  # (n,): coarse cells
    points: Integers  # (n, vertices): lattice points
    weights: Floats  # (n, vertices)


def as_points(name: str, points: Any, dim: int) -> Floats:
    """(n, dim): one point or several. In 2D, DOLFINx's third coordinate 0 is dropped."""
    x = np.atleast_2d(real_array(name, points))
    if x.size == 0:
        return np.zeros((0, dim))
    if x.ndim != 2 or x.shape[1] not in (dim, 3) or x[:, dim:].any() or not np.isfinite(x).all():
        raise ValueError(f"{name} must have {dim} finite coordinates a point, not {points!r:.80}")
    return x[:, :dim]


def locate(coarse: CoarseMesh, name: str, points: Any) -> Location:
    """Find `points`, which messages call `name`. The same on every rank, and not collective."""
    lattice = coarse.lattice
    x = as_points(name, points, lattice.dim)
    search = _in_straight if coarse.is_straight else _in_moved
    cells, fine, weights = search(coarse, x)
    outside = cells < 0
    if outside.any():
        raise ValueError(f"{name} at {point_text(x[outside.argmax()])} lies outside the mesh")
    return Location(cells, lattice.cells[fine], weights)


def _in_straight(coarse: CoarseMesh, x: Floats) -> tuple[Integers, Integers, Floats]:
    """Each point's coarse cell, or -1 outside, its fine cell, and the hats of that."""
    lattice = coarse.lattice
    cells, hats = _search(lattice, coarse.corners, x)
    reference = hats @ lattice.points[lattice.vertices]
    fine, weights = _search(lattice, lattice.points[lattice.cells].astype(float), reference)
    return np.where(hats.min(axis=1) < _LOWEST_COARSE_HAT, -1, cells), fine, weights


def _in_moved(coarse: CoarseMesh, x: Floats) -> tuple[Integers, Integers, Floats]:
    """`_in_straight` for moved fine nodes: search the coarse cells whose boxes hold a point."""
    lattice = coarse.lattice
    cells = np.full(len(x), -1)
    fine = np.zeros(len(x), dtype=int)
    weights = np.full((len(x), lattice.cells.shape[1]), _LOWEST_FINE_HAT)
    point, cell = _candidates(coarse.boxes, x)
    for candidate in np.unique(cell):
        near = point[cell == candidate]
        found, hats = _search(lattice, coarse.coordinates(candidate)[lattice.cells], x[near])
        deeper = hats.min(axis=1) > weights[near].min(axis=1)
        better = near[deeper]
        cells[better] = candidate
        fine[better] = found[deeper]
        weights[better] = hats[deeper]
    return cells, fine, weights


def _candidates(corners: Floats, x: Floats) -> tuple[Integers, Integers]:
    """The pairs of a point and a cell whose bounding box holds it."""
    low = corners.min(axis=1)
    high = corners.max(axis=1)
    centres = (low + high) / 2
    reach = 0.5001 * (high - low)
    unit = (high - low).mean(axis=0)
    pairs = KDTree(x / unit).sparse_distance_matrix(
        KDTree(centres / unit), (reach / unit).max(), p=np.inf, output_type="ndarray"
    )
    pairs = pairs[(np.abs(x[pairs["i"]] - centres[pairs["j"]]) <= reach[pairs["j"]]).all(axis=1)]
    return pairs["i"], pairs["j"]


def _search(lattice: Lattice, corners: Floats, x: Floats) -> tuple[Integers, Floats]:
    """For each point, the cell that it lies deepest in and that cell's hats, negative outside."""
    point, cell = _candidates(corners, x)
    centres = corners.mean(axis=1)
    hats = _hats_at(lattice, corners[cell] - centres[cell, None], x[point] - centres[cell])
    order = np.lexsort((cell, -hats.min(axis=1), point))
    best = order[np.unique(point[order], return_index=True)[1]]
    found = np.zeros(len(x), dtype=int)
    values = np.full((len(x), corners.shape[1]), -1.0)
    found[point[best]] = cell[best]
    values[point[best]] = hats[best]
    return found, values


def _hats_at(lattice: Lattice, corners: Floats, x: Floats) -> Floats:
    """(n, vertices): the hats of cell i at point i, by Newton's method; -1 where it fails."""
    if len(x) == 0:
        return np.zeros(corners.shape[:2])
    reference = np.full(x.shape, 1 / (lattice.dim + 1) if lattice.is_simplex else 0.5)
    for _ in range(20):
        table = lattice.element.tabulate(1, reference)[..., 0]
        mapped = np.einsum("knv,nvi->nik", table, corners)
        miss = x - mapped[..., 0]
        done = (np.abs(miss) <= _MISS_TO_STOP * np.ptp(corners, axis=1)).all(axis=1)
        if done.all():
            break
        step = np.linalg.pinv(mapped[..., 1:]) @ miss[..., None]
        reference = np.clip(reference + step[..., 0], -2, 3)
    close = (np.abs(miss) <= _MISS_TO_ACCEPT * np.ptp(corners, axis=1)).all(axis=1)
    return np.where(close[:, None], table[0], -1.0)
