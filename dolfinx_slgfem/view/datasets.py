"""Data by coarse cell as PyVista datasets, and the cuts through it that are drawn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyvista as pv

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["VALUES", "Blocks", "coarse_edges", "coarse_grid", "in_space", "outline"]

VALUES = "values"

# By dimension and number of vertices: VTK's type, and its vertices in the order of DOLFINx.
_CELLS = {
    (2, 3): (pv.CellType.TRIANGLE, [0, 1, 2]),
    (2, 4): (pv.CellType.QUAD, [0, 1, 3, 2]),
    (3, 4): (pv.CellType.TETRA, [0, 1, 2, 3]),
    (3, 8): (pv.CellType.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
}


def in_space(points: Floats) -> Floats:
    """Points (..., d) with three coordinates."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def coarse_grid(coarse: CoarseMesh, cells: Integers | slice = slice(None)) -> pv.UnstructuredGrid:
    """Some cells of the coarse mesh, by default all."""
    nodes, local = np.unique(coarse.cells[cells], return_inverse=True)
    return _grid(coarse.nodes[nodes], local.reshape(-1, coarse.cells.shape[1]))


def coarse_edges(coarse: CoarseMesh) -> pv.PolyData:
    """The edges of the coarse mesh, which bend as the fine nodes on them do."""
    if coarse.points is None:
        return coarse_grid(coarse).extract_all_edges()
    lattice = coarse.lattice
    ends = lattice.weights[:, lattice.topology[1]].sum(axis=-1) == lattice.weights[0].sum()
    lines = [coarse.points[:, on_edge] for on_edge in ends.T]
    segments = [np.stack([x[:, :-1], x[:, 1:]], axis=2).reshape(-1, lattice.dim) for x in lines]
    return pv.line_segments_from_points(in_space(np.concatenate(segments)))


def outline(coarse: CoarseMesh, cells: Integers | slice = slice(None)) -> pv.PolyData:
    """The boundary of some coarse cells; in 3D, the edges at which it bends."""
    facets = coarse.facets[cells]
    on_boundary = np.bincount(facets.ravel())[facets] == 1
    vertices = coarse.cells[cells][:, coarse.lattice.topology[-2]][on_boundary]
    x = coarse.nodes[vertices]
    if coarse.points is not None:  # the fine facets, whose nodes are known by entity and place
        lattice, chosen = coarse.lattice, np.arange(len(coarse.cells))[cells]
        rows, fine = np.nonzero(on_boundary[:, lattice.facets[:, 2]])
        at = rows[:, None], lattice.facet_points[fine]
        entities = coarse.entities[chosen][at[0], lattice.entity[at[1]]]
        vertices = entities * len(lattice.points) + coarse.places(chosen)[at]
        x = coarse.coordinates(chosen[rows], at[1])
    _, first, local = np.unique(vertices, return_index=True, return_inverse=True)
    points, local = in_space(x.reshape(vertices.size, -1)[first]), local.reshape(vertices.shape)
    if coarse.lattice.dim == 2:
        return pv.PolyData(points, lines=pv.CellArray.from_regular_cells(local))
    surface = pv.PolyData.from_regular_faces(points, local[:, _CELLS[2, local.shape[1]][1]])
    # Splitting orients the faces alike, and cuts the surface open along its sharp edges.
    pieces = surface.compute_normals(split_vertices=True, feature_angle=30)
    return pieces.extract_feature_edges(30, manifold_edges=False)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Values on subdivided coarse cells. Each coarse cell has its own copy of shared points."""

    lattice: Lattice
    corners: Floats  # (cells, vertices, dim)
    values: Floats  # (cells, the lattice's points or cells)
    at_points: bool = True
    moved: Floats | None = None  # (cells, points, dim), unless the corners place the points
    shown: Mask | None = None  # (cells, the lattice's cells), unless all are

    @classmethod
    def on(
        cls, coarse: CoarseMesh, cells: Integers, values: Floats, at_points: bool = True
    ) -> Self:
        """`values` on some cells of a coarse mesh."""
        moved = None if coarse.is_straight else coarse.coordinates(cells)
        return cls(coarse.lattice, coarse.corners[cells], values, at_points, moved)

    @cached_property
    def _boxes(self) -> Floats:
        """(2, cells, 3): the lowest and the highest coordinates of each cell."""
        x = self.corners if self.moved is None else self.moved
        return in_space(np.array([x.min(axis=1), x.max(axis=1)]))

    @cached_property
    def box(self) -> Floats:
        """(2, 3): the lowest and the highest corner of the bounding box."""
        return np.array([self._boxes[0].min(axis=0), self._boxes[1].max(axis=0)])

    def grid(self, which: Integers | slice = slice(None)) -> pv.UnstructuredGrid:
        """The fine cells of some coarse cells, by default of all."""
        moved = self.moved
        points = self.lattice.coordinates(self.corners[which]) if moved is None else moved[which]
        first = np.arange(len(points))[:, None, None] * points.shape[1]
        cells = (first + self.lattice.cells).reshape(-1, self.lattice.cells.shape[1])
        shown = slice(None) if self.shown is None else self.shown[which].ravel()
        grid, values = _grid(points.reshape(-1, self.lattice.dim), cells[shown]), self.values[which]
        if self.at_points:
            grid.point_data[VALUES] = values.ravel()
        else:
            grid.cell_data[VALUES] = values.ravel()[shown]
        return grid

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest of the values that are shown."""
        values = self.values
        if self.shown is not None and self.shown.any():
            marks = self.shown
            if self.at_points:
                marks = np.zeros(values.shape, dtype=bool)
                for vertices in self.lattice.cells.T:
                    rows, cells = np.nonzero(self.shown)
                    marks[rows, vertices[cells]] = True
            values = values[marks]
        return float(values.min()), float(values.max())

    def sections(self, point: Floats) -> pv.PolyData:
        """In 3D, the three cuts along the axes through `point`."""
        point = self._off_faces(point)
        cuts = [
            self.grid(cells).slice("xyz"[axis], origin=point)
            for axis in range(3)
            if len(cells := self._meeting(axis, point))
        ]
        return pv.PolyData().append_polydata(*cuts)

    def raster(self, size: int, point: Floats) -> Floats:
        """(size, size), by y and x: the box's pixels, in 3D at the z of `point`. NaN outside."""
        point, pixel = self._off_faces(in_space(point)), (self.box[1] - self.box[0])[:2] / size
        origin = (*(self.box[0, :2] + pixel / 2), point[2])
        image = pv.ImageData(dimensions=(size, size, 1), spacing=(*pixel, pixel[0]), origin=origin)
        image = image.sample(self.grid(self._meeting(2, point)))
        return np.where(image["vtkValidPointMask"], image[VALUES], np.nan).reshape(size, size)

    def _off_faces(self, point: Floats) -> Floats:
        """A plane that holds faces of cells would cut twice, or on the boundary not at all."""
        low, high = self.box
        return point + 1e-5 * (high - low) * np.where(point > (low + high) / 2, -1, 1)

    def _meeting(self, axis: int, point: Floats) -> Integers:
        low, high = self._boxes[..., axis] - point[axis]
        return np.flatnonzero((low <= 0) & (high >= 0))


def _grid(points: Floats, cells: Integers) -> pv.UnstructuredGrid:
    kind, order = _CELLS[points.shape[1], cells.shape[1]]
    return pv.UnstructuredGrid({kind: cells[:, order].astype(np.int64)}, in_space(points))
