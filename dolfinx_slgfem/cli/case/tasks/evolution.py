"""A case's course in time: its probes and fluxes as a table, and snapshots for ParaView."""

import math
from collections.abc import Iterator
from itertools import chain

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
from dolfinx_slgfem.cli.case.two_point.readings import BoreReader
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.io.results import write_series
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.runtime.parallel import on_root
from dolfinx_slgfem.space.dynamics.state import State
from dolfinx_slgfem.space.dynamics.step_errors import StepErrors

__all__ = ["follow_in_time"]

_STEM = "time_series"
_MOST_GROWTH = 10  # of the number of steps that a warning advises


def follow_in_time(run: Run, table: Time) -> None:
    """Write the series, and add the last state to the summary and the solutions. Collective."""
    case = run.case
    problem = core(run.problem)
    name = case.source[0].name if case.source else "u"
    points = case.points
    thickness = thickness_of(case)
    times = table.times(case.varying)
    states = _states(run, table, times)
    steps = len(times) - 1
    kept = set(np.linspace(0, steps, min(steps, table.snapshots) + 1).round().astype(int))
    bores = BoreReader(run, name)
    wells = [well.bore for well in bores.wells]
    errors = StepErrors(problem, points, list(run.parts.values()), wells)
    snapshots: dict[str, float] = {}
    rows = []
    fine_steps = 0

    def snapshot(state: State) -> fem.Function:
        file = f"{_STEM}_{len(snapshots) + 1:04}.vtu"
        snapshots[file] = state.time
        u = state.function()
        write_fields(run.stage / file, run.problem, {name: u})
        if table.estimate:
            errors.add_field(state)
        return u

    for step in run.each(range(1, steps + 1), "steps"):
        with located("[time]"):
            state = next(states)
        readings = list(map(state.well_readings, wells))
        values = bores.probed(state.probe(points).tolist() if points else [], readings)
        fluxes = {label: thickness * state.flux(part) for label, part in run.parts.items()}
        in_bores = [reading.pressure for reading in readings]
        in_bores += [thickness * reading.rate for reading in readings]
        rows.append([float(state.time), *values, *fluxes.values(), *in_bores])
        fine_steps += state.on_fine_mesh
        if table.estimate:
            errors.add(state)
            if step == 1 and step not in kept:  # where u may be farthest from its last values
                errors.add_field(state)
        u = snapshot(state) if step in kept else None
    u = u or snapshot(state)
    run.solutions[name] = u

    places = [point_text(np.array(x)) for x in case.output.probes]
    places += [well.name for well in case.well_rows]
    heads = [[f"{name} at {at}" for at in places], [f"flux out of {part}" for part in run.parts]]
    heads += [[f"{key} {well.label}" for well in bores.wells] for key in ("pressure in", "rate of")]
    on_root(problem.layout.comm, lambda: _write(run, heads, rows, snapshots))
    summary: Summary = {"steps": len(rows), "end": rows[-1][0], "fine_steps": fine_steps}
    if table.estimate:
        summary |= _step_errors(run, errors, [well.label for well in bores.wells])
        _advise(table, errors.relative)
    run.summary["time"] = summary
    run.summary["solutions"][name] = (
        extremes(run.problem, u) | probe_values(case, values) | {"fluxes": fluxes}
    ) | bores.summary(u, readings)


def _step_errors(run: Run, errors: StepErrors, wells: list[str]) -> Summary:
    """The largest in all, and in each reading."""
    of_probes, of_pressures = np.split(errors.probes.errors, [len(run.case.points)])
    of_flows = thickness_of(run.case) * errors.fluxes.errors
    of_fluxes, of_rates = np.split(of_flows, [len(run.parts)])
    summary: Summary = {
        "step_error": errors.relative,
        "probe_errors": of_probes.tolist(),
        "flux_errors": dict(zip(run.parts, of_fluxes.tolist(), strict=True)),
    }
    if wells:
        summary["pressure_errors"] = dict(zip(wells, of_pressures.tolist(), strict=True))
        summary["rate_errors"] = dict(zip(wells, of_rates.tolist(), strict=True))
    return summary


def _states(run: Run, table: Time, times: Floats) -> Iterator[State]:
    """The states at `times`. A case that sets its own method stays in its space."""
    case = run.case
    grids = run.problem.grids
    f = varying_sources(case, run.problem)
    boundary = make_conditions(case, grids, varying=True)
    with located("[time]"):
        initial = make_data(table.initial, grids)
        if table.initial.tags is not None:
            initial = by_cell(grids, "initial", initial)
        return run.solver.evolve(
            f,
            times,
            initial=initial,
            capacity=make_data(table.capacity, grids),
            boundary=boundary,
            estimate=table.estimate,
            fallback=not case.method.model_fields_set,
        )


def _advise(table: Time, error: float) -> None:
    if error <= LARGE_ERROR:
        return
    factor = min(_MOST_GROWTH, math.ceil(math.sqrt(3 * error / LARGE_ERROR)))
    advice: list[object] = [Remedy("steps", factor * table.steps)]
    if table.growth != 1:
        advice += [" and ", Remedy("growth", float(f"{table.growth ** (1 / factor):.6g}"))]
    warn(f"the time steps leave an estimated error of {error:.1e}: in [time], set ", *advice)


def _write(
    run: Run,
    heads: list[list[str]],
    rows: list[list[float]],
    snapshots: dict[str, float],
) -> None:
    write_records(run.stage / f"{_STEM}.csv", [["time", *chain(*heads)], *rows])
    write_series(run.stage / f"{_STEM}.pvd", snapshots)
    if run.case.output.picture and any(heads):
        from dolfinx_slgfem.view.curves import save_curves

        times, *columns = np.array(rows).T
        values = iter(columns)
        groups = [{head: next(values) for head in group} for group in heads if group]
        save_curves(run.stage / f"{_STEM}.png", times, groups)
