"""Users' wells, placed in the cells of one problem."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.search import Search
from dolfinx_slgfem.problem.sources import Varying, terms
from dolfinx_slgfem.problem.two_point.peaceman import Openings, crossed, listed
from dolfinx_slgfem.problem.two_point.well import Well, WellReadings, completions_of
from dolfinx_slgfem.problem.wells import one_point
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text, real_array

__all__ = ["Bore", "Driller", "Inflow", "control_of", "is_held", "steady_terms", "timed", "varies"]

_KEPT = 4096  # bores


@dataclass(frozen=True, eq=False)
class Bore:
    """A well without its control. The same on every rank."""

    name: str  # as messages call it
    rows: Integers  # (n,): its cells
    indices: Floats  # (n,): the rate into each, for a unit of pressure
    follow_rock: Mask  # (n,): whether an index grows with its cell's permeability

    @property
    def weights(self) -> Floats:
        """(n,): those with which the cells' pressures give that of the bore, if it is shut in."""
        return self.indices / self.indices.sum()

    def inflow(self, held: bool, control: float) -> "Inflow":
        """Its load, if it is `held` at the pressure `control`, or else at that rate."""
        values = control * (self.indices if held else self.weights)
        return Inflow(self.rows, values, self, held, control)

    def readings(self, mean: float, held: bool, control: float) -> WellReadings:
        """The same well's, where `mean` is the pressure of its cells with the `weights`."""
        total = self.indices.sum()
        if held:
            return WellReadings(float(total * (control - mean)), float(control))
        return WellReadings(float(control), float(mean + control / total))


class Inflow(NamedTuple):
    """The load of a well, or of a source at a point or on a line. The same on every rank."""

    rows: Integers
    values: Floats
    bore: Bore | None = None
    held: bool = False  # whether the `control` is a pressure, and not a rate
    control: float = 0.0


def steady_terms(f: Any) -> Iterator[Any]:
    """The terms of the source `f`, without the factors of those that are `Varying`."""
    for term in terms(f):
        yield from steady_terms(term.source) if isinstance(term, Varying) else [term]


def is_held(well: Well) -> bool:
    """Whether `well` is held at a pressure."""
    if well.rate is not None and well.pressure is not None:
        raise ValueError(
            f"{_name(well)} has both a rate and a pressure: it is held at one, so set the other "
            "to None"
        )
    return well.pressure is not None


def control_of(well: Well) -> float:
    """The steady rate or pressure at which `well` is held."""
    key = "pressure" if is_held(well) else "rate"
    control = getattr(well, key)
    if control is None:
        raise ValueError(
            f"{_name(well)} has neither a rate nor a pressure: give it one, as with "
            "dataclasses.replace(well, rate=0), which shuts it in"
        )
    if varies(well):
        raise ValueError(
            f"the {key} of {_name(well)} varies in time: give the well to evolve, and read it with "
            "state.well_readings"
        )
    return _number(f"the {key} of {_name(well)}", control)


def varies(term: Any) -> bool:
    """Whether a term of a source is `Varying`, or a well whose control is."""
    if not isinstance(term, Well):
        return isinstance(term, Varying)
    return any(callable(part) or varies(part) for part in terms([term.rate, term.pressure]))


def timed(well: Well) -> Any:
    """A `well` that `varies`, as terms that are steady or `Varying`."""
    key = "pressure" if is_held(well) else "rate"

    def controlled(control: Any) -> Any:
        if isinstance(control, Varying):
            return Varying(controlled(control.source), control.factor)
        if isinstance(control, list | tuple):
            return list(map(controlled, control))
        if callable(control):
            return Varying(controlled(1.0), control)
        return replace(well, **{key: control})

    return controlled(getattr(well, key))


class Driller:
    """Finds the bores of wells in the cells of `volumes` that are `live`. It is collective."""

    def __init__(self, volumes: Volumes, search: Search, live: Mask, viscosity: float) -> None:
        self._volumes = volumes
        self._search = search
        self._live = live
        self._viscosity = viscosity
        self._bores: dict[Hashable, Bore] = {}

    def bore(self, well: Any) -> Bore:
        """That of `well`. Wells that differ only in their controls have the same one."""
        if not isinstance(well, Well):
            raise ValueError(f"well must be a Well, not {well!r:.80}")
        dim = len(self._volumes.shape)
        ends = np.array([one_point("an end of a well", x, dim) for x in (well.start, well.end)])
        radius = _number(f"the radius of {_name(well)}", well.radius)
        skin = _number(f"the skin of {_name(well)}", well.skin)
        if radius <= 0:
            raise ValueError(f"the radius of {_name(well)} must be positive, not {radius:g}")
        key = ends.tobytes(), radius, skin, completions_of(well)
        bore = self._bores.pop(key, None) or self._drilled(well, ends, radius, skin)
        self._bores[key] = bore
        if len(self._bores) > _KEPT:
            del self._bores[next(iter(self._bores))]
        return bore

    def _drilled(self, well: Well, ends: Floats, radius: float, skin: float) -> Bore:
        name = _name(well)
        given = completions_of(well)
        is_same_grid = given is not None and given.shape == self._volumes.shape
        if given is not None and is_same_grid and np.array_equal(given.ends, ends):
            found = listed(self._volumes, given, radius, skin)
        else:
            found = self._crossed(name, ends, radius, skin)
        is_open = (found.capacities > 0) & self._live[found.rows]
        if not is_open.any():
            raise ValueError(
                f"{name} is open in no cell: it lies outside the grid, or only in cells that are "
                "inactive, have no permeability across it, or are in a small sealed pocket"
            )
        rows = found.rows[is_open]
        logarithms = found.logarithms[is_open]
        if logarithms.min() <= 0:
            x = self._volumes.corners[rows[logarithms.argmin()]].mean(axis=0)
            raise ValueError(
                f"{name} is too wide for its cell at {point_text(x)}: ln(r₀ / radius) + skin is "
                f"{logarithms.min():.2g} there, and must be positive. Take larger cells, a smaller "
                "radius or a larger skin"
            )
        indices = 2 * np.pi * found.capacities[is_open] / logarithms / self._viscosity
        return Bore(name, rows, indices, found.follow_rock[is_open])

    def _crossed(self, name: str, ends: Floats, radius: float, skin: float) -> Openings:
        start, end = ends
        is_point = np.array_equal(start, end)
        if len(start) == 2 and not is_point:
            raise ValueError(f"{name} must start where it ends: in 2D a well is a point")
        if len(start) == 3 and is_point:
            raise ValueError(f"{name} has no length: give the two ends of its open part")
        rows, shares = self._search.along(start, end)
        return crossed(self._volumes, rows, shares[:, None] * (end - start), radius, skin)


def _name(well: Well) -> str:
    given = completions_of(well)
    if given is not None and given.name:
        return f"the well {given.name!r}"
    ends = well.start, well.end
    start, end = (point_text(real_array("an end of a well", x).ravel()) for x in ends)
    return f"the well at {start}" if start == end else f"the well from {start} to {end}"


def _number(name: str, value: Any) -> float:
    number = real_array(name, value)
    if number.shape or not np.isfinite(number):
        raise ValueError(f"{name} must be one finite number, not {value!r:.80}")
    return float(number)
