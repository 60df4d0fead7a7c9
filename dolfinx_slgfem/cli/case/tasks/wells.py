"""The pressure that each well of a table makes at each other."""

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.report import Summary, better_space
from dolfinx_slgfem.cli.case.sources import make_well
from dolfinx_slgfem.cli.case.tables.wells import Well
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["measure_wells"]


def measure_wells(run: Run, wells: list[Well]) -> None:
    """Write the matrix of the pressures for a rate of 1 and zero boundary values. Collective."""
    method = run.case.method
    points = [well.centre for well in wells]
    rate = 1 / thickness_of(run.case)
    sources = [make_well(well, rate) for well in wells]
    summary: Summary = {"count": len(wells)}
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
    names = [well.name for well in wells]
    table = [[name, *row.tolist()] for name, row in zip(names, matrix, strict=False)]
    path = run.stage / "well_pressures.csv"
    on_root(run.comm, lambda: write_records(path, [["well", *names], *table]))
    run.summary["wells"] = summary
