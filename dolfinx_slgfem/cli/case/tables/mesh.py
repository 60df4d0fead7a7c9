"""The table `[mesh]` of a case file."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AliasChoices, Field, PlainValidator, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.values import (
    Count,
    Counts,
    File,
    Point,
)
from dolfinx_slgfem.mesh.lattice import Subdivisions, checked_subdivisions

__all__ = ["READ_KEYS", "Mesh"]

_LARGEST = 1e250  # a volume that leaves room for products in floating point
READ_KEYS = ("facet_file", "cell_tags", "facet_tags", "grid", "scale", "curved")  # of `read_mesh`


def _subdivisions(value: Any) -> Subdivisions:
    if type(value) not in (int, list):
        raise ValueError(f"should be a valid integer, not {value!r:.60}")
    if isinstance(value, int) and value < 2:
        raise ValueError(f"should be greater than or equal to 2, not {value}")
    return checked_subdivisions(value)


class Mesh(Table):
    """The coarse mesh, from a file, as a box or else from the coefficient, and its subdivision."""

    one_of: ClassVar = {"file": READ_KEYS, "size": ("cells", "origin", "cell_type")}

    file: File | None = None
    facet_file: File | None = Field(
        default=None, validation_alias=AliasChoices("facets", "facet_file")
    )
    cell_tags: str | None = None
    facet_tags: str | None = None
    grid: str | None = None
    scale: Annotated[float, Field(gt=0)] | None = None
    curved: bool | None = None
    size: Point | None = None
    cells: Counts | None = None
    origin: Point | None = None
    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None
    subdivisions: Annotated[Subdivisions, PlainValidator(_subdivisions)] | None = None
    refine: Count | None = None
    thickness: Annotated[float, Field(gt=0)] | None = None

    @property
    def from_field(self) -> bool:
        """Whether the mesh is made from the coefficient's file."""
        return self.model_fields_set <= {"subdivisions", "refine", "thickness"}

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.from_field:
            return self
        super()._check_choice()  # type: ignore[operator]
        if self.refine is not None:
            raise ValueError(
                "refine is for a mesh made from the coefficient's file: "
                "leave it out, and raise subdivisions for a finer mesh"
            )
        if self.subdivisions is None:
            raise ValueError("the key subdivisions is missing")
        return self

    @model_validator(mode="after")
    def _check_box(self) -> Self:
        if self.size is not None:
            d = len(self.size)
            if len(self.cells or []) != d or len(self.origin or self.size) != d:
                raise ValueError(f"size has {d} entries, and needs cells (and origin) with as many")
            if min(self.size) <= 0 or not 1 / _LARGEST < math.prod(self.size) < _LARGEST:
                raise ValueError(f"size must be positive, with a finite volume, not {self.size}")
            if self.cell_type and self.cell_type.endswith("hedron") != (d == 3):
                raise ValueError(f"the cell_type {self.cell_type} does not fit a box in {d}D")
        return self
