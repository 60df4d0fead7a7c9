"""Small tables with named columns, as spreadsheets save them: wells and schedules."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dolfinx_slgfem.io.fields.text.numbers import is_number, to_numbers
from dolfinx_slgfem.io.fields.text.rows import with_points
from dolfinx_slgfem.io.files import decode, is_text, read_bytes
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Records", "read_records", "write_records"]

_SEPARATORS = ";\t|, "
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^][]*\])$")
# "#3" is a name, and "#N/A" a spreadsheet's bad value.
_COMMENT = re.compile(r"""["']?(#(?!\d|N/?[AV]\b|[A-Z/0]+[!?])|%|!|--\s|//)""")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|mean|average):?", re.IGNORECASE)
_FORMULA = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Records:
    """The cells below a heading, as text."""

    heads: list[str]  # without units; a known column has its standard name
    rows: list[list[str]]
    lines: list[int]  # each row's, counted from 1
    separator: str

    def text(self, head: str) -> list[str]:
        """The cells of a column."""
        column = self.heads.index(head)
        return [row[column] for row in self.rows]

    def numbers(self, heads: Sequence[str]) -> Floats:
        """(rows, heads): the numbers in these columns."""
        words = [cell for cells in zip(*map(self.text, heads), strict=True) for cell in cells]

        def place(index: int) -> str:
            row, column = divmod(index, len(heads))
            return f"line {self.lines[row]}, column {heads[column]!r}"

        return to_numbers(with_points(words, self.separator, place), place).reshape(-1, len(heads))


def read_records(path: Path, known: Mapping[str, str], required: Sequence[str]) -> Records:
    """The table under the first line that has the `required` columns.

    `known` gives a pattern for the spellings of each standard name, in any letter case.
    """
    if not is_text(data := read_bytes(path)) or data.startswith(b"PK\3\4"):
        raise ValueError("it is not text: save the table as CSV")
    lines = [re.sub(r"[\u00a0\u202f]", " ", line) for line in decode(data).split("\n")]
    candidates = ((k, sign) for k in range(len(lines)) for sign in _SEPARATORS)
    for start, separator in candidates:
        heads = _heads(lines[start], separator, known)
        if set(required) <= set(heads) and sum(map(bool, heads)) > 1:
            break
    else:
        raise ValueError(f"it needs a heading with the columns {' and '.join(required)}")
    if twice := next((head for head in heads if head and heads.count(head) > 1), None):
        raise ValueError(f"line {start + 1}: two columns are headed {twice!r}")
    rows, numbers = [], []
    for number, line in _rows(lines, start + 1, separator):
        cells = _cells(line, separator)
        first = next(filter(None, cells), "#")
        if _COMMENT.match(first) or _heads(line, separator, known) == heads:
            continue
        if _SUMMARY.fullmatch(first):
            raise ValueError(
                f"line {number} seems to sum up the rows: remove it, or put # before it"
            )
        if number == start + 2 and _are_units(cells, heads):
            continue
        if any(cells[len(heads) :]) or (separator == " " and len(cells) != len(heads)):
            raise ValueError(
                f"line {number} has {len(cells)} cells, and the heading {len(heads)}: use one "
                "separator throughout, and quote a cell that holds it"
            )
        rows.append(cells + [""] * (len(heads) - len(cells)))
        numbers.append(number)
    if not rows:
        raise ValueError("it has no row below its heading")
    return Records(heads, rows, numbers, separator)


def _rows(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, str]]:
    """Each row's line number and text. A cell in quotes may have several lines."""
    unclosed, pending = re.compile(rf'(^|[{separator}]) *"([^"]|"")*$'), ""
    for number, line in enumerate(lines[first:], first + 1):
        line = f"{pending} {line}" if pending else line
        pending = line if line.count('"') % 2 and unclosed.search(line) else ""
        if not pending:
            yield number, line
    if pending:
        raise ValueError(f"a quote is never closed, in {pending[:40]!r}")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _heads(line: str, separator: str, known: Mapping[str, str]) -> list[str]:
    line = re.sub(r"^\s*(#+|%|//)(?![,;\t])", "", line)
    if separator == " ":
        if re.search("[;,|]", line):
            return []
        line = re.sub(r"\([^()]*\)|\[[^][]*\]", "", line)
    heads = [_UNIT.sub("", cell) for cell in _cells(line, separator)]
    return [
        next((name for name, form in known.items() if re.fullmatch(form, head, re.I)), head)
        for head in heads
    ]


def _are_units(cells: list[str], heads: list[str]) -> bool:
    named = dict(zip(heads, cells, strict=False)).get("name", "").strip("-[]() ")
    return not named and not any(is_number(cell[:1]) or is_number(cell[:2]) for cell in cells)


def write_records(path: Path, rows: Iterable[Sequence[str | float]]) -> None:
    """Write CSV in which text stays text: quoted, and never a formula for a spreadsheet."""
    safe = [
        [f"'{c}" if isinstance(c, str) and c.lstrip().startswith(_FORMULA) else c for c in row]
        for row in rows
    ]
    # Excel takes a file without the mark for its own code page.
    plain = all(cell.isascii() for row in safe for cell in row if isinstance(cell, str))
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(safe)
