"""The tables and keys of a case file."""

import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from mpi4py import MPI

from pydantic import BeforeValidator, Field, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table, read_tables
from dolfinx_slgfem.cli.case.tables.data import Data, Source
from dolfinx_slgfem.cli.case.tables.mesh import Mesh
from dolfinx_slgfem.cli.case.tables.values import (
    Count,
    File,
    Formula,
    Fraction,
    Part,
    Point,
)
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["Boundary", "Case", "Method", "Output", "read_case"]


_KEYS = {
    "patches": ("oversampling", "num_modes", "tolerance", "degree", "local_solver"),
    "sampled": ("error", "num_modes", "degree", "seed"),
    "fine": (),
}
_MANY_SOLVES = 16  # about as many fine solves as a sampled space costs


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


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
    """How to solve: `name`, the arguments of that space's builder, and `rtol` of the solves."""

    oversampling: Count = 2
    num_modes: Count | None = None
    tolerance: Fraction | None = None
    degree: Annotated[int, Field(ge=0)] = 0
    local_solver: Literal["auto", "condensed", "submesh"] = "auto"
    name: Annotated[Literal["patches", "sampled", "fine"] | None, BeforeValidator(_lower)] = None
    error: Fraction = 1e-3
    seed: Annotated[int, Field(ge=0)] = 0
    rtol: Fraction | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in sorted(self.space_keys - set(_KEYS[self.name or "patches"])):
            names = " or ".join(f'"{name}"' for name, keys in _KEYS.items() if key in keys)
            raise ValueError(f'{key} goes with name = {names}, not with "{self.name or "patches"}"')
        return self

    @property
    def space_keys(self) -> set[str]:
        """The keys that are given for a space."""
        return self.model_fields_set - {"name", "rtol"}

    def build_options(self, name: str = "patches") -> dict[str, Any]:
        """The arguments for the builder of the method `name`."""
        return {key: getattr(self, key) for key in _KEYS[name]}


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

    mesh: Mesh = Mesh()
    coefficient: Data
    reaction: Data | None = None
    boundary: Annotated[list[Boundary] | None, BeforeValidator(_listed)] = None
    source: Annotated[list[Source], BeforeValidator(_listed)] = Field(default_factory=list)
    method: Method = Method()
    output: Output = Output()

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        if not (self.has_solves or self.wants_conductivity):
            raise ValueError("there is nothing to solve: add a [[source]] or a [[boundary]]")
        return self

    @property
    def has_solves(self) -> bool:
        return bool(self.source or self.boundary)

    @property
    def wants_conductivity(self) -> bool:
        """Whether the case asks for the effective conductivity, or gives a field and no task."""
        if "effective_conductivity" in self.output.model_fields_set:
            return self.output.effective_conductivity
        return self.mesh.from_field and not self.has_solves

    @property
    def method_name(self) -> str:
        """The method that the case names, or else the one that suits it."""
        if not self.has_solves:
            return "fine"
        if self.method.name or self.method.space_keys or not self.mesh.from_field:
            return self.method.name or "patches"
        many = len({table.name for table in self.source}) >= _MANY_SOLVES
        return "sampled" if many and self.method.rtol is None else "fine"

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
