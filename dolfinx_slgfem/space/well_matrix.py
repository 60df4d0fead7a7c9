"""The pressure that each of many wells makes alone, checked by the fine solver."""

from collections.abc import Iterable
from itertools import batched
from typing import Any

import numpy as np

from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.sources import LineSource, PointSource
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.identity import fine_space
from dolfinx_slgfem.space.online import Online

__all__ = ["WELLS_RTOL", "checked_well_matrix", "fine_well_matrix"]

WELLS_RTOL = 1e-6  # of the fine solves, unless one is given

_BATCH = 32
_TRIALS = 3  # wells that the fine solver checks


def fine_well_matrix(space: Online, wells: Iterable[Any], probes: Probes, rtol: float) -> Floats:
    """(wells, points): the values on the fine mesh of `space`'s problem. Collective."""
    return _rows(fine_space(space.problem, rtol), wells, probes, BLOCK)[0]


def checked_well_matrix(
    space: Online, wells: Iterable[Any], probes: Probes
) -> tuple[Floats, float]:
    """The values in `space`, and the largest error in some rows over their largest. Collective."""
    rows, taken = _rows(space, wells, probes, _BATCH)
    if not taken:
        return rows, 0.0
    trials = np.unique(np.linspace(0, len(taken) - 1, _TRIALS).astype(int))
    exact = fine_well_matrix(space, [taken[k] for k in trials], probes, WELLS_RTOL)
    live = ~probes.in_voids
    error = np.abs(rows[trials] - exact)[:, live].max(initial=0)
    size = np.abs(exact)[:, live].max(initial=0)
    return rows, float(error / (size or 1))


def _rows(
    space: Online, wells: Iterable[Any], probes: Probes, batch: int
) -> tuple[Floats, list[Any]]:
    """The matrix, and the wells. They are drawn a `batch` at a time, as the work goes on."""
    problem = space.problem
    if problem.layout.shape:
        raise ValueError("wells are for a scalar unknown: for point loads, take responses")
    if not isinstance(wells, Iterable):
        raise ValueError(f"wells must be a list of wells, not {wells!r:.80}")
    data = problem.other(None).without_values()
    volume = problem.layout.total(problem.assemble(1.0)[0]) if problem.kernel else None

    def alone(well: Any) -> Any:
        if not isinstance(well, PointSource | LineSource):
            raise ValueError(f"each well must be a PointSource or a LineSource, not {well!r:.80}")
        return well if volume is None else [well, -np.asarray(well.rate).item() / volume]

    rows = [np.empty((0, *probes.shape))]
    taken: list[Any] = []
    for some in batched(wells, batch):
        rows.append(space.responses(map(alone, some), probes, data))
        taken += some
    return np.concatenate(rows), taken
