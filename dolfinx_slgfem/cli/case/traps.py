"""The known traps of a case's fine mesh."""

from itertools import islice
from typing import Any

import numpy as np

from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.two_point.readings import warn_of_probes
from dolfinx_slgfem.problem.traps.bending import warn_of_locking
from dolfinx_slgfem.problem.traps.corners import warn_of_corners
from dolfinx_slgfem.problem.traps.wells import warn_of_near_probes
from dolfinx_slgfem.runtime.faces import core

__all__ = ["warn_of_traps"]

_MOST_TESTED = 10  # solutions of a body


def warn_of_traps(run: Run, sources: dict[str, Any]) -> None:
    """Warn where the fine mesh of a finished run is likely to be far off. Collective."""
    case = run.case
    problem = core(run.problem)
    if case.mesh.is_two_point:
        warn_of_probes(run, sources)
        return
    if case.has_solves or case.output.effective_tensor:  # a conductivity's bounds tell more
        warn_of_corners(problem)
    if not case.has_solves:
        return
    if case.elasticity:
        tested = islice(run.solutions.items(), _MOST_TESTED)
        displacements = {name: u.x.array for name, u in tested}
        warn_of_locking(problem, displacements, any(table.point for table in case.source))
    else:
        points = np.array([x[: problem.layout.dim] for x in case.output.probes])
        warn_of_near_probes(problem, _wells(case), points)


def _wells(case: Case) -> list[list[list[float]]]:
    """The two ends of each well that has a rate."""
    ends = [table.line for table in case.source if table.line]
    ends += [[table.point, table.point] for table in case.source if table.point]
    return ends + [[well.start, well.end] for well in case.well_rows if well.rate is not None]
