"""The table `[mesh]` of a case file."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from dolfinx_slgfem.cli.case.tables import Table
from dolfinx_slgfem.cli.case.values import (
    Count,
    Counts,
    File,
    Point,
)

__all__ = ["Mesh"]


class Mesh(Table):
    """The coarse mesh, from a file or as a box, and its subdivision."""

    one_of: ClassVar = {"file": (), "size": ("cells", "origin", "cell_type")}

    file: File | None = None
    size: Point | None = None
    cells: Counts | None = None
    origin: Point | None = None
    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None
    subdivisions: Annotated[Count, Field(ge=2)]

    @model_validator(mode="after")
    def _check_box(self) -> Self:
        if self.size is not None:
            d = len(self.size)
            if len(self.cells or []) != d or len(self.origin or self.size) != d:
                raise ValueError(f"size has {d} entries, and needs cells (and origin) with as many")
            if min(self.size) <= 0 or not 1e-250 < math.prod(self.size) < 1e250:
                raise ValueError(f"size must be positive, with a finite volume, not {self.size}")
            if self.cell_type and self.cell_type.endswith("hedron") != (d == 3):
                raise ValueError(f"the cell_type {self.cell_type} does not fit a box in {d}D")
        return self
