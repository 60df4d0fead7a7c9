"""One node as the page shows it: with the space's modes, or with those of an experiment.

An experiment solves the node's patch again with other options. It leaves the space as it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.patches.options import Options
from dolfinx_slgfem.space.single_patch import lattice_modes, overlay_modes
from dolfinx_slgfem.view import stars
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.fields import SpaceFields
from dolfinx_slgfem.view.marks import Mark

__all__ = ["Experiments", "Node", "node_of_space"]


@dataclass(frozen=True, eq=False)
class Node:
    """A node's spectrum and modes."""

    name: str
    position: Floats  # (dim,)
    marks: list[Mark]  # its patch, if that is larger, and its star or block
    eigenvalues: Floats
    modes: Blocks  # with values (cells, points, components, modes)
    cut: Floats  # (3,): where a body is cut open to show them

    @property
    def count(self) -> int:
        """The number of modes."""
        return int(self.modes.values.shape[-1])


def node_of_space(fields: SpaceFields, node: int) -> Node:
    """The node as the space has it."""
    modes = fields.regions.modes(node)
    return Node(
        f"node {node}",
        fields.nodes[node],
        fields.patch_and_star(node),
        fields.space.eigenvalues(node),
        modes,
        fields.cut_through(modes, fields.regions.box(node)),
    )


class Experiments:
    """Solves single patches of the problem of a space on one rank."""

    def __init__(self, fields: SpaceFields) -> None:
        self._fields = fields
        self._canvas = fields.canvas

    @property
    def obstacle(self) -> str:
        """Why this problem has no patches, or nothing if it has."""
        problem = self._fields.fine
        if not isinstance(problem, LatticeProblem | AssembledProblem):
            return "patches need finite elements, and these are two-point volumes"
        return "patches do not wrap around periodic sides" if problem.operator.ties else ""

    @cached_property
    def first_options(self) -> Options:
        """Those that built the space if it is one of patches, and else the default ones."""
        options = core(self._fields.space).options
        if isinstance(options, Options):
            return options
        return Options.checked(None, None, None, 0, "auto")

    def solve(self, node: int, options: Options) -> Node:
        """The patch of the space's `node`, or for a block that of the nearest coarse node."""
        if self.obstacle:
            raise ValueError(self.obstacle)
        problem = self._fields.fine
        if isinstance(problem, LatticeProblem):
            return self._on_lattice(problem, node, options)
        assert isinstance(problem, AssembledProblem)
        return self._on_overlay(problem, node, options)

    def _on_lattice(self, problem: LatticeProblem, chosen: int, options: Options) -> Node:
        canvas = self._canvas
        coarse = canvas.coarse
        node = self._among(coarse.nodes, chosen)
        patch, found = lattice_modes(problem, node, options)
        modes = canvas.gather(canvas.at_points(found.values), problem.layout.rows(patch.wanted))
        marks = stars.cell_marks(coarse, node, patch.cells)
        cut = self._fields.cut_through(modes, stars.bounds(coarse.boxes[patch.wanted]))
        return Node("experiment", coarse.nodes[node], marks, found.eigenvalues, modes, cut)

    def _on_overlay(self, problem: AssembledProblem, chosen: int, options: Options) -> Node:
        canvas = self._canvas
        boxes = problem.overlay.boxes
        node = self._among(boxes.nodes, chosen)
        numbers, found = overlay_modes(problem, node, options)
        dofs, values = stars.local_dofs(canvas, numbers, found.values[0])
        box = stars.box_around(boxes, node, 1)
        modes = stars.framed(stars.around(canvas, dofs, values), box)
        marks = stars.box_marks(boxes, node, options.oversampling)
        cut = self._fields.cut_through(modes, box)
        return Node("experiment", boxes.nodes[node], marks, found.eigenvalues, modes, cut)

    def _among(self, coarse_nodes: Floats, chosen: int) -> int:
        """The coarse node that stands for the space's `chosen` node."""
        if not self._fields.regions.are_blocks:
            return chosen
        return int(np.linalg.norm(coarse_nodes - self._fields.nodes[chosen], axis=1).argmin())
