"""The tables and keys of a case file."""

import math
import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from mpi4py import MPI

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from dolfinx_slgfem.cli.expression import Expression
from dolfinx_slgfem.cli.tables import Table, read_tables
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["Boundary", "Case", "Data", "Mesh", "Method", "Output", "Source", "read_case"]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


def _tensor(value: Any) -> Any:
    """A number, the diagonal of a tensor, or its rows."""
    if _is_number(value):
        return value
    if isinstance(value, list) and len(value) in (2, 3):
        rows = all(isinstance(row, list) and len(row) == len(value) for row in value)
        if all(map(_is_number, [v for row in value for v in row] if rows else value)):
            return value
    raise ValueError(f"needs a finite number, a tensor's diagonal or its rows, not {value!r:.60}")


def _formula(value: Any) -> Any:
    if isinstance(value, str):
        return Expression(value).text
    if not _is_number(value):
        raise ValueError(f"needs a finite number or an expression in quotes, not {value!r:.60}")
    return value


def _formulas(value: Any) -> Any:
    """One expression, or one for each entry of a tensor's diagonal."""
    return [str(_formula(v)) for v in value] if isinstance(value, list) else str(_formula(value))


def _part(value: Any) -> Any:
    if type(value) not in (int, str):
        raise ValueError(f"needs a side, a tag's name or number, or a condition, not {value!r:.60}")
    return value


def _path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"needs a path in quotes, not {value!r:.60}")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"a backslash made a control character in {value!r:.60}: write / instead")
    folder = info.context["folder"] if info.context else Path()
    return folder / os.path.expanduser(value.replace("\\", "/"))  # noqa: PTH111


def _greys(table: Any) -> Any:
    """TOML's keys are text."""
    if not isinstance(table, dict):
        return table
    for key, value in table.items():
        if isinstance(value, dict) or not re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", str(key)):
            raise ValueError(
                f'each key must be a grey value, such as 255 or "0.5", not {key!r:.40}'
            )
    if len(greys := {float(key): value for key, value in table.items()}) < len(table):
        raise ValueError("a grey value is given twice")
    return greys


def _listed(value: Any) -> Any:
    """`[source]` for `[[source]]`."""
    return [value] if isinstance(value, dict) else value


Count = Annotated[int, Field(ge=1, lt=2**31)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Point = Annotated[list[float], Field(min_length=2, max_length=3)]
Counts = Annotated[list[Count], Field(min_length=2, max_length=3)]
Tensor = Annotated[Any, PlainValidator(_tensor)]
Formula = Annotated[Any, PlainValidator(_formula)]
Part = Annotated[Any, PlainValidator(_part)]
File = Annotated[Path, BeforeValidator(_path)]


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
    expression: Annotated[Any, PlainValidator(_formulas)] = None
    tags: Annotated[dict[str, Tensor], Field(min_length=1)] | None = None
    file: File | None = None
    shape: Counts | None = None
    bounds: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    layer: Count | None = None
    phases: Annotated[dict[float, Tensor] | None, BeforeValidator(_greys)] = None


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
