"""Compute the points of a study that its table lacks, sharing all work that can be shared."""

import gc
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.baselines.lod import build_lod_space
from dolfinx_slgfem.baselines.slod import SlodSpace, build_slod_space
from dolfinx_slgfem.baselines.space import check_supported
from dolfinx_slgfem.cli.study.table import (
    Point,
    Result,
    Results,
    grouped,
    load_results,
    save_results,
)
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.public.building import build_sampled_space, build_space
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import on_root
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["Model", "sweep"]

# A point's problem, which its case and its subdivisions decide, and that problem's sources by name.
Model = Callable[[Point], tuple[Problem, Mapping[str, Any]]]

_SAMPLED_ERROR = 1e-3  # for a sampled point that names none


def sweep(
    points: Iterable[Point],
    model: Model,
    path: Path,
    comm: MPI.Intracomm,
    *,
    local_solver: str = "auto",
) -> Results:
    """The results of `points`. Collective.

    Each goes to the CSV file `path` as soon as it is known, and what the file has is not computed
    again. A point that fails does not stop the others, and is tried again the next time.
    """
    points = list(dict.fromkeys(points))
    results = on_root(comm, lambda: load_results(path))
    missing = [point for point in points if point not in results or results[point].error is None]
    if missing:
        on_root(comm, lambda: save_results(path, results))  # a full disk must not wait for a build
    computed = _compute(missing, model, local_solver)
    clock = time.process_time()
    for _, (point, values) in zip(progress(missing, "study", comm), computed, strict=True):
        before = clock
        clock = time.process_time()
        results[point] = Result(seconds=round(comm.allreduce(clock - before), 2), **values)
        on_root(comm, lambda: save_results(path, results))
    return {point: results[point] for point in points}


def _compute(
    points: list[Point], model: Model, local_solver: str
) -> Iterator[tuple[Point, dict[str, Any]]]:
    """Each point with the fields of its result: one fine solve for each mesh and source."""
    for on_mesh in grouped(points, lambda p: (p.case, p.subdivisions)).values():
        problem, sources = model(on_mesh[0])
        for method, source in dict.fromkeys((p.method, p.source) for p in on_mesh):
            if method not in ("slgfem", "sampled"):
                check_supported(method.split("-")[0].upper(), problem, sources[source])
        names = dict.fromkeys(point.source for point in on_mesh)
        solved = {name: (sources[name], problem.solve_fine(sources[name])) for name in names}
        size = float(f"{_coarse_size(problem):.12g}")
        builds = grouped(
            on_mesh, lambda p: (p.method, p.rim, p.degree, p.oversampling, p.tolerance)
        )
        for alike in builds.values():
            for point, values in _one_build(problem, alike, solved, local_solver):
                yield point, values | {"H": size}
            gc.collect()  # the next space may need all the memory that the last one held


def _coarse_size(problem: Problem) -> float:
    """H: the largest extent of a coarse cell along an axis. Collective."""
    fine = core(problem)
    if isinstance(fine, LatticeProblem):
        return float(np.ptp(fine.layout.coarse.corners, axis=1).max())
    return float(fine.overlay.boxes.widths.max())


def _one_build(
    problem: Problem,
    points: list[Point],
    solved: dict[str, tuple[Any, fem.Function]],
    local_solver: str,
) -> Iterator[tuple[Point, dict[str, Any]]]:
    """Points that differ in source and mode count only. The largest space is cut for the rest."""
    left = sorted(points, key=lambda point: -(point.num_modes or np.inf))
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            space = _build(problem, left[0], local_solver)
        note = "; ".join(str(w.message) for w in caught if w.category is UserWarning)
        while left:
            point = left[0]
            f, reference = solved[point.source]
            if point.num_modes and space.mode_counts.max() > point.num_modes:
                space = space.truncated(point.num_modes)
            if isinstance(space, Space):
                core(space).skip_checks()
            error = problem.relative_error(space.solve(f), reference)
            yield left.pop(0), _describe(space) | {"error": error, "note": note}
    except (ValueError, RuntimeError) as failure:
        for point in left:
            yield point, {"note": str(failure)}


def _build(problem: Problem, point: Point, local_solver: Any) -> Any:
    if point.method == "sampled":  # all its modes, of which the points take their first
        error = point.tolerance or _SAMPLED_ERROR
        return build_sampled_space(problem, error=error, degree=point.degree)
    options: dict[str, Any] = {"oversampling": point.oversampling, "degree": point.degree}
    if point.method == "slgfem":
        options |= {"num_modes": point.num_modes, "tolerance": point.tolerance, "rim": point.rim}
        return build_space(problem, **options, local_solver=local_solver)
    if point.method == "lod":
        return build_lod_space(problem, **options)
    return build_slod_space(problem, **options, collocation=point.method != "slod")


def _describe(space: Any) -> dict[str, Any]:
    return {
        "dimension": space.dimension,
        "width": float(space.widths.max()) if isinstance(space, Space) else None,
        "riesz_constant": space.riesz_constant if isinstance(space, SlodSpace) else None,
    }
