"""The coarse mesh whose fine mesh has every face of a grid's cells, its voxels, among its own.

Along an axis, the fine cells are a multiple of the subdivisions, so some voxels get one part more
than the others.
"""

import math
from dataclasses import replace

import basix
import numpy as np
from scipy.optimize import linear_sum_assignment

from dolfinx_slgfem.mesh.coarse import UNTAGGED, CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice, Subdivisions
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = [
    "block_counts",
    "good_subdivisions",
    "index_box",
    "on_grid",
    "side_facets",
    "split_cells",
    "voxels_of",
]

_LARGEST = {2: 32, 3: 16}  # by dimension: the subdivisions that suit a large grid
_EVEN = 1e-10  # the relative difference of two widths that only rounding has made


def good_subdivisions(cells: list[int]) -> Subdivisions:
    """The subdivisions for so many fine cells: near their square root, and best a divisor."""
    long = [math.log(count) for count in cells if count > 3] or [0.0]
    target = min(max(math.exp(sum(long) / len(long) / 2), 4), _LARGEST[len(cells)])

    def choose(count: int) -> int:
        def cost(s: int) -> float:
            added = -count % s
            return abs(math.log(s / target)) + (0.6 + 5 * added / count if added else 0)

        most = max(count, 2)
        return min(range(min(most, 4), min(most, int(2.2 * target)) + 1), key=cost)

    counts = tuple(map(choose, cells))
    return counts if len(set(counts)) > 1 else counts[0]


def index_box(lattice: Lattice, counts: list[int]) -> CoarseMesh:
    """The box of unit cells, `counts` along the axes. Nodes and cells are in C order."""
    d = lattice.dim
    sides = np.add(counts, 1)
    corners = _indices(counts)[:, None] + basix.geometry(lattice.cell_type).astype(int)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), tuple(sides))
    tags = np.full((len(cells), 2 * d), UNTAGGED, dtype=np.int32)
    return CoarseMesh(lattice, _indices(sides.tolist()).astype(float), cells, tags[:, 0], tags, {})


def block_counts(coarse: CoarseMesh) -> list[int] | None:
    """The cells along each axis, if the mesh is numbered as `index_box` does it."""
    strides = [len(coarse.nodes), *coarse.cells[0, 1 << np.arange(coarse.lattice.dim)].tolist()]
    if min(strides) < 1:
        return None
    counts = [strides[k] // strides[k + 1] - 1 for k in range(coarse.lattice.dim)]
    if min(counts) < 1 or math.prod(counts) != len(coarse.cells):
        return None
    return counts if np.array_equal(index_box(coarse.lattice, counts).cells, coarse.cells) else None


def on_grid(box: CoarseMesh, grid: Floats | list[Floats]) -> CoarseMesh:
    """An `index_box`, moved onto a grid that is given by its nodes or by its planes."""
    lattice = box.lattice
    counts = box.nodes[-1].astype(int)
    nodes = box.nodes.astype(int) * lattice.shape
    first = box.corners[:, 0].astype(int)
    first *= lattice.shape
    if isinstance(grid, list):
        fine = zip(grid, counts * lattice.shape, strict=True)
        lines = [split_cells(np.sort(line), 0, count) for line, count in fine]
        box = replace(box, nodes=np.column_stack([x[nodes[:, k]] for k, x in enumerate(lines)]))
        planes = [x[first[:, [k]] + np.arange(lattice.shape[k] + 1)] for k, x in enumerate(lines)]
        widths = [np.diff(x) for x in planes]
        even = all((np.ptp(width, axis=1) <= _EVEN * width[:, 0]).all() for width in widths)
        return box if even else replace(box, planes=np.hstack(planes))
    for k, count in enumerate(counts * lattice.shape):
        grid = split_cells(grid, k, count)
    points = grid[*np.moveaxis(first[:, None] + lattice.points, -1, 0)]
    return replace(box, nodes=grid[*nodes.T], points=points)


def voxels_of(coarse: CoarseMesh, grid: Floats, cells: Integers) -> tuple[Integers, ...] | None:
    """For each axis, (cells, fine cells): the voxels, if the mesh was made on these nodes."""
    if coarse.points is None or coarse.lattice.is_simplex:
        return None
    counts = block_counts(coarse)
    if not counts:
        return None
    lattice = coarse.lattice
    voxels = np.array(grid.shape[:-1]) - 1
    fine = np.multiply(counts, lattice.shape)
    if (fine < voxels).any():
        return None
    box = index_box(lattice, counts)
    if not np.array_equal(on_grid(box, grid).coordinates(cells), coarse.coordinates(cells)):
        return None
    first = box.corners[cells, :1].astype(int) * lattice.shape + lattice.points[lattice.cells[:, 0]]
    return tuple(
        np.searchsorted(_cuts(voxels[k], fine[k]), first[..., k], side="right") - 1
        for k in range(lattice.dim)
    )


def side_facets(coarse: CoarseMesh, axis: int, high: int) -> Mask | None:
    """(cells, facets): of a grid that does not follow the axes, its own side that faces along one.

    None for any other mesh, whose sides are those of its bounding box.
    """
    if coarse.points is None or coarse.lattice.is_simplex or not block_counts(coarse):
        return None
    vertices = basix.geometry(coarse.lattice.cell_type)
    directions = (vertices - 0.5).T @ coarse.corners.mean(axis=0)  # a row for each grid axis
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + np.finfo(float).tiny
    own = linear_sum_assignment(-np.abs(directions.T))[1][axis]
    end = high if directions[own, axis] > 0 else 1 - high
    return coarse.exterior & (vertices[coarse.lattice.topology[-2], own] == end).all(axis=1)


def _cuts(voxels: int, fine: int) -> Integers:
    """(voxels + 1,): the fine plane on each face. Voxels with one part more are spread evenly."""
    return (2 * np.arange(voxels + 1) * fine + voxels) // (2 * voxels)


def split_cells(x: Floats, axis: int, fine: int) -> Floats:
    """The coordinates `x` of the voxels' faces, with more between them, to `fine` cells."""
    x = np.moveaxis(x, axis, -1)
    voxels = x.shape[-1] - 1
    position = np.interp(np.arange(fine + 1), _cuts(voxels, fine), np.arange(voxels + 1))
    below = position.astype(int)
    low = x[..., below]
    high = x[..., np.minimum(below + 1, voxels)]
    return np.moveaxis(low + (position - below) * (high - low), -1, axis)


def _indices(counts: list[int]) -> Integers:
    return np.indices(counts).reshape(len(counts), -1).T
