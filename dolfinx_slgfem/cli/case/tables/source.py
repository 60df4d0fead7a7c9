"""The tables `[[source]]` and `[[boundary]]` of a case file."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.data import Data
from dolfinx_slgfem.cli.case.tables.schedule import Value, checked_value
from dolfinx_slgfem.cli.case.tables.values import Formula, Part, Point, checked_formulas, lower

__all__ = ["Boundary", "Source"]

type Axis = Annotated[int, Field(ge=0, le=2)]


class Source(Data):
    """One term of the source of the solve called `name`."""

    value: Value = None
    name: Annotated[str, Field(pattern=r"^[^\p{C}]+$", max_length=100)] = "u"
    point: Point | None = None
    rate: Value = None
    line: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    factor: Value = None
    force: Point | None = None
    radius: Annotated[float, Field(gt=0)] | None = Field(None, repr=False)
    skin: float | None = Field(None, repr=False)
    pressure: Value = Field(None, repr=False)

    @property
    def one_of(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        return super().one_of | {"point": ("force",), "line": ()}

    @property
    def strength(self) -> Any:
        """The `Value` of the well or the density; None for one from a file or by tag."""
        expression = None if self.file else self.expression
        given = (self.rate, self.pressure, self.force, self.value, expression)
        return next((value for value in given if value is not None), None)

    @field_validator("expression", mode="plain")
    @classmethod
    def _check_expression(cls, value: Any, info: ValidationInfo) -> Any:
        return (checked_formulas if info.data.get("file") else checked_value)(value, info)

    @model_validator(mode="after")
    def _check_well(self) -> Self:
        well = "point" if self.point else "line" if self.line else None
        if self.radius is not None:
            if not well or self.force or (self.rate is None) == (self.pressure is None):
                raise ValueError("radius needs a point or a line, and either a rate or a pressure")
            return self
        for key in ("pressure", "skin"):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} is that of a well's bore, and needs its radius")
        if well and (self.rate is None) == (self.force is None):
            raise ValueError(f"{well} needs a rate, or for a point load a force")
        if not well and self.rate is not None:
            given = next(key for key in self.one_of if getattr(self, key) is not None)
            raise ValueError(f"rate goes with point or line, not with {given}")
        return self


def _axes(value: Any) -> Any:
    """The numbers of axes that may be given by their letters."""
    listed = list(value) if isinstance(value, list | str) else [value]
    letters = ("x", "y", "z")
    return [letters.index(lower(entry)) if lower(entry) in letters else entry for entry in listed]


class RobinValues(Table):
    """A∇u·n + alpha·u = value."""

    alpha: Formula
    value: Value = 0.0


class Boundary(Table):
    """One condition on one part of the boundary."""

    one_of: ClassVar = {
        "dirichlet": ("components",),
        "neumann": (),
        "robin": (),
        "pressure": (),
        "periodic": (),
    }

    where: Part
    dirichlet: Value = None
    neumann: Value = None
    robin: RobinValues | None = None
    components: Annotated[list[Axis] | None, BeforeValidator(_axes)] = Field(None, repr=False)
    pressure: Formula = Field(None, repr=False)
    periodic: Part = Field(None, repr=False)  # the side that is joined to `where`

    @property
    def parts(self) -> list[int | str]:
        """Those of the boundary that it is for."""
        return [self.where] if self.periodic is None else [self.where, self.periodic]

    @property
    def value(self) -> Any:
        """The condition's right-hand side."""
        if self.robin is not None:
            return self.robin.value
        if self.pressure is not None:
            return self.pressure
        return self.neumann if self.dirichlet is None else self.dirichlet
