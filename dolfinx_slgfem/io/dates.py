"""Dates and clock times, as people and programs write them."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta

__all__ = ["Moment", "is_clock_time", "is_moment", "read_moments"]

# A date with its time of day, or a clock time alone, as the time since midnight.
type Moment = datetime | timedelta

_CLOCK = re.compile(
    r"(?P<hours>\d{1,5}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d|\d{4}[-/]\d\d?$|.*[A-Za-z]{3}\W*\d")
# The forms of `strptime`, after `_plain` has made a space of each separator but the point.
_FORMS = (
    "%Y %m %d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%Y %m",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%d %b %Y",
    "%d %b %y",
    "%b %d %Y",
    "%b %Y",
)


def is_clock_time(word: str) -> bool:
    """Whether the word is a clock time without a date."""
    return _CLOCK.match(word) is not None


def is_moment(word: str) -> bool:
    """Whether the word is meant as a date or a clock time, and not as a number."""
    return _DATE.match(word) is not None or _CLOCK.search(word) is not None


def read_moments(words: Sequence[str], place: Callable[[int], str]) -> list[Moment]:
    """Dates that are all written in one form, or else clock times.

    For a message, `place(i)` says where word `i` stands.
    """
    clocks = [_CLOCK.search(word) for word in words]
    times = [_since_midnight(clock) if clock else timedelta() for clock in clocks]
    if all(map(is_clock_time, words)):
        return list(times)
    days = _days([_CLOCK.sub("", word).rstrip("T ,") for word in words], words, place)
    moments: list[Moment] = []
    for day, time, clock in zip(days, times, clocks, strict=True):
        zone = (clock and clock["zone"]) or ""
        midnight = f"{day.isoformat()}T00:00{'Z' if zone.isalpha() else zone}"
        moments.append(datetime.fromisoformat(midnight) + time)
    return moments


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hours = int(clock["hours"])
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].upper() == "PM")
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    return timedelta(hours=hours, minutes=int(clock["minutes"]), seconds=seconds)


def _days(texts: list[str], words: Sequence[str], place: Callable[[int], str]) -> list[date]:
    """The dates, by the only form that fits them all."""
    readings: dict[str, list[date]] = {form: [] for form in _FORMS}
    for index, text in enumerate(map(_plain, texts)):
        for form in list(readings):
            try:
                readings[form].append(datetime.strptime(text, form).date())
            except ValueError:
                del readings[form]
        if not readings:
            form = "in the form of those above it" if index else "that we can read"
            raise ValueError(
                f"{place(index)}: {words[index]!r:.40} is no date {form}: write dates as "
                "2021-03-31 or 2021-03-31 14:30"
            )
    first, *others = readings.values()
    for other in others:
        for index, (one, another) in enumerate(zip(first, other, strict=True)):
            if one != another:
                raise ValueError(
                    f"{place(index)}: {words[index]!r} may be {one} or {another}: write the year "
                    "first, and then the month"
                )
    return first


def _plain(text: str) -> str:
    """The date with single spaces between its parts, and three letters for a month's name."""
    text = re.sub(r"([A-Za-z]{3})[A-Za-z]*\.?", r" \1 ", text.upper().replace("JLY", "JUL"))
    return " ".join(re.sub(r"[-/,']|\. ", " ", text).split())
