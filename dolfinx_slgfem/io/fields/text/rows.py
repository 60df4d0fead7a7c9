"""The rows of numbers in a text, however a program or a spreadsheet has written them."""

import csv
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dolfinx_slgfem.io.fields.grid import Shape
from dolfinx_slgfem.io.fields.text.numbers import is_number, to_numbers
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["NoRows", "Rows", "is_data", "read_rows", "with_points", "words_of"]

# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad value and starts no comment.
_COMMENT = re.compile(r"#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t]).*")
_SKIPPED = re.compile(r"""[\s,;|"']*$|\s*(%|!|--\s|//)""")
# A space that does not break is padding, unless it groups digits.
_PADDING = re.compile(r"(?<!\d)[\u00a0\u202f]|[\u00a0\u202f](?!\d)")
_PROSE = {"and", "by", "in", "of", "the", "to", "vs"}
_NUMERAL = re.compile(r"[-+.]*\d")
_TEXT = re.compile(r"(?!(n/?an?|inf|infinity|null|none)$)[^\W\d]", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")


class NoRows(ValueError):
    """The text is no table at all, and so may be of another format."""


@dataclass(frozen=True)
class Rows:
    """The numbers of a text, and the headings above them."""

    values: Floats  # one row after the other
    widths: Integers  # how many each row has
    lines: list[int]  # the index of each row's line
    headings: list[list[str]]  # each title or comment with a word for every column, last first

    @property
    def table(self) -> Floats | None:
        """The values as `[row, column]`, if all rows are equally long."""
        even = (self.widths == self.widths[0]).all()
        return self.values.reshape(len(self.widths), -1) if even else None


def read_rows(text: str, shape: Shape | None, skip: int = 0) -> Rows:
    """The rows after the first `skip` lines. `shape` tells decimal commas from separators."""
    whole = (text if text.isascii() else _PADDING.sub(" ", text)).split("\n")
    lines = [_COMMENT.sub("", line) for line in whole] if "#" in text else whole
    used = [i for i, line in enumerate(lines) if i >= skip and not _SKIPPED.match(line)]
    start = next((k for k, i in enumerate(used) if is_data(lines[i])), None)
    if start is None:
        raise NoRows("it has no row of numbers")
    # Pandas heads the columns with their numbers, and leaves the corner above its index empty.
    numbered = len(used) > start + 1 and _numbers_columns(*(lines[i] for i in used[start:][:2]))
    titles = used[:start]
    used = used[start + numbered :]
    words, widths, separator = _split([lines[i] for i in used], shape)
    for i in titles:
        _check_title(lines[i], i + 1, widths[0])
    if titles and separator != " ":
        _check_heads(
            lines[titles[-1]].split(separator), lines[used[0]].split(separator), used[0] + 1
        )
    above = (_heads(line, widths[0]) for line in reversed(whole[skip : used[0]]))
    headings = [heads for heads in above if any(heads)]
    ends = np.cumsum(widths)
    columns = _text_columns(words, widths) if headings else []
    kept = np.delete(np.arange(len(words)), np.add.outer(ends - widths, columns).astype(int))

    def place(index: int) -> str:
        row = int(np.searchsorted(ends, kept[index], side="right"))
        return f"line {used[row] + 1}, value {kept[index] - ends[row] + widths[row] + 1}"

    if columns:
        words = [words[k] for k in kept]
        headings = [np.delete(heads, columns).tolist() for heads in headings]
    values = to_numbers(with_points(words, separator, place), place)
    return Rows(values, np.array(widths) - len(columns), used, headings)


def _text_columns(words: list[str], widths: list[int]) -> list[int]:
    """The columns with a name or a remark in every row, in a list that is taller than wide."""
    width = max(widths)
    if len(widths) <= width or min(widths) < width:
        return []
    return [k for k in range(width) if all(map(_TEXT.match, words[k::width]))]


def _numbers_columns(line: str, next_line: str) -> bool:
    words = words_of(line)
    counted = any(words == [str(k + first) for k in range(len(words))] for first in (0, 1))
    cornered = re.match(r"""("")?[,;\t]""", line) and len(words_of(next_line)) > len(words)
    return counted and bool(cornered) and not re.match(r"[,;\t]", next_line)


def _heads(line: str, width: int) -> list[str]:
    """The name of each column, without its unit. An empty list if the line is no such heading."""
    line = re.sub(r"^\s*(#+|%|!|//|--)(?![,;\t])| *(\([^()]*\)|\[[^][]*\])", "", line)
    # R writes no name above the numbers of the rows.
    quoted = re.findall(r'"([^"]*)"', line)
    cells = [cell.strip(' "') for cell in re.split(r"[,;|\t]", line.rstrip(",;|\t "))]
    for heads in (cells, words_of(line), quoted, ["", *quoted] if quoted else []):
        if len(heads) == width and not _PROSE.intersection(heads):
            return heads
    return []


def words_of(line: str) -> list[str]:
    """What stands between the separators and quotes of a line."""
    return re.findall(r"""[^\s,;|"']+""", line)


def is_data(line: str) -> bool:
    """Whether most of a line is numbers, finite or not: a mistyped row must not pass as a title."""
    words = words_of(line)
    missing = ("nan", "inf", "-inf", "na", "n/a", "#n/a")
    return 2 * sum(is_number(word) or word.lower() in missing for word in words) > len(words)


def _check_title(line: str, number: int, width: int) -> None:
    words = words_of(line)
    if len(words) == width and 2 * sum(map(bool, map(_NUMERAL.match, words))) >= width:
        raise ValueError(
            f"line {number}: {line.strip()[:40]!r} may be a title or a mistyped row. "
            "Put # before a title"
        )


def _check_heads(heads: list[str], cells: list[str], number: int) -> None:
    """Refuse an empty column at the table's edge that has a heading. Others are margins."""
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
        warn("each comma is read as separating two columns: if it is a decimal comma, give shape")
        return False
    if len(shape) == 2 and count == math.prod(shape):
        return True
    return count + body.count(",") != math.prod(shape)


def with_points(words: list[str], separator: str, place: Callable[[int], str]) -> list[str]:
    """The words with a point for each decimal comma."""
    commas = [i for i, word in enumerate(words) if "," in word]
    if not commas:
        if separator == ";":
            _check_points(words, place)
        return words
    where = f"{place(commas[0])}: the comma in {words[commas[0]][:40]!r}"
    point = next((i for i, word in enumerate(words) if "." in word), None)
    if point is not None:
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


def _check_points(words: list[str], place: Callable[[int], str]) -> None:
    """Warn if every point may mark thousands, as in spreadsheets that write semicolons."""
    points = [i for i, word in enumerate(words) if "." in word]
    if points and all(_GROUPED.fullmatch(words[i]) for i in points):
        warn(
            f"{place(points[0])}: the point in {words[points[0]]!r} is read as a decimal point. "
            "If it marks thousands, remove it, and otherwise put commas between the values"
        )
