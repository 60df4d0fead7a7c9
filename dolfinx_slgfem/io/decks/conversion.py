"""A deck's cells and wells in one of the simulators' systems of units."""

from dataclasses import dataclass, replace
from typing import Self

from dolfinx_slgfem.io.decks.deck import Deck, volumes_of
from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.io.fields.eclipse.units import CENTIPOISE, MILLIDARCY, units_of
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.changes import in_units
from dolfinx_slgfem.problem.two_point.well import Well, completions_of

__all__ = ["SYSTEMS", "System"]

# The units of length, pressure, time, volume and viscosity.
_WORDS = {
    "METRIC": ("m", "bar", "day", "m³", "cP"),
    "FIELD": ("ft", "psi", "day", "bbl", "cP"),
    "LAB": ("cm", "atm", "hour", "cm³", "cP"),
    "PVT-M": ("m", "atm", "day", "m³", "cP"),
    "SI": ("m", "Pa", "second", "m³", "Pa s"),
}
SYSTEMS = tuple(_WORDS)


@dataclass(frozen=True)
class System:
    """Units, each in SI units. Darcy's law holds in them, with the unit of permeability to suit."""

    name: str
    length: float = 1.0
    pressure: float = 1.0
    time: float = 1.0
    volume: float = 1.0
    viscosity: float = 1.0

    @classmethod
    def named(cls, name: str) -> Self:
        """One of the `SYSTEMS`."""
        if name == "SI":
            return cls(name)
        model = Model(None)
        model.units = name
        units = units_of(model)
        return cls(name, units.length, units.pressure, units.time, units.volume, CENTIPOISE)

    @property
    def words(self) -> dict[str, str]:
        """The unit of each quantity, as text."""
        length, pressure, time, volume, viscosity = _WORDS[self.name]
        rate = f"{volume}/{'s' if time == 'second' else time}"
        return {
            "length": length,
            "pressure": pressure,
            "time": time,
            "rate": rate,
            "viscosity": viscosity,
        }

    @property
    def rate(self) -> float:
        return self.volume / self.time

    @property
    def transmissibility(self) -> float:
        return self.viscosity * self.rate / self.pressure

    @property
    def millidarcy(self) -> float:
        """That permeability in these units."""
        return MILLIDARCY * self.length / self.transmissibility

    def volumes(self, deck: Deck) -> Volumes:
        """The deck's active cells in these units."""
        return in_units(volumes_of(deck), self.length, self.volume, self.transmissibility)

    def well(self, well: Well) -> Well:
        """One of a deck's wells, in these units."""
        given = completions_of(well)
        assert given is not None
        completions = replace(
            given,
            ends=given.ends / self.length,
            radius=given.radius / self.length,
            radii=given.radii / self.length,
            outer_radii=given.outer_radii / self.length,
            indices=given.indices / self.transmissibility,
            flow_capacities=given.flow_capacities / self.transmissibility,
        )
        start, end = map(tuple, completions.ends.tolist())
        return Well(start, end, completions.radius, _completions=completions)
