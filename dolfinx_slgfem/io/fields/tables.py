"""Fields in text: tables from spreadsheets and programs, plain lists, and SPE10's file."""

import csv
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Shape, from_pages, from_sequence, shape_text
from dolfinx_slgfem.io.fields.numbers import is_number, to_numbers

__all__ = ["read_table"]

_SPE10_SHAPE = (60, 220, 85)
_SPE10_BOUNDS = ((0.0, 1200.0), (0.0, 2200.0), (0.0, 170.0))  # feet

# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad value and starts no comment.
_COMMENT = re.compile(r"#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t]).*")
_SKIPPED = re.compile(r"""[\s,;|"']*$|\s*(%|!|--\s|//)""")
# A space that does not break is padding, unless it groups digits.
_PADDING = re.compile(r"(?<!\d)[\u00a0\u202f]|[\u00a0\u202f](?!\d)")
_NUMERAL = re.compile(r"[-+.]*\d")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_table(text: str, shape: Shape | None) -> FileGrid:
    """The grid in a text: a table whose first row is the largest y, or a list with x fastest."""
    text = _COMMENT.sub("", text)
    lines = (text if text.isascii() else _PADDING.sub(" ", text)).split("\n")
    used = [i for i, line in enumerate(lines) if not _SKIPPED.match(line)]
    start = next((k for k, i in enumerate(used) if _is_data(lines[i])), None)
    if start is None:
        raise ValueError("it has no row of numbers, and is no array, image or Eclipse file")
    titles, used = used[:start], used[start:]
    words, widths, separator = _split([lines[i] for i in used], shape)
    for i in titles:
        _check_title(lines[i], i + 1, widths[0])
    if titles and separator != " ":
        _check_heads(
            lines[titles[-1]].split(separator), lines[used[0]].split(separator), used[0] + 1
        )
    ends = np.cumsum(widths)

    def place(index: int) -> str:
        row = int(np.searchsorted(ends, index, side="right"))
        return f"line {used[row] + 1}, value {index - ends[row] + widths[row] + 1}"

    values = to_numbers(_with_points(words, separator, place), place)
    if len(values) == 3 * math.prod(_SPE10_SHAPE) and shape in (None, _SPE10_SHAPE):
        return replace(from_sequence(values, _SPE10_SHAPE), bounds=np.array(_SPE10_BOUNDS))
    return _arrange(values, np.array(widths), used, shape)


def _words(line: str) -> list[str]:
    return re.findall(r"""[^\s,;|"']+""", line)


def _is_data(line: str) -> bool:
    """Whether most of a line is numbers, finite or not: a mistyped row must not pass as a title."""
    words = _words(line)
    missing = ("nan", "inf", "-inf", "na", "n/a", "#n/a")
    return 2 * sum(is_number(word) or word.lower() in missing for word in words) > len(words)


def _check_title(line: str, number: int, width: int) -> None:
    words = _words(line)
    initials = {re.sub(r"[\W_].*", "", word).lower() for word in words}
    if initials >= {"x", "y"} and width <= len(words) and width <= 6:
        raise ValueError(
            f"line {number}: the columns x and y make this a list of points, not a grid. "
            "Save the values alone, as a table or with x running fastest"
        )
    if len(words) == width and 2 * sum(map(bool, map(_NUMERAL.match, words))) >= width:
        raise ValueError(
            f"line {number}: {line.strip()[:40]!r} may be a title or a mistyped row. "
            "Put # before a title"
        )


def _check_heads(heads: list[str], cells: list[str], number: int) -> None:
    """An empty column at the table's edge is a margin, unless it has a heading like the others."""
    filled = [
        (bool(head.strip()), bool(cell.strip())) for head, cell in zip(heads, cells, strict=False)
    ]
    if (True, False) in filled and (False, True) not in filled and len(heads) == len(cells):
        column = filled.index((True, False)) + 1
        raise ValueError(f"line {number}, value {column}: a value is missing")


def _split(lines: list[str], shape: Shape | None) -> tuple[list[str], list[int], str]:
    """All cells, how many each line has, and what separates them."""
    body = "\n".join(lines)
    bare = re.sub(r'"[^"\n]*"', "0", body)
    separator = " "
    if ";" in bare or "|" in bare:
        separator = ";" if ";" in bare else "|"
    elif "\t\t" in bare or "\n\t" in bare or bare[0] == "\t":
        # Where tabs alone separate, one too many is an empty cell.
        separator = " " if re.search(r"\S +\S", bare) else "\t"
    elif "," in bare and not re.search(r"[\d.][ \t]+[-+\u2212\d.]", bare):
        separator = " " if _is_one_column(body, len(lines), shape) else ","
    if separator == " ":
        # `str.split` is fast, but would also split at a space that groups digits.
        split = str.split if body.isascii() else re.compile(r"[^ \t\n]+").findall
        body = body.replace('"', " ")
        return split(body), [len(split(line)) for line in body.split("\n")], separator
    try:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
    except csv.Error as error:
        raise ValueError(f"its rows cannot be split at {separator!r} ({error})") from error
    rows = [[cell.strip() for cell in row] for row in rows]
    # Spreadsheets write the empty columns around a table.
    margin = min(next((k for k, cell in enumerate(row) if cell), 0) for row in rows)
    for row in rows:
        del row[:margin]
        while row and not row[-1]:
            row.pop()
    return list(chain.from_iterable(rows)), [len(row) for row in rows], separator


def _is_one_column(body: str, count: int, shape: Shape | None) -> bool:
    """Whether lines such as `1,5` are one number each, and not two."""
    if re.search(r"\.|, |,.*,", body):
        return False
    if shape is None:
        warnings.warn(
            "each comma is read as separating two columns: if it is a decimal comma, give shape",
            stacklevel=2,
        )
        return False
    if len(shape) == 2 and count == math.prod(shape):
        return True
    return count + body.count(",") != math.prod(shape)


def _with_points(words: list[str], separator: str, place: Callable[[int], str]) -> list[str]:
    """The words with a point for each decimal comma."""
    commas = [i for i, word in enumerate(words) if "," in word]
    if not commas:
        return words
    where = f"{place(commas[0])}: the comma in {words[commas[0]][:40]!r}"
    if (point := next((i for i, word in enumerate(words) if "." in word), None)) is not None:
        raise ValueError(
            f"{where} is ambiguous, since {place(point)} has a point. "
            "Use one separator, one decimal mark and no marks for thousands"
        )
    if separator != ";" and all(_GROUPED.fullmatch(words[i]) for i in commas):
        raise ValueError(
            f"{where} may mark decimals or thousands. "
            "Use decimal points, or semicolons between the values"
        )
    return [word.replace(",", ".") for word in words]


def _arrange(
    values: NDArray[np.float64], widths: NDArray[np.int_], lines: list[int], shape: Shape | None
) -> FileGrid:
    """The grid of `values`, of which row k has `widths[k]` and stands at index `lines[k]`."""
    rows, columns = len(widths), int(widths[0])
    uneven = np.flatnonzero(widths != columns)
    if shape is None:
        if len(uneven):
            row = uneven[0]
            raise ValueError(
                f"line {lines[row] + 1} has {widths[row]} values, and line {lines[0] + 1} has "
                f"{columns}. Is the file truncated? If it is one list with x fastest, give shape"
            )
        if columns == 6 and rows > 1000:
            raise ValueError(
                f"its {len(values)} values stand six to a line like those of SPE10, which has "
                "3366000. Is the file truncated? If it is whole, give shape"
            )
        if min(rows, columns) > 1:
            return from_pages(values.reshape(1, rows, columns))
    elif not len(uneven) and min(rows, columns) > 1:
        cells = math.prod(shape)
        if columns == shape[0] and len(values) == cells:
            return from_pages(values.reshape(-1, shape[1], columns))
        if len(shape) == 2 and (rows, columns) != (cells, 2) and columns in shape:
            raise ValueError(
                f"a table with {columns} columns and {rows} rows has shape "
                f"{shape_text((columns, rows))}, not {shape_text(shape)}. "
                "If it is one list with x fastest, write one value a line"
            )
        if (rows, columns) == (cells, len(shape)):  # a line for each cell: kx, ky[, kz]
            values = values.reshape(rows, columns).T.ravel()
    return from_sequence(values, shape)
