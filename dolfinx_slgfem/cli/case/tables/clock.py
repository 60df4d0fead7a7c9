"""The unit and the origin of a case's time, by which dates and clock times become numbers."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
from pydantic import ValidationInfo

from dolfinx_slgfem.io.dates import Moment, is_moment, read_moments
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["UNIT_WORDS", "Clock", "as_moment", "clock_of", "is_dated", "unit_named"]

_DAY = 86400.0
# The seconds in each unit, and how headings spell it.
_UNITS = {
    "second": (1.0, "s|secs?|seconds?"),
    "minute": (60.0, "mins?|minutes?"),
    "hour": (3600.0, "h|hrs?|hours?"),
    "day": (_DAY, "d|days?"),
    "week": (7 * _DAY, "wk|weeks?"),
    "year": (365.25 * _DAY, "a|y|yrs?|years?"),
}
UNIT_WORDS = "|".join(spellings for _, spellings in _UNITS.values())
_ADVICE = 'in [time], set unit to that of the other data, such as unit = "day"'


def unit_named(word: str) -> str | None:
    """The unit of time that the word stands for, if any."""
    for unit, (_, spellings) in _UNITS.items():
        if re.fullmatch(spellings, word.strip(), re.IGNORECASE):
            return unit
    return None


def is_dated(value: Any) -> bool:
    """Whether a value of a case file is a date or a clock time."""
    return is_moment(value) if isinstance(value, str) else isinstance(value, date | time)


def as_moment(value: Any) -> Moment:
    """A date or a clock time of a case file, with or without quotes."""
    return read_moments([str(value).strip()], lambda _: "the time")[0]


@dataclass
class Clock:
    """What `[time]` says about times, and what the schedules that were read so far say."""

    unit: str | None = None
    origin: Moment | None = None  # the moment of t = 0
    origin_is_given: bool = False  # by `[time] start`, and not by the first schedule
    heading_unit: str | None = None  # the first that a table's heading has named

    @classmethod
    def checked(cls, unit: Any) -> "Clock":
        """The clock for the key `unit`."""
        if unit is None:
            return cls()
        if not isinstance(unit, str) or unit_named(unit) is None:
            raise ValueError(f"unit must be one of {', '.join(_UNITS)}, not {unit!r:.40}")
        return cls(unit_named(unit))

    @property
    def origin_text(self) -> str:
        """The moment of t = 0, as messages write it."""
        return _text(self.origin)

    def of_numbers(self, times: Floats, heading: str) -> Floats:
        """Times in the unit that their `heading` names, if it does, in the case's unit."""
        unit = unit_named(heading)
        if self.unit and heading.strip("- ") and unit is None:
            raise ValueError(f"the unit of its times, {heading!r}, is none of {', '.join(_UNITS)}")
        if self.unit and unit:
            return times * _UNITS[unit][0] / _UNITS[self.unit][0]
        self.heading_unit = self.heading_unit or unit
        if unit and unit != self.heading_unit:
            raise ValueError(
                f"its times are in {unit}s, and another table's in {self.heading_unit}s: {_ADVICE}"
            )
        return times

    def of_moments(self, moments: list[Moment]) -> Floats:
        """The times of dates or clock times. The earliest is t = 0, unless `start` is one."""
        if self.unit is None:
            raise ValueError(f"dates and clock times need a unit: {_ADVICE}")
        reference = moments[0] if self.origin is None else self.origin
        for moment in moments:
            if _kind(moment) != _kind(reference):
                raise ValueError(
                    f"{_text(moment)} is {_kind(moment)}, and {_text(reference)} is "
                    f"{_kind(reference)}: write all times, and [time] start, in one way"
                )
        stamps: list[Any] = moments
        if self.origin is None:
            self.origin = min(stamps)
        if not self.origin_is_given and min(stamps) != self.origin:
            raise ValueError(
                f"it begins at {_text(min(stamps))}, and another schedule at {self.origin_text}: "
                "in [time], set start to the date or clock time of t = 0"
            )
        seconds = np.array([(stamp - self.origin).total_seconds() for stamp in stamps])
        return seconds / _UNITS[self.unit][0]


def clock_of(info: ValidationInfo) -> Clock:
    """The clock of the case that is being read."""
    context = {} if info.context is None else info.context
    return context.setdefault("clock", Clock())


def _kind(moment: Moment) -> str:
    if isinstance(moment, timedelta):
        return "a clock time"
    return "a date with a time zone" if moment.tzinfo else "a date without a time zone"


def _text(moment: Moment | None) -> str:
    text = str(moment)
    return text.removesuffix(" 00:00:00") if isinstance(moment, datetime) else text
