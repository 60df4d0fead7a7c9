"""Where each node's modes and snapshots live, for every kind of space."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import pyvista as pv
from scipy.interpolate import RegularGridInterpolator

from dolfinx_slgfem.mesh.fine import lattice_dofs
from dolfinx_slgfem.mesh.halo import Halo
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.space.cells.space import CellSpace
from dolfinx_slgfem.space.modes import ModeSpace
from dolfinx_slgfem.space.pieces.patches import OverlaySpace
from dolfinx_slgfem.space.pieces.sampled import BlockSpace
from dolfinx_slgfem.space.pieces.space import PieceSpace
from dolfinx_slgfem.view import stars
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.canvas import Canvas
from dolfinx_slgfem.view.datasets import box_edges, outline, overlay_edges
from dolfinx_slgfem.view.marks import STAR_COLOUR, Mark
from dolfinx_slgfem.view.volumes import VolumeCells

__all__ = ["Regions", "regions_of"]


class Regions(ABC):
    """The stars or blocks of a space. Making them is collective, and so is what gives `Blocks`."""

    are_blocks = False
    edges: pv.PolyData | None = None  # of the coarse cells or blocks, if the canvas lacks them

    def __init__(self, space: ModeSpace, canvas: Canvas) -> None:
        self._canvas = canvas
        # (nodes, 2, dim): the box in which a click chooses each node, or else the node itself.
        self.targets = np.stack([space.nodes, space.nodes], axis=1)

    @abstractmethod
    def box(self, node: int) -> Floats:
        """(2, dim): the corners of the box around the node's star or block."""

    @abstractmethod
    def marks(self, node: int) -> list[Mark]:
        """The node's patch, if it has one that is larger, and its star or block."""

    @abstractmethod
    def modes(self, node: int) -> Blocks:
        """The node's basis functions, as values (cells, points, components, modes)."""

    def snapshots(self, node: int) -> Blocks:
        """The node's snapshots, likewise. Where none are kept, its modes stand in."""
        return self.modes(node)

    @abstractmethod
    def spread(self, values: Floats) -> Blocks:
        """A number for each node, over the whole domain."""


def regions_of(space: ModeSpace, canvas: Canvas) -> Regions:
    """Those of `space`, whose problem has this `canvas`."""
    if isinstance(space, CellSpace):
        return _Stars(space, canvas)
    if isinstance(space, OverlaySpace):
        return _OverlayStars(space, canvas)
    assert isinstance(space, BlockSpace)
    if isinstance(canvas.coarse, VolumeCells):
        return _VolumeBlocks(space, canvas)
    kind = _CellBlocks if isinstance(canvas.mesh, Layout) else _BoxBlocks
    return kind(space, canvas)


class _Stars(Regions):
    """Of a subdivided mesh."""

    def __init__(self, space: CellSpace, canvas: Canvas) -> None:
        super().__init__(space, canvas)
        self._space = space
        self._coarse = canvas.coarse

    def box(self, node: int) -> Floats:
        return stars.bounds(self._coarse.boxes[self._coarse.stars[node]])

    def marks(self, node: int) -> list[Mark]:
        return stars.cell_marks(self._coarse, node, self._space.patch_cells(node))

    def modes(self, node: int) -> Blocks:
        canvas = self._canvas
        basis = self._space.basis
        rows = np.flatnonzero(np.isin(canvas.cells, self._coarse.stars[node]))
        shape = (len(rows), canvas.dofs.shape[1], basis.counts[node])
        values = np.reshape([basis.part(row, node) for row in rows.tolist()], shape)
        return canvas.gather(canvas.at_points(values), rows)

    def snapshots(self, node: int) -> Blocks:
        functions = self._space.patch(node).snapshots
        V = functions[0].function_space
        dofs = lattice_dofs(self._coarse.lattice, V)
        cells = self._space.patch_cells(node)
        shown = Halo(self._space.layout, cells).fetch(self._canvas.active)
        values = np.stack([u.x.array.reshape(-1, V.dofmap.bs)[dofs] for u in functions], axis=-1)
        return Blocks(self._coarse, cells, values, shown=None if shown.all() else shown)

    def spread(self, values: Floats) -> Blocks:
        """By the hats."""
        at_vertices = values[self._coarse.cells[self._canvas.cells]]
        return self._canvas.gather(at_vertices @ self._coarse.lattice.hats.T)


class _Pieces(Regions):
    """Functions on sets of unknowns, which show on all fine cells around those."""

    def __init__(self, space: PieceSpace, canvas: Canvas) -> None:
        super().__init__(space, canvas)
        self._space = space

    def modes(self, node: int) -> Blocks:
        basis = self._space.basis
        parts = [(np.zeros(0, dtype=int), np.zeros((0, basis.counts[node])))]
        for row, nodes in enumerate(basis.groups):
            if node in nodes:
                parts.append((basis.dofs[row], basis.part(row, node)))
        dofs, values = map(np.concatenate, zip(*parts, strict=True))
        return self._around(dofs, values, self.box(node))

    def _around(self, dofs: Integers, values: Floats, box: Floats) -> Blocks:
        """The functions with `values` (dofs, n) at these local `dofs`, framed with their `box`."""
        return stars.framed(self._shown(stars.around(self._canvas, dofs, values)), box)

    def _shown(self, blocks: Blocks) -> Blocks:
        """`blocks`, with the fine cells that are worth showing."""
        return blocks


class _OverlayStars(_Pieces):
    """Of a box of coarse cells over any fine mesh."""

    def __init__(self, space: OverlaySpace, canvas: Canvas) -> None:
        super().__init__(space, canvas)
        self._boxes = space.problem.overlay.boxes
        self.edges = overlay_edges(self._boxes)

    def box(self, node: int) -> Floats:
        return stars.box_around(self._boxes, node, 1)

    def marks(self, node: int) -> list[Mark]:
        return stars.box_marks(self._boxes, node, self._space.oversampling)

    def snapshots(self, node: int) -> Blocks:
        dofs, values = stars.local_dofs(self._canvas, *self._space.patch_functions(node))
        box = stars.box_around(self._boxes, node, 1 + self._space.oversampling)
        return self._around(dofs, values, box)

    def spread(self, values: Floats) -> Blocks:
        """By the hats."""
        canvas = self._canvas
        boxes = self._boxes
        axes = [np.arange(count + 1) for count in boxes.counts]
        hats = RegularGridInterpolator(axes, np.append(values, 0)[boxes.node_numbers])
        assert canvas.table is not None
        x = canvas.table @ canvas.layout.coordinates[canvas.nodes]
        return canvas.gather(hats(boxes.positions(x)))


class _CellBlocks(_Pieces):
    """Blocks that are the coarse cells of a subdivided mesh."""

    are_blocks = True

    def __init__(self, space: BlockSpace, canvas: Canvas) -> None:
        super().__init__(space, canvas)
        self.targets = canvas.coarse.boxes

    def box(self, node: int) -> Floats:
        return self.targets[node]

    def marks(self, node: int) -> list[Mark]:
        return [Mark("block", outline(self._canvas.coarse, np.array([node])), STAR_COLOUR)]

    def spread(self, values: Floats) -> Blocks:
        return self._canvas.gather(values[self._canvas.cells, None], at_points=False)

    def _shown(self, blocks: Blocks) -> Blocks:
        """Of the coarse cells next to the block, only one layer of fine cells shows."""
        shown = blocks.values.any(axis=(2, 3))[:, blocks.lattice.cells].any(axis=2)
        return replace(blocks, shown=shown if blocks.shown is None else shown & blocks.shown)


class _BoxBlocks(_Pieces):
    """Blocks that bisection has cut, each of which holds all unknowns in its box."""

    are_blocks = True

    def __init__(self, space: BlockSpace, canvas: Canvas) -> None:
        super().__init__(space, canvas)
        layout = canvas.layout
        self._labels = space.basis.pieces.labels
        ends = np.full(self.targets.shape, -np.inf)
        np.maximum.at(ends, self._labels, layout.coordinates[:, None] * [[-1], [1]])
        self.targets = layout.comm.allreduce(ends, np.maximum) * [[-1], [1]]
        self.edges = box_edges(self.targets)

    def box(self, node: int) -> Floats:
        return self.targets[node]

    def marks(self, node: int) -> list[Mark]:
        return [Mark("block", box_edges(self.targets[[node]]), STAR_COLOUR)]

    def spread(self, values: Floats) -> Blocks:
        """A fine cell takes the median block of its nodes, which is that of any majority."""
        labels = np.sort(self._labels[self._canvas.nodes], axis=1)
        return self._canvas.gather(values[labels[:, [labels.shape[1] // 2]]], at_points=False)


class _VolumeBlocks(_Pieces):
    """Blocks that are groups of finite volumes."""

    are_blocks = True

    def __init__(self, space: BlockSpace, canvas: Canvas) -> None:
        super().__init__(space, canvas)
        assert isinstance(canvas.mesh, VolumeMesh)
        assert isinstance(canvas.coarse, VolumeCells)
        own = space.basis.pieces.labels[: len(canvas.cells)]
        self._labels = canvas.mesh.everywhere(own.astype(float)).astype(int)  # by row
        ends = np.full(self.targets.shape, -np.inf)
        np.maximum.at(ends, self._labels, canvas.coarse.boxes * [[-1], [1]])
        self.targets = ends * [[-1], [1]]
        self.edges = canvas.coarse.borders(self._labels)

    def box(self, node: int) -> Floats:
        return self.targets[node]

    def marks(self, node: int) -> list[Mark]:
        cells = np.flatnonzero(self._labels == node)
        return [Mark("block", outline(self._canvas.coarse, cells), STAR_COLOUR)]

    def spread(self, values: Floats) -> Blocks:
        return self._canvas.gather(values[self._labels[self._canvas.cells], None], at_points=False)
