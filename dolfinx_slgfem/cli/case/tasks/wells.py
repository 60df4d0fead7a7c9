"""The pressure that each well of a table makes at each other."""

from dataclasses import replace
from typing import Any

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.report import Summary, better_space
from dolfinx_slgfem.cli.case.sources import make_well
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.two_point.bores import bores_of, distinct
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["measure_wells"]


def measure_wells(run: Run) -> None:
    """Write the matrix of the pressures for a rate of 1 and zero boundary values. Collective."""
    method = run.case.method
    names, sources, points = _wells(run)
    if not names:
        return
    summary: Summary = {"count": len(names)}
    run.skip_checks()
    matrix, error = run.solver.well_matrix(run.each(sources, "wells"), points, rtol=method.rtol)
    is_poor = error is not None and error > LARGE_ERROR
    if is_poor and not method.model_fields_set and not run.interrupted:
        summary["error_in_space"] = error
        matrix, error = run.problem.well_matrix(run.each(sources, "wells"), points)
    elif is_poor:
        warn(
            f"the wells' pressures are off by {error:.1e} of the largest: in [method], "
            f'{better_space(run.summary, method)}, or set name = "fine" alone'
        )
    if error is not None:
        summary["error"] = error
    table = [[name, *row.tolist()] for name, row in zip(names, matrix, strict=False)]
    path = run.stage / "well_pressures.csv"
    on_root(run.comm, lambda: write_records(path, [["well", *names], *table]))
    run.summary["wells"] = summary


def _wells(run: Run) -> tuple[list[str], list[Any], list[Any]]:
    """The names, the unit sources, and where each is read: at its centre, or in its bore."""
    case = run.case
    rate = 1 / thickness_of(case)
    rows = [] if case.time else case.well_rows
    if rows:
        sources = [make_well(well, rate) for well in rows]
        return [well.name for well in rows], sources, [well.centre for well in rows]
    wells = distinct(bores_of(case), core(run.problem)) if case.wells or case.deck else []
    bores = [replace(well.bore, rate=rate) for well in wells]
    return [well.label for well in wells], bores, bores
