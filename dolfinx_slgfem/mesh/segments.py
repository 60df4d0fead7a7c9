"""Which fine cells a straight segment passes through."""

import numpy as np

from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["clipped", "passages"]

_ON_FACET = 1e-9  # of a cell's width


def passages(layout: Layout, start: Floats, end: Floats) -> tuple[Integers, Integers, Floats]:
    """The rows and fine cells of this rank that the segment meets, and (n, 2) from where to where.

    0 is `start` and 1 is `end`. A segment along a facet meets the cells on both sides.
    """
    coarse = layout.coarse
    lattice = layout.lattice
    along = end - start
    low, high = np.moveaxis(coarse.boxes[layout.cells] - start, 1, 0)
    widths = np.tile(high - low, 2)
    spans = clipped(np.hstack([-low, high]) / widths, np.append(along, -along) / widths)
    rows = np.flatnonzero(spans[:, 0] < spans[:, 1])
    corners = (coarse.coordinates(layout.cells[rows]) - start)[:, lattice.cells]
    spans = clipped(*_depths(lattice, corners, along))
    near, cells = np.nonzero(spans[..., 0] < spans[..., 1])
    return rows[near], cells, spans[near, cells]


def _depths(lattice: Lattice, corners: Floats, along: Floats) -> tuple[Floats, Floats]:
    """(..., facets) each: how deep the origin lies behind each facet, and the gain `along`."""
    facets = corners[..., lattice.topology[-2], :]
    centres = facets.mean(axis=-2)
    if lattice.dim == 2:
        normals = (facets[..., 1, ::-1] - facets[..., 0, ::-1]) * [1, -1]
    else:  # of a warped quadrilateral, the plane of its diagonals
        normals = np.cross(
            facets[..., -1, :] - facets[..., 0, :], facets[..., 2, :] - facets[..., 1, :]
        )
    inward = corners.mean(axis=-2, keepdims=True) - centres
    normals /= 2 * (normals * inward).sum(axis=-1, keepdims=True)
    return -(normals * centres).sum(axis=-1), normals @ along


def clipped(depths: Floats, gains: Floats) -> Floats:
    """(..., 2): the part of [0, 1] where `depths` + t `gains` ≥ 0 all along the last axis.

    This is the clipping of Cyrus and Beck (Computers & Graphics 3, 1978).
    """
    parallel = np.abs(gains) <= _ON_FACET
    crossings = -depths / np.where(parallel, 1, gains)
    first = crossings.max(axis=-1, initial=0, where=gains > _ON_FACET)
    last = crossings.min(axis=-1, initial=1, where=gains < -_ON_FACET)
    beside = (parallel & (depths < -_ON_FACET)).any(axis=-1)
    return np.stack([first, np.where(beside, first, last)], axis=-1)
