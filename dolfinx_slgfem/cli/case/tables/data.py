"""The tables of a case file that give a quantity over the domain."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.values import (
    Count,
    Counts,
    File,
    Formulas,
    Lengths,
    Phases,
    Tensor,
)
from dolfinx_slgfem.io.fields.read import Reading

__all__ = ["FILE_KEYS", "Data", "Quantity"]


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

    def with_keys(self, **keys: Any) -> Self:
        """The table with other values for these `keys`, and with nothing read yet."""
        own = {key: getattr(self, key) for key in type(self).model_fields}
        return self.model_construct(self.model_fields_set, **own | keys)

    @cached_property
    def readings(self) -> list[Reading]:
        """What `file` holds, once it has been read."""
        return []


def _quantity(value: Any) -> Any:
    """A bare number or expression stands for the table that holds it."""
    if isinstance(value, dict | Data):
        return value
    return {"expression" if isinstance(value, str) else "value": value}


Quantity = Annotated[Data, BeforeValidator(_quantity)]
