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
    cells, hats = _search(lattice, coarse.corners, x)
    if (outside := hats.min(axis=1) < -1e-8).any():
        raise ValueError(f"{name} at {point_text(x[outside.argmax()])} lies outside the mesh")
    vertices = lattice.points[lattice.hats.argmax(axis=0)]
    fine, weights = _search(lattice, lattice.points[lattice.cells].astype(float), hats @ vertices)
    return Location(cells, lattice.cells[fine], weights)


def _search(lattice: Lattice, corners: Floats, x: Floats) -> tuple[Integers, Floats]:
    """For each point, the cell that it lies deepest in and that cell's hats, negative outside."""
    centres, unit = corners.mean(axis=1), np.ptp(corners, axis=1).mean(axis=0)
    radius = 1.001 * np.linalg.norm((corners - centres[:, None]) / unit, axis=-1).max()
    pairs = KDTree(x / unit).sparse_distance_matrix(
        KDTree(centres / unit), radius, output_type="ndarray"
    )
    point, cell = pairs["i"], pairs["j"]
    hats = _hats_at(lattice, corners[cell] - centres[cell, None], x[point] - centres[cell])
    order = np.lexsort((cell, -hats.min(axis=1), point))
    best = order[np.unique(point[order], return_index=True)[1]]
    found, values = np.zeros(len(x), dtype=int), np.full((len(x), corners.shape[1]), -1.0)
    found[point[best]], values[point[best]] = cell[best], hats[best]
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
        done = (np.abs(miss) <= 1e-13 * np.ptp(corners, axis=1)).all(axis=1)
        if done.all():
            break
        step = np.linalg.pinv(mapped[..., 1:]) @ miss[..., None]
        reference = np.clip(reference + step[..., 0], -2, 3)
    close = (np.abs(miss) <= 1e-9 * np.ptp(corners, axis=1)).all(axis=1)
    return np.where(close[:, None], table[0], -1.0)
