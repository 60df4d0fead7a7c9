"""The derivatives of responses by the logarithms of the zones' factors, by adjoints.

With u the solution, and w that of the dual problem for a unit source at the point, the derivative
for zone z is −wᵀ K_z u.
"""

from collections.abc import Iterator
from itertools import groupby, tee
from typing import Any

import numpy as np

from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.wells import PointSource
from dolfinx_slgfem.problem.zones import ZoneRows, Zones
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.parallel import summed, together
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.online import Online

__all__ = ["checked_weights", "derivatives", "sensitivities"]

_RTOL = 1e-10  # of a dual solution on the fine mesh


def sensitivities(
    space: Online, sources: Iterator[Any], points: Floats, zones: Zones, weights: Any
) -> Floats:
    """What the public `sensitivities` returns, from solutions on the fine mesh. Collective."""
    comm = space.layout.comm
    probes = space.problem.probes(points)
    with together(comm):
        table = None if weights is None else np.atleast_1d(real_array("weights", weights))
    parts = [np.zeros((0, *probes.shape, zones.count) if table is None else zones.count)]
    count = 0
    for posed, group in groupby(sources, space.posed):
        some, again = tee(group)
        vectors = [u.x.array for u in posed.solutions(some, posed.problem.other(None))]
        own = None if table is None else table[count : count + len(vectors)]
        mixes = checked_weights(comm, own, len(vectors), probes)
        terms = posed.problem.zone_terms(zones, list(again))
        parts.append(_of_solutions(posed, np.column_stack(vectors), terms, points, probes, mixes))
        count += len(vectors)
    checked_weights(comm, table, count, probes)
    return np.concatenate(parts) if table is None else np.sum(parts, axis=0)


def _of_solutions(
    space: Online, u: Floats, rows: ZoneRows, points: Floats, probes: Probes, mixes: Floats | None
) -> Floats:
    """The same for the solutions `u` (local dofs, n) of one matrix."""
    problem = space.problem
    layout = space.layout
    is_general = problem.operator.matrix.symmetry == "general"
    if space.basis.is_complete or is_general or problem.kernel:
        w = _fine_duals(space, probes, mixes)
    else:
        w = _duals_as_wells(space, points, probes)
        w = w if mixes is None else w @ mixes
    return summed(layout.comm, derivatives(rows, u, w, probes, is_weighted=mixes is not None))


def checked_weights(comm: Any, weights: Any, count: int, probes: Probes) -> Floats | None:
    """(points × components, sources): a user's `weights` for so many sources, if there are any."""
    if weights is None:
        return None
    shape = (count, *probes.shape)
    with together(comm):
        values = real_array("weights", weights)
        if values.shape != shape:
            raise ValueError(f"weights must have the responses' shape {shape}, not {values.shape}")
        values = values.copy()
        values[:, probes.in_voids] = 0  # where the responses, and so a misfit's weights, are NaN
        if not np.isfinite(values).all():
            raise ValueError("weights must be finite")
    return values.reshape(count, probes.rows.shape[0]).T


def derivatives(
    rows: ZoneRows, u: Floats, w: Floats, probes: Probes, *, is_weighted: bool
) -> Floats:
    """Those for the solutions `u`, with a dual one in `w` for each reading or weighted source."""
    if is_weighted:
        return -rows.paired(u, w)
    values = -rows.products(u, w).reshape(u.shape[1], *probes.shape, rows.count)
    values[:, probes.in_voids] = np.nan
    return values


def _fine_duals(space: Online, probes: Probes, mixes: Floats | None) -> Floats:
    """(local dofs, n): for each reading, or for each of their `mixes`."""
    problem = space.problem
    mixes = np.eye(probes.rows.shape[0]) if mixes is None else mixes
    duals = probes.rows.T @ mixes
    for load in duals.T:
        load[:] = problem.kernel.balanced(space.layout.complete(load.copy()))
    operator = problem.operator.dual
    operator.solver.expect(mixes.shape[1], _RTOL, at_once=True)
    for first in range(0, mixes.shape[1], BLOCK):
        some = slice(first, first + BLOCK)
        duals[:, some] = operator.solve(duals[:, some], _RTOL)
    return duals


def _duals_as_wells(space: Online, points: Floats, probes: Probes) -> Floats:
    """The same in a space, for each reading. A symmetric problem is its own dual."""
    layout = space.layout
    rates: Any = list(map(tuple, np.eye(layout.components))) if layout.shape else [1.0]
    pairs = zip(points, probes.in_voids, strict=True)
    wells = [0 if is_lost else PointSource(x, rate) for x, is_lost in pairs for rate in rates]
    data = space.problem.data.without_values()
    duals = np.empty((len(layout.global_dofs), len(wells)))
    for dual, solution in zip(duals.T, space.solutions(iter(wells), data), strict=True):
        dual[:] = solution.x.array
    return duals
