"""The table `[ensemble]` of a case file."""

import glob
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.values import Count, Lengths, path_of

__all__ = ["Ensemble"]

_MOST_MEMBERS = 10**6
_WIDEST = 5  # standard deviation of a logarithm: its factors span 17 orders of magnitude


def _files(value: Any, info: ValidationInfo) -> list[Path]:
    """The paths of a list, in which a pattern stands for its matches."""
    entries = value if isinstance(value, list) else [value]
    paths = [path for entry in entries for path in _matches(entry, info)]
    if len(paths) < 2:
        raise ValueError(f"needs at least 2 files, and has {len(paths)}")
    path, count = Counter(path.resolve() for path in paths).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{path.name} is listed twice")
    return paths


def _matches(entry: Any, info: ValidationInfo) -> list[Path]:
    path = path_of(entry, info)
    if path.exists():
        return [path]
    folder = info.context["folder"] if info.context else Path()
    pattern = path.relative_to(folder) if path.is_relative_to(folder) else path
    names = glob.glob(str(pattern), root_dir=folder)  # noqa: PTH207
    if not names:
        raise ValueError(f"no file matches {path}")
    return [folder / name for name in sorted(names, key=_by_numbers)]


def _by_numbers(name: str) -> list[int | str]:
    """The key that puts k2 before k10."""
    parts = re.split("([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


class Ensemble(Table):
    """The media to solve the case for: `files`, or `count` log-normal factors on its own."""

    one_of: ClassVar = {"files": (), "count": ("sigma", "length", "seed")}

    files: Annotated[list[Path], PlainValidator(_files)] | None = None
    count: Annotated[int, Field(ge=2, le=_MOST_MEMBERS)] | None = None
    sigma: Annotated[float, Field(gt=0, le=_WIDEST)] | None = None
    length: Lengths = None
    seed: Annotated[int, Field(ge=0)] | None = None
    checks: Count = 5

    @property
    def size(self) -> int:
        """The number of members."""
        return self.count or len(self.files or [])

    @model_validator(mode="after")
    def _check_field(self) -> Self:
        if self.count and (self.sigma is None or self.length is None):
            raise ValueError(
                "count needs sigma, the standard deviation of the factor's natural logarithm, and "
                "length, its correlation length"
            )
        return self
