"""The steps of `slgfem solve`: check, build or reuse, solve, measure and write."""

import time
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.cli.case.conditions import make_part
from dolfinx_slgfem.cli.case.grids import make_grids
from dolfinx_slgfem.cli.case.inputs import make_data, phase_shares
from dolfinx_slgfem.cli.case.model import make_sources, make_space, open_case
from dolfinx_slgfem.cli.case.report import Summary, advice, as_json
from dolfinx_slgfem.cli.case.reuse import keep_space, same_operator
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tasks.conductivity import measure_conductivity
from dolfinx_slgfem.cli.case.tasks.solutions import Solver
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.results import staged, write_results
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.coefficients import coefficient_values
from dolfinx_slgfem.problem.forms import cellwise
from dolfinx_slgfem.problem.medium import active_cells
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.problem.supports import NothingHeld
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.parallel import on_root
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.adequacy import is_mild
from dolfinx_slgfem.space.space import Space

__all__ = ["solve_case"]

_RESULTS, _PICTURE, _SUMMARY = "solution.vtu", "solution.png", "summary.json"


def solve_case(case: Case, comm: MPI.Intracomm, *, compare_fine: bool = False) -> Summary:
    """Do all that the case asks for, write its files and return its summary. Collective."""
    start, output, method = time.perf_counter(), case.output, case.method_name
    if case.has_solves:
        problem, saved = open_case(case, method, comm)
    else:
        grids = make_grids(case.mesh, comm, coefficient=case.coefficient)
        problem, saved = _for_conductivity(case, grids), None
    sources = make_sources(case, problem)
    parts = _check(case, problem, sources)
    summary: Summary = {"mesh": _describe_mesh(problem), "method": method, "solutions": {}}
    summary |= {"files": [], **_describe_medium(case, problem)}
    space, solutions, shown = None, {}, None
    if case.wants_conductivity:
        share = summary.get("voids", {}).get("conducting_share", 1.0)
        found = measure_conductivity(case, problem.grids, _coefficient(case, problem.grids), share)
        summary |= found.summary
        if (flow := found.flow) and not case.has_solves:
            name, shown = f"potential along {'xyz'[flow.axis]}", flow.through
            solutions[name] = problem._layout.function(flow.potential)
    if case.has_solves:
        space = None if method == "fine" else _space(case, problem, saved, summary)
        del saved
        solver = Solver(case, problem, space, parts, compare_fine)
        for name in progress(sources, "sources", comm):
            solutions[name], summary["solutions"][name] = solver.solve(sources[name])
        if space and (remedy := advice(summary, case.method, is_mild(problem))):
            warnings.warn(remedy, stacklevel=2)
    with staged(output.directory, comm) as stage:
        active = problem._operator.medium.active
        write_results(stage / _RESULTS, solutions | {"coefficient": problem.coefficient}, active)
        if output.picture:
            _draw(stage / _PICTURE, problem, space, dict(islice(solutions.items(), 1)), shown)
        names = on_root(comm, lambda: [_SUMMARY, *(path.name for path in stage.iterdir())])
        summary["files"] += [str(output.directory / name) for name in sorted(names)]
        summary["seconds"] = time.perf_counter() - start
        on_root(comm, lambda: (stage / _SUMMARY).write_text(as_json(summary) + "\n"))
    if _PICTURE not in names:  # an old one would show another solution
        on_root(comm, lambda: (output.directory / _PICTURE).unlink(missing_ok=True))
    return summary


def _for_conductivity(case: Case, grids: TwoLevelMesh) -> Problem:
    """The medium to show: its islands are the pieces that touch no side, unless all are such."""
    data = _coefficient(case, grids)
    try:
        return Problem(grids, data)
    except NothingHeld:
        return Problem(grids, data, [], reaction=1.0)


def _coefficient(case: Case, grids: TwoLevelMesh) -> Any:
    with located("[coefficient]"):
        return make_data(case.coefficient, grids)


def _check(case: Case, problem: Problem, sources: dict[str, Any]) -> dict[str, Where]:
    """Meet every fault of the case before the long work, and return the parts for the fluxes."""
    zero, grids, output = fem.Function(problem.function_space), problem.grids, case.output
    with located("[output] probes"):
        problem.probe(zero, output.probes)
    wanted = (
        [table.where for table in case.boundary or []] if output.fluxes is None else output.fluxes
    )
    with located("[output] fluxes"):
        parts = {str(where): make_part(where, grids) for where in wanted}
        for part in parts.values():
            problem._data.boundary.surface.select(part)
    if case.wants_conductivity:
        with located("[output] effective_conductivity needs a box"):
            for axis in "xyz"[: grids.nodes.shape[1]]:
                make_part(f"{axis}min", grids), make_part(f"{axis}max", grids)
    for name, source in sources.items():
        if name == "coefficient":
            raise ValueError("[[source]]: the name 'coefficient' is taken in the results")
        with located(f"[[source]] {name!r}" if case.source else "[[boundary]]"):
            problem._load(source, problem._data)
    with staged(output.directory, grids.coarse.comm):  # fails if nothing can be written there
        return parts


def _space(case: Case, problem: Problem, saved: Space | None, summary: Summary) -> Space:
    """The space, saved if it is new, and described in `summary`."""
    start = time.perf_counter()
    space = make_space(case, case.method_name, problem, saved)
    origin = "built" if saved is None else "reused" if same_operator(saved, space) else "updated"
    summary["space"] = {
        "origin": origin,
        "dimension": int(space.dimension),
        "oversampling": space.oversampling,
        "most_modes": int(space.mode_counts.max()),
        "largest_width": float(space.widths.max()),
        "measured_error": space.measured_error,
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


def _describe_medium(case: Case, problem: Problem) -> Summary:
    """The shares of a segmented file's phases, and what voids and islands take."""
    summary: Summary = {}
    if shares := phase_shares(case.coefficient):
        summary["phases"] = shares
    if problem._operator.has_voids:
        layout, islands = problem._layout, problem._islands
        data = coefficient_values(layout, _coefficient(case, problem.grids))
        conducting = cellwise(layout.fine, (), active_cells(data))
        volumes = [
            fem.assemble_scalar(fem.form(w * ufl.dx(layout.fine))) for w in (conducting, 1.0)
        ]
        part, whole = layout.comm.allreduce(np.array(volumes))
        summary["voids"] = {
            "conducting_share": float(part / whole),
            "islands": islands.count,
            "island_cells": islands.cells,
        }
    return summary


def _draw(
    path: Path,
    problem: Problem,
    space: Space | None,
    first: dict[str, fem.Function],
    cells: Mask | None,
) -> None:
    # PyVista takes a second to load, and a case may want no picture.
    from dolfinx_slgfem.view.picture import save_maps, save_picture

    try:
        if space is None:
            save_maps(path, problem, first, cells)
        else:
            save_picture(path, space, *first.values())
    except (ValueError, RuntimeError, MemoryError) as error:
        warnings.warn(f"there is no picture: {error}", stacklevel=2)
