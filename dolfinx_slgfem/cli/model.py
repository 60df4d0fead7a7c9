"""The library's objects for a whole case: its meshes, problem, sources and space."""

import math
import re
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from dolfinx_slgfem.cli.case import Case, Mesh, Method, Source
from dolfinx_slgfem.cli.inputs import make_condition, make_data, make_source
from dolfinx_slgfem.cli.reuse import load_if_alike
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.meshes import read_mesh
from dolfinx_slgfem.mesh.checks import check_size
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.gather import gather_mesh
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.cost import choose_solver
from dolfinx_slgfem.space.offline import Options
from dolfinx_slgfem.space.space import Space, build_space

__all__ = [
    "case_space",
    "make_grids",
    "make_problem",
    "make_sources",
    "make_space",
    "open_case",
    "problem_on",
]

# Every rank holds the whole coarse mesh, with its topology.
_BYTES_A_COARSE_CELL = 2000
_CELLS_A_BOX = {"triangle": 2, "tetrahedron": 6}


def make_grids(table: Mesh, comm: MPI.Intracomm, method: Method | None = None) -> TwoLevelMesh:
    """The two meshes of a case, unless the space of `method` would not fit. Collective."""
    with located("[mesh]"):
        coarse = _box(table, comm) if table.file is None else read_mesh(table.file, comm)
        gathered = gather_mesh(getattr(coarse, "mesh", coarse), coarse, table.subdivisions)[0]
        check_size(gathered, comm)
    if method is not None:
        _require_room(gathered, method, comm)
    return TwoLevelMesh(coarse, table.subdivisions)


def make_problem(case: Case, comm: MPI.Intracomm) -> Problem:
    """The problem of a case. Collective."""
    return problem_on(case, make_grids(case.mesh, comm))


def make_sources(case: Case, problem: Problem) -> dict[str, Any]:
    """The source of each solve, by name. A case without sources has one solve, with f = 0."""
    sources: dict[str, Any] = {}
    for number, table in enumerate(case.source, 1):
        with located(f"[[source]] {number}"):
            sources.setdefault(table.name, []).append(make_source(table, problem.grids))
    return sources or {Source.model_fields["name"].default: 0.0}


def open_case(case: Case, comm: MPI.Intracomm) -> tuple[Problem, Space | None]:
    """The case's problem, and the saved space if it has the same meshes and method. Collective."""
    grids = make_grids(case.mesh, comm, case.method)
    saved = load_if_alike(case, grids)
    return problem_on(case, grids if saved is None else saved.problem.grids), saved


def make_space(case: Case, problem: Problem, saved: Space | None) -> Space:
    """The space for what `open_case` gave. Of a saved one, only unchanged patches are kept."""
    if saved is None:
        return build_space(problem, **case.method.build_options())
    return saved.updated(problem)


def case_space(case: Case, comm: MPI.Intracomm) -> Space:
    """The space of a case, from its saved one as far as that is fresh. Collective."""
    return make_space(case, *open_case(case, comm))


def problem_on(case: Case, grids: TwoLevelMesh) -> Problem:
    """The case's problem on any grids. Collective."""
    with located("[coefficient]"):
        coefficient = make_data(case.coefficient, grids)
    with located("[reaction]"):
        reaction = 0 if case.reaction is None else make_data(case.reaction, grids)
    conditions = []
    for number, table in enumerate(case.boundary or [], 1):
        with located(f"[[boundary]] {number}"):
            conditions.append(make_condition(table, grids))
    try:
        return Problem(grids, coefficient, None if case.boundary is None else conditions, reaction)
    except ValueError as error:
        # Python counts the conditions from 0, and a reader counts the tables from 1.
        text = re.sub(
            r"\bboundary\[(\d+)\]\.?", lambda n: f"[[boundary]] {int(n[1]) + 1} ", str(error)
        )
        raise ValueError(text.replace("  ", " ")) from error


def _require_room(coarse: CoarseMesh, method: Method, comm: MPI.Intracomm) -> None:
    """Make the build's check of memory now: a fine mesh that is too large takes minutes."""
    options = Options.checked(**method.build_options())
    choose_solver(
        coarse, comm, options.oversampling, options.degree, options.cut, options.local_solver
    )


def _box(table: Mesh, comm: MPI.Intracomm) -> mesh.Mesh:
    size, counts = np.array(table.size), table.cells or []
    kind = table.cell_type or ("quadrilateral" if len(size) == 2 else "hexahedron")
    cells = math.prod(counts) * _CELLS_A_BOX.get(kind, 1)
    with together(comm):
        require_memory(
            cells * _BYTES_A_COARSE_CELL, f"a coarse mesh of {cells:.3g} cells", "lower cells"
        )
    create = mesh.create_rectangle if len(size) == 2 else mesh.create_box
    # DOLFINx refuses a box that is small in absolute terms, so a unit one is stretched.
    box = create(comm, [np.zeros(len(size)), np.ones(len(size))], counts, mesh.CellType[kind])
    x = box.geometry.x[:, : len(size)]
    x[:] = x * size + (table.origin or 0)
    return box
