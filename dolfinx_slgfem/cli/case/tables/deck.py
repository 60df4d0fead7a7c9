"""The table `[deck]` of a case file, and what a case takes from the deck itself."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.schedule import Value
from dolfinx_slgfem.io.decks.conversion import SYSTEMS, System
from dolfinx_slgfem.io.decks.deck import Fluid
from dolfinx_slgfem.io.fields.eclipse.facts import DeckFacts
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.names import spelled_as

__all__ = ["Control", "DeckTable", "Reservoir"]


def _system(value: Any) -> str:
    name = spelled_as(value, SYSTEMS)
    if name is None:
        raise ValueError(f"needs one of {', '.join(SYSTEMS)}, not {value!r:.60}")
    return name


class Control(Table):
    """What one of a deck's wells is held at, and what of its bore differs from the deck's."""

    rate: Value = None
    pressure: Value = None
    radius: Annotated[float, Field(gt=0)] | None = None
    skin: float = 0.0

    @model_validator(mode="after")
    def _check_control(self) -> Self:
        if self.rate is not None and self.pressure is not None:
            raise ValueError("a well is held at a rate or at a pressure, and this one has both")
        return self


class DeckTable(Table):
    """The coefficient's file is a reservoir, with its pore volumes, its fluid and its wells."""

    units: Annotated[Any, PlainValidator(_system)] = None
    viscosity: Annotated[float, Field(gt=0)] | None = None
    wells: dict[str, Control] | None = None


@dataclass(frozen=True, eq=False)
class Reservoir:
    """A deck's own cells and connections, in the units of a case."""

    volumes: Volumes
    facts: DeckFacts
    faulted: Mask  # (cells, 2 d): the faces that lie on a fault
    inactive_volume: float
    # All that follows is only for a case with `[deck]`.
    system: System | None = None
    viscosity: float = 1.0
    fluid: Fluid = field(default_factory=Fluid)  # the deck's, in SI units
    wells: dict[str, tuple[Well, Control]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    @property
    def millidarcies(self) -> Floats | None:
        """(cells, d): the permeabilities, if their unit is known."""
        return self.volumes.permeabilities / self.system.millidarcy if self.system else None
