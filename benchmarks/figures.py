"""Figures that may be missing, and tables of them over several rounds."""

import re
from collections.abc import Iterable, Sequence
from math import inf, isnan, nan
from statistics import median_low
from typing import Any, NamedTuple

_RATIO = re.compile("÷|times as fast|break-even|figure", re.IGNORECASE)  # in a column's name


class Missing(float):
    """What was not measured: NaN as a number, and empty as a group of figures."""

    def __getitem__(self, key: str) -> "Missing":
        return self

    def items(self) -> list[Any]:
        return []


MISSING = Missing(nan)


class Figures(dict[str, Any]):
    """Nested figures, of which any may be missing."""

    @classmethod
    def of(cls, value: Any) -> Any:
        return cls({k: cls.of(v) for k, v in value.items()}) if isinstance(value, dict) else value

    def __missing__(self, key: str) -> Missing:
        return MISSING


def by_round(results: dict[str, list[Any]]) -> list[Figures]:
    """All benchmarks' figures in each round. One with fewer rounds repeats its own."""
    count = max(map(len, results.values()), default=1)
    return [
        Figures.of({name: rounds[k % len(rounds)] for name, rounds in results.items()})
        for k in range(count)
    ]


class Table(NamedTuple):
    """That of one round."""

    columns: list[str]
    rows: list[list[Any]]


def table(header: str, rows: Iterable[Iterable[Any]]) -> Table:
    """The header's columns are separated by bars."""
    return Table(header.split("|"), list(map(list, rows)))


def labelled(first: str, *groups: Figures) -> Table:
    """The table of figures that are labelled by row and by column."""
    rows = dict(row for group in groups for row in group.items())
    columns = list({key: 0 for row in rows.values() for key in row})
    lines = ([name, *(row.get(column, "") for column in columns)] for name, row in rows.items())
    return table("|".join([first, *(columns or ["Seconds"])]), lines)


def markdown(rounds: Sequence[Table]) -> str:
    """One table of the rounds' medians. A ratio has its range too."""
    columns = rounds[0].columns
    lines = [columns, ["---"] * len(columns)]
    for rows in zip(*(one.rows for one in rounds), strict=True):
        cells = zip(columns, zip(*rows, strict=True), strict=True)
        lines.append([_cell(values, bool(_RATIO.search(name))) for name, values in cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(values: Sequence[Any], is_ratio: bool) -> str:
    middle = _text(median_low(values))
    low = _text(min(values))
    high = _text(max(values))
    return f"{middle} ({low}–{high})" if is_ratio and low != high else middle


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if isnan(value) or value == inf:
        return "never" if value == inf else "not measured"
    if 0 < abs(value) < 1e-2:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:.3g}" if value < 999 else f"{value:.0f}"
