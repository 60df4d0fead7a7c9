"""The pressure that each of many wells makes alone, checked by the fine solver."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import batched
from typing import Any

import numpy as np

from dolfinx_slgfem.problem.discretization import Drained, Probes
from dolfinx_slgfem.problem.two_point.bores import control_of, is_held
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.problem.wells import Singular
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.identity import fine_space
from dolfinx_slgfem.space.online import Online

__all__ = ["WELLS_RTOL", "well_matrix"]

WELLS_RTOL = 1e-6  # of the fine solves, unless one is given

_BATCH = 32
_TRIALS = 3  # wells that the fine solver checks


def well_matrix(
    space: Online, wells: Iterable[Any], points: Any, rtol: float | None
) -> tuple[Floats, float | None]:
    """What the public `well_matrix` returns. Collective."""
    problem = space.problem
    if problem.layout.shape:
        raise ValueError("wells are for a scalar unknown: for point loads, take responses")
    if not isinstance(wells, Iterable):
        raise ValueError(f"wells must be a list of wells, not {wells!r:.80}")
    if not problem.has_bores:
        return _table(space, wells, problem.probes(points), rtol)

    wells = [_at_a_rate(space, well) for well in wells]
    listed = list(points) if isinstance(points, Iterable) else []
    watched = listed if any(isinstance(point, Well) for point in listed) else []
    bores = list(map(problem.bore, watched))
    probes = problem.bore_probes(bores) if watched else problem.probes(listed or points)
    shut_in = [replace(well, rate=0, pressure=None) for well in watched]
    matrix, error = _table(space.posed([wells, shut_in]), wells, probes, rtol)
    for row, well in zip(matrix, wells, strict=True):
        for k, bore in enumerate(bores):
            if isinstance(well, Well) and problem.bore(well) is bore:
                row[k] = bore.readings(row[k], False, control_of(well)).pressure
    return matrix, error


def _at_a_rate(space: Online, well: Any) -> Any:
    if not isinstance(well, Well):
        return well
    if is_held(well):
        name = space.problem.bore(well).name
        raise ValueError(f"{name} is held at a pressure, but well_matrix needs rates")
    return replace(well, rate=1) if well.rate is None else well


def _table(
    space: Online, wells: Iterable[Any], probes: Probes, rtol: float | None
) -> tuple[Floats, float | None]:
    """The values in `space` with the error of some rows, or with `rtol` those on the fine mesh."""
    if rtol is not None:
        return _rows(fine_space(space.problem, rtol), wells, probes, BLOCK)[0], None
    rows, taken = _rows(space, wells, probes, _BATCH)
    if not taken:
        return rows, 0.0
    trials = np.unique(np.linspace(0, len(taken) - 1, _TRIALS).astype(int))
    exact, _ = _table(space, [taken[k] for k in trials], probes, WELLS_RTOL)
    live = ~probes.in_voids
    error = np.abs(rows[trials] - exact)[:, live].max(initial=0)
    size = np.abs(exact)[:, live].max(initial=0)
    return rows, float(error / (size or 1))


def _rows(
    space: Online, wells: Iterable[Any], probes: Probes, batch: int
) -> tuple[Floats, list[Any]]:
    """The matrix, and the wells. They are drawn a `batch` at a time, as the work goes on."""
    problem = space.problem
    data = problem.other(None).without_values()

    def alone(well: Any) -> Any:
        if not isinstance(well, Singular | Well):
            raise ValueError(f"each well must be a PointSource or a LineSource, not {well!r:.80}")
        return Drained(well) if problem.kernel else well

    rows = [np.empty((0, *probes.shape))]
    taken: list[Any] = []
    for some in batched(wells, batch):
        rows.append(space.responses(map(alone, some), probes, data))
        taken += some
    return np.concatenate(rows), taken
