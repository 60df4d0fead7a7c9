"""Single tables of a case as the library's data and sources."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.tables.data import FILE_KEYS, Data
from dolfinx_slgfem.cli.case.tables.expression import Expression
from dolfinx_slgfem.effective.cells import fine_cells
from dolfinx_slgfem.io.fields.grid import shape_text
from dolfinx_slgfem.io.fields.phases import apply_phases
from dolfinx_slgfem.io.fields.read import Reading, load_field
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.meshes.arrays import cell_values, is_mesh_file, on_fine_cells
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.problem.data.coefficients import scalar_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.names import spelled_as
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = [
    "by_cell",
    "expression_on",
    "make_data",
    "make_value",
    "mapped",
    "phase_shares",
    "table_field",
    "tag_key",
]

_DISTORTION = 1.05
_FEW_CELLS = 8


def make_data(table: Data, grids: TwoLevelMesh) -> Any:
    """A coefficient, a reaction or a volume source, as `Problem` takes it. Collective."""
    if table.file is not None:
        path = table.file
        listed = not table.readings and on_root(grids.coarse.comm, lambda: is_mesh_file(path))
        return _cell_array(table, grids) if listed else _field(table, grids)
    if table.tags is not None:
        return _by_tag(table.tags, grids)
    if isinstance(table.expression, list):
        d = grids.nodes.shape[1]
        if len(table.expression) != d:
            raise ValueError(f"a list of expressions is a tensor's diagonal, and needs {d} entries")
        return make_value(table.expression, grids)
    return table.value if table.expression is None else expression_on(table.expression, grids)


def make_value(value: Any, grids: TwoLevelMesh) -> Any:
    """A number, an expression of the position, or a vector of them, as the library takes it."""
    if not isinstance(value, list):
        return expression_on(value, grids) if isinstance(value, str) else value
    if not any(isinstance(entry, str) for entry in value):
        return tuple(value)
    entries = [expression_on(str(entry), grids) for entry in value]
    return lambda x: np.stack([entry(x) for entry in entries])


def by_cell(grids: TwoLevelMesh, name: str, data: Any, shape: tuple[int, ...] = ()) -> fem.Function:
    """`data` in any of the coefficient's forms, as a function of this `shape`. Collective."""
    function = cellwise(
        grids.fine, shape, scalar_values(fine_cells(grids), name, data, None, shape)
    )
    function.x.scatter_forward()
    return function


def _by_tag(tags: dict[str, Any], grids: TwoLevelMesh) -> dict[int | str, Any]:
    """The values under the mesh's own spelling of each name, or under numbers."""
    table = fine_cells(grids).tag_table
    names = [name for name, (d, _) in table.names.items() if d == table.dim]
    values = {}
    for key, value in tags.items():
        tag = spelled_as(key, names) or tag_key(key)
        if tag in values:
            raise ValueError(f"tags gives {tag!r} twice, the second time as {key!r}")
        values[tag] = value
    return values


def tag_key(key: str) -> int | str:
    return int(key) if re.fullmatch("-?[0-9]{1,10}", key) else key


def expression_on(text: str, grids: TwoLevelMesh) -> Callable[[Floats], Floats]:
    return Expression(text, grids.nodes.shape[1], float(np.abs(grids.nodes).max()))


def table_field(table: Data, comm: MPI.Intracomm) -> Reading:
    """What the table's `file` holds. It is read once, and kept with the table. Collective."""
    if not table.readings:
        table.readings.append(on_root(comm, lambda: _read(table)))
    return table.readings[0]


def phase_shares(table: Data) -> dict[str, float]:
    """Each phase's share of the cells, if the table's field has been read and is segmented."""
    return table.readings[0].shares if table.readings else {}


def _read(table: Data) -> Reading:
    assert table.file is not None
    reading = load_field(table.file, **{key: getattr(table, key) for key in FILE_KEYS})
    if table.expression is None:
        return reading
    field = reading.field
    with located(table.file):
        values = mapped(field.values, table.expression, len(field.bounds), len(field.bounds))
    if field.nodes is not None:
        return replace(reading, field=GridField(values, nodes=field.nodes))
    return replace(reading, field=GridField(values, field.bounds))


def _cell_array(table: Data, grids: TwoLevelMesh) -> fem.Function:
    """An array on the cells of a mesh file. Collective."""
    assert table.file is not None
    values = cell_values(table.file, grids, table.array)
    d = grids.nodes.shape[1]
    with located(table.file):
        for key in FILE_KEYS:
            if key not in ("array", "phases") and getattr(table, key) is not None:
                raise ValueError(f"{key} is for a field on a grid, and this file is a mesh")
        if table.phases is not None:
            row = values[(None,) * (d - 1)]  # as a grid with d axes
            mixed = apply_phases(row, d, table.phases)[0]
            values = mixed.reshape(len(values), *mixed.shape[d:])
        if table.expression is not None:
            values = mapped(values, table.expression, 1, d)
    return on_fine_cells(grids, values)


def mapped(values: Floats, expression: str | list[str], axes: int, d: int) -> Floats:
    """The expression of a file's values, of which the first `axes` axes count the cells."""
    if values.ndim > axes + 1:
        raise ValueError("an expression maps numbers or diagonal tensors, and it holds full ones")
    if isinstance(expression, list):
        if len(expression) != d:
            raise ValueError(f"a list of expressions is a tensor's diagonal, and needs {d} entries")
        parts = np.moveaxis(values, -1, 0) if values.ndim > axes else [values] * d
        entries = [mapped(*pair, axes, d) for pair in zip(parts, expression, strict=True)]
        return (np.ma.stack if np.ma.is_masked(values) else np.stack)(entries, axis=-1)
    result = values.copy()
    known = ~np.ma.getmaskarray(values)
    result[known] = Expression(expression, of_value=True)(np.ma.getdata(values)[known][None])
    return result


def _field(table: Data, grids: TwoLevelMesh) -> GridField | Floats:
    path = table.file
    d = grids.nodes.shape[1]
    reading = table_field(table, grids.coarse.comm)
    field = reading.field
    if len(field.bounds) != d:
        remedy = "choose a layer" if d == 2 else "use a 2D mesh"
        if d == 2 and field.values.shape[2:] == (2,):
            remedy += ", or give shape = [nx, ny] if its last axis is a tensor's diagonal"
        raise ValueError(f"{path} is a {len(field.bounds)}D field, and the mesh is {d}D: {remedy}")
    if reading.placed:
        return field
    cells = fine_cells(grids)
    if isinstance(cells, VolumeMesh) and field.values.shape == cells.shape:
        return field.values  # one for each cell, wherever that lies
    box = np.column_stack([grids.nodes.min(axis=0), grids.nodes.max(axis=0)])
    # A few cells are blocks of a model, which have no proportions to keep.
    if reading.proportioned or (table.shape is None and max(field.values.shape) > _FEW_CELLS):
        _check_proportions(table, reading, box)
    return GridField(field.values, box)


def _check_proportions(table: Data, reading: Reading, box: Floats) -> None:
    """Warn if filling the mesh's box distorts the cells, as it does when the shape is misread."""
    shape = reading.field.values.shape[: len(box)]
    own = np.diff(reading.field.bounds)[:, 0]
    sides = np.diff(box)[:, 0]
    stretch = (sides / own)[np.array(shape) > 1]
    if len(stretch) and stretch.max() > _DISTORTION * stretch.min():
        own_text, mesh_text = (" : ".join(f"{n:.4g}" for n in each) for each in (own, sides))
        remedy = "" if reading.proportioned else ", and shape if it has other rows than these"
        warn(
            f"{table.file} has {shape_text(shape)} cells in the proportions {own_text}, and is "
            f"stretched over a mesh of {mesh_text}: give bounds if that is meant{remedy}"
        )
