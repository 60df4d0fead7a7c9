"""The tables of a case file that give a quantity over the domain."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from dolfinx_slgfem.cli.case.tables import Table
from dolfinx_slgfem.cli.case.values import (
    Count,
    Counts,
    File,
    Formulas,
    Phases,
    Point,
    Tensor,
)
from dolfinx_slgfem.io.fields.read import Reading

__all__ = ["Data", "Source"]


class Data(Table):
    """A quantity that varies over the domain."""

    one_of: ClassVar[dict[str, tuple[str, ...]]] = {
        "value": (),
        "expression": (),
        "tags": (),
        "file": ("shape", "bounds", "layer", "phases"),
    }

    value: Tensor = None
    expression: Formulas = None
    tags: Annotated[dict[str, Tensor], Field(min_length=1)] | None = None
    file: File | None = None
    shape: Counts | None = None
    bounds: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    layer: Count | None = None
    phases: Phases = None

    @cached_property
    def readings(self) -> list[Reading]:
        """What `file` holds, once it has been read."""
        return []


class Source(Data):
    """One term of the source of the solve called `name`."""

    one_of: ClassVar = Data.one_of | {"point": ("rate",)}

    name: Annotated[str, Field(pattern=r"^[^\p{C}]+$", max_length=100)] = "u"
    point: Point | None = None
    rate: float | None = None

    @model_validator(mode="after")
    def _check_well(self) -> Self:
        if self.point is not None and self.rate is None:
            raise ValueError("point needs a rate")
        return self
