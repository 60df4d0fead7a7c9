"""The tables and keys of a case file."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from mpi4py import MPI

from pydantic import BeforeValidator, Field, model_validator

from dolfinx_slgfem.cli.tables import Table, read_tables
from dolfinx_slgfem.cli.values import (
    Count,
    Counts,
    File,
    Formula,
    Formulas,
    Fraction,
    Part,
    Phases,
    Point,
    Tensor,
)
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["Boundary", "Case", "Data", "Mesh", "Method", "Output", "Source", "read_case"]


def _listed(value: Any) -> Any:
    """`[source]` for `[[source]]`."""
    return [value] if isinstance(value, dict) else value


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


class RobinValues(Table):
    """A∇u·n + alpha·u = value."""

    alpha: Formula
    value: Formula = 0.0


class Boundary(Table):
    """One condition on one part of the boundary."""

    one_of: ClassVar = {"dirichlet": (), "neumann": (), "robin": ()}

    where: Part
    dirichlet: Formula = None
    neumann: Formula = None
    robin: RobinValues | None = None


class Method(Table):
    """The arguments of `build_space`, and `rtol` of `Space.solve`."""

    oversampling: Count = 2
    num_modes: Count | None = None
    tolerance: Fraction | None = None
    degree: Annotated[int, Field(ge=0)] = 0
    local_solver: Literal["auto", "condensed", "submesh"] = "auto"
    rtol: Fraction | None = None

    def build_options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"rtol"})


class Output(Table):
    """What is reported and written."""

    directory: File = Path("results")
    probes: list[Point] = Field(default_factory=list)
    fluxes: list[Part] | None = None
    effective_conductivity: bool = False
    picture: bool = True
    save_space: bool = True


class Case(Table):
    """A whole case file. Its paths are relative to the current folder."""

    mesh: Mesh
    coefficient: Data
    reaction: Data | None = None
    boundary: Annotated[list[Boundary] | None, BeforeValidator(_listed)] = None
    source: Annotated[list[Source], BeforeValidator(_listed)] = Field(default_factory=list)
    method: Method = Method()
    output: Output = Output()

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        if not (self.source or self.boundary or self.output.effective_conductivity):
            raise ValueError("there is nothing to solve: add a [[source]] or a [[boundary]]")
        return self

    def writing_to(self, directory: Path) -> Self:
        """The same case with another folder for its results."""
        return self.model_copy(
            update={"output": self.output.model_copy(update={"directory": directory})}
        )


def read_case(path: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD) -> Case:
    """Read and check a case file. Collective."""
    file = Path(path)
    case = on_root(comm, lambda: read_tables(file, Case))
    if "directory" in case.output.model_fields_set:
        return case
    return case.writing_to(file.with_name(f"{file.stem}_results"))
