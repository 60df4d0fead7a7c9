"""The tables and keys of a case file."""

import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from mpi4py import MPI

from pydantic import BeforeValidator, Field, model_validator

from dolfinx_slgfem.cli.case.data_table import Data, Source
from dolfinx_slgfem.cli.case.mesh_table import Mesh
from dolfinx_slgfem.cli.case.tables import Table, read_tables
from dolfinx_slgfem.cli.case.values import (
    Count,
    File,
    Formula,
    Fraction,
    Part,
    Point,
)
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["Boundary", "Case", "Method", "Output", "read_case"]


def _listed(value: Any) -> Any:
    """`[source]` for `[[source]]`."""
    return [value] if isinstance(value, dict) else value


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
