"""The table `[wells]` of a case file, and the files that it names."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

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
_BORE = {
    "radius": f"((well|bore|wellbore)[ _]?)?radius{_LENGTH}|r_?w",
    "skin": "skin([ _]?factor)?",
    "pressure": "((bore|bottom[ _-]?hole)[ _]?)?pressure|bhp",
}
_COLUMNS = {"name": NAME, "rate": RATE} | _COORDINATES | _BORE


@dataclass(frozen=True)
class Well:
    """A point, or with an `end` a segment."""

    name: str
    start: list[float]
    end: list[float]
    rate: float | Schedule | None
    radius: float | None = None
    skin: float = 0.0
    pressure: float | None = None

    @property
    def centre(self) -> list[float]:
        """Where its pressure is read."""
        return [(a + b) / 2 for a, b in zip(self.start, self.end, strict=True)]


def read_wells(
    path: Path,
    schedule: Path | None = None,
    clock: Clock | None = None,
    *,
    bores: bool = False,
    radius: float | None = None,
) -> tuple[list[Well], list[str]]:
    """The wells of a table, with the rates of a `schedule`, and what of the table is not read.

    The table has the columns x and y, and perhaps name, z, x2, y2, z2 and rate. For `bores` it may
    have skin and pressure too, and needs the column radius unless a `radius` is given for all.
    """
    clock = clock or Clock()
    with located(path):
        table = read_records(path, _COLUMNS, ["x", "y"])
        used = [column for column in map(table.find, ["name", *_COORDINATES]) if column]
        wells = _places(table, [column for column in used if column.name != "name"])
        if bores:
            used += filter(None, map(table.find, _BORE))
            wells = _with_bores(table, wells, radius)
    schedules = read_well_schedules(schedule, wells, clock) if schedule else {}
    rates: dict[str, float | Schedule] = dict(schedules)
    held = {name for name, well in wells.items() if well.pressure is not None}
    with located(path):
        column = rate_column(table) if wells.keys() - schedules else None
        if column is None and schedule is None:
            warn_of_unread_rates(table)
        if column is not None:
            used.append(column)
            # A well that has a schedule or a pressure needs no rate here.
            cells = dict(zip(wells, column.cells, strict=True))
            skipped = rates.keys() | {name for name in held if not cells[name]}
            cells |= dict.fromkeys(skipped, "0")
            constant = read_rates(table, [replace(column, cells=(*cells.values(),))], clock)
            pairs = zip(wells, constant[:, 0].tolist(), strict=True)
            rates |= {name: rate for name, rate in pairs if name not in skipped}
        if held & rates.keys():
            name = min(held & rates.keys())
            raise ValueError(f"{name!r} has both a rate and a pressure: leave one of them empty")
    rated = [replace(well, rate=rates.get(name)) for name, well in wells.items()]
    return rated, table.unread(used)


def _with_bores(table: Records, wells: dict[str, Well], radius: float | None) -> dict[str, Well]:
    """The `wells` with what the columns of `_BORE` give. An empty cell gives nothing."""
    rows = [replace(well, radius=radius) for well in wells.values()]
    for column in filter(None, map(table.find, _BORE)):
        if column.name == "radius" and not _is_length(table, column):
            raise ValueError(f"{column.label} must be in the unit of x and y: convert it")
        filled = replace(column, cells=tuple(cell or "0" for cell in column.cells))
        for row, number in enumerate(table.numbers([filled])[:, 0].tolist()):
            if column.cells[row]:
                rows[row] = replace(rows[row], **{column.name: number})
    for line, well in zip(table.lines, rows, strict=True):
        if well.radius is None or well.radius <= 0:
            raise ValueError(f"line {line}: {well.name!r} needs a positive radius")
    return {well.name: well for well in rows}


def _is_length(table: Records, column: Column) -> bool:
    """Whether the column's heading names no other unit than that of the places."""
    x = table.find("x")
    units = [x.unit.lower()] if x and x.unit else ["m", "ft"]
    return column.unit.lower() in ("", *units)


def _has_radii(path: Path) -> bool:
    with located(path):
        table = read_records(path, _COLUMNS, ["x", "y"])
        radii = [column for column in table.columns if column.name == "radius"]
        return any(column.has_numbers and _is_length(table, column) for column in radii)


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
    radius: Annotated[float, Field(gt=0)] | None = None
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
        # A column of radii alone changes nothing: a case of elements may have it for other ends.
        has_volumes = (info.context or {}).get("has_volumes", False)
        bores = self.radius is not None or (has_volumes and _has_radii(self.file))
        self._rows, self._unread = read_wells(
            self.file, self.schedule, clock_of(info), bores=bores, radius=self.radius
        )
        return self
