"""A case's solves, and what is reported of each."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.report import Summary, advice
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.tasks.stresses import measure_body
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, FineSystem
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.space.patches.adequacy import is_mild

__all__ = ["extremes", "probe_values", "solve_steady"]

_FINISH = 1e-6  # the tolerance to which the fine solver finishes what a space began


def solve_steady(run: Run, sources: dict[str, Any], compare_fine: bool) -> None:
    """Add the solution for each of `sources` to the run, with its summary. Collective."""
    for name in run.each(sources, "solves"):
        run.solutions[name], run.summary["solutions"][name] = _solve(
            run, sources[name], compare_fine
        )
    if run.space and (remedy := advice(run.summary, run.case.method, is_mild(core(run.problem)))):
        warn(remedy)


def extremes(problem: Problem, u: fem.Function) -> Summary:
    """The least and the largest value outside the voids. Collective."""
    operator = core(problem).operator
    comm, live = operator.layout.comm, u.x.array[operator.live]
    return {
        "min": comm.allreduce(float(live.min(initial=np.inf)), MPI.MIN),
        "max": comm.allreduce(float(live.max(initial=-np.inf)), MPI.MAX),
    }


def probe_values(case: Case, values: list[Any]) -> Summary:
    """The `values` at the case's points, under its probes and wells."""
    probes = case.output.probes
    summary: Summary = {
        "probes": [{"point": x, "value": v} for x, v in zip(probes, values, strict=False)]
    }
    if case.wells:
        summary["wells"] = {
            w.name: v for w, v in zip(case.well_rows, values[len(probes) :], strict=True)
        }
    return summary


def _solve(run: Run, f: Any, compare_fine: bool) -> tuple[fem.Function, Summary]:
    problem, space, rtol, notes = run.problem, run.space, run.case.method.rtol, {}
    fine = core(problem)
    system = fine.system(f, None)
    if space is None:
        u = problem.solve_fine(f, rtol=rtol)
    else:
        core(space).skip_checks()
        u = space.solve(f, rtol=rtol)
    estimate = system.estimate(u.x.array)
    if estimate > LARGE_ERROR and space and not run.case.method.model_fields_set:
        notes["error_in_space"] = estimate
        u = fine.solution(system.solve(_FINISH, u.x.array).vector)
        estimate = system.estimate(u.x.array)
    summary = {"estimated_error": estimate, **notes, **_measure(run, system, u, estimate)}
    if compare_fine:
        exact = problem.solve_fine(f).x.array
        error, size = np.sqrt(fine.operator.energy(u.x.array - exact)), system.size(exact)
        summary["error"] = float(error / size) if size else 0.0
    return u, summary


def _measure(run: Run, system: FineSystem, u: fem.Function, estimate: float) -> Summary:
    problem, fine, points = run.problem, core(run.problem), run.case.points
    surface = fine.data.surface
    # A flux has the product of the errors of u and of its dual solution.
    rtol = 10.0 ** np.clip(np.floor(np.log10(1e-9 / (estimate + 1e-30))), -7, -2)

    thickness = thickness_of(run.case)

    def flux(part: Mask) -> Any:
        value = fine.corrected_flux(system, u.x.array, part, rtol)
        return value if run.case.elasticity else thickness * value

    values = problem.probe(u, points).tolist() if points else []
    summary = {"energy": thickness * problem.energy(u), **probe_values(run.case, values)}
    if run.case.elasticity:
        return summary | measure_body(run, system, u, flux)
    fluxes = {label: flux(surface.select(part)) for label, part in run.parts.items()}
    # The conditions' own parts are all that anything flows through, so their sum checks them.
    complete = run.case.output.fluxes is None and fluxes
    outflow = sum(fluxes.values()) if complete else flux(np.ones(len(surface.dofs), dtype=bool))
    return {
        **extremes(problem, u),
        **summary,
        "fluxes": fluxes,
        "balance": {
            "sources": thickness * fine.layout.total(system.load - system.data.load),
            "outflow": outflow,
            "reaction": thickness * _reaction(fine, u.x.array),
        },
    }


def _reaction(fine: LatticeProblem, u: Floats) -> float:
    """∫ c u dx: what K's row sums take, less the part of the Robin facets."""
    sums = fine.operator.matrix.row_sums
    if fine.operator.medium.reaction is None or sums is None:
        return 0.0
    surface, alpha = fine.data.surface, fine.data.boundary.alpha
    robin = surface.integrate(alpha[:, None] * u[surface.dofs]).sum()
    return float(fine.layout.comm.allreduce(sums @ u - robin))
