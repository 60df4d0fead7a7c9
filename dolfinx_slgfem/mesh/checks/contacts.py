"""Where the boundary of a coarse mesh runs through its cells, or along them.

A mesh without folds covers a point twice only if its boundary enters another cell. So each facet
of the boundary gets *probes*: its edges, drawn in a little towards its middle, once just inside its
cell and once just outside. A cell that an inner probe meets overlaps, and one that an outer probe
meets touches the facet without sharing it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import basix
import numpy as np

from dolfinx_slgfem.mesh.checks.boxes import meeting_boxes
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["NEAR", "Contacts", "find_contacts", "outward_normals"]

NEAR = 1e-5  # the share of a cell's size within which two places count as one
_DRAWN_IN = 0.0137  # no simple fraction, so that no probe runs between the cells of a regular mesh
# For a facet with so many vertices: those at which its edges start, and those at which they end.
_EDGES = {2: ([0], [1]), 3: ([0, 1, 2], [1, 2, 0]), 4: ([0, 1, 3, 2], [1, 3, 2, 0])}


@dataclass(frozen=True, eq=False)
class Contacts:
    """Pairs of a facet of the boundary and another cell."""

    cells: Integers  # (n,): the facet's own cell
    sides: Integers  # (n,): which of that cell's facets it is
    others: Integers  # (n,)
    points: Floats  # (n, dim): a point of each contact


def outward_normals(coarse: CoarseMesh) -> Floats:
    """(cells, facets, dim): at the middle of each facet, of any length."""
    x = coarse.corners - coarse.corners[:, :1]
    local = np.array(coarse.lattice.topology[-2])
    unit = np.eye(x.shape[1])
    if coarse.lattice.dim == 2:
        normals = ((unit[local[:, 1]] - unit[local[:, 0]]) @ x)[..., ::-1] * (1, -1)
    else:  # of a quadrilateral, these are the diagonals
        first, second = (unit[local[:, a]] - unit[local[:, b]] for a, b in ((-1, 0), (2, 1)))
        normals = np.cross(first @ x, second @ x)
    away = (unit[local].mean(axis=1) - unit.mean(axis=0)) @ x
    return normals * np.sign(np.einsum("cfi,cfi->cf", normals, away))[..., None]


def find_contacts(coarse: CoarseMesh, normals: Floats) -> tuple[Contacts, Contacts]:
    """The overlaps, of which only the first ones found are listed, and else all that touches."""
    cells, sides = np.nonzero(coarse.exterior)
    origin = coarse.nodes.min(axis=0)  # map coordinates would cost digits
    corners = coarse.corners - origin
    probes = _probes(coarse, corners[cells], sides)
    # A cell lies behind these planes even where its facets are warped.
    offsets = _largest(normals @ corners.swapaxes(1, 2))
    own = np.arange(len(corners))[:, None]
    around = np.bincount(coarse.facets.ravel(), np.repeat(own, normals.shape[1])).astype(int)
    neighbours = np.where(coarse.exterior, own, around[coarse.facets] - own)
    nothing = np.zeros(0, dtype=np.int64)
    found = [[(nothing, nothing, np.zeros((0, len(origin))))] for _ in range(2)]
    probe_boxes = _boxes(probes.reshape(len(cells), -1, len(origin)))
    for facets, others in meeting_boxes(probe_boxes, _boxes(corners)):
        # Cells that share a facet lie on its two sides. Across the boundary, a cell has itself.
        apart = ~_largest(neighbours[cells[facets]] == others[:, None])
        facets = facets[apart]
        others = others[apart]
        planes = normals[others]
        limits = offsets[others, :, None]
        for side, hits in enumerate(found):
            ends = probes[facets, side]
            rows, x = _clip(ends, planes @ ends.swapaxes(1, 2) - limits)
            inside = _contain(coarse.lattice, corners[others[rows]] - x[:, None])
            hits.append((facets[rows[inside]], others[rows[inside]], x[inside] + origin))
        if len(found[0][-1][0]):
            break

    def joined(hits: Sequence[tuple[Integers, Integers, Floats]]) -> Contacts:
        facets, others, points = map(np.concatenate, zip(*hits, strict=True))
        return Contacts(cells[facets], sides[facets], others, points)

    return joined(found[0]), joined(found[1])


def _probes(coarse: CoarseMesh, corners: Floats, sides: Integers) -> Floats:
    """(facets, 2, facet vertices, dim): the vertices of the inner and the outer probes."""
    lattice = coarse.lattice
    local = np.array(coarse.lattice.topology[-2])
    vertices = basix.geometry(lattice.cell_type)
    middles = vertices[local].mean(axis=1, keepdims=True)
    drawn = vertices[local] + _DRAWN_IN * (middles - vertices[local])
    on_facet, at_centre = (
        lattice.element.tabulate(0, np.concatenate(x))[0, :, :, 0].reshape(*local.shape, -1)
        for x in (drawn, drawn + vertices.mean(axis=0) - middles)
    )
    x = on_facet[sides] @ corners
    inward = (at_centre - on_facet)[sides] @ corners
    # A step from the end of a long cell must stay short beside the facet.
    width = np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).min(axis=1)[:, None]
    step = NEAR * inward * np.minimum(1, width / np.linalg.norm(inward, axis=2))[..., None]
    return np.stack([x + step, x - step], axis=1)


def _clip(ends: Floats, heights: Floats) -> tuple[Integers, Floats]:
    """The middle of each probe's part that lies behind all planes, and its row.

    `ends` are (n, facet vertices, dim), and `heights` (n, planes, facet vertices) above the planes.
    """
    rows = np.flatnonzero(_largest(-_largest(-heights)) < 0)
    start, end = _EDGES[ends.shape[1]]
    a, b = (heights[rows][..., k].swapaxes(1, 2) for k in (start, end))
    crossing = np.divide(a, a - b, out=np.where(a < 0, 0.0, 2.0), where=a != b)
    enters = _largest(np.where(a < 0, 0, np.where(b < 0, crossing, 2)))
    leaves = -_largest(-np.where((a < 0) & (b > 0), crossing, 1))
    row, probe = np.nonzero(enters < leaves)
    t = (enters + leaves)[row, probe, None] / 2
    rows = rows[row]
    return rows, (1 - t) * ends[rows, np.take(start, probe)] + t * ends[rows, np.take(end, probe)]


def _contain(lattice: Lattice, corners: Floats) -> Mask:
    """(n,): whether each cell holds the origin, which is known to lie behind its planes.

    That settles it unless a facet is warped. Newton's method stops once its step cannot matter.
    """
    if lattice.is_simplex or lattice.dim == 2:
        return np.ones(len(corners), dtype=bool)
    inside = np.zeros(len(corners), dtype=bool)
    rows = np.arange(len(corners))
    terms = corners.T.reshape(3, 2, 2, 2, -1).copy()
    t = np.full((3, len(rows)), 0.5)
    for axis in (1, 2, 3):  # to the coefficients of the monomials in the reference z, y and x
        terms.swapaxes(0, axis)[1] -= terms.swapaxes(0, axis)[0]
    for _ in range(12):
        plane = terms[:, 0] + t[2] * terms[:, 1]
        line = plane[:, 0] + t[1] * plane[:, 1]
        dz = terms[:, 1, 0] + t[1] * terms[:, 1, 1]
        columns = [line[:, 1], *(d[:, 0] + t[0] * d[:, 1] for d in (plane[:, 1], dz))]
        adjugate = np.array([np.cross(columns[k - 2], columns[k - 1], axis=0) for k in range(3)])
        with np.errstate(divide="ignore", invalid="ignore"):
            step = (adjugate * (line[:, 0] + t[0] * line[:, 1])).sum(axis=1)
            step /= (adjugate[0] * columns[0]).sum(axis=0)
        t = np.clip(t - step, -1, 2)
        depth = np.minimum(t, 1 - t).min(axis=0)
        size = np.abs(step).max(axis=0)
        inside[rows[depth > size]] = True
        going = np.abs(depth) < size
        rows = rows[going]
        terms = terms[..., going]
        t = t[:, going]
    return inside


def _boxes(x: Floats) -> Floats:
    """(n, 2, dim): the corners of the box around each of n sets of points."""
    return np.stack([-_largest(-x.swapaxes(1, 2)), _largest(x.swapaxes(1, 2))], axis=1)


def _largest[T: (Floats, Mask)](values: T) -> T:
    """The maximum over a short last axis, on which NumPy's own is slow."""
    return reduce(np.maximum, np.moveaxis(values, -1, 0))
