"""The outlines of stars and patches, and functions that live on a few unknowns."""

from dataclasses import replace

import numpy as np

from dolfinx_slgfem.mesh.boxes import Boxes
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.space.pieces.shown import rows_of
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.canvas import Canvas
from dolfinx_slgfem.view.datasets import box_edges, outline
from dolfinx_slgfem.view.marks import PATCH_COLOUR, STAR_COLOUR, Mark

__all__ = ["around", "bounds", "box_around", "box_marks", "cell_marks", "framed", "local_dofs"]


def cell_marks(coarse: CoarseMesh, node: int, patch: Integers) -> list[Mark]:
    """The coarse cells of the node's `patch`, if they are more than its star, and the star."""
    star = coarse.stars[node]
    marks = [Mark("star", outline(coarse, star), STAR_COLOUR)]
    if len(patch) > len(star):
        marks.insert(0, Mark("patch", outline(coarse, patch), PATCH_COLOUR))
    return marks


def box_marks(boxes: Boxes, node: int, oversampling: int) -> list[Mark]:
    """The patch of an overlay's node, if it is more than its star, and the star."""
    star = box_around(boxes, node, 1)
    patch = box_around(boxes, node, 1 + oversampling)
    marks = [Mark("star", box_edges(star[None]), STAR_COLOUR)]
    if (patch != star).any():
        marks.insert(0, Mark("patch", box_edges(patch[None]), PATCH_COLOUR))
    return marks


def box_around(boxes: Boxes, node: int, layers: int) -> Floats:
    """(2, dim): the box of so many `layers` of an overlay's coarse cells around the node."""
    positions = boxes.node_positions[node] + [[-layers], [layers]]
    return boxes.box[0] + positions.clip(0, boxes.counts) * boxes.widths


def local_dofs(canvas: Canvas, numbers: Integers, values: Floats) -> tuple[Integers, Floats]:
    """This rank's dofs among those with these global `numbers`, and their rows of `values`."""
    every = canvas.layout.global_dofs
    dofs = np.flatnonzero(np.isin(every, numbers))
    order = numbers.argsort()
    return dofs, rows_of(every[dofs], numbers[order], values[order])


def around(canvas: Canvas, dofs: Integers, values: Floats) -> Blocks:
    """The functions with `values` (dofs, n) at local `dofs`, on all cells there. Collective."""
    rows = np.flatnonzero(np.isin(canvas.dofs, dofs).any(axis=1))
    order = dofs.argsort()
    by_cell = rows_of(canvas.dofs[rows], dofs[order], values[order])
    return canvas.gather(canvas.at_points(by_cell), rows)


def framed(blocks: Blocks, box: Floats) -> Blocks:
    """`blocks` in a frame that holds their cells and a `box` (2, dim)."""
    return replace(blocks, frame=bounds(np.vstack([blocks.shown_points(), box])))


def bounds(x: Floats) -> Floats:
    """(2, dim): the box around the points `x` (..., dim)."""
    x = x.reshape(-1, x.shape[-1])
    return np.array([x.min(axis=0), x.max(axis=0)])
