"""The arrays and the picture that show a case's two-point volumes."""

from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.two_point.bores import bores_of, distinct
from dolfinx_slgfem.mesh.volumes.changes import indices_of
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core

__all__ = ["ARRAYS", "draw_volumes", "volume_arrays"]

ARRAYS = ("cell (i, j, k)", "well number", "on a fault", "permeability in mD", "pore volume")


def volume_arrays(run: Run) -> dict[str, fem.Function]:
    """Those of the `ARRAYS` that the case has. Collective."""
    problem = core(run.problem)
    volumes = problem.volumes
    reservoir = run.case.reservoir
    wells = np.zeros(len(volumes.numbers))
    for number, well in enumerate(distinct(bores_of(run.case), problem), 1):
        wells[problem.bore(well.bore).rows] = number
    by_row: list[Any] = [1.0 + indices_of(volumes), wells]
    if reservoir is not None:
        by_row.append(reservoir.faulted.any(axis=1).astype(float))
    if reservoir is not None and reservoir.millidarcies is not None:
        by_row += [reservoir.millidarcies, volumes.pore_volumes]

    def function(values: Floats) -> fem.Function:
        own = values[problem.cells.own_rows, None]
        return cellwise(problem.layout.fine, values.shape[1:], own)

    return dict(zip(ARRAYS, map(function, by_row), strict=False))


def draw_volumes(run: Run, path: Path) -> None:
    """Write the picture of the rock and the first solution, with faults and wells. Collective."""
    from dolfinx_slgfem.view.reservoir import save_reservoir

    case = run.case
    reservoir = case.reservoir
    wells = {well.label: well.bore for well in distinct(bores_of(case), core(run.problem))}
    title, u = next(iter(run.solutions.items()), ("", None))
    if reservoir and reservoir.system and title in run.summary["solutions"]:
        quantity = "pressure" if title == "u" else title
        title = f"{quantity} in {reservoir.system.words['pressure']}"
    if "time" in run.summary:
        title += f", at t = {run.summary['time']['end']:.6g}"
    save_reservoir(
        path,
        run.problem,
        {} if u is None else {title: u},
        wells,
        faulted=reservoir.faulted if reservoir else None,
        millidarcies=reservoir.millidarcies if reservoir else None,
        flow=case.output.flow,
    )
