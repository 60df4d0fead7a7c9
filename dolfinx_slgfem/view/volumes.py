"""Finite volumes as cells to draw. In 3D their z is a depth, so it points down."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyvista as pv

from dolfinx_slgfem.mesh.coarse import UNTAGGED, CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.mesh.volumes.geometry import face_corners
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.view.datasets import FineCells, faces

__all__ = ["VolumeCells", "as_drawn", "is_deep"]

_MIXER = np.uint64(0xBF58476D1CE4E5B9)  # a multiplier of SplitMix64


@dataclass(frozen=True, eq=False)
class VolumeCells(FineCells):
    """All active cells, by row. Neighbours share their corners, except across a fault's throw."""

    columns: Integers = field(kw_only=True)  # (cells,): i + nx j

    @classmethod
    def of(cls, cells: VolumeMesh) -> Self:
        """Those of `cells`, which every rank has."""
        x = cells.corners.reshape(-1, cells.dim) * _signs(cells.dim) + 0.0
        keys = np.zeros(len(x), dtype=np.uint64)
        for column in x.view(np.uint64).T:  # sorting the points' rows would take much longer
            keys = (keys ^ column) * _MIXER
            keys ^= keys >> 32
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        tags = np.broadcast_to(UNTAGGED, cells.sides.shape)
        vertices = numbers.reshape(len(tags), -1)
        columns = cells.numbers % (cells.shape[0] * cells.shape[1])
        lattice = Lattice(cells.fine.basix_cell(), 1)
        return cls(lattice, x[first], vertices, tags[:, 0], tags, {}, columns=columns)

    def uppermost(self, cells: Integers) -> Integers:
        """The places in `cells` of the one with the least k in each column."""
        order = np.argsort(cells)
        return order[np.unique(self.columns[cells[order]], return_index=True)[1]]

    def borders(self, labels: Integers) -> pv.PolyData:
        """On the surface, the lines between cells with different `labels`."""
        rows = np.arange(len(self.cells))
        vertices = self.cells
        if self.lattice.dim == 3:
            rows, sides = np.nonzero(self.exterior)
            vertices = self.cells[rows[:, None], np.array(self.lattice.topology[-2])[sides]]
        apart = vertices + len(self.nodes) * labels[rows, None].astype(np.int64)
        used, local = np.unique(apart, return_inverse=True)
        surface = faces(self.nodes[used % len(self.nodes)], local.reshape(apart.shape))
        return surface.extract_feature_edges(
            feature_edges=False, manifold_edges=False, non_manifold_edges=False
        )

    def face_edges(self, rows: Integers, sides: Integers) -> Floats:
        """(n, 2, dim): the edges of the faces i−, i+, j− and so on of the cells `rows`."""
        corners = face_corners(self.lattice.dim)[sides]
        pairs = [[0, 1]] if self.lattice.dim == 2 else [[0, 1], [1, 3], [3, 2], [2, 0]]
        edges = self.cells[rows[:, None], corners][:, pairs].reshape(-1, 2)
        return self.nodes[np.unique(np.sort(edges), axis=0)]


def is_deep(cells: CoarseMesh) -> bool:
    """Whether the `cells` are drawn with z downwards, which turns the sign of that coordinate."""
    return isinstance(cells, VolumeCells) and cells.lattice.dim == 3


def as_drawn(cells: CoarseMesh, x: Floats) -> Floats:
    """A problem's points or vectors `x` (..., dim) among the `cells`, or the other way round."""
    return x * _signs(3) if is_deep(cells) else x


def _signs(dim: int) -> Floats:
    return np.array([1.0, 1.0, -1.0])[:dim]
