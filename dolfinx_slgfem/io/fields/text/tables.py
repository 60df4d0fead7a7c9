"""Fields in text: tables from spreadsheets and programs, plain lists, and SPE10's file."""

import math
from dataclasses import replace

import numpy as np

from dolfinx_slgfem.io.fields.grid import (
    SHAPE,
    FileGrid,
    Request,
    from_pages,
    from_sequence,
    shape_text,
)
from dolfinx_slgfem.io.fields.text.points import from_points, from_unnamed_points
from dolfinx_slgfem.io.fields.text.rows import Rows, read_rows
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["read_table"]

_SPE10_SHAPE = (60, 220, 85)
_SPE10_BOUNDS = ((0.0, 1200.0), (0.0, 2200.0), (0.0, 170.0))  # feet
_INDEX_HEADS = {"cell", "id", "idx", "index", "nr", "nr.", "row"}
_CORNERS = _INDEX_HEADS | {"", "#", "i", "j", "no.", "y"}  # which also head a first column


def read_table(text: str, request: Request) -> FileGrid:
    """The grid in a text: a table whose first row is the largest y, points, or a list."""
    rows = read_rows(text, request.shape)
    if len(rows.values) == 3 * math.prod(_SPE10_SHAPE) and request.shape in (None, _SPE10_SHAPE):
        return replace(from_sequence(rows.values, _SPE10_SHAPE), bounds=np.array(_SPE10_BOUNDS))
    table = rows.table
    if table is None:
        return _from_list(rows, request)
    for heads in rows.headings:
        grid = from_points(table, heads, request)
        if grid:
            return grid
    # The names may stand above a row of units.
    heads = next((h for h in rows.headings if request.array in h), (rows.headings or [[]])[0])
    grid = from_unnamed_points(table, heads, request)
    if grid:
        return grid
    index = _index_column(table, rows.headings, request)
    if index is not None:
        table = np.delete(table, index, axis=1)
        heads = heads[:index] + heads[index + 1 :]
        rows = replace(rows, values=table.ravel(), widths=rows.widths - 1)
    if request.array is not None:
        if not heads:
            raise ValueError("array names a column, but no heading has a name for each")
        return from_sequence(table[:, heads.index(request.choose(heads))], request.shape)
    return _from_table(table, request) or _from_list(rows, request)


def _counts(numbers: Floats) -> bool:
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _index_column(table: Floats, headings: list[list[str]], request: Request) -> int | None:
    """The column that numbers the rows. In doubt it is kept, with a warning."""
    rows, columns = table.shape
    shape = request.shape
    if min(rows, columns) < 2 or (shape and (columns, table.size) == (shape[0], math.prod(shape))):
        return None
    for heads in headings:
        for k, head in enumerate(map(str.lower, heads)):
            if head in (_INDEX_HEADS if k else _CORNERS) and _counts(table[:, k]):
                return k
    # Whole numbers that count up are taken for data, unless the others are of another kind.
    if columns > 2 and not shape and not headings and _counts(table[0]) and (table[1:] % 1).any():
        warn(
            "the first row counts up, and is read as values: put # before it if it is a heading, "
            f"or else give shape = [{columns}, {rows}]"
        )
    if not _counts(table[:, 0]):
        return None
    if shape and rows * (columns - 1) == math.prod(shape) and columns - 1 == shape[0]:
        return 0
    if (rows > 2 and (table[:, 1:] % 1).any()) or (rows > 8 and not _counts(table[:, 1])):
        remedy = "put a heading with 'index' for it above the columns"
        if not shape and columns > 2:
            remedy = f"give shape = [{columns - 1}, {rows}], and otherwise [{columns}, {rows}]"
        warn(f"the first column counts up, and is read as values: if it numbers the rows, {remedy}")
    return None


def _from_table(table: Floats, request: Request) -> FileGrid | None:
    """The grid of rows that are equally long, or None if they are one list."""
    rows, columns = table.shape
    shape = request.shape
    if min(rows, columns) == 1:
        return None
    if shape is None:
        if columns == 6 and rows > 1000:
            raise ValueError(
                Message(
                    f"its {table.size} values stand six to a line like those of SPE10, which has "
                    "3366000. Is the file truncated? If it is whole, give ",
                    SHAPE,
                )
            )
        return from_pages(table[None])
    cells = math.prod(shape)
    if columns == shape[0] and table.size == cells:
        return from_pages(table.reshape(-1, shape[1], columns))
    if (rows, columns) == (cells, len(shape)):  # a line for each cell: kx, ky[, kz]
        return from_sequence(table.T.ravel(), shape)
    if len(shape) == 2 and columns in shape and (request.top_first is None or table.size != cells):
        raise ValueError(
            f"a table with {columns} columns and {rows} rows has shape "
            f"{shape_text((columns, rows))}, not {shape_text(shape)}. "
            "If it is one list with x fastest, give top_first, or write one value a line"
        )
    return None


def _from_list(rows: Rows, request: Request) -> FileGrid:
    widths = rows.widths
    shape = request.shape
    if shape is None and rows.table is None:
        row = np.flatnonzero(widths != widths[0])[0]
        raise ValueError(
            Message(
                f"line {rows.lines[row] + 1} has {widths[row]} values, and line "
                f"{rows.lines[0] + 1} has {widths[0]}. Is the file truncated? "
                "If it is one list with x fastest, give ",
                SHAPE,
            )
        )
    grid = from_sequence(rows.values, shape)
    nx, ny = grid.shape[:2]
    wrapped = np.count_nonzero(np.cumsum(widths) % nx == 0) == len(rows.values) // nx
    if request.top_first is None and wrapped and 1 < widths[0] < nx and ny > 1:
        warn(
            f"each row of {nx} values is wrapped over several lines, and the first is read as the "
            "lowest y: give top_first as true if it is the top, as in MODFLOW, and otherwise false"
        )
    return grid
