"""Schedules from tables: with a column for each well, or with a row for each well and time."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from dolfinx_slgfem.cli.case.tables.clock import Clock
from dolfinx_slgfem.cli.case.tables.columns import (
    NAME,
    RATE,
    TIME,
    rate_column,
    read_rates,
    read_times,
    time_columns,
)
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import Column, Records, read_records
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.names import spelled_as
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["Schedule", "read_schedule", "read_well_schedules"]

_COLUMNS = {"time": TIME, "name": NAME, "rate": RATE}
_LIKE_A_UNIT = re.compile(
    r".*(/|-1|⁻¹| per ).*|-?|rate|q|[km]?w|gpm|bpd|mgd|cfs|m3d", re.IGNORECASE
)


@dataclass(frozen=True)
class Schedule:
    """Each value holds from its time to the next, or if `linear` goes over into the next."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool = False
    unread: tuple[str, ...] = field(default=(), compare=False, repr=False)  # parts of its file

    @classmethod
    def checked(cls, times: Floats, values: Floats, unread: Collection[str] = ()) -> Self:
        """The schedule, whose times must rise."""
        falls = np.diff(times) <= 0
        if falls.any():
            first, second = times[falls.argmax() :][:2]
            raise ValueError(f"a schedule's times must rise, but {second:g} follows {first:g}")
        return cls(tuple(times.tolist()), tuple(values.tolist()), unread=tuple(unread))

    def __call__(self, t: float) -> float:
        if self.linear:
            return float(np.interp(t, self.times, self.values))
        return self.values[max(0, int(np.searchsorted(self.times, t, side="right")) - 1)]


def read_well_schedules(path: Path, wells: Collection[str], clock: Clock) -> dict[str, Schedule]:
    """The rates of those `wells` that the table names."""
    with located(path):
        table = read_records(path, _COLUMNS, ["time"])
        when = time_columns(table, clock)
        times = read_times(table, when, clock)
        others = [column for column in table.columns if column not in when]
        owners = {column: _well_of(table, column, wells) for column in others}
        names = table.find("name")
        if names is not None and not any(owners.values()):
            rates = _value_column(table, names, others)
            values = read_rates(table, [rates], clock)[:, 0]
            unread = table.unread([*when, names, rates])
            rows = _rows_by_name(table, names, wells)
            return {well: _of_rows(table, own, times, values, unread) for well, own in rows.items()}
        columns = _well_columns(owners)
        unread = table.unread([*when, *columns.values()])
        values = read_rates(table, list(columns.values()), clock)
        every = list(range(len(times)))
        return {
            well: _of_rows(table, every, times, own, unread)
            for well, own in zip(columns, values.T, strict=True)
        }


def read_schedule(path: Path, wanted: str | None, clock: Clock) -> Schedule:
    """The only schedule of a table, or that under the heading or with the name `wanted`."""
    with located(path):
        table = read_records(path, _COLUMNS, ["time"])
        when = time_columns(table, clock)
        times = read_times(table, when, clock)
        others = [column for column in table.columns if column not in when and column.title]
        names = table.find("name")
        rows = list(range(len(times)))
        if names is not None and wanted is not None and spelled_as(wanted, names.cells):
            rows = [row for row in rows if spelled_as(names.cells[row], [wanted])]
            column = _value_column(table, names, others)
        elif names is not None and len(set(times)) < len(times):
            listed = ", ".join(dict.fromkeys(names.cells))
            raise ValueError(f"it has rows for {listed:.200}: give column as one of these")
        else:
            column = _chosen(others, wanted)
        values = read_rates(table, [column], clock)[:, 0]
        unread = table.unread(table.columns if wanted else [*when, column])
        return _of_rows(table, rows, times, values, unread)


def _chosen(columns: list[Column], wanted: str | None) -> Column:
    """The column that is `wanted`, or else the only one of numbers."""
    numeric = [column for column in columns if column.has_numbers] or columns
    listed = ", ".join(column.title for column in numeric)
    if wanted is None:
        if len(numeric) != 1:
            raise ValueError(f"it has the columns {listed:.200}: give column")
        return numeric[0]
    for titles in ([c.title for c in columns], [c.bare_title for c in columns]):
        title = spelled_as(wanted, titles)
        if title is not None and titles.count(title) > 1:
            raise ValueError(f"two columns are headed {title!r}")
        if title is not None:
            return columns[titles.index(title)]
    raise ValueError(f"it has no column {wanted!r}, only {listed:.200}")


def _value_column(table: Records, names: Column, others: list[Column]) -> Column:
    """The column of the values, in a table with a column of `names`."""
    rates = rate_column(table)
    numeric = [c for c in others if c.has_numbers and c.title and c != names]
    if rates is None and len(numeric) != 1:
        raise ValueError(f"beside {names.label}, it needs a column headed rate")
    return rates or numeric[0]


def _well_of(table: Records, column: Column, wells: Collection[str]) -> str | None:
    """The well that a heading names. Brackets are a part of the name, or else its unit."""
    whole = spelled_as(column.title, wells)
    if whole is not None:
        return whole
    well = spelled_as(column.bare_title, wells)
    if well is not None and not _LIKE_A_UNIT.fullmatch(column.unit):
        warn(
            f"{table.path}: {column.label} is taken for the rates of the well {well!r}, in the "
            f"unit {column.unit!r}. If that is right, head it {well}"
        )
    return well


def _well_columns(owners: dict[Column, str | None]) -> dict[str, Column]:
    """The column of each well. Any other may only hold remarks, times or the rows' numbers."""
    columns: dict[str, Column] = {}
    for column, well in owners.items():
        is_index = column.number == 1 and not column.title
        if well in columns:
            raise ValueError(f"{columns[well].label} and {column.label} name the same well")
        if well is not None:
            columns[well] = column
        elif column.has_numbers and column.name != "time" and not is_index:
            raise ValueError(f"the {column.label} names no well")
    if not columns:
        raise ValueError("none of its columns names a well")
    return columns


def _rows_by_name(table: Records, names: Column, wells: Collection[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    spellings = {name: spelled_as(name, wells) for name in set(names.cells)}
    for row, name in enumerate(names.cells):
        well = spellings[name]
        if well is None:
            raise ValueError(f"{table.place(names, row)}: {name!r:.60} names no well")
        rows.setdefault(well, []).append(row)
    return rows


def _of_rows(
    table: Records, rows: list[int], times: Floats, values: Floats, unread: list[str]
) -> Schedule:
    """The schedule of some rows, which run forwards or backwards in time."""
    if len(rows) > 2 and (np.diff(times[rows]) < 0).all():
        rows = rows[::-1]
    falls = np.flatnonzero(np.diff(times[rows]) <= 0)
    with located(f"line {table.lines[rows[falls[0] + 1 if len(falls) else 0]]}"):
        return Schedule.checked(times[rows], values[rows], unread)
