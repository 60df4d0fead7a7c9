"""The steps of `slgfem solve`: check, build or reuse, solve, measure and write."""

import time
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.conditions import make_part
from dolfinx_slgfem.cli.case.model import make_sources, make_space, open_case
from dolfinx_slgfem.cli.case.report import Summary, advice, as_json
from dolfinx_slgfem.cli.case.reuse import keep_space, same_operator
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.results import staged, write_results
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.parallel import on_root
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.effective import effective_conductivity
from dolfinx_slgfem.space.space import Space

__all__ = ["solve_case"]

_RESULTS, _PICTURE, _SUMMARY = "solution.vtu", "solution.png", "summary.json"


def solve_case(case: Case, comm: MPI.Intracomm, *, compare_fine: bool = False) -> Summary:
    """Do all that the case asks for, write its files and return its summary. Collective."""
    start, output = time.perf_counter(), case.output
    problem, saved = open_case(case, comm)
    sources = make_sources(case, problem)
    parts = _check(case, problem, sources)
    summary: Summary = {"mesh": _describe_mesh(problem), "solutions": {}, "files": []}
    if output.effective_conductivity:
        summary["effective_conductivity"] = _effective(case, problem)
    space, solutions = None, {}
    if case.source or case.boundary:
        space = _space(case, problem, saved, summary)
        del saved
        for name in progress(sources, "sources", comm):
            solutions[name] = u = space.solve(f := sources[name], rtol=case.method.rtol)
            summary["solutions"][name] = measures = _measure(case, space, u, f, parts)
            if compare_fine:
                measures["error"] = problem.relative_error(u, problem.solve_fine(f))
        if remedy := advice(summary, case.method):
            warnings.warn(remedy, stacklevel=2)
    with staged(output.directory, comm) as stage:
        write_results(stage / _RESULTS, solutions | {"coefficient": problem.coefficient})
        if space is not None and output.picture:
            _draw(stage / _PICTURE, space, next(iter(solutions.values())))
        names = on_root(comm, lambda: [_SUMMARY, *(path.name for path in stage.iterdir())])
        summary["files"] += [str(output.directory / name) for name in sorted(names)]
        summary["seconds"] = time.perf_counter() - start
        on_root(comm, lambda: (stage / _SUMMARY).write_text(as_json(summary) + "\n"))
    if _PICTURE not in names:  # an old one would show another solution
        on_root(comm, lambda: (output.directory / _PICTURE).unlink(missing_ok=True))
    return summary


def _check(case: Case, problem: Problem, sources: dict[str, Any]) -> dict[str, Where]:
    """Meet every fault of the case before the long work, and return the parts for the fluxes."""
    zero, grids, output = fem.Function(problem.function_space), problem.grids, case.output
    with located("[output] probes"):
        _probe(problem, zero, output.probes)
    wanted = (
        [table.where for table in case.boundary or []] if output.fluxes is None else output.fluxes
    )
    with located("[output] fluxes"):
        parts = {str(where): make_part(where, grids) for where in wanted}
        for part in parts.values():
            problem._data.boundary.surface.select(part)
    if output.effective_conductivity:
        with located("[output] effective_conductivity needs a box"):
            for axis in "xyz"[: grids.nodes.shape[1]]:
                make_part(f"{axis}min", grids), make_part(f"{axis}max", grids)
    for name, source in sources.items():
        if name == "coefficient":
            raise ValueError("[[source]]: the name 'coefficient' is taken in the results")
        with located(f"[[source]] {name!r}" if case.source else "[[boundary]]"):
            problem.flux(zero, make_part("all", grids), source)
    with staged(output.directory, grids.coarse.comm):  # fails if nothing can be written there
        return parts


def _space(case: Case, problem: Problem, saved: Space | None, summary: Summary) -> Space:
    """The space, saved if it is new, and described in `summary`."""
    start = time.perf_counter()
    space = make_space(case, problem, saved)
    origin = "built" if saved is None else "reused" if same_operator(saved, space) else "updated"
    summary["space"] = {
        "origin": origin,
        "dimension": int(space.dimension),
        "oversampling": space.oversampling,
        "most_modes": int(space.mode_counts.max()),
        "largest_width": float(space.widths.max()),
        "seconds": time.perf_counter() - start,
    }
    if case.output.save_space and origin != "reused" and (path := keep_space(case, space)):
        summary["files"].append(str(path))
    return space


def _describe_mesh(problem: Problem) -> Summary:
    topology = problem.grids.coarse.topology
    return {
        "cell_type": topology.cell_type.name,
        "cells": topology.index_map(topology.dim).size_global,
        "subdivisions": problem.grids.subdivisions,
        "fine_unknowns": problem.function_space.dofmap.index_map.size_global,
    }


def _effective(case: Case, problem: Problem) -> dict[str, float]:
    options = case.method.build_options()
    values = effective_conductivity(
        problem.grids, problem.coefficient, rtol=case.method.rtol, **options
    )
    return dict(zip("xyz", values.tolist(), strict=False))


def _measure(case: Case, space: Space, u: fem.Function, f: Any, parts: dict[str, Where]) -> Summary:
    problem, comm = space.problem, u.function_space.mesh.comm
    return {
        "estimated_error": space.estimate_error(u, f),
        "min": comm.allreduce(float(u.x.array.min(initial=np.inf)), MPI.MIN),
        "max": comm.allreduce(float(u.x.array.max(initial=-np.inf)), MPI.MAX),
        "energy": problem.energy(u),
        "probes": _probe(problem, u, case.output.probes),
        "fluxes": {label: problem.flux(u, part, f) for label, part in parts.items()},
    }


def _probe(problem: Problem, u: fem.Function, points: list[list[float]]) -> list[Summary]:
    values = problem.probe(u, points).tolist() if points else []
    return [{"point": x, "value": value} for x, value in zip(points, values, strict=True)]


def _draw(path: Path, space: Space, u: fem.Function) -> None:
    # PyVista takes a second to load, and a case may want no picture.
    from dolfinx_slgfem.view.picture import save_picture

    try:
        save_picture(path, space, u)
    except (ValueError, RuntimeError, MemoryError) as error:
        warnings.warn(f"there is no picture: {error}", stacklevel=2)
