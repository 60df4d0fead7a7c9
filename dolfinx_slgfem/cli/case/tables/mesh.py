"""The table `[mesh]` of a case file."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AliasChoices, BeforeValidator, Field, PlainValidator, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.values import (
    Count,
    Counts,
    File,
    Point,
    lower,
)
from dolfinx_slgfem.mesh.lattice import Subdivisions, checked_subdivisions

__all__ = ["READ_KEYS", "Mesh"]

_LARGEST = 1e250  # a volume that leaves room for products in floating point
_HIGHEST_DEGREE = 8
READ_KEYS = ("facet_file", "cell_tags", "facet_tags", "grid", "scale", "curved")  # of `read_mesh`
_FIELD_KEYS = {"subdivisions", "refine", "thickness", "overlay", "element_degree", "check"}
_FIELD_KEYS |= {"discretization"}


def _subdivisions(value: Any) -> Subdivisions:
    if type(value) not in (int, list):
        raise ValueError(f"should be a valid integer, not {value!r:.60}")
    if isinstance(value, int) and value < 2:
        raise ValueError(f"should be greater than or equal to 2, not {value}")
    return checked_subdivisions(value)


def _overlay(value: Any) -> Any:
    counts = value if isinstance(value, list) and len(value) in (2, 3) else [value]
    are_counts = all(type(count) is int and 1 <= count <= 10**6 for count in counts)
    if not (are_counts or isinstance(value, bool)):
        raise ValueError(
            f"needs true, a count of coarse cells, or one for each axis, not {value!r:.60}"
        )
    return value


def _check(value: Any) -> Any:
    if not (isinstance(value, bool) or lower(value) in ("finer", "degree")):
        raise ValueError(f'needs true, "finer" or "degree", not {value!r:.60}')
    return lower(value)


class Mesh(Table):
    """A mesh from a file, a box or the coefficient, which is subdivided or gets an overlay."""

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
    overlay: Annotated[Any, PlainValidator(_overlay)] = False
    element_degree: Annotated[int, Field(ge=1, le=_HIGHEST_DEGREE)] = 1
    check: Annotated[Any, PlainValidator(_check)] = False
    discretization: Annotated[Literal["elements", "two-point"] | None, BeforeValidator(lower)] = (
        None
    )

    @property
    def one_of(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        """Beside a file, `cells` are those of its overlay."""
        counts = () if self.overlay else ("cells",)
        return {"file": READ_KEYS, "size": (*counts, "origin", "cell_type")}

    @property
    def overlay_cells(self) -> int | list[int] | None:
        """The coarse cells of the overlay, or None for the default."""
        if not isinstance(self.overlay, bool):
            return self.overlay
        return None if self.file is None else self.cells

    @property
    def is_lattice(self) -> bool:
        """Whether the mesh is subdivided, with elements of degree 1."""
        return not (self.overlay or self.is_two_point) and self.element_degree == 1

    @property
    def is_two_point(self) -> bool:
        return self.discretization == "two-point"

    @property
    def from_field(self) -> bool:
        """Whether the mesh is made from the coefficient's file."""
        return self.model_fields_set <= _FIELD_KEYS

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.from_field and self.overlay:
            raise ValueError(
                "overlay goes with file or size: a mesh that is made from the coefficient's file "
                "needs none"
            )
        if self.from_field:
            return self
        super()._check_choice()  # type: ignore[operator]
        if self.refine is not None:
            finer = "" if self.overlay else ", and raise subdivisions for a finer mesh"
            raise ValueError(
                f"refine is for a mesh made from the coefficient's file: leave it out{finer}"
            )
        if self.subdivisions is None and not (self.overlay or self.is_two_point):
            raise ValueError(
                "the key subdivisions is missing. To solve the mesh as it is, set overlay = true"
            )
        if self.subdivisions is not None and self.overlay:
            raise ValueError("overlay solves the mesh as it is: leave out subdivisions, or overlay")
        if self.file and self.cells and not isinstance(self.overlay, bool):
            raise ValueError("cells and overlay both count the coarse cells: leave out cells")
        return self

    @model_validator(mode="after")
    def _check_degree(self) -> Self:
        if self.check == "degree" and self.element_degree == _HIGHEST_DEGREE:
            raise ValueError('there is no higher element_degree to check with: set check = "finer"')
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
