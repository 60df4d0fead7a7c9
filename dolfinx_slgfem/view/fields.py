"""What there is to look at, each with its title and its colours.

All functions are collective. Only rank 0 is sure to get the whole field.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from dolfinx import fem
from matplotlib.colors import LogNorm, Normalize

from dolfinx_slgfem.local.patch import node_patch
from dolfinx_slgfem.mesh.fine import lattice_dofs
from dolfinx_slgfem.mesh.halo import Halo
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.parallel import unlimited
from dolfinx_slgfem.space.space import Space
from dolfinx_slgfem.view.datasets import Blocks

__all__ = [
    "Field",
    "central_node",
    "coefficient",
    "error",
    "mode",
    "mode_counts",
    "snapshots",
    "solution",
]

_DIVERGING = "RdBu_r"


@dataclass(frozen=True, eq=False)
class Field:
    """Values, and how to show them."""

    title: str
    blocks: Blocks
    cmap: str
    log: bool = False

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The values at the ends of the colour map. A diverging one has zero in its middle."""
        low, high = self.blocks.extremes
        size = max(-low, high) or 1.0
        if self.cmap == _DIVERGING:
            return -size, size
        if high - low < 1e-5 * size:
            return low - size / 2, high + size
        # Outwards to two digits, so that 1.002 to 99.97 gets the labels 1 and 100.
        units = 10 ** (np.floor(np.log10([low, high] if self.log else [high - low] * 2)) - 1)
        return np.floor(low / units[0] + 1e-9) * units[0], np.ceil(high / units[1] - 1e-9) * units[
            1
        ]

    @property
    def norm(self) -> Normalize:
        """The map from values to the range of the colour map."""
        return (LogNorm if self.log else Normalize)(*self.limits)


def central_node(space: Space) -> int:
    """The node nearest the middle of the bounding box."""
    grids = space.problem.grids
    return grids.nearest_node((grids.nodes.min(axis=0) + grids.nodes.max(axis=0)) / 2)


def coefficient(problem: Problem, component: str | None = None) -> Field:
    """The coefficient: of a tensor a component such as "xy", by default the diagonal's mean."""
    values, d = problem._operator.medium.coefficient, problem._layout.lattice.dim
    components = {a + b: (i, j) for i, a in enumerate("xyz"[:d]) for j, b in enumerate("xyz"[:d])}
    if component not in (None, *components):
        raise ValueError(f"component must be one of {', '.join(components)}, not {component!r}")
    i, j = components.get(component or "", (0, 0))
    title = f"coefficient, {component}" if component else "coefficient"
    if i != j:
        values = values[..., i, j] if values.ndim == 4 else np.zeros(values.shape[:2])
    elif values.ndim > 2:
        diagonal = values if values.ndim == 3 else np.diagonal(values, axis1=2, axis2=3)
        values = diagonal[..., i] if component else diagonal.mean(axis=-1)
        title += "" if component else ", mean of the diagonal"
    blocks = _gather(problem, values, at_points=False)
    if i != j:
        return Field(title, blocks, _DIVERGING)
    return Field(f"{title} (log scale)", blocks, "viridis", log=True)


def solution(problem: Problem, u: fem.Function, shown: Mask | None = None) -> Field:
    """A function in V, on the fine cells `shown`, by default on all but the voids."""
    values = problem._vector("u", u)[problem._layout.dofs]
    return Field("solution", _gather(problem, values, shown=shown), "plasma")


def error(problem: Problem, u: fem.Function, reference: fem.Function) -> Field:
    """The difference of two functions in V."""
    layout = problem._layout
    difference = problem._vector("u", u) - problem._vector("reference", reference)
    return Field("error", _gather(problem, difference[layout.dofs]), _DIVERGING)


def mode_counts(space: Space) -> Field:
    """Each node's number of modes, interpolated on the coarse mesh."""
    coarse = space.problem._layout.coarse
    if coarse.points is None:
        coarse = replace(coarse, lattice=replace(coarse.lattice, subdivisions=1), planes=None)
    values = np.asarray(space.mode_counts)[coarse.cells] @ coarse.lattice.hats.T
    return Field("modes per node", Blocks.on(coarse, np.arange(len(values)), values), "cividis")


def mode(space: Space, node: int, index: int) -> Field:
    """A basis function, on its star alone."""
    layout, node = space.problem._layout, space._node(node)
    if (count := space.mode_counts[node]) == 0:
        raise ValueError(f"node {node} has no modes")
    index = integer(f"mode of node {node}", index, 0, count - 1)
    cells = np.intersect1d(layout.coarse.stars[node], layout.cells)
    values = [space._basis.part(row, node)[:, index] for row in layout.rows(cells)]
    blocks = _gather(space.problem, np.reshape(values, (-1, len(layout.lattice.points))), cells)
    return Field(f"node {node}, mode {index}", blocks, _DIVERGING)


def snapshots(space: Space, node: int) -> list[Field]:
    """All snapshots of a node, on its patch."""
    functions, lattice = space.patch(node).snapshots, space.problem._layout.lattice
    V = functions[0].function_space
    dofs = lattice_dofs(lattice, V)
    x = V.tabulate_dof_coordinates()[dofs, : lattice.dim]
    problem, shown = space.problem, None
    if problem._operator.has_voids:
        coarse = problem._layout.coarse
        cells = node_patch(coarse, node, space.oversampling, problem._operator.closure).cells
        cells = cells if len(cells) == len(dofs) else coarse.stars[node]
        shown = Halo(problem._layout, cells).fetch(problem._operator.medium.active)
    corners = x[:, lattice.vertices]
    blocks = [Blocks(lattice, corners, u.x.array[dofs], moved=x, shown=shown) for u in functions]
    return [Field(f"node {node}, snapshot {k}", b, _DIVERGING) for k, b in enumerate(blocks)]


def _gather(
    problem: Problem,
    values: Floats,
    cells: Integers | None = None,
    at_points: bool = True,
    shown: Mask | None = None,
) -> Blocks:
    """All ranks' `values` on their `cells`, by default on all that they own, without the voids."""
    layout, operator = problem._layout, problem._operator
    cells = layout.cells if cells is None else cells
    shown = operator.medium.active[layout.rows(cells)] if shown is None else shown
    if layout.comm.size > 1:
        own = (cells, values, shown)
        parts = unlimited(layout.comm).gather(own) or [[array[:0] for array in own]]
        cells, values, shown = map(np.concatenate, zip(*parts, strict=True))
    blocks = Blocks.on(layout.coarse, cells, values, at_points)
    return blocks if shown.all() else replace(blocks, shown=shown)
