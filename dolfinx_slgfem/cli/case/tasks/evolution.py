"""A case's course in time: its probes and fluxes as a table, and snapshots for ParaView."""

import math
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.conditions import make_conditions
from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.inputs import by_cell, make_data
from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.sources import varying_sources
from dolfinx_slgfem.cli.case.tables.time import Time
from dolfinx_slgfem.cli.case.tasks.fields import write_fields
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.tasks.solutions import extremes, probe_values
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.io.results import write_series
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["follow_in_time"]

_STEM = "time_series"
_RICHARDSON = 4 / 3  # the error of a second-order scheme, over its distance from half steps


def follow_in_time(run: Run, table: Time) -> None:
    """Write the series, and add the last state to the summary and the solutions. Collective."""
    case, problem = run.case, run.problem
    name, points = case.source[0].name if case.source else "u", case.points
    times = table.times(t for schedule in case.schedules for t in schedule.times)
    states, halved = _states(run, table, times)
    steps = len(times) - 1
    kept = set(np.linspace(0, steps, min(steps, table.snapshots) + 1).round().astype(int))
    snapshots: dict[str, float] = {}
    rows, error = [], _StepError(problem)

    def snapshot(state: Any, finer: Any) -> fem.Function:
        snapshots[file := f"{_STEM}_{len(snapshots) + 1:04}.vtu"] = state.time
        write_fields(run.stage / file, problem, {name: (u := state.function())})
        if finer is not None:
            error.add(u, finer.function())
        return u

    off = np.zeros(len(points))
    for step in run.each(range(1, steps + 1), "steps"):
        with located("[time]"):
            state, finer = next(states), next(halved, None)
        values = state.probe(points) if points else off
        if finer is not None and points:
            off = np.maximum(off, _RICHARDSON * np.abs(values - finer.probe(points)))
        outflows = [thickness_of(case) * state.flux(part) for part in run.parts.values()]
        rows.append([float(state.time), *values.tolist(), *outflows])
        u = snapshot(state, finer) if step in kept else None
    run.solutions[name] = u = u or snapshot(state, finer)

    at = [point_text(np.array(x)) for x in case.output.probes] + [
        well.name for well in case.well_rows
    ]
    heads = [f"{name} at {place}" for place in at], [f"flux out of {part}" for part in run.parts]
    on_root(core(problem).layout.comm, lambda: _write(run, heads, rows, snapshots))
    fluxes = dict(zip(run.parts, rows[-1][1 + len(points) :], strict=True))
    summary: Summary = {"steps": len(rows), "end": rows[-1][0]}
    if table.estimate:
        summary |= {"step_error": error.relative, "probe_errors": off.tolist()}
        _advise(table, error.relative)
    run.summary["time"] = summary
    run.summary["solutions"][name] = (
        extremes(problem, u) | probe_values(case, values.tolist()) | {"fluxes": fluxes}
    )


def _states(run: Run, table: Time, times: Floats) -> tuple[Iterator[Any], Iterator[Any]]:
    """The states at `times`, and the same from steps of half the size if those are wanted."""
    case, problem, space = run.case, run.problem, run.solver
    f, boundary = varying_sources(case, problem), make_conditions(case, problem.grids, varying=True)
    with located("[time]"):
        data = {k: make_data(getattr(table, k), problem.grids) for k in ("initial", "capacity")}
        if table.initial.tags is not None:
            data["initial"] = by_cell(problem.grids, "initial", data["initial"])
        states = space.evolve(f, times, boundary=boundary, **data)
        if not table.estimate:
            return states, iter(())
        halves = np.union1d(times, (times[1:] + times[:-1]) / 2)
        with warnings.catch_warnings(action="ignore"):  # the first run has given them
            return states, islice(space.evolve(f, halves, boundary=boundary, **data), 1, None, 2)


class _StepError:
    """The largest L² error of the snapshots, over their largest distance from the first's mean."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._error, self._size = problem, 0.0, 0.0
        self._level: float | None = None

    def add(self, u: fem.Function, finer: fem.Function) -> None:
        problem, values = self._problem, finer.x.array
        unit, total, squared = (
            core(problem).loads.unit,
            core(problem).layout.total,
            core(problem).loads.mass.energy,
        )
        if self._level is None:
            self._level = total(values * unit) / total(unit)
        self._error = max(self._error, squared(u.x.array - values))
        self._size = max(self._size, squared(values - self._level), 1e-12 * squared(values))

    @property
    def relative(self) -> float:
        return _RICHARDSON * math.sqrt(self._error / self._size) if self._size else 0.0


def _advise(table: Time, error: float) -> None:
    if error > LARGE_ERROR:
        factor = min(10, math.ceil(math.sqrt(3 * error / LARGE_ERROR)))
        growth = "" if table.growth == 1 else f" and growth = {table.growth ** (1 / factor):.6g}"
        warn(
            f"the time steps leave an estimated error of {error:.1e}: in [time], set "
            f"steps = {factor * table.steps}{growth}"
        )


def _write(
    run: Run,
    heads: tuple[list[str], list[str]],
    rows: list[list[float]],
    snapshots: dict[str, float],
) -> None:
    write_records(run.stage / f"{_STEM}.csv", [["time", *heads[0], *heads[1]], *rows])
    write_series(run.stage / f"{_STEM}.pvd", snapshots)
    if run.case.output.picture and any(heads):
        from dolfinx_slgfem.view.curves import save_curves

        times, *columns = np.array(rows).T
        values = iter(columns)
        groups = [{head: next(values) for head in group} for group in heads if group]
        save_curves(run.stage / f"{_STEM}.png", times, groups)
