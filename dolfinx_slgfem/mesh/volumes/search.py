"""The volumes at points and along segments. The answers are the same on any number of ranks.

What lies on a face between two cells belongs to the one with the higher number.
"""

from typing import TYPE_CHECKING

import numpy as np
from dolfinx import geometry

from dolfinx_slgfem.mesh.segments import clipped
from dolfinx_slgfem.mesh.volumes.geometry import face_corners
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text

if TYPE_CHECKING:
    from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh

__all__ = ["Search"]

_OFF_MESH = 1e-9  # of the mesh's size: a point so near a cell's box may lie in it
_FLAT = 1e-12  # of the largest simplex in its cell: one that has no volume
_NO_LENGTH = 1e-8  # a shorter share of a segment only touches a cell
_EDGES = {2: [[0, 1]], 3: [[0, 1], [1, 3], [3, 2], [2, 0]]}  # of a face, by dimension


class Search:
    """Finds the rows of cells in `cells`. All methods are collective."""

    def __init__(self, cells: "VolumeMesh") -> None:
        self._cells = cells
        self._margin = _OFF_MESH * np.ptp(cells.box, axis=0).max()
        self._tree: geometry.BoundingBoxTree | None = None

    def at(self, name: str, x: Floats) -> Integers:
        """(n,): the cell at each of the points `x`, or −1 between the cells."""
        cells = self._cells
        low, high = cells.box
        is_outside = ((x < low - self._margin) | (x > high + self._margin)).any(axis=1)
        if is_outside.any():
            raise ValueError(
                f"{name} at {point_text(x[is_outside.argmax()])} lies outside the grid"
            )
        if self._tree is None:
            own = np.arange(cells.num_cells, dtype=np.int32)
            self._tree = geometry.bb_tree(cells.fine, cells.dim, padding=self._margin, entities=own)
        near = geometry.compute_collisions_points(
            self._tree, np.pad(x, ((0, 0), (0, 3 - cells.dim)))
        )
        points = np.arange(len(x)).repeat(np.diff(near.offsets))
        rows = cells.rows[near.array]
        spans = _spans(cells.corners[rows] - x[points, None], np.zeros(cells.dim))
        holds = spans[:, 0] < spans[:, 1]
        found = np.full(len(x), -1)
        np.maximum.at(found, points[holds], rows[holds])
        return cells.comm.allreduce(found, np.maximum)

    def along(self, start: Floats, end: Floats) -> tuple[Integers, Floats]:
        """The cells that the segment passes through, and the share of its length in each."""
        cells = self._cells
        near = np.arange(cells.num_cells)
        for axis in range(cells.dim):
            low, high = cells.extents[near, :, axis].T
            first, last = np.sort([start[axis], end[axis]])
            near = near[(low <= last + self._margin) & (high >= first - self._margin)]
        own = _spans(cells.corners[cells.rows[near]] - start, end - start)
        meets = own[:, 0] < own[:, 1]
        parts = cells.comm.allgather((cells.rows[near[meets]], own[meets]))
        rows, spans = map(np.concatenate, zip(*parts, strict=True))

        cuts = np.unique(spans)
        middles = (cuts[:-1, None] + cuts[1:, None]) / 2
        is_inside = (spans[:, 0] <= middles) & (middles <= spans[:, 1])
        winners = np.where(is_inside, rows, -1).max(axis=1, initial=-1)
        rows, pieces = np.unique(winners, return_inverse=True)
        shares = np.bincount(pieces, np.diff(cuts), len(rows))
        kept = (rows >= 0) & (shares > _NO_LENGTH)
        return rows[kept], shares[kept]


def _spans(corners: Floats, along: Floats) -> Floats:
    """(n, 2): from where to where the segment from 0 to `along` is in the cells with `corners`.

    A cell is cut into simplices around its centre, which leave no gap at a warped face.
    """
    count, _, dim = corners.shape
    faces = corners[:, face_corners(dim)]
    centres = corners.mean(axis=1)
    vertices = faces[:, :, _EDGES[dim]]  # (n, faces, edges, 2, d)
    if dim == 3:
        middles = np.broadcast_to(faces.mean(axis=2)[:, :, None, None], vertices[..., :1, :].shape)
        vertices = np.concatenate([vertices, middles], axis=3)
    edges = vertices.reshape(count, 2 * dim * len(_EDGES[dim]), dim, dim) - centres[:, None, None]
    sizes = np.abs(np.linalg.det(edges))
    is_solid = sizes > _FLAT * sizes.max(axis=1, keepdims=True)
    inverses = np.linalg.inv(np.where(is_solid[..., None, None], edges, np.eye(dim)))
    depths = np.einsum("ni,nsik->nsk", -centres, inverses)  # barycentric, but for the centre's
    gains = along @ inverses
    depths = np.concatenate([depths, 1 - depths.sum(axis=2, keepdims=True)], axis=2)
    gains = np.concatenate([gains, -gains.sum(axis=2, keepdims=True)], axis=2)
    first, last = np.moveaxis(clipped(depths, gains), 2, 0)
    meets = is_solid & (first < last)
    ends = first.min(axis=1, initial=1, where=meets), last.max(axis=1, initial=0, where=meets)
    return np.column_stack(ends)
