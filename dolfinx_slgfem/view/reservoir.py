"""One picture of two-point volumes: the rock and a solution, with the faults and the wells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyvista as pv
from dolfinx import fem

from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.view.datasets import in_space
from dolfinx_slgfem.view.fields import Field, ProblemFields
from dolfinx_slgfem.view.marks import Mark
from dolfinx_slgfem.view.picture import Part, save_parts
from dolfinx_slgfem.view.stage import FRONT, Stage
from dolfinx_slgfem.view.volumes import VolumeCells, as_drawn

__all__ = ["save_reservoir"]

_FAULT_COLOUR = "#000000"
_WELL_COLOUR = "#e00000"
_PANEL = (850, 760)  # pixels
_NAMED = 40  # wells: more names would hide the picture
_MAST = 0.2  # of the field's height: how far a well rises above it
_DIAMOND = 0.008  # of a map's size


def save_reservoir(
    path: Path,
    problem: Problem,
    functions: dict[str, fem.Function],
    wells: dict[str, Well],
    *,
    faulted: Mask | None = None,
    millidarcies: Floats | None = None,
    flow: str | None = None,
) -> None:
    """Write the coefficient and the `functions`, under their titles. Collective.

    By row, `faulted` marks the faces on faults, and `millidarcies` replace the coefficient.
    """
    fields = ProblemFields(problem)
    stage = fields.stage
    assert isinstance(stage.coarse, VolumeCells)
    marks = []
    if faulted is not None and faulted.any():
        edges = stage.coarse.face_edges(*np.nonzero(faulted))
        marks.append(Mark("faults", _lines(edges), _FAULT_COLOUR, 1.3 if stage.dim == 3 else 3))
    lines = {name: _well_line(well, stage) for name, well in wells.items()}
    if lines:
        segments = [np.stack([x[:-1], x[1:]], axis=1) for x in lines.values()]
        marks.append(Mark("wells", _lines(np.concatenate(segments)), _WELL_COLOUR, 3))
    names = {name: x[0] for name, x in lines.items() if len(lines) <= _NAMED}

    rock = fields.coefficient() if millidarcies is None else _permeability(fields, millidarcies)
    parts = [Part(rock, marks, names=names)]
    for title, u in functions.items():
        flux = fields.flux(u) if flow else None
        parts.append(replace(parts[0], shows=fields.solution(u, title=title), flux=flux))
    low, high = stage.box
    beyond = np.where(FRONT > 0, high, low) + FRONT * (high - low)  # so that nothing is cut away
    save_parts(path, fields, parts, _PANEL, flow, beyond)


def _permeability(fields: ProblemFields, millidarcies: Floats) -> Field:
    """The mean along i and j, where a cell that has none gets the least of the others."""
    values = millidarcies[:, :2].mean(axis=1)
    values = values.clip(values.min(where=values > 0, initial=values.max() or 1))
    blocks = fields.canvas.gather(values[fields.canvas.cells, None], at_points=False)
    return Field("horizontal permeability in mD (log scale)", blocks, "viridis", log=True)


def _well_line(well: Well, stage: Stage) -> Floats:
    """(n, 3): from above the field down through the bore, or on a map a diamond around it."""
    ends = in_space(as_drawn(stage.coarse, np.array([well.start, well.end], dtype=float)))
    ends = ends[np.argsort(-ends[:, 2])]
    if stage.flat_axis == 2:
        around = np.array([[0, 1, 0], [1, 0, 0], [0, -1, 0], [-1, 0, 0], [0, 1, 0]])
        return ends[0] + _DIAMOND * stage.coarse.size * around / stage.stretch
    low, high = stage.box[:, 2]
    rise = 0 if stage.flat_axis is not None else _MAST * (high - low)
    return np.vstack([[*ends[0, :2], high + rise], ends])


def _lines(segments: Floats) -> pv.PolyData:
    return pv.line_segments_from_points(in_space(segments).reshape(-1, 3))
