"""What there is to look at, each with its title and its colours.

All methods that make a field are collective. Only rank 0 is sure to get the whole field.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from dolfinx import fem
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator

from dolfinx_slgfem.mesh.fine import lattice_dofs
from dolfinx_slgfem.mesh.halo import Halo
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import unlimited
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.marks import Mark
from dolfinx_slgfem.view.stage import Stage, round_factor

__all__ = ["Field", "ProblemFields", "SpaceFields"]

_DIVERGING = "RdBu_r"
_TITLES = {"young": "Young's modulus", "poisson": "Poisson's ratio"}
_MOST_CELLS = 2_200_000  # 128³ and a little


@dataclass(frozen=True, eq=False)
class Field:
    """Values, and how to show them."""

    title: str
    blocks: Blocks
    cmap: str
    log: bool = False
    note: str = ""
    _thinned: dict[int, Blocks] = field(default_factory=dict, init=False)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The values at the ends of the colour map. A diverging one has zero in its middle."""
        low, high = self.blocks.extremes
        size = max(-low, high) or 1.0
        if self.cmap == _DIVERGING:
            return -size, size
        if self.blocks.is_uniform:
            return low - size / 2, high + size
        # Outwards to two digits, so that 1.002 to 99.97 gets the labels 1 and 100.
        units = 10 ** (np.floor(np.log10([low, high] if self.log else [high - low] * 2)) - 1)
        bottom = np.floor(low / units[0] + 0.01) * units[0]
        top = np.ceil(high / units[1] - 0.01) * units[1]
        return float(bottom), float(top)

    @property
    def norm(self) -> Normalize:
        """The map from values to the range of the colour map."""
        return (LogNorm if self.log else Normalize)(*self.limits)

    @property
    def ticks(self) -> Floats:
        """A few round values within the limits."""
        if self.blocks.is_uniform:
            return np.array(self.blocks.extremes[:1])
        low, high = self.limits
        decades = self.log and high / low > 3
        steps: tuple[int, ...] = (1,)
        if decades and high / low < 100:
            steps = (1, 3) if high / low > 20 else (1, 2, 5)
        locator = LogLocator(subs=steps, numticks=5) if decades else MaxNLocator(4)
        ticks = np.asarray(locator.tick_values(low, high))
        return ticks[(low <= ticks) & (ticks <= high)]

    def thinned(self, faces: int) -> Blocks:
        """The blocks, thinned until the domain's surface has about so many faces at most."""
        if faces not in self._thinned:
            solid = self.blocks.lattice.dim == 3
            thin = self.blocks.thinned(_MOST_CELLS if solid else faces)
            while solid and thin.lattice.size > 1:
                count = thin.hull.n_cells + thin.walls.n_cells
                if count <= faces:
                    break
                thin = self.blocks.thinned(thin.size * faces / count)
            self._thinned[faces] = thin
        return self._thinned[faces]


class ProblemFields:
    """What there is to see of a problem. The viewer reaches its core only through this."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fine = core(problem)
        self.layout = self.fine.layout
        self.operator = self.fine.operator
        # An unknown whose form does not resist rotations is a displacement.
        motions = self.operator.equation.motions
        is_displacement = self.layout.components == self.layout.lattice.dim < len(motions)
        self.stage = Stage(self.layout.coarse, is_displacement)

    def data_titles(self) -> dict[str, str]:
        """The titles of the equation's data fields, by name. The first is the default."""
        known = {} if self.operator.equation.kind == "form" else _TITLES
        return {name: known.get(name, name) for name in self.operator.medium.data}

    def coefficient(self, component: str | None = None, name: str | None = None) -> Field:
        """A data field, by default the first: of a tensor a component such as "xy", by default the
        diagonal's mean. `component` may be the field's name instead."""
        titles = self.data_titles()
        medium = self.operator.medium
        d = self.layout.lattice.dim
        components = {
            a + b: (i, j) for i, a in enumerate("xyz"[:d]) for j, b in enumerate("xyz"[:d])
        }
        if component in titles:
            name = component
            component = None
        if component not in (None, *components):
            choices = ", ".join([*components, *titles])
            raise ValueError(f"component must be one of {choices}, not {component!r}")
        values = medium.coefficient if name is None else medium.data[name]
        title = next(iter(titles.values()), "domain") if name is None else titles[name]
        i, j = components.get(component or "", (0, 0))
        title += f", {component}" if component else ""
        if i != j:
            values = values[..., i, j] if values.ndim == 4 else np.zeros(values.shape[:2])
        elif values.ndim > 2:
            diagonal = values if values.ndim == 3 else np.diagonal(values, axis1=2, axis2=3)
            values = diagonal[..., i] if component else diagonal.mean(axis=-1)
            title += "" if component else ", mean of the diagonal"
        blocks = self._gather(values, at_points=False)
        # Only rank 0 has the values, and only it draws them.
        least = blocks.extremes[0] if len(blocks.cells) else 1
        if i != j or least <= 0 or title == _TITLES["poisson"]:
            return Field(title, blocks, _DIVERGING if i != j or least < 0 else "viridis")
        title += "" if len(blocks.cells) == 0 or blocks.is_uniform else " (log scale)"
        return Field(title, blocks, "viridis", log=True)

    def solution(
        self, u: fem.Function, shown: Mask | None = None, title: str = "solution"
    ) -> Field:
        """A function in V, on the fine cells `shown`, by default on all but the voids."""
        values = self._at_points(self.fine.vector("u", u)[self.layout.dofs])
        return self._nodal(title, self._gather(values, shown=shown), "plasma")

    def result(self, u: fem.Function, shown: Mask | None, title: str) -> Field:
        """A function in V, or a number on each fine cell."""
        if u.ufl_element().degree > 0:
            return self.solution(u, shown, title)
        values = self._in_cells(u)[..., 0]
        return Field(title, self._gather(values, at_points=False, shown=shown), "inferno")

    def flux(self, u: fem.Function, shown: Mask | None = None) -> Blocks:
        """−A∇u, a vector on each fine cell."""
        if u.ufl_shape:
            raise ValueError("flow needs a scalar unknown, whose flux is a vector")
        values = self._in_cells(self.problem.flux_field(u))
        return self._gather(values, at_points=False, shown=shown)

    def error(self, u: fem.Function, reference: fem.Function) -> Field:
        """The difference of two functions in V."""
        difference = self.fine.vector("u", u) - self.fine.vector("reference", reference)
        values = self._at_points(difference[self.layout.dofs])
        return self._nodal("error", self._gather(values), _DIVERGING)

    def on_nodes(self, title: str, values: Floats, cmap: str) -> Field:
        """A number for each coarse node, interpolated by the hats."""
        layout = self.layout
        values = values[layout.coarse.cells[layout.cells]] @ layout.lattice.hats.T
        return Field(title, self._gather(values), cmap)

    def _at_points(self, values: Floats) -> Floats:
        """Values by cell as (cells, points, components)."""
        layout = self.layout
        return values.reshape(len(values), len(layout.lattice.points), layout.components)

    def _in_cells(self, function: fem.Function) -> Floats:
        """A function that is constant on each fine cell, as (cells, fine cells, components)."""
        layout = self.layout
        V = function.function_space
        shape = len(layout.cells), layout.lattice.size, V.dofmap.bs
        return function.x.array[: np.prod(shape)].reshape(shape)

    def _nodal(self, title: str, blocks: Blocks, cmap: str) -> Field:
        """Values (cells, points, components). A vector shows as its length, and as a deformation if
        it is a displacement."""
        vectors = blocks.values
        if vectors.shape[2] == 1:
            return Field(title, replace(blocks, values=vectors[..., 0]), cmap)
        blocks = replace(blocks, values=np.linalg.norm(vectors, axis=2))
        note = ""
        largest = blocks.values.max(initial=0)
        if self.stage.true_to_scale and largest:
            factor = round_factor(0.15 * np.ptp(blocks.box, axis=0).max() / largest)
            blocks = replace(blocks, shifts=factor * vectors)
            note = f"deformation × {factor:g}"
        cmap = "OrRd" if cmap == _DIVERGING else cmap
        return Field(f"{title}, magnitude", blocks, cmap, note=note)

    def _gather(
        self,
        values: Floats,
        cells: Integers | None = None,
        at_points: bool = True,
        shown: Mask | None = None,
    ) -> Blocks:
        """All ranks' `values` on their `cells`, by default all their own, without the voids."""
        layout = self.layout
        cells = layout.cells if cells is None else cells
        shown = self.operator.medium.active[layout.rows(cells)] if shown is None else shown
        if layout.comm.size > 1:
            own = (cells, values, shown)
            parts = unlimited(layout.comm).gather(own) or [[array[:0] for array in own]]
            cells, values, shown = map(np.concatenate, zip(*parts, strict=True))
        return Blocks(layout.coarse, cells, values, at_points, None if shown.all() else shown)


class SpaceFields(ProblemFields):
    """What there is to see of a space and its problem."""

    def __init__(self, space: Space) -> None:
        super().__init__(space.problem)
        self.space = space
        self._inner = core(space)
        self.snapshot_words = self._inner.snapshot_words

    def node(self, node: int) -> int:
        """A user's number of a node, checked."""
        return self._inner.node(node)

    def central_node(self) -> int:
        """The node nearest the middle of the bounding box, of those that have modes if any has."""
        nodes = self.problem.grids.nodes
        gaps = np.linalg.norm(nodes - (nodes.min(axis=0) + nodes.max(axis=0)) / 2, axis=1)
        ties = np.round(gaps / np.ptp(nodes, axis=0).max(), 10)
        return int(np.lexsort((ties, self.space.mode_counts == 0))[0])

    def patch_and_star(self, node: int) -> list[Mark]:
        """The patch and the star of a node. Where they are one, it is called the star."""
        node = self.node(node)
        star = self.layout.coarse.stars[node]
        patch = self._inner.patch_cells(node)
        marks = [Mark("patch", patch, "#c4009b"), Mark("star", star, "#e03c00")]
        return marks if len(patch) > len(star) else marks[1:]

    def modes(self, node: int) -> Blocks:
        """A node's basis functions on its star, as values (cells, points, components, modes)."""
        layout = self.layout
        count = self.space.mode_counts[node]
        cells = np.intersect1d(layout.coarse.stars[node], layout.cells)
        values = [self._inner.basis.part(row, node) for row in layout.rows(cells)]
        shape = len(layout.lattice.points), layout.components, count
        return self._gather(np.reshape(values, (len(cells), *shape)), cells)

    def mode(self, node: int, index: int) -> Field:
        """A basis function, on its star alone."""
        node = self.node(node)
        count = self.space.mode_counts[node]
        if count == 0:
            raise ValueError(f"node {node} has no modes")
        index = integer(f"mode of node {node}", index, 0, count - 1)
        blocks = self.modes(node)
        blocks = replace(blocks, values=blocks.values[..., index].copy())
        return self._nodal(f"node {node}, mode {index}", blocks, _DIVERGING)

    def snapshots(self, node: int) -> list[Field]:
        """All snapshots of a node, on its patch. Those of a sampled space are its samples."""
        functions = self.space.patch(node).snapshots
        layout = self.layout
        operator = self.operator
        coarse = layout.coarse
        V = functions[0].function_space
        dofs = lattice_dofs(coarse.lattice, V)
        cells = self._inner.patch_cells(node)
        shown = Halo(layout, cells).fetch(operator.medium.active)
        name = self.snapshot_words.name
        values = (u.x.array.reshape(-1, V.dofmap.bs)[dofs] for u in functions)
        blocks = (Blocks(coarse, cells, v, shown=None if shown.all() else shown) for v in values)
        return [
            self._nodal(f"node {node}, {name} {k}", b, _DIVERGING) for k, b in enumerate(blocks)
        ]
