"""A case's ensemble: a row for each member, and the statistics of all."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dolfinx_slgfem.cli.case.ensemble.members import Members
from dolfinx_slgfem.cli.case.ensemble.readings import Reader
from dolfinx_slgfem.cli.case.ensemble.rows import RowFile
from dolfinx_slgfem.cli.case.ensemble.statistics import HEADS, statistics_of
from dolfinx_slgfem.cli.case.ensemble.training import (
    ensemble_space,
    has_same_unknowns,
    wanted_error,
)
from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root, together

__all__ = ["ROWS", "solve_ensemble"]

ROWS = "ensemble.csv"
_STATISTICS = "ensemble_statistics.csv"
_PICTURE = "ensemble.png"
_POOR = 3  # times the error that was asked for


@dataclass(frozen=True, eq=False)
class _Result:
    """What a member gave. Only one that was checked has an `error` and `misses`."""

    values: Floats  # (quantities,)
    solver: str
    error: float | None = None  # relative, in energy
    misses: Floats | None = None  # its values less the fine solver's


def solve_ensemble(run: Run, members: Members, sources: dict[str, Any]) -> None:
    """Write the rows as they finish, and add the statistics to the summary. Collective."""
    case = run.case
    assert case.ensemble is not None
    driving = [f for f in sources.values() if f]
    if not driving and core(run.problem).data.is_zero:
        raise ValueError("[ensemble]: u is 0 in every member: add a source or a boundary value")
    reader = Reader(run, sources)
    with located("[ensemble]"):
        space, summary = ensemble_space(case, run.problem, members, driving)

    labels = reader.labels
    with together(run.comm):
        rows = _begin_rows(run, members, labels) if run.comm.rank == 0 else None
    results = []
    for number in run.each(range(1, case.ensemble.size + 1), "members"):
        with located(f"[ensemble] member {number}"):
            result = _solve(reader, members.problem(number), space, number in members.checked)
        results.append(result)
        with together(run.comm):
            if rows:
                rows.add(_row(members, number, result))

    summary = {"members": len(results), **summary, **_measures(results, labels, space)}
    run.summary["ensemble"] = summary
    values = np.array([result.values for result in results])
    varying = {labels[k]: values[:, k] for k in np.flatnonzero(reader.varying(values))}
    on_root(run.comm, partial(_write, run, varying))
    if space is not None:
        _advise(run, summary, list(varying))


def _solve(reader: Reader, problem: Problem, space: Space | None, check: bool) -> _Result:
    reading = None
    if space is not None and has_same_unknowns(space.problem, problem):
        reading = reader.in_space(space.reused(problem))
    if reading is None:
        return _Result(reader.on_fine_mesh(problem).values, "fine")
    if not check:
        return _Result(reading.values, "space")
    exact = reader.on_fine_mesh(problem)
    error = max(map(problem.relative_error, reading.solutions, exact.solutions))
    return _Result(reading.values, "space", error, reading.values - exact.values)


def _begin_rows(run: Run, members: Members, labels: list[str]) -> RowFile:
    """The rows go straight to the results, so that they outlast any end of the run."""
    folder = run.case.output.directory
    for name in (_STATISTICS, _PICTURE):  # of other rows
        (folder / name).unlink(missing_ok=True)
    file = ["file"] if members.names else []
    head = ["member", *file, *labels, "solver", "error in energy"]
    return RowFile(folder / ROWS, run.stage, head, members.names)


def _row(members: Members, number: int, result: _Result) -> list[str | float]:
    file = members.names[number - 1 : number]
    solver = result.solver
    if solver == "space" and number in members.trained:
        solver = "space, trained on it"
    error = "" if result.error is None else result.error
    return [number, *file, *result.values.tolist(), solver, error]


def _measures(results: list[_Result], labels: list[str], space: Space | None) -> Summary:
    values = np.array([result.values for result in results])
    checked = [result for result in results if result.misses is not None]
    misses = np.reshape([result.misses for result in checked], (len(checked), len(labels)))
    summary: Summary = {}
    if space is not None:
        errors = [result.error for result in checked if result.error is not None]
        summary["strangers"] = sum(result.solver == "fine" for result in results)
        summary["checks"] = {"count": len(checked), "largest_error": max(errors, default=None)}
    statistics = map(statistics_of, values.T, misses.T)
    return summary | {"statistics": dict(zip(labels, statistics, strict=True))}


def _write(run: Run, varying: dict[str, Floats]) -> None:
    table: list[list[Any]] = [["quantity", *HEADS.values()]]
    for label, found in run.summary["ensemble"]["statistics"].items():
        table.append([label, *("" if found[key] is None else found[key] for key in HEADS)])
    write_records(run.stage / _STATISTICS, table)
    if run.case.output.picture and varying:
        from dolfinx_slgfem.cli.case.ensemble.histogram import save_histograms

        save_histograms(run.stage / _PICTURE, varying)


def _advise(run: Run, summary: Summary, varying: list[str]) -> None:
    """Warn if the checks found more error than was asked for, or than the sampling leaves."""
    wanted = wanted_error(run.case)
    found = summary["checks"]["largest_error"]
    remedy = f'in [method], set error = {wanted / 3:.0e}, or name = "fine" alone'
    if found is not None and found > _POOR * wanted:
        warn(f"the checked members are off by up to {found:.1e}, and not {wanted:g}: {remedy}")
        return
    for label in varying:
        quantity = summary["statistics"][label]
        bias = abs(quantity["check_bias"] or 0)
        sampling = quantity["sampling_error"]
        if bias > sampling:
            warn(
                f"the checked members' {label} is off by {bias:.2g} on average, which is more than "
                f"the sampling error of its mean, {sampling:.2g}: {remedy}"
            )
            return
