"""The table `[wells]` of a case file, and the files that it names."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.clock import Clock, clock_of
from dolfinx_slgfem.cli.case.tables.columns import (
    NAME,
    RATE,
    rate_column,
    read_rates,
    warn_of_unread_rates,
)
from dolfinx_slgfem.cli.case.tables.schedule_files import Schedule, read_well_schedules
from dolfinx_slgfem.cli.case.tables.values import File
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import Column, Records, read_records

__all__ = ["Well", "WellTables", "read_wells"]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LENGTH = "([ _](m|ft))?"
_COORDINATES = {
    "x": f"(x1?|easting){_LENGTH}",
    "y": f"(y1?|northing){_LENGTH}",
    "z": f"z(1|[ _]?top)?{_LENGTH}",
    "x2": f"x[ _]?(2|end){_LENGTH}",
    "y2": f"y[ _]?(2|end){_LENGTH}",
    "z2": f"z[ _]?(2|end|bot(tom)?){_LENGTH}",
}
_COLUMNS = {"name": NAME, "rate": RATE} | _COORDINATES


@dataclass(frozen=True)
class Well:
    """A point, or with an `end` a segment."""

    name: str
    start: list[float]
    end: list[float]
    rate: float | Schedule | None

    @property
    def centre(self) -> list[float]:
        """Where its pressure is read."""
        return [(a + b) / 2 for a, b in zip(self.start, self.end, strict=True)]


def read_wells(
    path: Path, schedule: Path | None = None, clock: Clock | None = None
) -> tuple[list[Well], list[str]]:
    """The wells of a table, with the rates of a `schedule`, and what of the table is not read.

    The table has the columns x and y, and perhaps name, z, x2, y2, z2 and rate.
    """
    clock = clock or Clock()
    with located(path):
        table = read_records(path, _COLUMNS, ["x", "y"])
        used = [column for column in map(table.find, ["name", *_COORDINATES]) if column]
        wells = _places(table, [column for column in used if column.name != "name"])
    schedules = read_well_schedules(schedule, wells, clock) if schedule else {}
    rates: dict[str, float | Schedule] = dict(schedules)
    with located(path):
        column = rate_column(table) if wells.keys() - schedules else None
        if column is None and schedule is None:
            warn_of_unread_rates(table)
        if column is not None:
            used.append(column)
            # A well that has a schedule needs no rate here.
            cells = zip(wells, column.cells, strict=True)
            column = replace(column, cells=tuple("0" if w in rates else c for w, c in cells))
            constant = read_rates(table, [column], clock)[:, 0].tolist()
            rates = dict(zip(wells, constant, strict=True)) | rates
    rated = [replace(well, rate=rates.get(name)) for name, well in wells.items()]
    return rated, table.unread(used)


def _places(table: Records, columns: list[Column]) -> dict[str, Well]:
    """The wells by their names, without rates."""
    heads = [column.name for column in columns]
    if "z2" in heads and "z" not in heads:
        raise ValueError("it has the column z2, and needs z too")
    axes = [axis for axis in "xyz" if axis in heads]
    names = table.find("name")
    wells: dict[str, Well] = {}
    for row, numbers in enumerate(table.numbers(columns).tolist()):
        name = (names and names.cells[row]) or f"well {row + 1}"
        if name in wells or _CONTROL.search(name):
            cause = "is given twice" if name in wells else "is not printable"
            raise ValueError(f"line {table.lines[row]}: the name {name!r:.60} {cause}")
        given = dict(zip(heads, numbers, strict=True))
        start = [given[axis] for axis in axes]
        end = [given.get(f"{axis}2", given[axis]) for axis in axes]
        wells[name] = Well(name, start, end, None)
    return wells


class WellTables(Table):
    """Wells from a table, and their rates over time from another."""

    file: File
    schedule: File | None = None
    _rows: list[Well] = PrivateAttr(default_factory=list)
    _unread: list[str] = PrivateAttr(default_factory=list)

    @property
    def rows(self) -> list[Well]:
        """The wells. They are read with the case, and travel with it to the other ranks."""
        return self._rows

    @property
    def unread(self) -> list[str]:
        """The columns and rows of `file` that were left out."""
        return self._unread

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        self._rows, self._unread = read_wells(self.file, self.schedule, clock_of(info))
        return self
