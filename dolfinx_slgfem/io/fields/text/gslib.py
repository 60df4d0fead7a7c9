"""Fields in the text format of GSLIB and SGeMS: a title, the variables' names, and a row a cell."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from dolfinx_slgfem.io.fields.grid import ARRAY, SHAPE, FileGrid, Request, Shape, box_of, shape_text
from dolfinx_slgfem.io.fields.text.numbers import is_number, to_numbers
from dolfinx_slgfem.io.fields.text.points import from_points, value_columns
from dolfinx_slgfem.io.fields.text.rows import is_data, read_rows, words_of
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["gslib_header", "read_gslib"]

_HEAD = 1 << 16
_COUNT = "0*([1-9][0-9]{0,8})"
_SIZE = re.compile(rf"\b{_COUNT} ?[x×*] ?{_COUNT}(?: ?[x×*] ?{_COUNT})?\b", re.IGNORECASE)
_MISSING = (-999, -9966699)  # as GSLIB and SGeMS mark a cell without a value
_TRIMMED = -1e20  # GSLIB's usual lower trimming limit is -1e21
_LIKELY_MISSING = (-99, -999.25, -9999, -99999)


@dataclass(frozen=True)
class Header:
    """The lines before the data."""

    title: str
    counter: str  # the number of variables, and perhaps the grid
    names: list[str]
    length: int


def gslib_header(text: str) -> Header | None:
    """The header, if the text has this format."""
    lines = text[:_HEAD].split("\n")
    filled = [k for k, line in enumerate(lines) if words_of(line)]
    # The title may be empty.
    for counter, *rest in (filled[k:] for k in (1, 0) if filled[k:] and filled[k] > 0):
        count = re.fullmatch(_COUNT, words_of(lines[counter])[0])
        if count:
            names = rest[: int(count[1])]
            named = all(re.match(r"""["'\s]*[^\W\d]""", lines[k]) for k in names)
            if named and rest[len(names) :] and not any(is_data(lines[k]) for k in names):
                title = lines[filled[0]] if filled[0] < counter else ""
                variables = [lines[k].strip(" \t,;\"'") for k in names]
                return Header(title, lines[counter], variables, names[-1] + 1)
    return None


def read_gslib(text: str, header: Header, request: Request) -> FileGrid:
    """The grid of one variable, with x fastest. Columns x and y make it a list of points."""
    title = header.title
    counter = header.counter
    names = header.names
    # With one variable, a lone comma marks decimals, and with several it separates them.
    body = text.split("\n", header.length)[-1]
    size = (len(names), len(re.findall(r"(?m)^.*\d", body))) if "," in body else None
    rows = read_rows(text, size, header.length)
    if len(rows.values) % len(names):
        raise ValueError(f"its last row lacks some of {len(names)} variables. Is it truncated?")
    table = rows.values.reshape(-1, len(names))
    grid = from_points(table, names, request)
    if grid:
        return _masked(grid)
    shape, bounds = _geometry(title, counter, request)
    cells = math.prod(shape)
    if len(table) % cells:
        raise ValueError(
            f"it has {len(table)} rows, but {shape_text(shape)} cells. Is the file truncated?"
        )
    if len(table) > cells:  # one realization after the other
        names = [f"{name} {k + 1}" for k in range(len(table) // cells) for name in names]
        table = np.hstack(np.split(table, len(table) // cells))
    column = value_columns(table, names, request)
    if column.ndim > 1:
        if column.shape[1] < len(shape) and shape[2] > 1:
            raise ValueError(
                Message("it has no variable for the tensor's z: choose one with ", ARRAY)
            )
        column = column[:, [0, 1, -1][: len(shape)]]
    values = column.reshape(shape + column.shape[1:], order="F")
    return _masked(FileGrid(values, len(shape), bounds))


def _masked(grid: FileGrid) -> FileGrid:
    missing = np.isin(grid.values, _MISSING) | (grid.values <= _TRIMMED)
    values = np.ma.masked_where(missing, grid.values)
    levels = np.unique(values[values < 0].compressed())
    if len(levels) and levels[0] in _LIKELY_MISSING and (levels[1:] > levels[0] / 2).all():
        warn(
            f"{levels[0]:g} is read as a value: if it marks missing cells, replace it with -999",
        )
    return replace(grid, values=values)


def _leading_numbers(line: str) -> Floats:
    words = [*words_of(re.sub(r"(?<=\d),(?=\d)", ".", line) if " " in line else line), ""]
    return to_numbers(words[: [is_number(word) for word in words].index(False)], str)


def _is_shape(numbers: Floats) -> bool:
    return len(numbers) == 3 and bool(((numbers >= 1) & (numbers % 1 == 0)).all())


def _bounds(shape: Shape, numbers: Floats, request: Request) -> Floats | None:
    """The bounds by the first cell's centre and its sides. The realizations' number may follow."""
    if request.placed or len(numbers) < 2:
        return None
    if len(numbers) < 6 or numbers[7:].any():
        raise ValueError(
            f"{len(numbers)} numbers follow the grid's size, and only its first centre, a cell's "
            "sides and the number of realizations are applied: give bounds or voxel_size"
        )
    centre = numbers[:3]
    sides = numbers[3:6]
    return box_of(shape, sides, centre - sides / 2)


def _geometry(title: str, counter: str, request: Request) -> tuple[Shape, Floats | None]:
    """The grid's shape and bounds, from the line with the number of variables or from the title."""
    numbers = _leading_numbers(counter)[1:]
    if _is_shape(numbers[:3]):
        shape = tuple(map(int, numbers[:3]))
        return shape, _bounds(shape, numbers[3:], request)
    numbers = _leading_numbers(title)
    if _is_shape(numbers[:3]):
        if not np.isin(numbers[3:], (0, 1)).all() and not request.placed:
            warn(
                "programs differ on whether the cell size or the origin comes first in the title, "
                "so neither is used: give bounds or voxel_size"
            )
        return tuple(map(int, numbers[:3])), None
    if request.shape:
        return request.shape, None
    size = _SIZE.search(title)
    if size:
        return tuple(int(n) for n in size.groups() if n), None
    raise ValueError(
        Message("its header does not give the grid: give ", SHAPE, " as (nx, ny) or (nx, ny, nz)")
    )
