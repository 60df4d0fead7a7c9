"""What the page can ask for. A query is a few texts by name, and says all that matters to it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyvista as pv

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view import shapes
from dolfinx_slgfem.view.blocks import SHIFT
from dolfinx_slgfem.view.datasets import in_space, segments
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web.packing import (
    Answer,
    colour_scale,
    in_view,
    layer,
    palette,
    scale_of,
    tiled,
)
from dolfinx_slgfem.view.wells import ClickedWells

__all__ = ["Answers"]

Query = Mapping[str, str]

# What a software renderer turns with ease.
_UNTILED_FACES = 40_000
_MAP_FACES = 150_000
_LOCAL_CELLS = 70_000
_SMALL_PIXELS = 48


class Answers:
    """Answers queries about a `State`, which follows the last mode that was asked for."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._stage = state.stage
        self._space = state.space
        self._fields = state.fields
        self._well = lru_cache(1)(ClickedWells(state.fields).response)  # for while the cut moves
        # Every page starts here, whatever other pages have asked for since.
        self._first_choice = {
            "node": state.node,
            "mode": state.mode,
            "snapshot": state.snapshot,
            "map": state.background,
            "level": state.level,
        }

    def __call__(self, query: Query) -> Answer:
        """The answer, or a `ValueError` for a query that has none."""
        kinds = {
            "start": self._start,
            "node": self._node,
            "map": self._map,
            "local": self._local,
            "gallery": self._gallery,
        }
        kind = kinds.get(query.get("what", ""))
        if kind is None:
            raise ValueError(f"what must be one of {', '.join(kinds)}")
        return kind(query)

    def _start(self, _: Query) -> Answer:
        state = self._state
        stage = self._stage
        space = self._space
        labels = stage.labels()
        return {
            "dim": stage.dim,
            "flat": stage.flat_axis is not None,
            "deep": stage.is_deep,
            "deforms": stage.true_to_scale,
            "snapshots": self._state.fields.snapshot_words._asdict(),
            "data": state.titles,
            "box": stage.box.tolist(),
            "scale": scale_of(stage).tolist(),
            "directions": [stage.direction, stage.mode_direction],
            "labels": [(text, in_view(stage, x).tolist(), side) for text, x, side in labels],
            "nodes": in_space(self._fields.nodes),
            "blocks": self._fields.regions.are_blocks,
            "targets": in_view(stage, in_space(self._fields.regions.targets)),
            "counts": space.mode_counts.astype(np.uint32),
            "choice": self._first_choice,
        }

    def _node(self, query: Query) -> Answer:
        node = self._chosen(query)
        marks = [
            {"name": name} | self._lines(edges, colour)
            for name, edges, colour, _ in self._fields.patch_and_star(node)
        ]
        return {
            "node": node,
            "eigenvalues": self._space.eigenvalues(node),
            "marks": marks,
            "cut": self._fields.cut_at(node).tolist(),
        }

    def _map(self, query: Query) -> Answer:
        stage = self._stage
        name = query.get("map", "")
        cut = self._cut(query)
        if name == "well":
            field = self._well(tuple(_point(query, "at")))
        else:
            field = self._state.field(name)
        can_tile = stage.dim == 2 and stage.overlay is None
        blocks = field.thinned(_UNTILED_FACES if can_tile else _MAP_FACES)
        if can_tile and blocks is not field.blocks:
            answer = self._picture(field, []) | {"layers": [tiled(stage, field.blocks)]}
        else:
            answer = self._picture(field, shapes.body(blocks, stage, cut))
        answer["edges"] = self._lines(shapes.body_edges(blocks, stage, cut), stage.ink)
        if blocks.shifts is None:
            answer["mesh"] = self._lines(shapes.mesh_edges(blocks, stage, cut), "#787878")
        return answer

    def _local(self, query: Query) -> Answer:
        state = self._state
        node = self._chosen(query)
        if "snapshot" in query:
            count = len(state.snapshots(node))
            state.select(node, snapshot=min(_number(query, "snapshot", int), count - 1))
        else:
            count = int(self._space.mode_counts[node])
            state.select(node, _number(query, "mode", int))
        field = state.local
        if field is None:
            return {"title": f"node {node} has no modes", "layers": [], "count": 0}
        level = _number(query, "level", float) if "level" in query else state.level
        blocks = field.blocks.thinned(_LOCAL_CELLS)
        cut = self._cut(query)
        found = shapes.relief(field, blocks, self._stage, cut, level)
        net = self._lines(shapes.net(blocks, cut), "#606060")
        mark = self._fields.patch_and_star(node)[-1 if state.snapshot is None else 0]
        edges = self._lines(mark.edges, mark.colour)
        return self._picture(field, found) | {"count": count, "edges": edges, "mesh": net}

    def _gallery(self, query: Query) -> Answer:
        """Each of the node's modes as a small image of indices into a palette, 255 outside."""
        node = self._chosen(query)
        stage = self._stage
        size = _SMALL_PIXELS
        count = int(self._space.mode_counts[node])
        if count == 0:
            return {"count": 0}
        blocks = self._fields.regions.modes(node).thinned(size**2 * (1 if stage.dim == 2 else 12))
        signed = blocks.values.shape[2] == 1
        values = blocks.values[:, :, 0] if signed else np.linalg.norm(blocks.values, axis=2)
        values = values / np.abs(values).max(axis=(0, 1)).clip(np.finfo(float).tiny)
        images = replace(blocks, values=values).raster(
            size, self._fields.cut_at(node), stage.normal
        )
        shares = np.moveaxis((images + 1) / 2 if signed else images, -1, 0)[:, ::-1]
        return {
            "count": count,
            "size": size,
            "sides": (np.ptp(blocks.box, axis=0) * stage.stretch)[stage.plane].tolist(),
            "images": np.nan_to_num(shares.clip(0, 1) * 254 + 0.5, nan=255).astype(np.uint8),
            "palette": palette(self._fields.mode(node, 0).cmap),
        }

    def _picture(self, field: Field, found: list[shapes.Shape]) -> Answer:
        return {
            "title": field.title,
            "note": field.note or self._stage.note,
            "colours": colour_scale(field),
            "box": in_view(self._stage, field.blocks.box).tolist(),
            "layers": [layer(self._stage, shape) for shape in found if shape.surface.n_cells],
        }

    def _lines(self, lines: pv.PolyData, colour: str) -> Answer:
        found = {"ends": in_view(self._stage, segments(lines)), "colour": colour}
        if SHIFT in lines.point_data:
            found["shifted"] = in_view(self._stage, segments(lines.warp_by_vector(SHIFT)))
        return found

    def _chosen(self, query: Query) -> int:
        return self._fields.node(_number(query, "node", int))

    def _cut(self, query: Query) -> Floats:
        if "cut" in query:
            return _point(query, "cut")
        return self._fields.cut_at(self._chosen(query) if "node" in query else self._state.node)


def _number[T: (int, float)](query: Query, name: str, kind: type[T]) -> T:
    try:
        number = kind(query[name])
        if np.isfinite(float(number)):
            return number
    except (KeyError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be a number, not {query.get(name)!r:.40}")


def _point(query: Query, name: str) -> Floats:
    texts = query.get(name, "").split(",")
    if len(texts) != 3:
        raise ValueError(f"{name} must be three numbers")
    return np.array([_number({name: text}, name, float) for text in texts])
