"""Meshes and their edges as PyVista datasets."""

from functools import cached_property

import basix
import numpy as np
import pyvista as pv

from dolfinx_slgfem.mesh.boxes import Boxes
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = [
    "FineCells",
    "box_edges",
    "cell_grid",
    "coarse_edges",
    "faces",
    "in_space",
    "outline",
    "overlay_edges",
    "segments",
]

# By dimension and number of vertices: VTK's type, and its vertices in the order of DOLFINx.
_CELLS = {
    (2, 3): (pv.CellType.TRIANGLE, [0, 1, 2]),
    (2, 4): (pv.CellType.QUAD, [0, 1, 3, 2]),
    (3, 4): (pv.CellType.TETRA, [0, 1, 2, 3]),
    (3, 8): (pv.CellType.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
}


class FineCells(CoarseMesh):
    """So many cells that sorting the rows of their entities would take most of the time."""

    @cached_property
    def entities(self) -> Integers:
        # An entity is known by a random sum over its vertices, which is the same from all sides.
        keys = np.random.default_rng(0).bit_generator.random_raw(len(self.nodes))[self.cells]
        columns = [self.cells]
        count = len(self.nodes)
        for local in self.lattice.topology[1:]:
            distinct, number = np.unique(keys[:, local].sum(axis=-1).ravel(), return_inverse=True)
            columns.append(count + number.reshape(len(self.cells), len(local)))
            count += len(distinct)
        return np.hstack(columns)


def in_space(points: Floats) -> Floats:
    """Points (..., d) with three coordinates."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def cell_grid(points: Floats, cells: Integers) -> pv.UnstructuredGrid:
    """`cells` (n, vertices) in the order of DOLFINx, on `points` (m, d)."""
    kind, order = _CELLS[points.shape[1], cells.shape[1]]
    return pv.UnstructuredGrid({kind: cells[:, order].astype(np.int64)}, in_space(points))


def faces(points: Floats, cells: Integers) -> pv.PolyData:
    """Triangles or quadrilaterals (n, vertices) in the order of DOLFINx, on `points` (m, d)."""
    if len(cells) == 0:
        return pv.PolyData()
    return pv.PolyData.from_regular_faces(in_space(points), cells[:, _CELLS[2, cells.shape[1]][1]])


def segments(lines: pv.PolyData) -> Floats:
    """(n, 2, 3): the ends of lines that have two points each."""
    return np.asarray(lines.points)[lines.lines.reshape(-1, 3)[:, 1:]]


def coarse_edges(coarse: CoarseMesh) -> pv.PolyData:
    """The edges of the coarse mesh, which bend as the fine nodes on them do."""
    if coarse.points is None:
        return cell_grid(coarse.nodes, coarse.cells).extract_all_edges()
    lattice = coarse.lattice
    ends = lattice.weights[:, lattice.topology[1]].sum(axis=-1) == lattice.weights[0].sum()
    lines = [coarse.points[:, on_edge] for on_edge in ends.T]
    pairs = [np.stack([x[:, :-1], x[:, 1:]], axis=2).reshape(-1, lattice.dim) for x in lines]
    return pv.line_segments_from_points(in_space(np.concatenate(pairs)))


def box_edges(boxes: Floats) -> pv.PolyData:
    """The edges of `boxes` (n, 2, d) along the axes. One that boxes share comes once."""
    dim = boxes.shape[2]
    kind = basix.CellType.quadrilateral if dim == 2 else basix.CellType.hexahedron
    corners = np.where(basix.geometry(kind) > 0, boxes[:, 1:], boxes[:, :1])
    ends = np.unique(corners[:, basix.topology(kind)[1]].reshape(-1, 2, dim), axis=0)
    return pv.line_segments_from_points(in_space(ends.reshape(-1, dim)))


def overlay_edges(boxes: Boxes) -> pv.PolyData:
    """The edges of an overlay's coarse cells that meet the fine mesh."""
    positions = np.argwhere(boxes.meets)[:, None] + [[0], [1]]
    return box_edges(boxes.box[0] + positions * boxes.widths)


def outline(coarse: CoarseMesh, cells: Integers | slice = slice(None)) -> pv.PolyData:
    """The boundary of some coarse cells; in 3D, the edges at which it bends."""
    facets = coarse.facets[cells]
    on_boundary = np.bincount(facets.ravel())[facets] == 1
    vertices = coarse.cells[cells][:, coarse.lattice.topology[-2]][on_boundary]
    x = coarse.nodes[vertices]
    if coarse.points is not None:  # the fine facets, whose nodes are known by entity and place
        lattice = coarse.lattice
        chosen = np.arange(len(coarse.cells))[cells]
        rows, fine = np.nonzero(on_boundary[:, lattice.facets[:, 2]])
        at = rows[:, None], lattice.facet_points[fine]
        entities = coarse.entities[chosen][at[0], lattice.entity[at[1]]]
        vertices = entities * len(lattice.points) + coarse.places(chosen)[at]
        x = coarse.coordinates(chosen[rows], at[1])
    _, first, local = np.unique(vertices, return_index=True, return_inverse=True)
    points = in_space(x.reshape(vertices.size, -1)[first])
    local = local.reshape(vertices.shape)
    if coarse.lattice.dim == 2:
        return pv.PolyData(points, lines=pv.CellArray.from_regular_cells(local))
    # Splitting orients the faces alike, and cuts the surface open along its sharp edges.
    pieces = faces(points, local).compute_normals(split_vertices=True, feature_angle=30)
    return pieces.extract_feature_edges(30, manifold_edges=False)
