"""What the page can ask for. A query is a few texts by name, and says all that matters to it."""

import secrets
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.space.patches.options import Options
from dolfinx_slgfem.view import shapes
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.datasets import in_space
from dolfinx_slgfem.view.experiments import Experiments, Node, node_of_space
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.sources import unit_source
from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web import packing
from dolfinx_slgfem.view.web.packing import Answer, in_view
from dolfinx_slgfem.view.web.queries import MOST_DEGREE, Query, number, options, point
from dolfinx_slgfem.view.wells import ClickedWells

__all__ = ["Answers"]

# What a software renderer turns with ease.
_UNTILED_FACES = 40_000
_MAP_FACES = 150_000
_LOCAL_CELLS = 70_000
_SMALL_PIXELS = 48
_KEPT = 2  # wells and nodes: the one on the screen, and the one that is asked for


class Answers:
    """Answers queries about a `State`, which follows the last mode that was asked for."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._stage = state.stage
        self._space = state.space
        self._fields = state.fields
        self._name = secrets.token_hex(8)  # by which a page notices another server at its address
        self._experiments = Experiments(state.fields)
        self._wells = ClickedWells(state.fields)
        self._well = lru_cache(_KEPT)(self._wells.response)
        self._known_node = lru_cache(_KEPT)(self._make_node)
        # Every page starts here, whatever other pages have asked for since.
        self._first_choice: Answer = {
            "node": state.node,
            "mode": state.mode,
            "snapshot": state.snapshot,
            "map": state.background,
            "level": state.level,
        }

    def __call__(self, query: Query) -> Answer:
        """The answer, or a `ValueError` for a query that has none."""
        if query.get("server", self._name) != self._name:
            return {"restarted": True}
        kinds = {
            "start": self._start,
            "node": self._node,
            "map": self._map,
            "value": self._value,
            "local": self._local,
            "gallery": self._gallery,
        }
        kind = kinds.get(query.get("what", ""))
        if kind is None:
            raise ValueError(f"what must be one of {', '.join(kinds)}")
        return kind(query)

    def _start(self, _: Query) -> Answer:
        stage = self._stage
        fields = self._fields
        return {
            "server": self._name,
            "dim": stage.dim,
            "flat": stage.flat_axis is not None,
            "deep": stage.is_deep,
            "deforms": stage.true_to_scale,
            "snapshots": fields.snapshot_words._asdict(),
            "data": self._state.titles,
            "box": stage.box.tolist(),
            "scale": packing.scale_of(stage).tolist(),
            "directions": [stage.direction, stage.mode_direction],
            "nodes": in_space(fields.nodes),
            "blocks": fields.regions.are_blocks,
            "targets": in_view(stage, in_space(fields.regions.targets)),
            "counts": self._space.mode_counts.astype(np.uint32),
            "choice": self._first_choice,
            "experiments": {
                "obstacle": self._experiments.obstacle,
                "first": _arguments(self._experiments.first_options),
                "mostDegree": MOST_DEGREE,
            },
        }

    def _node(self, query: Query) -> Answer:
        """A node's spectrum, and its marks on the query's map."""
        stage = self._stage
        node = self._chosen(query)
        shown = self._shown_node(query)
        body = self._thinned(self._field(query)) if stage.true_to_scale else None
        answer = {
            "node": node,
            "position": in_space(shown.position).tolist(),
            "dot": packing.dot(stage, shown.position, body),
            "count": shown.count,
            "eigenvalues": shown.eigenvalues,
            "marks": [
                {"name": mark.name} | packing.lines(stage, mark.edges, mark.colour, body)
                for mark in shown.marks
            ],
            "cut": shown.cut.tolist(),
        }
        experiment = options(query)
        if experiment:
            answer["experiment"] = _arguments(experiment)
        if experiment and self._space.rim:  # the eigenvalues of samples measure something else
            answer["built"] = self._space.eigenvalues(node)
        return answer

    def _map(self, query: Query) -> Answer:
        stage = self._stage
        field = self._field(query)
        cut = self._cut(query)
        blocks = self._thinned(field)
        if self._can_tile and blocks is not field.blocks:
            answer = packing.tiled_picture(stage, field)
        else:
            answer = packing.picture(stage, field, blocks, shapes.body(blocks, stage, cut))
        answer["axes"] = packing.axes(stage, stage.box, is_flat=stage.flat_axis is not None)
        answer["edges"] = packing.lines(stage, shapes.body_edges(blocks, stage, cut), stage.ink)
        answer["mesh"] = packing.lines(
            stage, shapes.mesh_edges(blocks, stage, cut), "#787878", blocks
        )
        if query.get("map") == "well":
            answer["well"] = packing.dot(stage, self._wells.place(point(query, "at")), blocks)
            if stage.true_to_scale:
                answer["well"]["direction"] = in_space(unit_source(self._fields)).tolist()
        return answer

    def _value(self, query: Query) -> Answer:
        """The value of a map that is a function in V, at a point. It has none in a void."""
        u = self._field(query).function
        if u is None:
            raise ValueError("only the values of a solution can be asked for")
        value = self._fields.value(u, point(query, "point"))
        return {"value": value if np.isfinite(value) else None}

    def _local(self, query: Query) -> Answer:
        """A mode or a snapshot: the one that is asked for, or else the node's last."""
        state = self._state
        stage = self._stage
        node = self._chosen(query)
        shown = self._shown_node(query)
        is_mode = "snapshot" not in query
        if not is_mode and options(query):
            raise ValueError("an experiment keeps its modes, and no snapshots")
        kind = "mode" if is_mode else "snapshot"
        count = shown.count if is_mode else len(state.snapshots(node))
        index = min(integer(kind, number(query, kind, int), 0), max(count - 1, 0))
        answer = {"kind": kind, "index": index, "count": count}
        if not options(query):
            state.select(node, index if is_mode else None, None if is_mode else index)
        if count == 0:
            return answer | {"title": f"{shown.name} has no modes", "layers": []}
        if is_mode:
            field = self._fields.one_of(shown.modes, index, f"{shown.name}, mode {index}")
        else:
            field = state.snapshots(node)[index]

        level = number(query, "level", float) if "level" in query else state.level
        blocks = field.blocks.thinned(_LOCAL_CELLS)
        cut = self._cut(query)
        mark = shown.marks[-1 if is_mode else 0]
        answer |= packing.picture(
            stage, field, blocks, shapes.relief(field, blocks, stage, cut, level)
        )
        answer["edges"] = packing.lines(stage, mark.edges, mark.colour)
        answer["mesh"] = packing.lines(stage, shapes.net(blocks, cut), "#606060")
        if stage.dim == 3:
            answer["axes"] = packing.axes(stage, blocks.box, is_flat=False)
        return answer

    def _gallery(self, query: Query) -> Answer:
        """Each of the node's modes as a small image of indices into a palette, 255 outside."""
        shown = self._shown_node(query)
        stage = self._stage
        size = _SMALL_PIXELS
        if shown.count == 0:
            return {"count": 0}
        cut = shown.cut.copy()
        if "z" in query:
            cut[2] = number(query, "z", float)
        blocks = shown.modes.thinned(size**2 * (1 if stage.dim == 2 else 12))
        signed = blocks.values.shape[2] == 1
        values = blocks.values[:, :, 0] if signed else np.linalg.norm(blocks.values, axis=2)
        values = values / np.abs(values).max(axis=(0, 1)).clip(np.finfo(float).tiny)
        images = replace(blocks, values=values).raster(size, cut, stage.normal)
        shares = np.moveaxis((images + 1) / 2 if signed else images, -1, 0)[:, ::-1]
        return {
            "count": shown.count,
            "size": size,
            "z": cut[2],
            "sides": (np.ptp(blocks.box, axis=0) * stage.stretch)[stage.plane].tolist(),
            "images": np.nan_to_num(shares.clip(0, 1) * 254 + 0.5, nan=255).astype(np.uint8),
            "palette": packing.palette(self._fields.one_of(shown.modes, 0, "").cmap),
        }

    @property
    def _can_tile(self) -> bool:
        return self._stage.dim == 2 and self._stage.overlay is None

    def _thinned(self, field: Field) -> Blocks:
        return field.thinned(_UNTILED_FACES if self._can_tile else _MAP_FACES)

    def _field(self, query: Query) -> Field:
        name = query.get("map", self._first_choice["map"])
        return self._well(tuple(point(query, "at"))) if name == "well" else self._state.field(name)

    def _chosen(self, query: Query) -> int:
        if "node" not in query:
            return self._state.node
        return self._fields.node(number(query, "node", int))

    def _shown_node(self, query: Query) -> Node:
        return self._known_node(self._chosen(query), options(query))

    def _make_node(self, node: int, experiment: Options | None) -> Node:
        if experiment is None:
            return node_of_space(self._fields, node)
        return self._experiments.solve(node, experiment)

    def _cut(self, query: Query) -> Floats:
        return point(query, "cut") if "cut" in query else self._shown_node(query).cut


def _arguments(experiment: Options) -> Answer:
    """Its options, under their names in `build_space`."""
    return {
        "oversampling": experiment.oversampling,
        "degree": experiment.degree,
        "rim": experiment.rim,
        "num_modes": experiment.cut.num_modes,
        "tolerance": experiment.cut.tolerance,
    }
