"""Values that may vary in time: numbers, expressions of t, and schedules."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from dolfinx_slgfem.cli.case.tables.expression import Expression
from dolfinx_slgfem.cli.case.tables.separation import separate
from dolfinx_slgfem.cli.case.tables.values import is_number, path_of
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.records import read_records
from dolfinx_slgfem.runtime.names import spelled_as

__all__ = [
    "Factor",
    "Schedule",
    "Value",
    "checked_value",
    "read_schedules",
    "terms_of",
    "value_at",
    "varies",
]

_NUMERAL = re.compile(r"[-+\u2212(.,]*\d")

type Factor = Callable[[float], float]


@dataclass(frozen=True)
class Schedule:
    """Each value holds from its time to the next, or if `linear` goes over into the next."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool = False

    @classmethod
    def checked(cls, times: Any, values: Any, linear: bool = False) -> Self:
        """The schedule, whose times must rise."""
        if (falls := np.diff(times) <= 0).any():
            first, second = times[falls.argmax() :][:2]
            raise ValueError(f"a schedule's times must rise, but {second:g} follows {first:g}")
        return cls(tuple(map(float, times)), tuple(map(float, values)), linear)

    def __call__(self, t: float) -> float:
        if self.linear:
            return float(np.interp(t, self.times, self.values))
        return self.values[max(0, int(np.searchsorted(self.times, t, side="right")) - 1)]


def read_schedules(path: Path, column: str | None = None) -> dict[str, Schedule]:
    """That of each column of a table with times, or of the one `column`."""
    with located(path):
        table = read_records(path, {"time": "t|times?|days?|hours?|seconds?"}, ["time"])
        heads = [head for head in table.heads if head and head != "time"]
        # A column without any number holds remarks.
        heads = [head for head in heads if any(map(_NUMERAL.match, table.text(head)))] or heads
        if column is not None:
            if (head := spelled_as(column, heads)) is None:
                raise ValueError(f"it has no column {column!r}, only {', '.join(heads):.200}")
            heads = [head]
        times, *columns = table.numbers(["time", *heads]).T
        return {h: Schedule.checked(times, c) for h, c in zip(heads, columns, strict=True)}


def _schedule(table: dict[str, Any], info: ValidationInfo) -> Schedule:
    given, column, linear = table.get("schedule"), table.get("column"), table.get("linear", False)
    if given is None or table.keys() - {"schedule", "column", "linear"} or type(linear) is not bool:
        raise ValueError(
            'a schedule is { schedule = [[time, value], ...] } or { schedule = "file.csv" }, '
            "and may also have a column, and linear = true"
        )
    if isinstance(given, str):
        first, *others = (found := read_schedules(path_of(given, info), column)).values()
        if others:
            raise ValueError(f"{given} has the columns {', '.join(found):.200}: give column")
        return Schedule(first.times, first.values, linear)
    pairs = isinstance(given, list) and all(isinstance(p, list) and len(p) == 2 for p in given)
    if not (given and pairs and all(is_number(entry) for pair in given for entry in pair)):
        raise ValueError(f"a schedule needs pairs of a time and a value, not {given!r:.60}")
    times, values = np.array(given, dtype=float).T
    return Schedule.checked(times, values, linear)


def checked_value(value: Any, info: ValidationInfo) -> Any:
    """A number, an expression or a schedule; or a vector of numbers and expressions."""
    if isinstance(value, list) and any(isinstance(entry, list) for entry in value):
        value = {"schedule": value}
    if isinstance(value, dict):
        return _schedule(value, info)
    for entry in value if isinstance(value, list) and len(value) in (2, 3) else [value]:
        if isinstance(entry, str):
            separate(entry)
        elif not is_number(entry):
            raise ValueError(f"needs a finite number or an expression in quotes, not {entry!r:.60}")
    return value


def terms_of(value: Any) -> list[tuple[Any, Factor | None]]:
    """The constant parts whose sum `value` is, each with its factor in time if it has one."""
    if isinstance(value, Schedule):
        return [(1.0, value)]
    if not isinstance(value, str):
        return [(value, None)]
    return [
        (1.0 if place == "1" else place, None if time == "1" else _factor(time))
        for place, time in separate(value)
    ]


def value_at(value: Any, t: float) -> Any:
    """A `Value` at the time `t`: a number, or an expression of the position alone."""
    if isinstance(value, list) or not varies(value):
        return value
    terms = [(part, factor(t) if factor else 1.0) for part, factor in terms_of(value)]
    if not any(isinstance(part, str) for part, _ in terms):
        return sum(part * weight for part, weight in terms)
    return " + ".join(f"({part}) * {weight!r}" for part, weight in terms)


def varies(value: Any) -> bool:
    """Whether a `Value` depends on the time."""
    entries = value if isinstance(value, list) else [value]
    return any(factor is not None for entry in entries for _, factor in terms_of(entry))


def _factor(text: str) -> Factor:
    expression = Expression(text, of_time=True)
    return lambda t: float(expression(np.array([[t]]))[0])


Value = Annotated[Any, PlainValidator(checked_value)]
