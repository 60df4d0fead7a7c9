"""What the explorer shows. Every way in changes it, and every scene follows it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.view.fields import Field, SpaceFields
from dolfinx_slgfem.view.shapes import LEVEL
from dolfinx_slgfem.view.sources import ShownSolution, solve_for

__all__ = ["BACKGROUNDS", "State"]

BACKGROUNDS = ("coefficient", "solution", "counts", "error")
_DATA = "data:"  # and a name, for the equation's other fields


class State:
    """A node, one of its modes or snapshots, and the field of the whole domain behind it."""

    def __init__(self, space: Space, source: Any, component: str | None) -> None:
        self.space = space
        self.fields = SpaceFields(space)
        self.node = self.fields.central_node()
        self.mode = 0
        self.stage = self.fields.stage
        # In 3D: the point where both views are cut, and the isosurfaces' level.
        self.cut = self.fields.cut_at(self.node)
        self.level = LEVEL
        self.snapshot: int | None = None
        self.background = "coefficient"
        self.listeners: list[Callable[[], None]] = []
        self._source = source
        self._maps = {"coefficient": self.fields.coefficient(component)}
        # The titles of the backgrounds that show data fields.
        titles = self.fields.data_titles()
        first = component if component in titles else next(iter(titles), None)
        self.titles = {"coefficient": titles.pop(first) if first else "domain"}
        self.titles |= {_DATA + name: title for name, title in titles.items()}
        self._snapshots: dict[int, list[Field]] = {}

    @property
    def position(self) -> Floats:
        """(dim,): where the node lies."""
        return self.fields.nodes[self.node]

    @property
    def map(self) -> Field:
        """The field of the whole domain."""
        return self.field(self.background)

    @property
    def local(self) -> Field | None:
        """The snapshot or the mode, if the node has one."""
        if self.snapshot is not None:
            return self.snapshots(self.node)[self.snapshot]
        return None if self.shown_mode is None else self.fields.mode(self.node, self.mode)

    @property
    def shown_mode(self) -> int | None:
        """The mode, unless a snapshot is shown or the node has none."""
        return self.mode if self.snapshot is None and self.space.mode_counts[self.node] else None

    def select(
        self,
        node: int | None = None,
        mode: int | None = None,
        snapshot: int | None = None,
        background: str | None = None,
    ) -> None:
        """Change what is given, as `Explorer.select` says. A `ValueError` changes nothing."""
        if mode is not None and snapshot is not None:
            raise ValueError("give a mode or a snapshot, not both")
        node = self.node if node is None else self.fields.node(node)
        last = max(int(self.space.mode_counts[node]) - 1, 0)
        if mode is not None:
            mode = integer(f"mode of node {node}", mode, 0, last)
        elif snapshot is not None:
            count = len(self.snapshots(node))
            snapshot = integer(f"snapshot of node {node}", snapshot, 0, count - 1)
        elif self.snapshot is not None:
            snapshot = min(self.snapshot, len(self.snapshots(node)) - 1)
        if background is not None:
            self.field(background)
        if node != self.node:
            self.cut = self.fields.cut_at(node)
        self.node = node
        self.mode = min(self.mode, last) if mode is None else mode
        self.snapshot = snapshot
        self.background = background or self.background
        for listener in self.listeners:
            listener()

    def move_cut(self, cut: Floats, level: float) -> None:
        """In 3D, cut both views at another point, or choose other isosurfaces."""
        self.cut = cut
        self.level = level
        self.select()

    def step_node(self, step: int) -> None:
        """Go to a later or an earlier node, round and round."""
        self.select(node=(self.node + step) % len(self.fields.nodes))

    def step_index(self, step: int) -> None:
        """Go to a later or an earlier mode or snapshot, round and round."""
        if self.snapshot is None:
            self.select(mode=(self.mode + step) % max(self.space.mode_counts[self.node], 1))
        else:
            self.select(snapshot=(self.snapshot + step) % len(self.snapshots(self.node)))

    def snapshots(self, node: int) -> list[Field]:
        """A node's snapshots. Those of the last node are kept, since they take solves."""
        if node not in self._snapshots:
            self._snapshots = {node: self.fields.snapshots(node)}
        return self._snapshots[node]

    def field(self, background: str) -> Field:
        """One of the `BACKGROUNDS`, or of `titles`."""
        known = (*BACKGROUNDS, *list(self.titles)[1:])
        if background not in known:
            raise ValueError(f"background must be one of {known}, not {background!r}")
        if background not in self._maps:
            self._maps[background] = self._make(background)
        return self._maps[background]

    def _make(self, background: str) -> Field:
        space = self.space
        if background in self.titles:
            return self.fields.coefficient(name=background.removeprefix(_DATA))
        if background == "counts":
            counts = space.mode_counts.astype(float)
            return self.fields.on_nodes("modes per node", counts, "cividis")
        solution = self._solution
        if background == "solution":
            found = self.fields.solution(solution.u, title=f"solution for {solution.name}")
            return replace(found, remark=solution.remark)
        parts = solution.indicators()
        title = f"local error ({(parts @ parts) ** 0.5:.1e} in all)"
        remark = f"This is the error for {solution.name}."
        return replace(self.fields.on_nodes(title, parts, "magma_r"), remark=remark)

    @cached_property
    def _solution(self) -> ShownSolution:
        return solve_for(self.fields, self._source)
