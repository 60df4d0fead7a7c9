"""Values that may vary in time: numbers, expressions of t, and schedules."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from dolfinx_slgfem.cli.case.tables.clock import Clock, as_moment, clock_of, is_dated
from dolfinx_slgfem.cli.case.tables.expression import Expression
from dolfinx_slgfem.cli.case.tables.pulses import pulse_times
from dolfinx_slgfem.cli.case.tables.schedule_files import Schedule, read_schedule
from dolfinx_slgfem.cli.case.tables.separation import separate
from dolfinx_slgfem.cli.case.tables.values import is_number, path_of

__all__ = [
    "Factor",
    "Schedule",
    "Value",
    "checked_value",
    "switches_of",
    "terms_of",
    "value_at",
    "varies",
]

type Factor = Callable[[float], float]


def _schedule(table: dict[str, Any], info: ValidationInfo) -> Schedule:
    given = table.get("schedule")
    column = table.get("column")
    linear = table.get("linear", False)
    if given is None or table.keys() - {"schedule", "column", "linear"} or type(linear) is not bool:
        raise ValueError(
            'a schedule is { schedule = [[time, value], ...] } or { schedule = "file.csv" }, '
            "and may also have a column, and linear = true"
        )
    if isinstance(given, str):
        wanted = None if column is None else str(column)
        schedule = read_schedule(path_of(given, info), wanted, clock_of(info))
    else:
        schedule = _listed(given, clock_of(info))
    return replace(schedule, linear=linear)


def _listed(pairs: Any, clock: Clock) -> Schedule:
    """The schedule of pairs of a time and a value."""
    are_pairs = isinstance(pairs, list) and all(isinstance(p, list) and len(p) == 2 for p in pairs)
    if pairs and are_pairs and all(is_number(value) for _, value in pairs):
        times = [time for time, _ in pairs]
        values = np.array([value for _, value in pairs], dtype=float)
        if all(map(is_number, times)):
            return Schedule.checked(np.array(times, dtype=float), values)
        if all(map(is_dated, times)):
            return Schedule.checked(clock.of_moments(list(map(as_moment, times))), values)
    raise ValueError(f"a schedule needs pairs of a time and a value, not {pairs!r:.60}")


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


def switches_of(value: Any, start: float, end: float, width: float) -> list[float]:
    """The times of a schedule, or those of an expression's pulses that are shorter than `width`."""
    if isinstance(value, Schedule):
        return list(value.times)
    if not isinstance(value, str):
        return []
    factors = {time for _, time in separate(value)} - {"1"}
    return [t for text in factors for t in pulse_times(text, start, end, width).tolist()]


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
