"""The table `[wells]` of a case file, and the files that it names."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from pydantic import model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.schedule import Schedule, read_schedules
from dolfinx_slgfem.cli.case.tables.values import File
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import read_records
from dolfinx_slgfem.runtime.names import spelled_as

__all__ = ["Well", "WellTables", "read_wells"]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_COLUMNS = {
    "name": r"(well)?[ _]?(name|id)|well",
    "x": "x1?|easting",
    "y": "y1?|northing",
    "z": "z1?",
    **{f"{axis}2": f"{axis}[ _]?(2|end)" for axis in "xyz"},
    "rate": "q|(flow|well|injection)?[ _]?rates?",
}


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


def read_wells(path: Path) -> list[Well]:
    """The rows of a table with the columns x and y, and perhaps name, z, x2, y2, z2 and rate."""
    with located(path):
        table = read_records(path, _COLUMNS, ["x", "y"])
        heads = [head for head in _COLUMNS if head in table.heads and head != "name"]
        if "z2" in heads and "z" not in heads:
            raise ValueError("it has the column z2, and needs z too")
        rows = [dict(zip(heads, row, strict=True)) for row in table.numbers(heads).tolist()]
        names = table.text("name") if "name" in table.heads else [""] * len(rows)
        wells: dict[str, Well] = {}
        for number, (name, row, line) in enumerate(zip(names, rows, table.lines, strict=True), 1):
            if (name := name or f"well {number}") in wells or _CONTROL.search(name):
                cause = "is given twice" if name in wells else "is not printable"
                raise ValueError(f"line {line}: the name {name!r:.60} {cause}")
            axes = [axis for axis in "xyz" if axis in row]
            end = [row.get(f"{axis}2", row[axis]) for axis in axes]
            wells[name] = Well(name, [row[axis] for axis in axes], end, row.get("rate"))
    return list(wells.values())


class WellTables(Table):
    """Wells from a table, and their rates over time from another."""

    file: File
    schedule: File | None = None

    @cached_property
    def rows(self) -> list[Well]:
        """The wells. They are read with the case, and travel with it to the other ranks."""
        wells = {well.name: well for well in read_wells(self.file)}
        for head, rate in (read_schedules(self.schedule) if self.schedule else {}).items():
            if (name := spelled_as(head, wells)) is None:
                raise ValueError(f"{self.schedule}: the column {head!r:.60} names no well")
            wells[name] = replace(wells[name], rate=rate)
        return list(wells.values())

    @model_validator(mode="after")
    def _read(self) -> Self:
        _ = self.rows
        return self
