"""Data by coarse cell, thinned to what a picture can show, and as PyVista datasets."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.view.datasets import cell_grid, faces, in_space
from dolfinx_slgfem.view.volumes import VolumeCells, is_deep

__all__ = ["SHIFT", "VALUES", "Blocks"]

# The names of a dataset's arrays: what gives the colours, and how far the points may be moved.
VALUES = "values"
SHIFT = "shift"

_UNIFORM = 1e-5  # the range of values that count as one, beside their size
_TIE_BREAK = 1e-9  # a shift in the reference cell, so that all ties go the same way
_OFF_FACES = 1e-5  # how far a cut is moved, as a share of the domain


@dataclass(frozen=True, eq=False)
class Blocks:
    """Values on subdivided coarse cells. Each coarse cell has its own copy of shared points."""

    coarse: CoarseMesh
    cells: Integers
    values: Floats  # (cells, the lattice's points or cells)
    at_points: bool = True
    shown: Mask | None = None  # (cells, the lattice's cells), unless all are
    shifts: Floats | None = None  # (cells, points, dim), for a deformed shape
    # Once thinned: the lattice, and the point of the coarse mesh's lattice for each of its points.
    sample: tuple[Lattice, Integers] | None = None
    frame: Floats | None = None  # (2, dim): the box to show, if not that of the cells

    @property
    def lattice(self) -> Lattice:
        return self.coarse.lattice if self.sample is None else self.sample[0]

    @property
    def picked(self) -> Integers:
        """(points,): where the points lie in the coarse mesh's lattice."""
        return np.arange(len(self.lattice.points)) if self.sample is None else self.sample[1]

    @property
    def size(self) -> int:
        """The number of fine cells, voids included."""
        return len(self.cells) * self.lattice.size

    @cached_property
    def box(self) -> Floats:
        """(2, 3): the lowest and the highest corner of the bounding box."""
        if self.frame is not None:
            return in_space(self.frame)
        boxes = self.coarse.boxes[self.cells]
        return in_space(np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]))

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest of the values that are shown."""
        marks = self.shown
        if marks is None or not marks.any():
            return float(self.values.min()), float(self.values.max())
        if self.at_points:
            shown = marks.T.copy()
            marks = np.zeros(self.values.shape[::-1], dtype=bool)
            for vertices in self.lattice.cells.T:
                # In a simplex, several fine cells have one point as the same vertex.
                order = np.argsort(vertices)
                points, first = np.unique(vertices[order], return_index=True)
                marks[points] |= np.logical_or.reduceat(shown[order], first)
            marks = marks.T
        low = self.values.min(where=marks, initial=np.inf)
        return float(low), float(self.values.max(where=marks, initial=-np.inf))

    @property
    def is_uniform(self) -> bool:
        """Whether the values differ too little for a colour bar's labels."""
        low, high = self.extremes
        return high - low <= _UNIFORM * max(-low, high)

    def thinned(self, size: float) -> Self:
        """On about `size` fine cells at most, each with the values nearest it. Nothing is averaged,
        so that every colour is one of the data's."""
        old = self.lattice
        shape = np.array(old.shape)
        while len(self.cells) * shape.prod() > size and shape.max() > 1:
            shape = np.minimum(shape, shape.max() - 1)
        if (shape == old.shape).all():
            return self
        new = Lattice(old.cell_type, int(shape[0]) if old.is_simplex else tuple(shape.tolist()))
        ours, theirs = (k.hats if k.is_simplex else k.points / k.shape for k in (old, new))
        theirs = theirs + _TIE_BREAK
        points = KDTree(ours).query(theirs)[1]
        cells = KDTree(ours[old.cells].mean(axis=1)).query(theirs[new.cells].mean(axis=1))[1]
        return replace(
            self,
            values=self.values[:, points if self.at_points else cells],
            shown=None if self.shown is None else self.shown[:, cells],
            shifts=None if self.shifts is None else self.shifts[:, points],
            sample=(new, self.picked[points]),
        )

    def shown_points(self) -> Floats:
        """(n, dim): the vertices of the fine cells that are shown, some of them repeated."""
        rows, fine = np.nonzero(self._shown)
        x = self.coarse.coordinates(self.cells[rows], self.picked[self.lattice.cells[fine]])
        return x.reshape(-1, self.lattice.dim)

    def bulk(self, share: float) -> Floats:
        """(2, dim): a box through midpoints of fine cells, with about this `share` of the values'
        sum beyond each of its sides."""
        vertices = self.lattice.cells
        x = self.coarse.coordinates(self.cells, self.picked)[:, vertices].mean(axis=2)
        weights = self.values[:, vertices].mean(axis=2) if self.at_points else self.values
        weights = (weights * self._shown).ravel()
        box = []
        for along in x.reshape(len(weights), -1).T:
            order = along.argsort()
            sums = weights[order].cumsum()
            box.append(along[order[sums.searchsorted([share * sums[-1], (1 - share) * sums[-1]])]])
        return np.transpose(box)

    def shifted(self, points: Floats) -> Floats:
        """The `points` (n, 3) where the deformed shape has them. NaN for those outside it."""
        found = pv.PolyData(points).sample(self._whole, tolerance=_OFF_FACES * self.coarse.size)
        return np.where(found["vtkValidPointMask"][:, None], points + found[SHIFT], np.nan)

    def grid(self, rows: Integers | slice = slice(None)) -> pv.UnstructuredGrid:
        """The fine cells of some coarse cells, by default of all."""
        x = self.coarse.coordinates(self.cells[rows], self.picked)
        first = np.arange(len(x))[:, None, None] * x.shape[1]
        cells = (first + self.lattice.cells).reshape(-1, self.lattice.cells.shape[1])
        shown = slice(None) if self.shown is None else self.shown[rows].ravel()
        grid = cell_grid(x.reshape(-1, x.shape[2]), cells[shown])
        values = self.values[rows]
        values = values.reshape(-1, *values.shape[2:])
        if self.at_points:
            grid.point_data[VALUES] = values
        else:
            grid.cell_data[VALUES] = values[shown]
        if self.shifts is not None:
            grid.point_data[SHIFT] = in_space(self.shifts[rows]).reshape(-1, 3)
        return grid

    @cached_property
    def hull(self) -> pv.PolyData:
        """In 2D all fine cells that are shown, and in 3D their faces on the cells' boundary."""
        lattice = self.lattice
        if lattice.dim == 2:
            rows, fine = np.nonzero(self._shown)
            return self._faces(rows, fine, lattice.cells[fine])
        rows, facets = np.nonzero(self._on_rim & self._shown[:, lattice.facets[:, 0]])
        return self._faces(rows, lattice.facets[facets, 0], lattice.facet_points[facets])

    @cached_property
    def walls(self) -> pv.PolyData:
        """In 3D, the faces between the fine cells that are shown and the others."""
        if self.shown is None:
            return pv.PolyData()
        lattice = self.lattice
        shown = self.shown
        sides = lattice.cells[:, lattice.topology[-2]]  # (fine cells, facets, facet vertices)
        # A face is known by a random sum over its points, which is the same from both sides.
        draw = np.random.default_rng(0).bit_generator.random_raw
        keys = draw(len(lattice.points))[sides].sum(axis=-1).ravel()
        order = np.argsort(keys)
        twins = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        pairs = np.column_stack([order[twins], order[twins + 1]])
        fine, side = np.divmod(np.concatenate([pairs, pairs[:, ::-1]]).T, sides.shape[1])
        rows, inner = np.nonzero(shown[:, fine[0]] & ~shown[:, fine[1]])

        centres = lattice.weights[lattice.facet_points].sum(axis=1).astype(np.uint64)
        outer = draw(len(self.coarse.nodes))[self.coarse.cells[self.cells]] @ centres.T
        lone = shown[:, lattice.facets[:, 0]] & ~self._on_rim
        _, key, counts = np.unique(outer[lone], return_inverse=True, return_counts=True)
        lone[lone] = counts[key] == 1
        more, facets = np.nonzero(lone)

        fine = np.concatenate([fine[0, inner], lattice.facets[facets, 0]])
        side = np.concatenate([side[0, inner], lattice.facets[facets, 1]])
        return self._faces(np.concatenate([rows, more]), fine, sides[fine, side])

    def section(self, axis: int, point: Floats) -> pv.PolyData:
        """In 3D, the cut across `axis` through `point`."""
        point = self.off_faces(point)
        grid = self.grid(self._meeting(axis, point))
        return grid.slice("xyz"[axis], origin=point) if grid.n_cells else pv.PolyData()

    def raster(self, size: int, point: Floats, normal: int = 2) -> Floats:
        """(size, size), by the later axis first: the box's pixels in the plane across the axis
        `normal` through `point`. NaN outside. Finite volumes are seen from above instead."""
        point = self.off_faces(in_space(point))
        pixel = np.ptp(self.box, axis=0) / size
        shape = (size, size, *self.values.shape[2:])
        across = np.arange(3) == normal
        if is_deep(self.coarse) and normal == 2:
            grid = self._top(point[2], pixel.max())
        else:
            grid = self.grid(self._meeting(normal, point))
        if grid.n_cells == 0:
            return np.full(shape, np.nan)
        image = pv.ImageData(
            dimensions=np.where(across, 1, size),
            spacing=np.where(across, pixel.max(), pixel),
            origin=np.where(across, point, self.box[0] + pixel / 2),
        ).sample(grid)
        values = np.array(image[VALUES])
        values[image["vtkValidPointMask"] == 0] = np.nan
        return values.reshape(shape)

    def off_faces(self, point: Floats) -> Floats:
        """`point`, moved a little: a plane that holds faces of cells cuts twice, or not at all."""
        low, high = in_space(self.coarse.box)
        return point + _OFF_FACES * (high - low) * np.where(point > (low + high) / 2, -1, 1)

    @cached_property
    def _whole(self) -> pv.UnstructuredGrid:
        return self.grid()

    @property
    def _shown(self) -> Mask:
        everything = np.broadcast_to(True, (len(self.cells), self.lattice.size))
        return everything if self.shown is None else self.shown

    @property
    def _on_rim(self) -> Mask:
        """(cells, the lattice's facets): those that no two of the coarse cells share."""
        facets = self.coarse.facets[self.cells]
        return (np.bincount(facets.ravel())[facets] == 1)[:, self.lattice.facets[:, 2]]

    def _faces(self, rows: Integers, fine: Integers, points: Integers) -> pv.PolyData:
        """Faces, each by its coarse cell's row, its fine cell and its lattice points."""
        count = len(self.lattice.points)
        used = np.zeros((len(self.cells), count), dtype=bool)
        used[rows[:, None], points] = True
        local = (used.cumsum() - 1)[rows[:, None] * count + points]
        at = np.nonzero(used)
        parts = np.array_split(np.arange(len(at[0])), len(at[0]) // 100_000 + 1)  # for memory
        x = [
            self.coarse.coordinates(self.cells[at[0][p]], self.picked[at[1][p], None])
            for p in parts
        ]
        surface = faces(np.concatenate(x)[:, 0], local)
        if len(rows) == 0:
            return surface
        if self.at_points:
            surface.point_data[VALUES] = self.values[at]
        else:
            surface.cell_data[VALUES] = self.values[rows, fine]
        if self.shifts is not None:
            surface.point_data[SHIFT] = in_space(self.shifts[at])
        return surface

    def _top(self, z: float, height: float) -> pv.UnstructuredGrid:
        """The uppermost finite volume of each column, as a slab of this `height` around `z`."""
        assert isinstance(self.coarse, VolumeCells)
        grid = self.grid(self.coarse.uppermost(self.cells))
        grid.points[:, 2] = np.tile(
            z + height * (0.5 - self.lattice.points[:, 2]), grid.n_points // 8
        )
        return grid

    def _meeting(self, axis: int, point: Floats) -> Integers:
        low, high = in_space(self.coarse.boxes[self.cells])[..., axis].T - point[axis]
        return np.flatnonzero((low <= 0) & (high >= 0))
