"""The tables of a case file that give a quantity over the domain."""

from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.values import (
    Count,
    Counts,
    File,
    Formulas,
    Lengths,
    Phases,
    Point,
    Tensor,
)
from dolfinx_slgfem.io.fields.read import Reading

__all__ = ["FILE_KEYS", "Data", "Source"]


# The arguments of `read_field`.
FILE_KEYS = (
    "shape",
    "bounds",
    "layer",
    "phases",
    "array",
    "dtype",
    "top_first",
    "voxel_size",
    "crop",
)

type Ends[T] = Annotated[list[T], Field(min_length=2, max_length=2)]


class Data(Table):
    """A quantity that varies over the domain."""

    value: Tensor = None
    file: File | None = None  # before `expression`, whose check looks at it
    expression: Formulas = None
    tags: Annotated[dict[str, Tensor], Field(min_length=1)] | None = None
    shape: Counts | None = None
    bounds: list[Ends[float]] | None = None
    layer: Count | None = None
    phases: Phases = None
    array: Annotated[str, Field(min_length=1)] | None = None
    dtype: str | None = None
    top_first: bool | None = None
    voxel_size: Lengths = None
    crop: list[Ends[int]] | None = None

    @property
    def one_of(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        """Beside a file, an expression is no choice of its own: it maps the file's values."""
        others = ("value", "expression", "tags") if self.file is None else ("value", "tags")
        return dict.fromkeys(others, ()) | {"file": FILE_KEYS}

    @cached_property
    def readings(self) -> list[Reading]:
        """What `file` holds, once it has been read."""
        return []


class Source(Data):
    """One term of the source of the solve called `name`."""

    name: Annotated[str, Field(pattern=r"^[^\p{C}]+$", max_length=100)] = "u"
    point: Point | None = None
    rate: float | None = None

    @property
    def one_of(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        return super().one_of | {"point": ("rate",)}

    @model_validator(mode="after")
    def _check_well(self) -> Self:
        if self.point is not None and self.rate is None:
            raise ValueError("point needs a rate")
        return self
