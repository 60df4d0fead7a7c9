"""The faces and sizes of cells that are given by their `corners` (n, 2^d, d), as in `Volumes`."""

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["bulk_volumes", "cell_axes", "face_areas", "face_corners", "half_conductances", "spokes"]


def face_corners(dim: int) -> Integers:
    """(2 d, 2^(d − 1)): which of a cell's corners each of its faces has."""
    corners = np.arange(2**dim)
    return np.array([corners[(corners >> face // 2) % 2 == face % 2] for face in range(2 * dim)])


def face_areas(points: Floats) -> Floats:
    """(n, d): the normals, of any sign, times the areas of the faces with these corner `points`."""
    if points.shape[2] == 2:
        return (points[:, 1] - points[:, 0])[:, ::-1] * [1, -1]
    return np.cross(points[:, 3] - points[:, 0], points[:, 2] - points[:, 1]) / 2


def spokes(corners: Floats, face: int) -> Floats:
    """(n, d): from each cell's centre to that of its `face`."""
    weights = np.full(corners.shape[1], -1.0)
    weights[face_corners(corners.shape[2])[face]] = 1
    return weights @ (corners - corners[:, :1]) / len(weights)


def cell_axes(corners: Floats) -> Floats:
    """(n, d, d): along i, j and k, the vector from the centre of one face to that opposite."""
    return np.stack([2 * spokes(corners, 2 * axis + 1) for axis in range(corners.shape[2])], 1)


def half_conductances(corners: Floats, face: int) -> Floats:
    """(n,): |A·s| / s·s, with the area A of the `face` and the spoke s from the cell's centre."""
    spoke = spokes(corners, face)
    squares = np.einsum("ni,ni->n", spoke, spoke)
    return _cones(corners, face, spoke) / np.where(squares > 0, squares, np.inf)


def bulk_volumes(corners: Floats) -> Floats:
    """(n,): the cells' volumes, as the sums of the pyramids on their faces."""
    dim = corners.shape[2]
    return sum(_cones(corners, face, spokes(corners, face)) for face in range(2 * dim)) / dim


def _cones(corners: Floats, face: int, spoke: Floats) -> Floats:
    areas = face_areas(corners[:, face_corners(corners.shape[2])[face]])
    return np.abs(np.einsum("ni,ni->n", areas, spoke))
