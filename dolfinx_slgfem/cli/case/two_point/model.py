"""The problem of a case that takes two-point volumes."""

import math

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.cli.case.conditions import make_conditions
from dolfinx_slgfem.cli.case.inputs import make_data, table_field
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.two_point.bores import check_bores
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.mesh.checks.cells import check_fine_size
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh, overlay_face
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.grid import volumes_of_field
from dolfinx_slgfem.mesh.volumes.mesh import mesh_of
from dolfinx_slgfem.problem.data.coefficients import coefficient_values
from dolfinx_slgfem.problem.making import two_point_problem
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import face

__all__ = ["volume_problem"]


def volume_problem(case: Case, comm: MPI.Intracomm) -> Problem:
    """That of a case which has been `opened`. Collective."""
    reservoir = case.reservoir
    volumes = _of_grid(case, comm) if reservoir is None else reservoir.volumes
    grids = overlay_face(TwoLevelMesh, mesh_of(volumes, comm))
    conditions = make_conditions(case, grids)
    viscosity = reservoir.viscosity if reservoir else 1.0
    problem = two_point_problem(volumes, conditions, viscosity, comm, None)
    check_bores(case, problem)
    return face(Problem, problem, grids=grids)


def _of_grid(case: Case, comm: MPI.Intracomm) -> Volumes:
    if case.mesh.from_field and case.medium.file is None:
        raise ValueError("[mesh] needs a size, since [coefficient] has no file to make it from")
    field = _refined(case, comm) if case.mesh.from_field else _on_box(case, comm)
    with located("[coefficient]"):
        return volumes_of_field(field)


def _refined(case: Case, comm: MPI.Intracomm) -> GridField:
    """The coefficient's field, with each cell cut into `refine` along each axis."""
    field = table_field(case.medium, comm).field
    parts = case.mesh.refine or 1
    dim = len(field.bounds)
    with located("[mesh]"):
        cells = math.prod(field.values.shape[:dim]) * parts**dim
        check_fine_size(cells, dim, comm, "lower refine, or crop the field")
    values = field.values
    nodes = field.nodes
    for axis in range(dim):
        values = values.repeat(parts, axis)
        if nodes is not None:
            cell, part = np.divmod(np.arange(values.shape[axis] + 1), parts)
            shares = np.expand_dims(part / parts, (*range(axis), *range(axis + 1, dim + 1)))
            low = nodes.take(cell, axis)
            nodes = low + shares * (nodes.take(cell + 1, axis, mode="clip") - low)
    return GridField(values, field.bounds) if nodes is None else GridField(values, nodes=nodes)


def _on_box(case: Case, comm: MPI.Intracomm) -> GridField:
    """The coefficient at the centres of the fine cells of `[mesh]`."""
    table = case.mesh
    size = np.array(table.size)
    with located("[mesh]"):
        if np.size(table.subdivisions or 1) not in (1, len(size)):
            raise ValueError(f"subdivisions needs one count, or {len(size)} of them")
        shape = tuple(np.multiply(table.cells or [], table.subdivisions or 1).tolist())
        check_fine_size(math.prod(shape), len(size), comm, "lower cells")
    origin = np.zeros_like(size) + (table.origin or 0)
    bounds = np.column_stack([origin, origin + size])
    cells = mesh_of(volumes_of_field(GridField(np.ones(shape), bounds)), comm)
    with located("[coefficient]"):
        data = make_data(case.medium, overlay_face(TwoLevelMesh, cells))
        own = coefficient_values(cells, data)[:, 0]
    entries = own.shape[1:]
    columns = [cells.everywhere(own[:, *entry]) for entry in np.ndindex(entries)]
    values = np.stack([column.reshape(shape, order="F") for column in columns], axis=-1)
    return GridField(values.reshape(*shape, *entries), bounds)
