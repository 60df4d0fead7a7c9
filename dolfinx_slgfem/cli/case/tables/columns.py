"""The columns that tables of wells and schedules share: names, rates and times."""

import re
from dataclasses import replace

from dolfinx_slgfem.cli.case.tables.clock import UNIT_WORDS, Clock, unit_named
from dolfinx_slgfem.io.dates import is_clock_time, is_moment, read_moments
from dolfinx_slgfem.io.records import Column, Records
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import warn

__all__ = [
    "NAME",
    "RATE",
    "TIME",
    "rate_column",
    "read_rates",
    "read_times",
    "time_columns",
    "warn_of_unread_rates",
]

# The spellings of the headings.
NAME = r"(well)?[ _]?(name|id)|well"
RATE = "q|(flow|well|injection)?[ _]?rates?"
TIME = (
    rf"(elapsed[ _]?)?(t|times?)([ _,/]+(in )?({UNIT_WORDS}))?"
    "|seconds?|minutes?|hours?|days?|years?|dates?|date[ _/]*time|time[ _]?stamp"
)

_DRAWS = "pump|produc|extract|abstract|withdraw|discharge|yield"
_PER_TIME = re.compile(rf"(?:/|[ _]per[ _])\s*({UNIT_WORDS})(?![a-z])", re.IGNORECASE)
_RATE_WORD = rf"q|(flow)?rates?|flow|(inject|{_DRAWS})(t?ion|ing|age|ed|al)?"
_RATE_UNIT = rf"(s?m\^?[3³]|l|ft3|gal|bbl|stb|kg)[ _/]*(per )?({UNIT_WORDS})|gpm|bpd"
# A heading that holds nothing else, and one that has such a word among others.
_OF_RATES = re.compile(rf"(({_RATE_WORD}|{_RATE_UNIT}|water|well|in)([ _,]+|$))+", re.IGNORECASE)
_LIKE_A_RATE = re.compile(rf"(?<![a-z])(q|(flow)?rates?|{_RATE_UNIT})(?![a-z])", re.IGNORECASE)
_SERIAL_DATE = re.compile(r"\d{5}([.,]\d*)?")
_SHUT = re.compile(r"shut([- ]?in)?|closed|off|stop(ped)?", re.IGNORECASE)


def rate_column(table: Records) -> Column | None:
    """The column headed `rate`, or else the only one with a heading such as "pumping rate"."""
    plain = table.find("rate")
    if plain is not None:
        return plain
    alike = [
        column
        for column in table.columns
        if column.has_numbers
        and _OF_RATES.fullmatch(column.bare_title)
        and column.bare_title.lower() not in ("water", "well", "in", "pump")
    ]
    if len(alike) > 1:
        raise ValueError(
            f"{alike[0].label} and {alike[1].label} may both hold the rates: head the right one "
            "rate"
        )
    if alike and re.search(_DRAWS, alike[0].title, re.IGNORECASE):
        _check_sign(table, alike[0])
    return alike[0] if alike else None


def warn_of_unread_rates(table: Records) -> None:
    """Name the first column that may hold the rates, in a table that has no `rate_column`."""
    for column in table.columns:
        if column.has_numbers and _LIKE_A_RATE.search(f"{column.title} {column.unit}"):
            warn(f"{table.path}: {column.label} is not read. If it holds the rates, head it rate")
            return


def _check_sign(table: Records, column: Column) -> None:
    """Refuse positive rates under a heading such as "pumping rate": they would inject."""
    injects = read_rates(table, [column], Clock())[:, 0] > 0
    if injects.any():
        raise ValueError(
            f"{table.place(column, int(injects.argmax()))}: a positive rate injects, and the "
            "heading says that the well draws. Make the rates of wells that draw negative, and "
            "head the column rate"
        )


def read_rates(table: Records, columns: list[Column], clock: Clock) -> Floats:
    """(rows, columns): the rates, of which a word such as "shut" is 0."""
    for column in columns:
        per_time = _PER_TIME.search(f"{column.title} {column.unit}")
        unit = per_time and unit_named(per_time[1])
        if clock.unit and unit and unit != clock.unit:
            warn(
                f"{table.path}: the rates of {column.label} are per {unit}, and are taken as per "
                f"{clock.unit}, which is the unit in [time]. Convert them, or change that unit"
            )
    return table.numbers([_with_zeros(column) for column in columns])


def _with_zeros(column: Column) -> Column:
    cells = tuple("0" if _SHUT.fullmatch(cell) else cell for cell in column.cells)
    return replace(column, cells=cells)


def time_columns(table: Records, clock: Clock) -> list[Column]:
    """The column of the times, or those of the dates and of their clock times."""
    columns = [column for column in table.columns if column.name == "time"]
    clocks = [column for column in columns if is_clock_time(column.cells[0])]
    dates = [column for column in columns if is_moment(column.cells[0]) and column not in clocks]
    numbers = [column for column in columns if not is_moment(column.cells[0])]
    if numbers and clock.unit is None:
        return numbers[:1]
    if dates and clocks:
        return [dates[0], clocks[0]]
    headed_time = [column for column in columns if re.match(r"time\b", column.title.lower())]
    return (headed_time or columns)[:1]


def read_times(table: Records, columns: list[Column], clock: Clock) -> Floats:
    """(rows,): the times in `time_columns`, in the case's unit and from its origin."""
    column = columns[0]
    words = [" ".join(cells).strip() for cells in zip(*(c.cells for c in columns), strict=True)]
    is_headed_date = "date" in column.title.lower()
    if is_headed_date and _SERIAL_DATE.fullmatch(words[0]):
        raise ValueError(
            f"{table.place(column, 0)}: {words[0]} seems to be a spreadsheet's number for a date: "
            "format the column as dates, and save it again"
        )
    is_compact_date = is_headed_date and re.fullmatch(r"\d{8}", words[0])
    if not (is_moment(words[0]) or is_compact_date):
        in_title = re.search(rf"(?<![a-z])({UNIT_WORDS})$", column.title, re.IGNORECASE)
        unit = column.unit or (in_title[1] if in_title else "")
        return clock.of_numbers(table.numbers([column])[:, 0], unit)
    if re.fullmatch(r"m+:s+|min(:s(ec)?)?", column.unit, re.IGNORECASE):
        words = [_with_hours(word) for word in words]
    return clock.of_moments(read_moments(words, lambda row: table.place(column, row)))


def _with_hours(word: str) -> str:
    """Minutes and seconds, such as 75:30, as a clock time."""
    parts = re.fullmatch(r"(\d+):([\d.,]+)", word)
    if parts is None:
        return word
    hours, minutes = divmod(int(parts[1]), 60)
    return f"{hours}:{minutes:02}:{parts[2]}"
