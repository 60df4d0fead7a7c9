"""`[mesh] check`: a case once more, on a finer mesh or with a higher degree."""

import csv
import shutil
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.cli.case.mesh_errors import paired
from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case, Method
from dolfinx_slgfem.cli.case.tables.mesh import Mesh
from dolfinx_slgfem.io.records import write_records
from dolfinx_slgfem.io.results import staged
from dolfinx_slgfem.problem.traps.refinement import SAFETY, mesh_error
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["UNCHECKED", "check_mesh"]

_LEFT_OUT = "not measured, and left out of all estimates here"
UNCHECKED = f"{_LEFT_OUT}. To measure it, set check = true in [mesh]"
_TABLES = ("time_series", "well_pressures")  # the files with results that the summary lacks
_STRESS = "largest_von_mises_stress"
_WAYS = {"finer": "on a mesh twice as fine", "degree": "with elements of the next degree"}


def check_mesh(
    case: Case, comm: MPI.Intracomm, summary: Summary, solve: Callable[[Case], Summary]
) -> None:
    """Add the errors to the `summary` of a case whose files are written. Collective.

    A check that fails loses none of these, and only warns.
    """
    start = time.perf_counter()
    kind = _kind(case)
    error = partial(mesh_error, kind=kind)
    folder = case.output.directory
    with staged(folder, comm) as stage:
        scratch = stage / "check"
        try:
            with warnings.catch_warnings(action="ignore"):  # the case has had its own
                better = solve(_better_case(case, summary, kind, scratch))
            if "interrupted" in better:
                summary["interrupted"] = "in the check of the mesh"
                return
            names = on_root(comm, lambda: _write_tables(folder, scratch, stage, error))
        except (ValueError, RuntimeError) as failure:
            summary["mesh_error"] = f"{_LEFT_OUT}, since the check failed"
            warn(f"the results are written, but their check {_WAYS[kind]} failed: ", failure)
            return
        finally:
            if comm.rank == 0:
                shutil.rmtree(scratch, ignore_errors=True)
    # A stress is read at the cells' midpoints, and what that misses shows only on a finer mesh.
    blind = [u.pop(_STRESS, None) for u in better["solutions"].values() if kind == "degree"]
    unknowns = better["mesh"]["fine_unknowns"]
    summary["mesh_check"] = {
        "kind": kind,
        "fine_unknowns": unknowns,
        "values": paired(summary, better, lambda _, value: value),
        "errors": paired(summary, better, error),
    }
    summary["mesh_error"] = (
        f"in [± ]: {SAFETY[kind]:g} times the change {_WAYS[kind]}, of {unknowns} unknowns. "
        "Where it is over a tenth of its number, the true error may be larger still"
    )
    if any(blind):
        summary["mesh_error"] += '. That of the largest stress takes check = "finer"'
    summary["files"] += [str(folder / name) for name in names]
    summary["seconds"] += time.perf_counter() - start


def _kind(case: Case) -> str:
    """That of the check. A body takes a higher degree, since a finer mesh may still lock."""
    if case.mesh.check is not True:
        return str(case.mesh.check)
    is_loaded = case.elasticity and case.has_solves  # an image's tensor is fast only in degree 1
    return "degree" if is_loaded and case.mesh.element_degree == 1 else "finer"


def _better_case(case: Case, summary: Summary, kind: str, folder: Path) -> Case:
    """The case on its better mesh, for the fine solver, with no more output than its numbers."""
    keys = {"element_degree": case.mesh.element_degree + 1}
    if kind == "finer":
        keys = _finer_keys(case.mesh, summary["mesh"].get("subdivisions"))
    quiet = {"directory": folder, "picture": False, "save_space": False}
    tables: dict[str, Any] = {
        "mesh": case.mesh.model_copy(update=keys),
        "method": Method(name="fine"),
        "output": case.output.model_copy(update=quiet),
    }
    if case.time:
        tables["time"] = case.time.model_copy(update={"estimate": False, "snapshots": 1})
    return case.model_copy(update=tables)


def _finer_keys(table: Mesh, subdivisions: Any) -> dict[str, Any]:
    """The keys that halve each fine cell of a mesh that has come to these `subdivisions`."""
    if table.overlay and table.file:
        return {"overlay": False, "cells": None, "subdivisions": 2}
    if table.overlay:
        return {"cells": np.multiply(2, table.cells or []).tolist()}
    keys = {"refine": 2 * (table.refine or 1)} if table.from_field else {}
    if subdivisions is None:
        return keys
    doubled = np.multiply(2, subdivisions).tolist()
    return keys | {"subdivisions": doubled if np.ndim(doubled) == 0 else tuple(doubled)}


def _write_tables(
    own: Path, better: Path, folder: Path, error: Callable[[float, float], float]
) -> list[str]:
    """Write the errors of the tables that two runs have in their folders, and name those files."""
    names = []
    for stem in _TABLES:
        if not (better / f"{stem}.csv").exists():
            continue
        head, *rows = _read_table(own / f"{stem}.csv")
        others = _read_table(better / f"{stem}.csv")[1:]
        pairs = zip(rows, others, strict=True)
        errors = [[row[0], *map(error, row[1:], other[1:])] for row, other in pairs]
        names.append(f"{stem}_mesh_errors.csv")
        write_records(folder / names[-1], [head, *errors])
    return names


def _read_table(path: Path) -> list[list[Any]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
