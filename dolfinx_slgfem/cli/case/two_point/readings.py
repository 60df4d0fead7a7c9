"""What a run reads at the wells that have a radius, and the tables of it."""

from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.two_point.bores import CaseWell, bores_of
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.mesh.volumes.changes import indices_of
from dolfinx_slgfem.problem.two_point.inflows import cell_rates, in_bore
from dolfinx_slgfem.problem.two_point.well import Well, WellReadings
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["BoreReader", "warn_of_probes", "write_bores"]

_NO_RATE = 1e-9  # of all that flows in and out of a bore


class BoreReader:
    """Reads the wells of the solution called `name`. Its methods are collective."""

    def __init__(self, run: Run, name: str) -> None:
        self.wells = bores_of(run.case, name)
        self._problem = run.problem
        self._fine = core(run.problem)
        self._probes = _probes(run)

    def steady(self, u: fem.Function, f: Any) -> list[WellReadings]:
        """Their readings in the solution `u` for the terms `f`."""
        terms = f if isinstance(f, list) else []
        held = {self._fine.bore(term): term for term in terms if isinstance(term, Well)}
        wells = [held.get(self._fine.bore(well.bore), well.bore) for well in self.wells]
        return [self._problem.well_readings(u, well) for well in wells]

    def probed(self, values: list[Any], readings: list[WellReadings]) -> list[Any]:
        """The `values` at the case's points, in which a probe inside a bore has its pressure."""
        values = list(values)
        for well, reading in zip(self.wells, readings, strict=True):
            for probe in np.flatnonzero(in_bore(well.bore, self._probes)):
                values[probe] = reading.pressure
        return values

    def summary(self, u: fem.Function, readings: list[WellReadings]) -> Summary:
        """What the summary of the solution `u` says of them."""
        pairs = zip(self.wells, readings, strict=True)
        bores = {well.label: self._entry(well, u, reading) for well, reading in pairs}
        return {"bores": bores} if bores else {}

    def _entry(self, well: CaseWell, u: fem.Function, reading: WellReadings) -> Summary:
        fine = self._fine
        cells = 1 + indices_of(fine.volumes, fine.bore(well.bore).rows)
        rates = well.thickness * cell_rates(fine, well.bore, u.x.array, reading.pressure)
        if well.control is None:  # it only observes, and nothing flows through it
            rates = np.zeros_like(rates)
        entry: Summary = {
            "held_at": None if well.control is None else well.key,
            "rate": well.thickness * reading.rate,
            "pressure": reading.pressure,
            "cells": cells.tolist(),
            "cell_rates": rates.tolist(),
        }
        if cells.shape[1] == 3 and abs(entry["rate"]) > _NO_RATE * np.abs(rates).sum():
            shares = np.bincount(cells[:, 2], rates) / entry["rate"]
            entry["layer_shares"] = {str(k): float(shares[k]) for k in np.unique(cells[:, 2])}
        return entry


def _probes(run: Run) -> Floats:
    dim = core(run.problem).layout.dim
    return np.reshape([x[:dim] for x in run.case.output.probes], (-1, dim))


def write_bores(run: Run) -> None:
    """Write the wells of all solutions, and move their cells from the summary to a table."""
    axes = "ijk"[: core(run.problem).layout.dim]
    wells: list[list[Any]] = []
    cells: list[list[Any]] = []
    for name, solution in run.summary["solutions"].items():
        for label, entry in solution.get("bores", {}).items():
            wells.append([name, label, entry["held_at"] or "", entry["rate"], entry["pressure"]])
            pairs = zip(entry.pop("cells"), entry.pop("cell_rates"), strict=True)
            cells += [[name, label, *cell, rate] for cell, rate in pairs]

    def write() -> None:
        heads = ["solution", "well", "held at", "rate", "pressure"]
        write_records(run.stage / "wells.csv", [heads, *wells])
        write_records(run.stage / "well_cells.csv", [["solution", "well", *axes, "rate"], *cells])

    if wells:
        on_root(run.comm, write)
    # In a closed reservoir at steady rates, pressures count from their mean.
    case = run.case
    has_level = case.time or case.boundary or any(row[2] == "pressure" for row in wells)
    negative = [row[1] for row in wells if row[4] < 0]
    if case.deck and has_level and negative:
        warn(
            f"the pressure in {negative[0]!r} ends below 0. If pressures are absolute, the wells "
            "cannot draw so much: lower their rates, or hold them at a pressure"
        )


def warn_of_probes(run: Run, sources: dict[str, Any]) -> None:
    """Warn of a probe that shares a cell with a well, and is not in its bore. Collective."""
    fine = core(run.problem)
    points = _probes(run)
    if len(points) == 0:
        return
    _, inflows = fine.assemble(list(sources.values()))
    rows = np.concatenate([[-2], *(inflow.rows for inflow in inflows)])
    is_near = np.isin(fine.cells.search.at("the probe", points), rows)
    for well in bores_of(run.case):
        is_near &= ~in_bore(well.bore, points)
    if is_near.any():
        warn(
            f"the probe at {point_text(points[is_near.argmax()])} shares its cell with a well, and "
            "reads the cell's pressure: that at about a fifth of the cell's width from the well. "
            "Take smaller cells, or for the pressure in a bore, a probe on a well with a radius"
        )
