"""The surfaces and lines that show a field, for VTK here and for vtk.js in a browser."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyvista as pv

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.blocks import SHIFT, VALUES, Blocks
from dolfinx_slgfem.view.datasets import coarse_edges
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.stage import FRONT, Stage

__all__ = ["LEVEL", "Shape", "body", "body_edges", "deformed", "mesh_edges", "net", "relief"]

LEVEL = 0.4  # of the isosurfaces, as a share of the largest value
_NET_CELLS = {2: 600, 3: 1800}  # by dimension
_NET_LINES = 16  # across each axis
_PIECES = 24  # into which a line is cut at most, to bend with a deformed shape
_SHORTEST = 0.005  # of such pieces, as a share of the domain's size
_SAME_POINT = 1e-7  # nearer points of a cut, as a share of its size, are merged


class Shape(NamedTuple):
    """A surface with a field's values. Its colours are true, unless it is `shaded`."""

    name: str
    surface: pv.PolyData
    shaded: bool = False


def body(blocks: Blocks, stage: Stage, cut: Floats) -> list[Shape]:
    """The domain; in 3D its surface, with the corner in front of `cut` taken away."""
    hull = blocks.hull
    if stage.dim == 2:
        return [Shape("field", hull)]
    if stage.flat_axis is not None:
        return [Shape("field", blocks.section(stage.flat_axis, stage.box.mean(axis=0)))]
    cut = blocks.off_faces(cut)
    return [
        Shape("field", _joined([*_outside(hull, cut), *_cut_faces(blocks, cut)])),
        Shape("walls", _joined(_outside(blocks.walls, cut)), shaded=True),
    ]


def body_edges(blocks: Blocks, stage: Stage, cut: Floats) -> pv.PolyData:
    """The edges of the domain and of the cut, which show the form where colours are unlit."""
    edges = stage.outline
    if stage.flat_axis is not None:
        return edges
    cut = blocks.off_faces(cut)
    plain = replace(blocks, shown=None, shifts=None)
    plain = plain.thinned(0) if stage.coarse.points is None else plain
    rims = [
        face.clean(tolerance=_SAME_POINT, absolute=False).extract_feature_edges(
            feature_edges=False, manifold_edges=False, non_manifold_edges=False, clear_data=True
        )
        for face in _cut_faces(plain, cut)
        if face.n_cells
    ]
    return _joined([*_outside(edges, cut), *rims])


def mesh_edges(blocks: Blocks, stage: Stage, cut: Floats) -> pv.PolyData:
    """The coarse mesh's edges on the body, unless they would hang in voids or hide the field."""
    if stage.flat_axis is not None:
        return coarse_edges(stage.coarse) if stage.overlay is None else stage.overlay
    if blocks.shown is not None:
        return pv.PolyData()
    if stage.overlay is not None:
        return _joined(_outside(stage.overlay, blocks.off_faces(cut)))
    straight = stage.coarse.points is None
    edges = blocks.thinned(0).hull.extract_all_edges() if straight else coarse_edges(stage.coarse)
    return _joined(_outside(edges, blocks.off_faces(cut)))


def relief(field: Field, blocks: Blocks, stage: Stage, cut: Floats, level: float) -> list[Shape]:
    """A mode or a snapshot: in 2D a surface to raise, and in 3D slices and isosurfaces."""
    least, most = field.limits
    if stage.dim == 2:
        surface = blocks.hull.copy(deep=False)
        if blocks.shifts is None and surface.n_cells:
            heights = surface[VALUES] - np.clip(0, least, most)
            size = 0.4 * (np.ptp(blocks.box, axis=0) * stage.stretch).max()
            shares = heights / (np.abs(heights).max() or 1)
            surface.point_data[SHIFT] = np.outer(shares, [0, 0, size])
        return [Shape("field", surface, shaded=blocks.shifts is None)]
    if stage.is_deep:  # a function that is constant on each cell has no isosurfaces
        return body(blocks, stage, cut)
    grid = blocks.grid()
    levels = [-level * most, level * most] if least == -most else [least + (most - least) * level]
    return [
        Shape("field", _joined([blocks.section(axis, cut) for axis in range(3)])),
        Shape("isosurfaces", grid.contour(levels, VALUES) if grid.n_cells else pv.PolyData(), True),
    ]


def net(blocks: Blocks, cut: Floats) -> pv.PolyData:
    """Lines that move with a vector mode, whose fixed rim would not show how it deforms."""
    if blocks.shifts is None:
        return pv.PolyData()
    dim = blocks.lattice.dim
    thin = blocks.thinned(_NET_CELLS[dim])
    surface = thin.hull if dim == 2 else _joined([thin.section(axis, cut) for axis in range(3)])
    if surface.n_cells == 0:
        return surface
    if thin.size <= _NET_CELLS[dim]:
        return surface.extract_all_edges()
    # The edges of so many cells that cannot be thinned would hide the colours.
    points = np.linspace(blocks.box[0], blocks.box[1], _NET_LINES + 2)[1:-1]
    return _joined([surface.slice("xyz"[axis], origin=x) for x in points for axis in range(dim)])


def deformed(ends: Floats, blocks: Blocks) -> Floats:
    """(m, 2, 3): the segments `ends` (n, 2, 3) in a deformed shape, as far as they lie in it."""
    if len(ends) == 0:
        return ends
    steps = ends[:, 1:] - ends[:, :1]
    longest = np.linalg.norm(steps, axis=2).max()
    count = int(np.clip(longest / (_SHORTEST * blocks.coarse.size), 1, _PIECES))
    points = ends[:, :1] + np.linspace(0, 1, count + 1)[:, None] * steps
    points = blocks.shifted(points.reshape(-1, 3)).reshape(points.shape)
    pieces = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 3)
    return pieces[np.isfinite(pieces).all(axis=(1, 2))]


def _cut_faces(blocks: Blocks, cut: Floats) -> list[pv.PolyData]:
    """The three faces that the missing corner lays bare."""
    found = []
    for axis in range(3):
        face = blocks.section(axis, cut)
        for other in {0, 1, 2} - {axis}:
            face = _half(face, other, cut, front=True)
        found.append(face)
    return found


def _outside(surface: pv.PolyData, cut: Floats) -> list[pv.PolyData]:
    """The pieces of `surface` that are not in the corner."""
    pieces = []
    for axis in range(3):
        pieces.append(_half(surface, axis, cut, front=False))
        surface = _half(surface, axis, cut, front=True) if axis < 2 else surface
    return pieces


def _half(surface: pv.PolyData, axis: int, cut: Floats, front: bool) -> pv.PolyData:
    if surface.n_cells == 0:
        return surface
    return surface.clip(FRONT * np.eye(3)[axis], origin=cut, invert=not front)


def _joined(pieces: list[pv.PolyData]) -> pv.PolyData:
    pieces = [piece for piece in pieces if piece.n_cells]
    return pieces[0].append_polydata(*pieces[1:]) if pieces else pv.PolyData()
