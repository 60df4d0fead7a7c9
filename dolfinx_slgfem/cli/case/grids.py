"""The two meshes of a case."""

import math

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from dolfinx.io.gmsh import MeshData

from dolfinx_slgfem.cli.case.inputs import table_field
from dolfinx_slgfem.cli.case.schema import Method
from dolfinx_slgfem.cli.case.tables.data import Data
from dolfinx_slgfem.cli.case.tables.mesh import READ_KEYS, Mesh
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.meshes.read import read_mesh
from dolfinx_slgfem.mesh.checks.cells import check_fine_size
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.gather import gather_mesh
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.two_level import (
    TwoLevelMesh,
    coarse_on_field,
    overlay_face,
    require_room_for_coarse,
)
from dolfinx_slgfem.runtime.faces import face
from dolfinx_slgfem.space.patches.cost import choose_solver
from dolfinx_slgfem.space.patches.options import Options

__all__ = ["make_grids"]

_CELLS_A_BOX = {"triangle": 2, "tetrahedron": 6}


def make_grids(
    table: Mesh,
    comm: MPI.Intracomm,
    method: Method | None = None,
    *,
    coefficient: Data | None = None,
    split: int = 1,
    place: str = "[coefficient]",
) -> TwoLevelMesh:
    """The two meshes of a case, unless the space of `method` would not fit. Collective.

    A `table` that gives no mesh takes that of the `coefficient`, whose coarse cells `split` cuts.
    `place` is that table's name in messages.
    """
    if table.overlay:
        with located("[mesh]"):
            return _overlaid(table, comm)
    if table.from_field:
        coarse = _on_field(table, coefficient, comm, split, place)
        given = None
    else:
        with located("[mesh]"):
            data = _box(table, comm) if table.file is None else _read(table, comm)
            theirs = getattr(data, "mesh", data)
            assert table.subdivisions is not None
            coarse, origin = gather_mesh(theirs, data, table.subdivisions, bool(table.curved))
        given = (theirs, origin)
    if method is not None and table.is_lattice:
        _require_room(coarse, method, comm)
    return face(TwoLevelMesh, Meshes(comm, coarse, given))


def _overlaid(table: Mesh, comm: MPI.Intracomm) -> TwoLevelMesh:
    data = _box(table, comm) if table.file is None else _read(table, comm)
    fine = getattr(data, "mesh", data)
    counts = table.overlay_cells
    d = fine.topology.dim
    if isinstance(counts, list) and len(counts) != d:
        raise ValueError(f"the overlay has {len(counts)} counts of cells, and the mesh is {d}D")
    return overlay_face(TwoLevelMesh, Overlay(fine, data, counts, table.element_degree))


def _on_field(
    table: Mesh, coefficient: Data | None, comm: MPI.Intracomm, split: int, place: str
) -> CoarseMesh:
    if coefficient is None or coefficient.file is None:
        raise ValueError(
            f"[mesh] needs a file or a size, since {place} has no file to make the mesh from"
        )
    with located(place):
        field = table_field(coefficient, comm).field
    with located("[mesh]"):
        return coarse_on_field(field, table.subdivisions, table.refine or 1, comm, split)


def _read(table: Mesh, comm: MPI.Intracomm) -> MeshData:
    assert table.file is not None
    return read_mesh(table.file, comm, **table.model_dump(include={*READ_KEYS}, exclude_none=True))


def _require_room(coarse: CoarseMesh, method: Method, comm: MPI.Intracomm) -> None:
    """Make the build's check of memory now: a fine mesh that is too large takes minutes."""
    choose_solver(coarse, comm, Options.checked(**method.build_options()))


def _box(table: Mesh, comm: MPI.Intracomm) -> mesh.Mesh:
    size = np.array(table.size)
    counts = table.cells or []
    kind = table.cell_type or ("quadrilateral" if len(size) == 2 else "hexahedron")
    cells = math.prod(counts) * _CELLS_A_BOX.get(kind, 1)
    if table.overlay:
        check_fine_size(cells, len(size), comm, "lower cells")
    else:
        require_room_for_coarse(cells, comm, "lower cells")
    create = mesh.create_rectangle if len(size) == 2 else mesh.create_box
    # DOLFINx refuses a box that is small in absolute terms, so a unit one is stretched.
    box = create(comm, [np.zeros(len(size)), np.ones(len(size))], counts, mesh.CellType[kind])
    x = box.geometry.x[:, : len(size)]
    x[:] = x * size + (table.origin or 0)
    return box
