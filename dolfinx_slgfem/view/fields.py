"""What there is to look at, each with its title and its colours.

All methods that make a field are collective. Only rank 0 is sure to get the whole field.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from dolfinx import fem
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.modes import ModeSpace
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.canvas import Canvas
from dolfinx_slgfem.view.equation import TITLES, Data, data_of, is_displacement
from dolfinx_slgfem.view.marks import Mark
from dolfinx_slgfem.view.regions import regions_of
from dolfinx_slgfem.view.stage import Stage, cut_in, round_factor
from dolfinx_slgfem.view.volumes import as_drawn

__all__ = ["Field", "ProblemFields", "SpaceFields"]

_DIVERGING = "RdBu_r"
_TIE = 1e-10  # distances that differ by less, in the domain's size, are equal
_MOST_CELLS = 2_200_000  # 128³ and a little
_FRINGE = 0.15  # the least share of a node's first mode that lies on each side of a cut
_NARROW = 2  # the ratio of its ends below which a log scale is rounded like a linear one


@dataclass(frozen=True, eq=False)
class Field:
    """Values, and how to show them."""

    title: str
    blocks: Blocks
    cmap: str
    log: bool = False
    note: str = ""
    remark: str = ""  # sentences on how far the values can be trusted, or on what they answer
    function: fem.Function | None = None  # in V, if the values are its own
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
        sizes = [low, high] if self.log and high > _NARROW * low else [high - low] * 2
        units = 10 ** (np.floor(np.log10(sizes)) - 1)
        bottom = np.floor(low / units[0] + 0.01) * units[0]
        top = np.ceil(high / units[1] - 0.01) * units[1]
        return float(bottom), float(top)

    @property
    def digits(self) -> int:
        """The significant digits that tell a thousandth of the values' range apart."""
        low, high = self.blocks.extremes
        if self.blocks.is_uniform:
            return 6
        return 4 + max(int(np.log10(max(-low, high) / (high - low))), 0)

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
        self.fine: Discretization = core(problem)
        self.layout = self.fine.layout
        self.canvas = Canvas.of(self.fine)
        self.stage = Stage(self.canvas.coarse, is_displacement(self.fine))

    @cached_property
    def _data(self) -> dict[str, Data]:
        return data_of(self.fine)

    def data_titles(self) -> dict[str, str]:
        """The titles of the equation's data fields, by name. The first is the default."""
        return {name: data.title for name, data in self._data.items()}

    def coefficient(self, component: str | None = None, name: str | None = None) -> Field:
        """A data field, by default the first: of a tensor a component such as "xy", by default the
        diagonal's mean. `component` may be the field's name instead."""
        titles = self.data_titles()
        d = self.layout.dim
        components = {
            a + b: (i, j) for i, a in enumerate("xyz"[:d]) for j, b in enumerate("xyz"[:d])
        }
        if component in titles:
            name = component
            component = None
        if component not in (None, *components):
            choices = ", ".join([*components, *titles])
            raise ValueError(f"component must be one of {choices}, not {component!r}")
        first = next(iter(self._data.values()), Data("domain", self.fine.active.astype(float)))
        title, values = first if name is None else self._data[name]
        i, j = components.get(component or "", (0, 0))
        title += f", {component}" if component else ""
        if i != j:
            values = values[..., i, j] if values.ndim == 4 else np.zeros(values.shape[:2])
        elif values.ndim > 2:
            diagonal = values if values.ndim == 3 else np.diagonal(values, axis1=2, axis2=3)
            values = diagonal[..., i] if component else diagonal.mean(axis=-1)
            title += "" if component else ", mean of the diagonal"
        blocks = self.canvas.gather(values, at_points=False)
        # Only rank 0 has the values, and only it draws them.
        least = blocks.extremes[0] if len(blocks.cells) else 1
        if i != j or least <= 0 or title == TITLES["poisson"]:
            return Field(title, blocks, _DIVERGING if i != j or least < 0 else "viridis")
        title += "" if len(blocks.cells) == 0 or blocks.is_uniform else " (log scale)"
        return Field(title, blocks, "viridis", log=True)

    def solution(
        self, u: fem.Function, shown: Mask | None = None, title: str = "solution"
    ) -> Field:
        """A function in V, on the fine cells `shown`, by default on all but the voids."""
        values = self.canvas.at_points(self.fine.vector("u", u)[self.canvas.dofs])
        found = self._nodal(title, self.canvas.gather(values, shown=shown), "plasma")
        return replace(found, function=u)

    def value(self, u: fem.Function, point: Floats) -> float:
        """What `solution` shows of `u` at a `point` (3,) of the drawing. NaN in a void."""
        x = as_drawn(self.canvas.coarse, point[: self.layout.dim])
        (value,) = self.problem.probe(u, [x])
        return float(np.linalg.norm(value) if self.layout.shape else value)

    def result(self, u: fem.Function, shown: Mask | None, title: str) -> Field:
        """A function in V, or a number on each fine cell."""
        if self.layout.is_like(u.function_space):
            return self.solution(u, shown, title)
        values = self._in_cells(u)[..., 0]
        return Field(title, self.canvas.gather(values, at_points=False, shown=shown), "inferno")

    def flux(self, u: fem.Function, shown: Mask | None = None) -> Blocks:
        """−A∇u, a vector on each fine cell."""
        if u.ufl_shape:
            raise ValueError("flow needs a scalar unknown, whose flux is a vector")
        values = self._in_cells(self.problem.flux_field(u))
        values = as_drawn(self.canvas.coarse, values)
        return self.canvas.gather(values, at_points=False, shown=shown)

    def error(self, u: fem.Function, reference: fem.Function) -> Field:
        """The difference of two functions in V."""
        difference = self.fine.vector("u", u) - self.fine.vector("reference", reference)
        values = self.canvas.at_points(difference[self.canvas.dofs])
        return self._nodal("error", self.canvas.gather(values), _DIVERGING)

    def _in_cells(self, function: fem.Function) -> Floats:
        """A function that is constant on each fine cell, as (cells, fine cells, components)."""
        dofmap = function.function_space.dofmap
        shape = self.canvas.mesh.cell_shape
        nodes = dofmap.list[: np.prod(shape)].reshape(shape)
        return function.x.array.reshape(-1, dofmap.bs)[nodes]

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


class SpaceFields(ProblemFields):
    """What there is to see of a space and its problem."""

    def __init__(self, space: Space) -> None:
        super().__init__(space.problem)
        self.space = space
        self._inner: ModeSpace = core(space)
        self.nodes = as_drawn(self.canvas.coarse, space.nodes)
        self.regions = regions_of(self._inner, self.canvas)
        self.stage = replace(self.stage, overlay=self.regions.edges)
        self.snapshot_words = self._inner.snapshot_words

    def node(self, node: int) -> int:
        """A user's number of a node, checked."""
        return self._inner.node(node)

    def central_node(self) -> int:
        """The node nearest the middle of the bounding box, of those that have modes if any has."""
        middle = (self.nodes.min(axis=0) + self.nodes.max(axis=0)) / 2
        return int(
            np.lexsort((self._distances(self.nodes, middle), self.space.mode_counts == 0))[0]
        )

    def node_at(self, point: Floats) -> int:
        """The node that a click at `point` (dim,) chooses: the nearest, or that of the block."""
        targets = self.regions.targets
        to_targets = self._distances(point.clip(targets[:, 0], targets[:, 1]), point)
        return int(np.lexsort((self._distances(self.nodes, point), to_targets))[0])

    def cut_at(self, node: int) -> Floats:
        """(3,): where a body is cut open to show the node. Collective."""
        box = self.regions.box(node)
        if self.stage.dim == 2:
            return cut_in(box)
        return self.cut_through(self.regions.modes(node), box)

    def cut_through(self, modes: Blocks, box: Floats) -> Floats:
        """(3,): a point in the `box` of a star or block, all of whose planes meet its `modes`."""
        point = cut_in(box)
        if self.stage.dim == 3 and modes.values.size:
            first = replace(modes, values=np.linalg.norm(modes.values[..., 0], axis=2))
            point = point.clip(*first.bulk(_FRINGE))
        return self.stage.cut(point)

    def patch_and_star(self, node: int) -> list[Mark]:
        """The patch and the star of a node, or its block. One that is both is called the star."""
        return self.regions.marks(self.node(node))

    def on_nodes(self, title: str, values: Floats, cmap: str) -> Field:
        """A number for each node, interpolated by the hats or constant on each block."""
        return Field(title, self.regions.spread(values), cmap)

    def mode(self, node: int, index: int) -> Field:
        """A basis function, on its star or block alone."""
        node = self.node(node)
        index = integer(f"mode of node {node}", index, 0, self._count(node) - 1)
        return self.one_of(self.regions.modes(node), index, f"node {node}, mode {index}")

    def snapshots(self, node: int) -> list[Field]:
        """All snapshots of a node, on its patch. Hats have samples, and blocks only their modes."""
        node = self.node(node)
        blocks = self.regions.snapshots(node)
        if self.regions.are_blocks:
            titles = [f"node {node}, mode {k} (no samples kept)" for k in range(self._count(node))]
        else:
            name = self.snapshot_words.name
            titles = [f"node {node}, {name} {k}" for k in range(blocks.values.shape[-1])]
        return [self.one_of(blocks, k, title) for k, title in enumerate(titles)]

    def one_of(self, functions: Blocks, index: int, title: str) -> Field:
        """One of the `functions`, whose values are (cells, points, components, functions)."""
        values = functions.values[..., index].copy()
        return self._nodal(title, replace(functions, values=values), _DIVERGING)

    def _count(self, node: int) -> int:
        """The number of the node's modes, of which it must have some."""
        count = int(self.space.mode_counts[node])
        if count == 0:
            raise ValueError(f"node {node} has no modes")
        return count

    def _distances(self, x: Floats, point: Floats) -> Floats:
        """(n,): from the points `x` (n, dim), rounded so that ties go to the lowest number."""
        size = np.ptp(self.regions.targets, axis=(0, 1)).max()
        return np.rint(np.linalg.norm(x - point, axis=1) / (_TIE * size))
