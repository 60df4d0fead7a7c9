"""A case file as a study: its points, its refined coarse meshes, and when its table is stale."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData

from dolfinx_slgfem.cli.case.digests import cells_digest
from dolfinx_slgfem.cli.case.grids import make_grids
from dolfinx_slgfem.cli.case.inputs import make_data
from dolfinx_slgfem.cli.case.model import make_sources, problem_on
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tables.data import Data
from dolfinx_slgfem.cli.case.two_point.opening import opened
from dolfinx_slgfem.cli.study.sweep import sweep
from dolfinx_slgfem.cli.study.table import Point, Results, load_results
from dolfinx_slgfem.effective.cells import fine_cells
from dolfinx_slgfem.io.meshes.arrays import cell_values
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.lattice import Subdivisions
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["Ranges", "study_case"]

# These count only where they are given, so that tables from before they existed stay valid.
_LATER_KEYS = ("array", "dtype", "top_first", "voxel_size", "crop", "line", "factor", "force")


@dataclass(frozen=True)
class Ranges:
    """The values of each parameter, of which a study takes all combinations. None is the case's."""

    method: list[Any]
    refine: list[int] | None
    degree: list[int] | None
    oversampling: list[int] | None
    num_modes: list[int] | None
    error: list[float] | None = None
    rim: list[Any] | None = None


def study_case(case: Case, ranges: Ranges, table: Path, comm: MPI.Intracomm) -> Results:
    """The results of a study, which is resumed from its `table` and kept there. Collective."""
    if case.time or case.elasticity or case.wells:
        raise ValueError("a study is of steady diffusion, without [time], [elasticity] or [wells]")
    if case.ensemble:
        raise ValueError("a study is of one medium: leave out [ensemble]")
    if opened(case, comm).mesh.is_two_point:
        raise ValueError("a study is of finite elements, and this case takes two-point volumes")
    grids = _grids(case, case.mesh.subdivisions if case.mesh.from_field else 2, comm)
    if case.mesh.from_field:
        mesh = case.mesh.model_copy(update={"subdivisions": grids.subdivisions})
        case = case.model_copy(update={"mesh": mesh})
    points = _points(case, ranges)
    name = _fingerprint(case, grids)
    aside = on_root(comm, lambda: _set_aside(table, name))
    if aside:
        warn(f"the case has changed, so its old table is now {aside}")

    def model(point: Point) -> tuple[Problem, dict[str, Any]]:
        if case.mesh.overlay:
            problem = problem_on(case, _finer_overlay(grids, -point.subdivisions))
        else:
            problem = problem_on(case, _refined(case, point.subdivisions, comm))
        return problem, make_sources(case, problem)

    points = [replace(point, case=name) for point in points]
    return sweep(points, model, table, comm, local_solver=case.method.local_solver)


def _points(case: Case, ranges: Ranges) -> list[Point]:
    def values(name: str, default: Any, minimum: int) -> list[Any]:
        flag = f"--{name.replace('_', '-')}"
        given = {integer(flag, value, minimum) for value in getattr(ranges, name) or ()}
        return sorted(given) or [default]

    method = case.method
    meshes = [_subdivisions(case, factor) for factor in values("refine", 1, 1)]
    if not case.is_lattice and set(ranges.method) - {"slgfem", "sampled"}:
        raise ValueError(
            "the SLOD and the LOD do not go with overlay or element_degree in [mesh], nor with "
            "periodic sides: take --method slgfem or sampled"
        )
    if ranges.num_modes and not {"slgfem", "sampled"} & set(ranges.method):
        raise ValueError(
            "--num-modes is for the method slgfem or sampled, and --method has neither"
        )
    if ranges.error and "sampled" not in ranges.method:
        raise ValueError("--error is for the method sampled, which --method leaves out")
    if ranges.rim and "slgfem" not in ranges.method:
        raise ValueError("--rim is for the method slgfem, which --method leaves out")
    tolerance = None if ranges.num_modes else method.tolerance
    errors = sorted({fraction("--error", error) for error in ranges.error or [method.error]})[::-1]
    cuts = {
        name: list(itertools.product(values("num_modes", method.num_modes, 1), tolerances))
        for name, tolerances in (("slgfem", [tolerance]), ("sampled", errors))
    }
    rims: dict[str, list[Any]] = {"slgfem": ranges.rim or [method.rim]}
    combinations = itertools.product(
        dict.fromkeys(table.name for table in case.source) or ["u"],
        ranges.method,
        values("degree", method.degree, 0),
    )

    def layers(name: str, rim: str) -> list[int]:
        given = values("oversampling", method.layers(rim), 1)
        return [0] if name == "sampled" else given

    return [
        Point("", subdivisions, source, name, degree, oversampling, modes, limit, rim)
        for source, name, degree in combinations
        for rim in rims.get(name, ["zero"])
        for oversampling in layers(name, rim)
        for modes, limit in cuts.get(name, [(None, None)])
        for subdivisions in meshes
    ]


def _subdivisions(case: Case, factor: int) -> int:
    """Those of a point whose coarse cells are refined by `factor`: their largest count."""
    if case.mesh.overlay:
        return -factor
    counts = np.array(case.mesh.subdivisions)
    if (counts[counts > 1] % factor).any() or counts.max() == factor:
        raise ValueError(
            f"--refine {factor} must divide the mesh's {counts.tolist()} subdivisions "
            "and leave at least 2"
        )
    if case.mesh.curved and factor > 1:
        raise ValueError("--refine cannot cut curved cells: leave it out, or [mesh] curved")
    if case.mesh.element_degree > 1 and factor > 1:
        raise ValueError(
            "--refine does not go with element_degree on a subdivided mesh: leave it out, or give "
            "the fine mesh with overlay in [mesh]"
        )
    return int(counts.max()) // factor


def _grids(case: Case, subdivisions: Subdivisions | None, comm: MPI.Intracomm) -> TwoLevelMesh:
    table = case.mesh.model_copy(update={"subdivisions": subdivisions})
    return make_grids(table, comm, coefficient=case.medium)


def _finer_overlay(grids: TwoLevelMesh, factor: int) -> TwoLevelMesh:
    overlay = core(grids)
    if factor == 1:
        return grids
    return TwoLevelMesh.overlay(overlay.data, factor * overlay.boxes.counts)


def _refined(case: Case, subdivisions: int, comm: MPI.Intracomm) -> TwoLevelMesh:
    """The case's fine mesh, over the coarse mesh that leaves it these `subdivisions`."""
    counts = case.mesh.subdivisions
    assert counts is not None
    factor = int(np.max(counts)) // subdivisions
    if factor == 1 or case.mesh.from_field:
        return make_grids(case.mesh, comm, coefficient=case.medium, split=factor)
    outer: Subdivisions = factor
    inner: Subdivisions = subdivisions
    if not isinstance(counts, int):  # an axis with a count of 1 stays as it is
        outer = tuple(min(s, factor) for s in counts)
        inner = tuple(-(-s // factor) for s in counts)
    grids = _grids(case, outer, comm)
    names = core(grids).layout.coarse.names
    coarse = MeshData(grids.fine, grids.cell_tags, grids.facet_tags, None, None, names)
    return TwoLevelMesh(coarse, inner)


def _fingerprint(case: Case, grids: TwoLevelMesh) -> str:
    """A short name for all that the errors depend on. Files count by their contents. Collective."""
    data = [table for table in (case.medium, case.reaction, *case.source) if table]
    settings = [
        table.model_dump(
            exclude={"file", *(k for k in _LATER_KEYS if getattr(table, k, None) is None)}
        )
        for table in data
    ]
    names = sorted(fine_cells(grids).tag_table.names.items())
    described = (case.mesh.subdivisions, settings, case.boundary, names)
    digest = hashlib.sha256(repr(described).encode())
    arrays = _mesh_arrays(grids)
    if case.mesh.element_degree > 1:
        arrays.append(case.mesh.element_degree)
    for table in data:
        if table.file is not None:
            arrays += _contents(table, grids)
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8"))
    return f"case-{digest.hexdigest()[:12]}"


def _mesh_arrays(grids: TwoLevelMesh) -> list[Any]:
    """Arrays that tell the meshes from others, alike on any number of ranks. Collective."""
    meshes = core(grids)
    if isinstance(meshes, Overlay):
        digest = cells_digest(meshes, meshes.cell_tags, meshes.facet_tags)
        return [meshes.boxes.counts, divmod(digest, 2**32)]
    coarse = meshes.layout.coarse
    arrays = [coarse.nodes, coarse.cells, coarse.cell_tags, coarse.facet_tags]
    return arrays + [moved for moved in (coarse.planes, coarse.points) if moved is not None]


def _contents(table: Data, grids: TwoLevelMesh) -> list[Any]:
    """The arrays that a table takes from its file, alike on any number of ranks. Collective."""
    field = make_data(table, grids)
    if not isinstance(field, GridField):
        assert table.file is not None
        if grids.subdivisions is None:
            overlay = core(grids)
            values = field.x.array.reshape(-1, field.function_space.dofmap.bs)
            rows = field.function_space.dofmap.list[: overlay.num_cells, 0]
            return [divmod(cells_digest(overlay, values[rows]), 2**32)]
        return [cell_values(table.file, grids, table.array)]
    place = field.bounds if field.nodes is None else field.nodes
    return [field.values.shape, np.ma.filled(field.values, 0), place]


def _set_aside(table: Path, name: str) -> Path | None:
    """Rename a table of another case, and return its new path."""
    if all(point.case == name for point in load_results(table)):
        return None
    paths = (table.with_stem(f"{table.stem}_{number}") for number in itertools.count(1))
    return table.rename(next(path for path in paths if not path.exists()))
