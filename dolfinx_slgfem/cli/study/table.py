"""The points of a study, their results, and the CSV file that holds them."""

import csv
import io
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields
from itertools import pairwise
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from dolfinx_slgfem.io.files import decode, located

__all__ = ["Point", "Result", "Results", "grouped", "load_results", "rates", "save_results"]

# A spreadsheet takes text that starts with one of these for a formula, or drops the quote.
_ACTIVE = ("=", "+", "-", "@", "'")


@dataclass(frozen=True)
class Point:
    """One solve: a problem on two meshes, a source, and a space."""

    case: str  # stands for the fine mesh, the coefficient and the boundary conditions
    subdivisions: int  # on an overlay, minus the factor by which its cells are refined
    source: str
    method: Literal["slgfem", "sampled", "slod", "slod-collocation", "lod"]
    degree: int
    oversampling: int
    num_modes: int | None = None
    tolerance: float | None = None  # of a sampled space, the error that it is to meet
    rim: Literal["zero", "open"] = "zero"  # only the SL-GFEM's can be open

    @property
    def has_rate(self) -> bool:
        """Whether its error falls with H. A sampled space takes the modes that its error needs."""
        return self.method != "sampled" or self.num_modes is not None

    @property
    def relative_size(self) -> float:
        """H, up to a factor that all points of a case share."""
        return self.subdivisions if self.subdivisions > 0 else -1 / self.subdivisions

    def without(self, field: str) -> tuple[object, ...]:
        """What the points have in common that differ from this one in `field` alone."""
        return tuple(value for name, value in vars(self).items() if name != field)


@dataclass(frozen=True)
class Result:
    """What a point gave. One that failed has no error, and the cause in its note."""

    H: float  # the largest extent of a coarse cell along an axis
    seconds: float  # CPU time of all ranks since the point before, shared work included
    error: float | None = None
    dimension: int | None = None
    width: float | None = None  # the SL-GFEM's largest Kolmogorov width
    riesz_constant: float | None = None  # the SLOD's
    note: str = ""


type Results = dict[Point, Result]

_COLUMNS = [field.name for field in (*fields(Point), *fields(Result))]
_NEEDED = [name for name in _COLUMNS if name != "rim"]  # older tables have only zero rims


def grouped[K](points: Iterable[Point], key: Callable[[Point], K]) -> dict[K, list[Point]]:
    """The points with each `key`, in their order."""
    groups: dict[K, list[Point]] = {}
    for point in points:
        groups.setdefault(key(point), []).append(point)
    return groups


def rates(results: Results) -> dict[Point, float]:
    """Each point's observed order in H, against the same point on the next coarser mesh."""
    found = {}
    measured = (point for point, result in results.items() if result.error and point.has_rate)
    others = grouped(measured, lambda point: point.without("subdivisions"))
    for series in others.values():
        series.sort(key=lambda point: -point.subdivisions)
        for coarser, point in pairwise(series):
            gain = (results[coarser].error or 0) / (results[point].error or 1)
            found[point] = math.log(gain, coarser.relative_size / point.relative_size)
    return found


def load_results(path: Path) -> Results:
    """The rows of a file that `save_results` wrote, and none if there is no such file."""
    text = decode(path.read_bytes()) if path.exists() else ""
    if not text.strip():
        return {}
    separator = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.DictReader(io.StringIO(text), delimiter=separator)
    with located(f"{path} is not a study's table; move it away, or choose another folder"):
        try:
            rows = [(reader.line_num, row) for row in reader]
        except csv.Error as error:
            raise ValueError(error) from None
        missing = [name for name in _NEEDED if name not in (reader.fieldnames or ())]
        if missing:
            raise ValueError(f"it lacks the column {missing[0]}")
        return dict(_parse(number, row) for number, row in rows if any(row.values()))


def _parse(number: int, row: dict[str, str]) -> tuple[Point, Result]:
    if None in row or None in row.values():
        raise ValueError(f"line {number} has too many or too few entries")
    values = {name: text.removeprefix("'") for name, text in row.items() if text}
    try:
        return _POINT.validate_python(values), _RESULT.validate_python(values)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise ValueError(f"line {number}: {error['loc'][0]}: {error['msg']}") from None


_POINT = TypeAdapter(Point)
_RESULT = TypeAdapter(Result)


def save_results(path: Path, results: Results) -> None:
    """Write a row for each point, with its rate. The old file stays until the new one is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.unfinished")
    orders = rates(results)
    with unfinished.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, [*_COLUMNS[:-1], "rate", "note"], lineterminator="\n")
        writer.writeheader()
        for point, result in results.items():
            rate = f"{orders[point]:.2f}" if point in orders else None
            row = {name: _inert(value) for name, value in (asdict(point) | asdict(result)).items()}
            writer.writerow(row | {"rate": rate})
    unfinished.replace(path)


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_ACTIVE) else value
