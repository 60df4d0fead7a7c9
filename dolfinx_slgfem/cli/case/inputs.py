"""Single tables of a case as the library's data and sources."""

import re
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.cli.case.data_table import Data, Source
from dolfinx_slgfem.cli.case.expression import Expression
from dolfinx_slgfem.io.fields.read import Reading, load_field
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.coefficients import scalar_values
from dolfinx_slgfem.problem.field import GridField
from dolfinx_slgfem.problem.forms import cellwise
from dolfinx_slgfem.problem.sources import PointSource
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["expression_on", "make_data", "make_source", "table_field", "tag_key"]


def make_data(table: Data, grids: TwoLevelMesh) -> Any:
    """A coefficient, a reaction or a volume source, as `Problem` takes it. Collective."""
    if table.file is not None:
        return _field(table, grids)
    if table.tags is not None:
        names = grids._layout.coarse.names
        return {key if key in names else tag_key(key): value for key, value in table.tags.items()}
    if isinstance(table.expression, list):
        if len(table.expression) != (d := grids.nodes.shape[1]):
            raise ValueError(f"a list of expressions is a tensor's diagonal, and needs {d} entries")
        entries = [expression_on(text, grids) for text in table.expression]
        return lambda x: np.stack([entry(x) for entry in entries])
    return table.value if table.expression is None else expression_on(table.expression, grids)


def make_source(table: Source, grids: TwoLevelMesh) -> Any:
    """One term of a source. Collective."""
    if table.point is not None and table.rate is not None:
        return PointSource(table.point, table.rate)
    data = make_data(table, grids)
    if isinstance(table.value, list) or isinstance(table.expression, list):
        raise ValueError("a source is a scalar, not a list")
    if table.tags is None:
        return data
    return cellwise(grids.fine, (), scalar_values(grids._layout, "source", data))


def tag_key(key: str) -> int | str:
    return int(key) if re.fullmatch("-?[0-9]{1,10}", key) else key


def expression_on(text: str, grids: TwoLevelMesh) -> Callable[[Floats], Floats]:
    return Expression(text, grids.nodes.shape[1], float(np.abs(grids.nodes).max()))


def table_field(table: Data, comm: MPI.Intracomm) -> Reading:
    """What the table's `file` holds. It is read once, and kept with the table. Collective."""
    path = table.file
    assert path is not None
    if not table.readings:
        table.readings.append(
            on_root(
                comm, lambda: load_field(path, table.shape, table.bounds, table.layer, table.phases)
            )
        )
    return table.readings[0]


def _field(table: Data, grids: TwoLevelMesh) -> GridField:
    path, d = table.file, grids.nodes.shape[1]
    field, has_bounds = table_field(table, grids.coarse.comm)
    if len(field.bounds) != d:
        remedy = "choose a layer" if d == 2 else "use a 2D mesh"
        if d == 2 and field.values.shape[2:] == (2,):
            remedy += ", or give shape = [nx, ny] if its last axis is a tensor's diagonal"
        raise ValueError(f"{path} is a {len(field.bounds)}D field, and the mesh is {d}D: {remedy}")
    box = np.column_stack([grids.nodes.min(axis=0), grids.nodes.max(axis=0)])
    return field if has_bounds else GridField(field.values, box)
