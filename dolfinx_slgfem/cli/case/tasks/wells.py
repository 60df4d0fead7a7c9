"""The pressure that each well of a table makes at each other."""

from itertools import batched
from typing import Any

import numpy as np

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.report import better_space
from dolfinx_slgfem.cli.case.sources import make_well
from dolfinx_slgfem.cli.case.tables.wells import Well
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, FineSystem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["measure_wells"]

_BATCH = 32
_TRIALS = 3  # wells that the fine solver checks
_RTOL = 1e-6


def measure_wells(run: Run, wells: list[Well]) -> None:
    """Write the matrix of the pressures for a rate of 1 and zero boundary values. Collective."""
    fine, space, method = core(run.problem), run.space, run.case.method
    points, data = [well.centre for well in wells], fine.data.without_values()
    rate = 1 / thickness_of(run.case)
    # In a closed domain, the fluid comes evenly from everywhere.
    sink = [-rate / fine.layout.total(fine.loads.unit)] if fine.kernel else []
    sources = [[make_well(well, rate), *sink] for well in wells]

    def exactly(f: Any) -> Floats:
        system = FineSystem(fine.operator, data, fine.load(f, data)[0])
        u = fine.solution(system.solve(method.rtol or _RTOL).vector)
        return run.problem.probe(u, points)

    rows: list[Floats] = []
    summary: dict[str, Any] = {"count": len(wells)}
    if space is not None and method.rtol is None:
        core(space).skip_checks()
        rest = 0.0 if fine.data.is_zero else space.responses([0.0], points)
        for batch in run.each(batched(sources, _BATCH), f"batches of {_BATCH} wells"):
            rows += list(space.responses(batch, points) - rest)
        trials = np.unique(np.linspace(0, len(rows) - 1, _TRIALS).astype(int))
        exact = np.array([exactly(sources[k]) for k in trials])
        error = float(np.abs(np.array(rows)[trials] - exact).max() / (np.abs(exact).max() or 1))
        summary["error"] = error
        if error > LARGE_ERROR and not method.model_fields_set and not run.interrupted:
            summary["error_in_space"], rows = summary.pop("error"), []
        elif error > LARGE_ERROR:
            warn(
                f"the wells' pressures are off by {error:.1e} of the largest: in [method], "
                f'{better_space(run.summary, method)}, or set name = "fine" alone'
            )
    if not rows:
        rows += [exactly(f) for f in run.each(sources, "wells")]
    names = [well.name for well in wells]
    table = [[name, *row.tolist()] for name, row in zip(names, rows, strict=False)]
    path = run.stage / "well_pressures.csv"
    on_root(fine.layout.comm, lambda: write_records(path, [["well", *names], *table]))
    run.summary["wells"] = summary
