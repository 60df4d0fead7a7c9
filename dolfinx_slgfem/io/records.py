"""Small tables with named columns, as spreadsheets save them: wells and schedules."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dolfinx_slgfem.io.fields.text.numbers import to_numbers
from dolfinx_slgfem.io.fields.text.rows import with_points
from dolfinx_slgfem.io.files import decode, is_text, read_bytes
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["Column", "Records", "read_records", "write_records"]

_SEPARATORS = ";\t|, "
_BRACKETS = r"\([^()]*\)|\[[^][]*\]"
_UNIT = re.compile(rf"\s*({_BRACKETS})$")
_SPACED_TITLE = re.compile(rf'(?:"[^"]*"|[^\s(\[]+)(?:\s*(?:{_BRACKETS}))*')
# "#3" is a name, and "#N/A" a spreadsheet's bad value.
_COMMENT = re.compile(r"""["']?(#(?!\d|N/?[AV]\b|[A-Z/0]+[!?])#*|%|!|--(?=\s)|//)""")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|mean|average):?", re.IGNORECASE)
_NUMERAL = re.compile(r"[-+\u2212(.,]*\d|[A-Za-z]{3,9}\.?[ -]\d{1,4}\b")  # or a date
# A title such as "Date,2024-03-01" is no heading.
_TITLE_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?[ -][A-Za-z]{3,}[ -]\d{4}")
_FORMULA = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Column:
    """A column's heading, and its cells as text."""

    number: int  # counted from 1
    title: str  # as it is written
    name: str  # the title without its unit, or the standard name of a known column
    unit: str  # from brackets in the title, or from a row of units
    cells: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """What messages call it."""
        return f"column {self.title!r:.60}" if self.title else f"column {self.number}"

    @property
    def bare_title(self) -> str:
        """The title without the brackets at its end."""
        return _UNIT.sub("", self.title)

    @property
    def has_numbers(self) -> bool:
        """Whether some cell starts like a number. A column without any holds remarks."""
        return any(re.match(r"[-+\u2212(.,]*\d", cell) for cell in self.cells)


@dataclass(frozen=True)
class Records:
    """The columns below a heading."""

    path: Path
    columns: list[Column]  # without those that have neither a heading nor a value
    lines: list[int]  # each row's, counted from 1
    separator: str
    commented: list[int]  # the lines that would be rows without their comment marks

    def find(self, name: str) -> Column | None:
        """The only column of this name, if there is one."""
        found = [column for column in self.columns if column.name == name]
        if len(found) > 1:
            raise ValueError(f"two columns are headed {found[0].title!r} and {found[1].title!r}")
        return found[0] if found else None

    def place(self, column: Column, row: int) -> str:
        """Where a cell stands, for a message."""
        return f"line {self.lines[row]}, {column.label}"

    def numbers(self, columns: Sequence[Column]) -> Floats:
        """(rows, columns): the numbers in these columns."""
        rows = zip(*(column.cells for column in columns), strict=True)
        words = [cell for row in rows for cell in row]

        def place(index: int) -> str:
            row, column = divmod(index, len(columns))
            return self.place(columns[column], row)

        words = with_points(words, self.separator, place)
        return to_numbers(words, place).reshape(-1, len(columns))

    def unread(self, used: Iterable[Column]) -> list[str]:
        """One line that names the columns beside `used` and the rows in comments, if any."""
        numbers = {column.number for column in used}
        parts = [column.label for column in self.columns if column.number not in numbers]
        parts += [f"line {line}" for line in self.commented]
        return [f"{', '.join(parts):.300} of {self.path.name}"] if parts else []


def read_records(path: Path, known: Mapping[str, str], required: Sequence[str]) -> Records:
    """The table under the line that has the `required` columns.

    `known` gives a pattern for the spellings of each standard name, in any letter case.
    """
    data = read_bytes(path)
    if not is_text(data) or data.startswith(b"PK\3\4"):
        raise ValueError("it is not text: save the table as CSV")
    lines = [re.sub(r"[\u00a0\u202f]", " ", line) for line in decode(data).split("\n")]
    start, separator, heads = _find_heading(lines, known, required)
    needed = [[head.name for head in heads].index(name) for name in required]
    titles = [head.title for head in heads]
    rows: dict[int, list[str]] = {}
    commented = []
    for number, line in _rows(lines, start + 1, separator):
        cells = _cells(line, separator)
        if not any(cells) or _titles(line, separator) == titles:
            continue
        column, first = next((k, cell) for k, cell in enumerate(cells) if cell)
        mark = _COMMENT.match(first)
        in_remarks = column < len(heads) and heads[column].name not in known
        if mark and not _is_row(_cells(line.replace(mark[1], "", 1), separator), needed):
            continue
        if mark and not (in_remarks and (column > 0 or mark[1] == "!")):
            commented.append(number)
            if in_remarks or first[mark.end() :][:1].strip():
                warn(
                    f"{path}: line {number} is left out, since it starts with {mark[1]}. If it is "
                    "a row, remove that mark, and otherwise remove the line"
                )
            continue
        if _SUMMARY.fullmatch(first):
            raise ValueError(f"line {number} seems to sum up the rows: remove it")
        if number == start + 2 and _are_units(cells, heads):
            for k, cell in enumerate(cells[: len(heads)]):
                heads[k] = replace(heads[k], unit=heads[k].unit or cell.strip("[]() "))
            continue
        if any(cells[len(heads) :]) or (separator == " " and len(cells) != len(heads)):
            raise ValueError(
                f"line {number} has {len(cells)} cells, and the heading {len(heads)}: use one "
                "separator throughout, and quote a cell that holds it"
            )
        rows[number] = cells + [""] * (len(heads) - len(cells))
    if not rows:
        raise ValueError("it has no row below its heading")
    columns = [
        replace(head, cells=tuple(row[k] for row in rows.values())) for k, head in enumerate(heads)
    ]
    filled = [column for column in columns if column.title or any(column.cells)]
    return Records(path, filled, list(rows), separator, commented)


def _find_heading(
    lines: list[str], known: Mapping[str, str], required: Sequence[str]
) -> tuple[int, str, list[Column]]:
    """The index of the heading's line, its separator and its columns."""
    for index, line in enumerate(lines):
        for separator in _SEPARATORS:
            heads = _heads(line, separator, known)
            names = [head.name for head in heads if head.name]
            is_dated_title = any(_TITLE_DATE.match(name) for name in names)
            if set(required) <= set(names) and len(names) > 1 and not is_dated_title:
                return index, separator, heads
    raise ValueError(f"it needs a heading with the columns {' and '.join(required)}")


def _rows(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, str]]:
    """Each row's line number and text. A cell in quotes may have several lines."""
    unclosed = re.compile(rf'(^|[{separator}]) *"([^"]|"")*$')
    pending = ""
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


def _titles(line: str, separator: str) -> list[str]:
    line = re.sub(r"^\s*(#+|%|//)(?![,;\t])", "", line)
    if separator != " ":
        return _cells(line, separator)
    if re.search("[;,|]", line):
        return []
    return [title.replace('"', "") for title in _SPACED_TITLE.findall(line)]


def _heads(line: str, separator: str, known: Mapping[str, str]) -> list[Column]:
    """The columns that the line would head, without their cells."""
    heads = []
    for number, title in enumerate(_titles(line, separator), 1):
        brackets = _UNIT.search(title)
        unit = brackets[1][1:-1].strip() if brackets else ""
        bare = _UNIT.sub("", title)
        standard = (name for name, form in known.items() if re.fullmatch(form, bare, re.I))
        heads.append(Column(number, title, next(standard, bare), unit))
    return heads


def _is_row(cells: list[str], needed: list[int]) -> bool:
    """Whether the cells have numbers or dates in the columns that a table needs."""
    return len(cells) > 1 and all(k < len(cells) and _NUMERAL.match(cells[k]) for k in needed)


def _are_units(cells: list[str], heads: list[Column]) -> bool:
    names = [cell for head, cell in zip(heads, cells, strict=False) if head.name == "name"]
    return not "".join(names).strip("-[]() ") and not any(map(_NUMERAL.match, cells))


def write_records(path: Path, rows: Iterable[Sequence[str | float]]) -> None:
    """Write CSV in which text stays text: quoted, and never a formula for a spreadsheet."""
    safe = [[_as_text(cell) for cell in row] for row in rows]
    # Excel takes a file without the mark for its own code page.
    plain = all(cell.isascii() for row in safe for cell in row if isinstance(cell, str))
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(safe)


def _as_text(cell: str | float) -> str | float:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA)
    return f"'{cell}" if is_formula else cell
