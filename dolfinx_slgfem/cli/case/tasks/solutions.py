"""A case's solves, and what is reported of each."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.decks import thickness_of
from dolfinx_slgfem.cli.case.report import Summary, advice
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.two_point.readings import BoreReader
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.problem.measures import Measures, value_range
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.space.patches.adequacy import is_mild

__all__ = ["extremes", "probe_values", "solve_steady"]

_FINISH = 1e-6  # the tolerance to which the fine solver finishes what a space began


def solve_steady(run: Run, sources: dict[str, Any], compare_fine: bool) -> None:
    """Add the solution for each of `sources` to the run, with its summary. Collective."""
    run.skip_checks()
    for name in run.each(sources, "solves"):
        u, summary = _solve(run, name, sources[name], compare_fine)
        run.solutions[name] = u
        run.summary["solutions"][name] = summary
    if run.space is None:
        return
    mild = run.case.is_lattice and is_mild(core(run.problem))
    remedy = advice(run.summary, run.case.method, mild)
    if remedy:
        warn(remedy)


def extremes(problem: Problem, u: fem.Function) -> Summary:
    """The least and the largest value outside the voids. Collective."""
    low, high = value_range(core(problem), u.x.array)
    return {"min": low, "max": high}


def probe_values(case: Case, values: list[Any]) -> Summary:
    """The `values` at the case's points, under its probes and wells."""
    probes = case.output.probes
    summary: Summary = {
        "probes": [{"point": x, "value": v} for x, v in zip(probes, values, strict=False)]
    }
    if case.well_rows:
        summary["wells"] = {
            w.name: v for w, v in zip(case.well_rows, values[len(probes) :], strict=True)
        }
    return summary


def _solve(run: Run, name: str, f: Any, compare_fine: bool) -> tuple[fem.Function, Summary]:
    problem = run.problem
    method = run.case.method
    solve = problem.solve_fine if run.space is None else run.space.solve
    u = solve(f, rtol=method.rtol)
    fine = core(problem).posed(f)
    system = fine.system(f, None)
    measures = Measures(fine, system, u.x.array)
    notes = {}
    if measures.estimate > LARGE_ERROR and run.space and not method.model_fields_set:
        notes["error_in_space"] = measures.estimate
        u = measures.finished(_FINISH)
        measures = Measures(fine, system, u.x.array)

    points = run.case.points
    values = problem.probe(u, points).tolist() if points else []
    bores = BoreReader(run, name)
    readings = bores.steady(u, f)
    summary = {
        "estimated_error": measures.estimate,
        **notes,
        "energy": thickness_of(run.case) * problem.energy(u),
        **probe_values(run.case, bores.probed(values, readings)),
        **bores.summary(u, readings),
    }
    summary |= _of_body(run, u, measures) if run.case.elasticity else _of_flow(run, u, measures)
    if compare_fine:
        summary["error"] = measures.error(problem.solve_fine(f))
    return u, summary


def _of_flow(run: Run, u: fem.Function, measures: Measures) -> Summary:
    """The extremes, the flux through each part, and the balance."""
    thickness = thickness_of(run.case)
    fluxes = {label: measures.flux(part) for label, part in run.parts.items()}
    # The conditions' own parts are all that anything flows through, so their sum checks them.
    complete = run.case.output.fluxes is None and fluxes
    balance = measures.balance(sum(fluxes.values()) if complete else None)
    return {
        **extremes(run.problem, u),
        "fluxes": {label: thickness * flux for label, flux in fluxes.items()},
        "balance": {term: thickness * value for term, value in balance.items()},
    }


def _of_body(run: Run, u: fem.Function, measures: Measures) -> Summary:
    """The largest values, the sum of the loads, and the force on each part."""

    def largest(values: Floats) -> float:
        return run.comm.allreduce(float(values.max(initial=0)), MPI.MAX)

    if run.case.output.fluxes is None:
        supports = {label: part for label, part in run.parts.items() if measures.is_held(part)}
        forces = {label: measures.support_force(part) for label, part in supports.items()}
    else:
        forces = {label: measures.flux(part) for label, part in run.parts.items()}
    displacements = u.x.array.reshape(-1, *u.ufl_shape)
    return {
        "largest_displacement": largest(np.linalg.norm(displacements, axis=1)),
        "largest_von_mises_stress": largest(run.problem.von_mises_stress(u).x.array),
        "loads": measures.loads().tolist(),
        "forces": {label: force.tolist() for label, force in forces.items()},
    }
