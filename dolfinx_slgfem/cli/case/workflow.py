"""The steps of `slgfem solve`: check, build or reuse, solve, measure and write."""

import json
import re
import time
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_slgfem.cli.case.checks import check_case
from dolfinx_slgfem.cli.case.choice import choose_method
from dolfinx_slgfem.cli.case.ensemble.members import members_of
from dolfinx_slgfem.cli.case.inputs import make_data, phase_shares
from dolfinx_slgfem.cli.case.mesh_check import UNCHECKED, check_mesh
from dolfinx_slgfem.cli.case.messages import in_case_words
from dolfinx_slgfem.cli.case.model import make_sources, make_space, medium_problem, open_case
from dolfinx_slgfem.cli.case.notes import describe_inputs, describe_supports
from dolfinx_slgfem.cli.case.report import Summary, as_json
from dolfinx_slgfem.cli.case.reuse import Saved, defer_space, keep_space, same_operator
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tasks.conductivity import Conductivity, measure_conductivity
from dolfinx_slgfem.cli.case.tasks.eigenvalues import find_eigenvalues
from dolfinx_slgfem.cli.case.tasks.ensemble import ROWS, solve_ensemble
from dolfinx_slgfem.cli.case.tasks.evolution import follow_in_time
from dolfinx_slgfem.cli.case.tasks.fields import write_fields
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.cli.case.tasks.solutions import solve_steady
from dolfinx_slgfem.cli.case.tasks.tensor import measure_tensor
from dolfinx_slgfem.cli.case.tasks.wells import measure_wells
from dolfinx_slgfem.cli.case.traps import warn_of_traps
from dolfinx_slgfem.cli.case.two_point.conductivity import measure_volumes
from dolfinx_slgfem.cli.case.two_point.describe import describe_reservoir, describe_volumes
from dolfinx_slgfem.cli.case.two_point.opening import opened
from dolfinx_slgfem.cli.case.two_point.readings import write_bores
from dolfinx_slgfem.cli.case.two_point.results import draw_volumes, volume_arrays
from dolfinx_slgfem.effective.tortuosity import conducting_share
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.results import staged
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root, together

__all__ = ["solve_case"]

_RESULTS, _PICTURE, _SUMMARY = "solution.vtu", "solution.png", "summary.json"
_OPTIONAL = re.compile(
    r"(time_series|eigenvalues|well(s|_cells|_pressures)|ensemble(_statistics)?)"
    r"([_\d]*|_mesh_errors)\.\w+"
)


def solve_case(case: Case, comm: MPI.Intracomm, *, compare_fine: bool = False) -> Summary:
    """Do all that the case asks for, write its files and return its summary. Collective."""
    with in_case_words(overlay=bool(case.mesh.overlay)):
        start = time.perf_counter()
        case = opened(case, comm)
        summary = _solve_case(case, comm, compare_fine, start=start)
        if case.mesh.check and "interrupted" not in summary:
            check_mesh(case, comm, summary, partial(_solve_case, comm=comm, is_check=True))
            path = case.output.directory / _SUMMARY
            with staged(path.parent, comm) as stage:
                on_root(comm, lambda: _write_summary(stage, summary))
    return summary


def _write_summary(folder: Path, summary: Summary) -> None:
    (folder / _SUMMARY).write_text(as_json(summary) + "\n", "utf-8")


def _solve_case(
    case: Case,
    comm: MPI.Intracomm,
    compare_fine: bool = False,
    *,
    start: float | None = None,
    is_check: bool = False,
) -> Summary:
    start = start or time.perf_counter()
    output = case.output
    if case.has_solves:
        known = case.method.named or (case.space_name if case.keeps_space else None)
        problem, saved = open_case(case, "fine" if case.ensemble else known, comm)
    else:
        problem = medium_problem(case, comm)
        saved = None
    sources = make_sources(case, problem)
    parts = check_case(case, problem, sources)
    members = members_of(case, case.ensemble, problem) if case.ensemble else None
    choice = choose_method(case, problem, saved)
    if choice.rim:
        case = case.with_rim(choice.rim)
    summary: Summary = {"mesh": _describe_mesh(case, problem), "method": choice.name}
    if choice.reason:
        summary["method_reason"] = choice.reason
    summary |= {"solutions": {}, "files": [], **_describe_medium(case, problem)}
    summary["inputs"] = describe_inputs(case) | describe_supports(case, core(problem).kernel)
    summary["mesh_error"] = UNCHECKED
    if case.mesh.is_two_point:
        describe_reservoir(case, core(problem), sources, summary)
    solutions = {}
    shown = None
    if case.wants_conductivity:
        found = _conductivity(case, problem, summary)
        summary |= found.summary
        flow = found.flow
        if flow and not case.has_solves:
            shown = flow.through
            name = f"potential along {'xyz'[flow.axis]}"
            solutions[name] = core(problem).layout.function(flow.potential)
    if output.effective_tensor:
        summary["effective_tensor"], first = measure_tensor(case, problem)
        if not (case.has_solves or solutions):
            solutions = first
    space = None if choice.name == "fine" else _space(case, problem, saved, summary)
    del saved
    if space is None and choice.reason and output.save_space:
        path = defer_space(case, problem)
        summary["files"] += [str(path)] if path else []
    earlier = on_root(comm, lambda: _earlier_files(output.directory))
    with staged(output.directory, comm) as stage:
        run = Run(case, problem, space, parts, stage, summary, solutions)
        _do_tasks(run, sources, compare_fine)
        if members and not run.interrupted:
            solve_ensemble(run, members, sources)
        if not is_check:
            warn_of_traps(run, sources)
            others = volume_arrays(run) if case.mesh.is_two_point else None
            write_fields(stage / _RESULTS, problem, solutions, medium=True, others=others)
        if output.picture:
            _draw(run, shown)
        names = on_root(comm, lambda: [_SUMMARY, *(path.name for path in stage.iterdir())])
        names += [ROWS] if "ensemble" in summary else []
        summary["files"] += [str(output.directory / name) for name in sorted(names)]
        summary["seconds"] = time.perf_counter() - start
        on_root(comm, lambda: _write_summary(stage, summary))
    with together(comm):
        for name in earlier - set(names) if comm.rank == 0 else ():  # of another solution
            (output.directory / name).unlink(missing_ok=True)
    return summary


def _do_tasks(run: Run, sources: dict[str, Any], compare_fine: bool) -> None:
    case = run.case
    driven = any(sources.values()) or not core(run.problem).data.is_zero
    if case.time:
        if compare_fine:
            warn("--compare-fine is for steady solves, and is left out")
        follow_in_time(run, case.time)
    elif case.has_solves and (driven or not (case.wells or case.eigenvalues)):
        solve_steady(run, sources, compare_fine)
    write_bores(run)
    if not run.interrupted:
        measure_wells(run)
    if case.eigenvalues and not run.interrupted:
        find_eigenvalues(run, case.eigenvalues)


def _earlier_files(folder: Path) -> set[str]:
    """The names of the results that the last run says it wrote there."""
    try:
        names = {Path(name).name for name in json.loads((folder / _SUMMARY).read_bytes())["files"]}
    except (OSError, ValueError, LookupError, TypeError):
        names = set()
    return {_PICTURE, *filter(_OPTIONAL.fullmatch, names)}


def _conductivity(case: Case, problem: Problem, summary: Summary) -> Conductivity:
    if case.mesh.is_two_point:
        return measure_volumes(case, core(problem))
    share = summary.get("voids", {}).get("conducting_share", 1.0)
    return measure_conductivity(case, problem.grids, _coefficient(case, problem.grids), share)


def _coefficient(case: Case, grids: TwoLevelMesh) -> Any:
    with located(case.medium_place):
        return make_data(case.medium, grids)


def _space(case: Case, problem: Problem, saved: Saved | None, summary: Summary) -> Space:
    """The space, saved if it is new, and described in `summary`."""
    start = time.perf_counter()
    name = summary["method"]
    space = make_space(case, name, problem, saved)
    origin = "built"
    if saved is not None:
        origin = "reused" if same_operator(saved.space, space) else "updated"
    summary["space"] = {
        "origin": origin,
        "dimension": int(space.dimension),
        "oversampling": space.oversampling,
        "rim": space.rim,
        "most_modes": int(space.mode_counts.max()),
        "largest_width": float(space.widths.max()),
        "measured_error": space.measured_error,
        "seconds": time.perf_counter() - start,
    }
    if case.output.save_space and origin != "reused":
        path = keep_space(case, name, space)
        if path is not None:
            summary["files"].append(str(path))
    return space


def _describe_mesh(case: Case, problem: Problem) -> Summary:
    """The mesh that the case gives, which is the fine one under an overlay."""
    if case.mesh.is_two_point:
        return describe_volumes(case, core(problem))
    grids = problem.grids
    topology = (grids.fine if case.mesh.overlay else grids.coarse).topology
    summary = {
        "cell_type": topology.cell_type.name,
        "cells": topology.index_map(topology.dim).size_global,
        "subdivisions": grids.subdivisions,
        "fine_unknowns": problem.function_space.dofmap.index_map.size_global,
    }
    if case.mesh.overlay:
        summary["overlay"] = core(grids).boxes.counts.tolist()
    if case.mesh.element_degree > 1:
        summary["element_degree"] = case.mesh.element_degree
    return summary


def _describe_medium(case: Case, problem: Problem) -> Summary:
    """The shares of a segmented file's phases, and what voids and islands take."""
    summary: Summary = {}
    shares = phase_shares(case.medium)
    if shares:
        summary["phases"] = shares
    fine = core(problem)
    if fine.has_voids and not case.mesh.is_two_point:
        islands = fine.islands
        share = conducting_share(problem.grids, _coefficient(case, problem.grids))
        summary["voids"] = {"solid_share" if case.elasticity else "conducting_share": share}
        if case.has_solves or case.wants_conductivity:  # a tensor has all pieces
            summary["voids"] |= {"islands": islands.count, "island_cells": islands.cells}
    return summary


def _draw(run: Run, cells: Mask | None) -> None:
    # PyVista takes a second to load, and a case may want no picture.
    from dolfinx_slgfem.view.picture import save_maps, save_picture

    path = run.stage / _PICTURE
    first = dict(islice(run.solutions.items(), 1))
    flow = run.case.output.flow
    try:
        if run.case.mesh.is_two_point:
            draw_volumes(run, path)
        elif run.case.elasticity and first:
            (u,) = first.values()
            maps = {"displacement": u, "von Mises stress": run.problem.von_mises_stress(u)}
            save_maps(path, run.problem, maps, cells)
        elif run.space is None or not first:
            save_maps(path, run.problem, first, cells, flow=flow)
        else:
            save_picture(path, run.space, *first.values(), flow=flow)
    except (ValueError, RuntimeError, MemoryError) as error:
        warn("there is no picture: ", error)
