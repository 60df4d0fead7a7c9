"""The cells in which a deck opens its wells, and the `Well` that those make."""

from dataclasses import dataclass, field, replace

import numpy as np

from dolfinx_slgfem.io.decks.rock import Rock
from dolfinx_slgfem.io.fields.eclipse.model import index, number
from dolfinx_slgfem.io.fields.eclipse.units import MILLIDARCY, Units
from dolfinx_slgfem.problem.two_point.well import Completions, Well
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Bore", "Completion", "is_open", "make_well"]

_DEFAULT_DIAMETER = 0.3048  # a foot, in every system of units
_STATES = {"OPEN": True, "SHUT": False, "STOP": False, "AUTO": False, "POPN": True}
type Cell = tuple[int, ...]  # (i, j, k), from 0
type Items = list[str | None]


@dataclass(frozen=True)
class Completion:
    """A well in one cell, in SI units. None marks what the deck leaves to the simulator."""

    label: int  # by which WELOPEN and WPIMULT may choose it
    is_open: bool
    axis: int
    radius: float
    skin: float
    index: float | None
    flow_capacity: float | None
    outer_radius: float | None
    multiplier: float = 1.0


@dataclass
class Bore:
    """A well's completions as the schedule has set them so far."""

    head: Items  # the i and j of WELSPECS
    completions: dict[Cell, Completion] = field(default_factory=dict)

    def complete(self, items: Items, shape: tuple[int, ...], units: Units) -> None:
        """Apply the items of COMPDAT that follow the well's name."""
        *places, state, _, factor, diameter, capacity, skin, _, direction, outer = items
        places[:2] = [_given(item) or head for item, head in zip(places, self.head, strict=False)]
        i, j, top, bottom = (index("a cell", item) for item in places)
        if i > shape[0] or j > shape[1] or max(top, bottom) > shape[2]:
            raise ValueError(f"cell ({i}, {j}, {max(top, bottom)}) lies outside the grid")
        if top > bottom:
            raise ValueError(f"its first layer, {top}, is below its last, {bottom}")
        axis = {"X": 0, "Y": 1, "Z": 2}.get((direction or "Z").upper())
        if axis is None:
            raise ValueError(f"the direction {direction!r:.40} is none of X, Y, Z")
        if number(diameter, 1.0) <= 0 and _positive(factor, 1) is None:
            raise ValueError(f"its diameter is {diameter}, and it has no connection factor")
        for k in range(top, bottom + 1):
            cell = (i - 1, j - 1, k - 1)
            before = self.completions.get(cell)
            self.completions[cell] = Completion(
                label=before.label if before else len(self.completions) + 1,
                is_open=is_open(state),
                axis=axis,
                radius=(_positive(diameter, units.length) or _DEFAULT_DIAMETER) / 2,
                skin=number(skin, 0.0),
                index=_positive(factor, units.transmissibility),
                flow_capacity=_positive(capacity, MILLIDARCY * units.length),
                outer_radius=_positive(outer, units.length),
            )

    def chosen(self, items: Items) -> list[Cell]:
        """The cells that match i, j, k and a range of labels. What is not given matches all."""
        *place, first, last = (int(number(_given(item), 0.0)) for item in items)
        return [
            cell
            for cell, completion in self.completions.items()
            if all(wanted in (0, n + 1) for wanted, n in zip(place, cell, strict=True))
            and first <= completion.label <= (last or completion.label)
        ]

    def switch(self, state: str | None, items: Items) -> None:
        """Apply WELOPEN, which without any of these items is for the well and not its cells."""
        for cell in self.chosen(items) if any(items) else ():
            self.completions[cell] = replace(self.completions[cell], is_open=is_open(state))

    def multiply(self, factor: float, items: Items) -> None:
        """Apply WPIMULT."""
        if factor < 0:
            raise ValueError(f"its factor {factor:g} is negative")
        for cell in self.chosen(items):
            before = self.completions[cell]
            self.completions[cell] = replace(before, multiplier=before.multiplier * factor)

    def lump(self, items: Items) -> None:
        """Apply COMPLUMP."""
        i, j, top, bottom, label = items
        layers = range(int(number(_given(top), 1.0)) - 1, int(number(_given(bottom), 1e9)))
        for cell in self.chosen([i, j, None, None, None]):
            if cell[2] in layers:
                self.completions[cell] = replace(self.completions[cell], label=index("it", label))


def is_open(state: str | None) -> bool:
    """Whether a well or a completion with this status flows."""
    word = (state or "OPEN").upper()
    if word not in _STATES:
        raise ValueError(f"the status {state!r:.40} is none of {', '.join(_STATES)}")
    return _STATES[word]


def make_well(
    name: str, completions: dict[int, Completion], shape: tuple[int, ...], rock: Rock
) -> Well:
    """The well with these completions, which lie in the active cells of these numbers."""

    def column(item: str) -> Floats:
        return np.array([getattr(each, item) for each in completions.values()], dtype=float)

    numbers = np.array(list(completions))
    axes = column("axis").astype(int)
    rows = rock.rows[numbers]
    ends = _ends(rock.corners[rows].mean(axis=1), rock.edges[rows, axes] / 2)
    radius = float(column("radius")[0])
    details = Completions(
        shape=shape,
        ends=ends,
        radius=radius,
        numbers=numbers,
        axes=axes,
        radii=column("radius"),
        skins=column("skin"),
        indices=column("index"),
        flow_capacities=column("flow_capacity"),
        outer_radii=column("outer_radius"),
        multipliers=column("multiplier"),
        name=name,
    )
    start, end = map(tuple, ends.tolist())
    return Well(start, end, radius, _completions=details)


def _ends(centres: Floats, halves: Floats) -> Floats:
    """(2, 3): where the bore leaves the two of its cells that lie farthest apart.

    It crosses each cell from its centre minus `halves` to its centre plus them.
    """
    distances = np.linalg.norm(centres[:, None] - centres, axis=-1)
    outer = list(np.unravel_index(distances.argmax(), distances.shape))
    along = centres[outer[1]] - centres[outer[0]]
    outwards = np.where(halves[outer] @ along < 0, -1, 1) * [-1, 1]
    return np.asarray(centres[outer] + outwards[:, None] * halves[outer])


def _given(item: str | None) -> str | None:
    """An index, for which 0 or less means the default."""
    return item if number(item, 0.0) > 0 else None


def _positive(item: str | None, unit: float) -> float | None:
    value = number(item, 0.0)
    return unit * value if value > 0 else None
