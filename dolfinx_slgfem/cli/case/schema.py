"""The tables and keys of a case file."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from mpi4py import MPI

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dolfinx_slgfem.cli.case.tables.base import Table, read_tables
from dolfinx_slgfem.cli.case.tables.data import Data
from dolfinx_slgfem.cli.case.tables.deck import DeckTable, Reservoir
from dolfinx_slgfem.cli.case.tables.elasticity import Elasticity
from dolfinx_slgfem.cli.case.tables.ensemble import Ensemble
from dolfinx_slgfem.cli.case.tables.mesh import Mesh
from dolfinx_slgfem.cli.case.tables.schedule import Schedule, varies
from dolfinx_slgfem.cli.case.tables.source import Boundary, Source
from dolfinx_slgfem.cli.case.tables.time import Eigenvalues, Time
from dolfinx_slgfem.cli.case.tables.values import (
    Count,
    File,
    Fraction,
    Part,
    Point,
    lower,
)
from dolfinx_slgfem.cli.case.tables.wells import Well, WellTables
from dolfinx_slgfem.runtime.parallel import on_root
from dolfinx_slgfem.space.patches.options import DEFAULT_OVERSAMPLING

__all__ = ["Case", "Method", "Output", "read_case"]


_KEYS = {
    "patches": ("oversampling", "num_modes", "tolerance", "degree", "local_solver", "rim"),
    "sampled": ("error", "num_modes", "degree", "seed"),
    "fine": (),
}


def _listed(value: Any) -> Any:
    """`[source]` for `[[source]]`."""
    return [value] if isinstance(value, dict) else value


def _as_name(value: Any) -> Any:
    """`method = "fine"` for a table with that name."""
    return {"name": value} if isinstance(value, str) else value


def _tensor(value: Any) -> Any:
    if not (isinstance(value, bool) or lower(value) in ("periodic", "linear")):
        raise ValueError(f'needs true, "periodic" or "linear", not {value!r:.60}')
    return "periodic" if value is True else lower(value)


class Method(Table):
    """How to solve: `name`, the arguments of that space's builder, and `rtol` of the solves."""

    oversampling: Count | None = None
    num_modes: Count | None = None
    tolerance: Fraction | None = None
    degree: Annotated[int, Field(ge=0)] = 0
    local_solver: Literal["auto", "condensed", "submesh"] = "auto"
    name: Annotated[Literal["patches", "sampled", "fine"] | None, BeforeValidator(lower)] = None
    error: Fraction = 1e-3
    seed: Annotated[int, Field(ge=0)] = 0
    rtol: Fraction | None = None
    rim: Annotated[Literal["zero", "open"], BeforeValidator(lower)] = "zero"

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in sorted(self.space_keys - set(_KEYS[self.named or "fine"])):
            names = " or ".join(f'"{name}"' for name, keys in _KEYS.items() if key in keys)
            raise ValueError(f'{key} goes with name = {names}, not with "{self.named}"')
        return self

    @property
    def named(self) -> str | None:
        """The method that the table names, or that its keys belong to."""
        if self.name or not self.space_keys:
            return self.name
        return "sampled" if self.space_keys - set(_KEYS["patches"]) else "patches"

    @property
    def space_keys(self) -> set[str]:
        """The keys that are given for a space."""
        return self.model_fields_set - {"name", "rtol"}

    def build_options(self, name: str = "patches") -> dict[str, Any]:
        """The arguments for the builder of the method `name`."""
        options = {key: getattr(self, key) for key in _KEYS[name]}
        if name == "patches":
            options["oversampling"] = self.layers(self.rim)
            if self.rim == "zero":  # saved spaces are known by their options, and older lack this
                del options["rim"]
        return options

    def layers(self, rim: str) -> int:
        """The oversampling of patches with this kind of `rim`."""
        return self.oversampling or DEFAULT_OVERSAMPLING[rim]


class Output(Table):
    """What is reported and written."""

    directory: File = Path("results")
    probes: list[Point] = Field(default_factory=list)
    fluxes: list[Part] | None = None
    effective_conductivity: bool = False
    effective_tensor: Annotated[Any, PlainValidator(_tensor)] = False  # or its conditions
    picture: bool = True
    save_space: bool = True
    flow: Annotated[Literal["streamlines", "arrows"] | None, BeforeValidator(lower)] = None


class Case(Table):
    """A whole case file. Its paths are relative to the current folder."""

    time: Time | None = None  # before all that has schedules, which need its clock
    mesh: Mesh = Mesh()
    coefficient: Data | None = None
    reaction: Data | None = None
    boundary: Annotated[list[Boundary] | None, BeforeValidator(_listed)] = None
    source: Annotated[list[Source], BeforeValidator(_listed)] = Field(default_factory=list)
    method: Annotated[Method, BeforeValidator(_as_name)] = Method()
    output: Output = Output()
    eigenvalues: Eigenvalues | None = None
    deck: DeckTable | None = None
    wells: WellTables | None = None
    elasticity: Elasticity | None = None
    ensemble: Ensemble | None = None
    _reservoir: Reservoir | None = PrivateAttr(default=None)

    @field_validator("wells", mode="before")
    @classmethod
    def _tell_of_volumes(cls, given: Any, info: ValidationInfo) -> Any:
        """Leave in the context whether the case asks for the volumes that a table's radii need."""
        mesh = info.data.get("mesh")
        has_bores = any(table.radius for table in info.data.get("source", []))
        if info.context is not None:
            is_asked = mesh is not None and mesh.is_two_point
            info.context["has_volumes"] = is_asked or has_bores or bool(info.data.get("deck"))
        return given

    @model_validator(mode="after")
    def _check_equation(self) -> Self:
        if self.elasticity is None:
            if self.coefficient is None:
                raise ValueError("[coefficient] is missing, or for a solid [elasticity]")
            if any(table.force for table in self.source):
                raise ValueError("[[source]] force is for [elasticity]: a well has a rate")
            if any(table.pressure is not None for table in self.boundary or []):
                raise ValueError(
                    "[[boundary]] pressure is for [elasticity]: dirichlet holds a fluid's pressure"
                )
            if any(table.components for table in self.boundary or []):
                raise ValueError("[[boundary]] components is for [elasticity]")
            return self
        others = {f"[{k}]": getattr(self, k) for k in ("coefficient", "reaction", "time", "wells")}
        others |= {k: getattr(self.output, k) for k in ("effective_conductivity", "flow")}
        others["a source's rate"] = any(table.rate is not None for table in self.source)
        other = next((name for name, given in others.items() if given), None)
        if other:
            raise ValueError(f"{other} is for diffusion, and does not go with [elasticity]")
        if not (self.has_solves or self.output.effective_tensor):
            raise ValueError(
                "there is nothing to solve: add a [[boundary]], and a load, or in [output] set "
                "effective_tensor = true"
            )
        return self

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        if not (self.has_solves or self.wants_conductivity or self.output.effective_tensor):
            raise ValueError(
                "there is nothing to solve: add a [[source]] or a [[boundary]], or in [output] "
                "set effective_conductivity = true"
            )
        return self

    @model_validator(mode="after")
    def _check_ensemble(self) -> Self:
        if self.ensemble is None:
            return self
        others = {
            "[time]": self.time,
            "[eigenvalues]": self.eigenvalues,
            "effective_conductivity": self.output.effective_conductivity,
            "effective_tensor": self.output.effective_tensor,
            "save_space = true": self.keeps_space,
        }
        for name, given in others.items():
            if given:
                raise ValueError(f"[ensemble] repeats steady solves, and does not go with {name}")
        if self.method.named == "patches":
            raise ValueError(
                '[ensemble] does not go with patches: in [method], set name = "sampled" or "fine"'
            )
        fluxes = self.boundary if self.output.fluxes is None else self.output.fluxes
        if not (self.has_solves and (self.points or fluxes)):
            raise ValueError(
                "[ensemble] has nothing to report: it needs a [[source]] or a [[boundary]], and "
                "probes or fluxes in [output]"
            )
        if self.ensemble.files and self.medium.file is None:
            raise ValueError(
                f"[ensemble] files take the place of the file in {self.medium_place}, which has "
                "none: give it one of them, with the keys that all need"
            )
        return self

    @model_validator(mode="after")
    def _check_local_solver(self) -> Self:
        if self.method.local_solver == "condensed" and not self.is_lattice:
            raise ValueError(
                '[method] local_solver = "condensed" needs subdivisions and element_degree = 1 in '
                "[mesh], and no periodic sides: leave it out"
            )
        return self

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        for place, value in self._values():
            if self.time is None and varies(value):
                raise ValueError(f"{place} varies in time, so the case needs a table [time]")
            if isinstance(value, Schedule) and value.times[0] > self.start:
                raise ValueError(
                    f"{place}: the schedule begins at {value.times[0]:g}, and needs a value for "
                    f"the start, {self.start:g}"
                )
        if self.time is None and any(table.factor is not None for table in self.source):
            raise ValueError("[[source]] factor needs a table [time]")
        if self.time and len({table.name for table in self.source}) > 1:
            raise ValueError("[time] follows one solution, so all sources need the same name")
        if self.time and self.method.rtol:
            raise ValueError(
                "[method] rtol is for steady solves: with [time], lower error or tolerance instead"
            )
        return self

    def _values(self) -> Iterator[tuple[str, Any]]:
        """All that may vary in time, with its place."""
        for number, source in enumerate(self.source, 1):
            for value in (source.strength, source.factor):
                yield f"[[source]] {number}", value
        for number, condition in enumerate(self.boundary or [], 1):
            yield f"[[boundary]] {number}", condition.value
        for well in self.wells.rows if self.wells else []:
            yield f"[wells] {well.name!r}", well.rate
        for name, control in (self.deck.wells or {}).items() if self.deck else []:
            for value in (control.rate, control.pressure):
                yield f"[deck.wells] {name!r}", value

    @property
    def reservoir(self) -> Reservoir | None:
        """The deck whose own connections the case takes, once the case has been `opened`."""
        return self._reservoir

    @property
    def medium(self) -> Data:
        """The coefficient or Young's modulus, whose file may give the mesh."""
        table = self.elasticity.moduli if self.elasticity else self.coefficient
        assert table is not None
        return table

    @property
    def medium_place(self) -> str:
        return "[elasticity]" if self.elasticity else "[coefficient]"

    @property
    def varying(self) -> list[Any]:
        """The values that may vary in time."""
        return [value for _, value in self._values()]

    @property
    def schedules(self) -> list[Schedule]:
        return [value for _, value in self._values() if isinstance(value, Schedule)]

    @property
    def start(self) -> float:
        return self.time.start if self.time else 0.0

    @property
    def well_rows(self) -> list[Well]:
        """The table's wells, unless they have a radius."""
        return [well for well in self.wells.rows if well.radius is None] if self.wells else []

    @property
    def wells_solve(self) -> str:
        """The name of the solution for the wells of the table and of the deck."""
        default: str = Source.model_fields["name"].default
        return self.source[0].name if self.source and self.time else default

    @property
    def points(self) -> list[list[float]]:
        """Where solutions are read: at the probes, and then at the wells."""
        return self.output.probes + [well.centre for well in self.well_rows]

    @property
    def has_solves(self) -> bool:
        """Whether the case has a problem of its own, and not just a medium."""
        return any((self.source, self.boundary, self.time, self.eigenvalues, self.wells, self.deck))

    @property
    def wants_conductivity(self) -> bool:
        """Whether the case asks for the effective conductivity, or gives a field and no task."""
        if "effective_conductivity" in self.output.model_fields_set:
            return self.output.effective_conductivity
        return self.mesh.from_field and not (self.has_solves or self.output.effective_tensor)

    @property
    def is_periodic(self) -> bool:
        return any(table.periodic is not None for table in self.boundary or [])

    @property
    def is_lattice(self) -> bool:
        """Whether its problem is on the lattice, which has no periodic sides."""
        return self.mesh.is_lattice and not self.is_periodic

    @property
    def keeps_space(self) -> bool:
        """Whether the case itself says to save a space, and so needs one."""
        return self.output.save_space and "save_space" in self.output.model_fields_set

    @property
    def space_name(self) -> str:
        """The method for a case that must have a space: the one it names, or one that suits it."""
        named = self.method.named
        if named is not None and named != "fine":
            return named
        if not self.is_lattice:
            return "sampled"
        if self.mesh.from_field or self.time or self.eigenvalues or self.wells or self.elasticity:
            return "sampled"
        return "sampled" if named and self.has_solves else "patches"

    def as_two_point(self, reservoir: Reservoir | None = None) -> Self:
        """The same case with two-point volumes: those of this `reservoir`, or of its grid."""
        mesh = self.mesh.model_copy(update={"discretization": "two-point"})
        case = self.model_copy(update={"mesh": mesh})
        case._reservoir = reservoir  # noqa: SLF001
        return case

    def with_rim(self, rim: str) -> Self:
        """The same case with another `rim`, which does not count as a key that it gives."""
        values = dict(self.method) | {"rim": rim}
        method = Method.model_construct(self.method.model_fields_set, **values)
        return self.model_copy(update={"method": method})

    def with_medium_file(self, path: Path) -> Self:
        """The same case with another file for its coefficient or Young's modulus."""
        solid = self.elasticity
        if solid is None:
            return self.model_copy(update={"coefficient": self.medium.with_keys(file=path)})
        if solid.young is None:
            solid = solid.with_keys(file=path)
        else:
            solid = solid.with_keys(young=solid.young.with_keys(file=path))
        return self.model_copy(update={"elasticity": solid})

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
