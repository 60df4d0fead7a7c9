"""The places of Nastran's grid points, each of which may have a coordinate system of its own."""

from collections.abc import Hashable

import numpy as np

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.meshes.frames import Frame, from_cylindrical, from_spherical
from dolfinx_slgfem.io.meshes.nastran.cards import Card
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["read_nodes"]

_SYSTEMS = [f"CORD{form}{kind}" for form in "12" for kind in "RCS"]
_CURVILINEAR = {"C": from_cylindrical, "S": from_spherical}
_DEEPEST = 100  # systems that are defined in each other, which keeps within Python's stack


def read_nodes(cards: list[Card]) -> dict[Hashable, list[float]]:
    """The coordinates of each GRID in the basic system."""
    nodes = _Nodes(cards)
    return {number: nodes.place(card).tolist() for number, card in nodes.grids.items()}


class _Nodes:
    """Systems and grid points may be defined by each other, in any order."""

    def __init__(self, cards: list[Card]) -> None:
        self.grids: dict[int, Card] = {}
        self.systems: dict[int, tuple[Card, int]] = {}  # the entry, and its field with the number
        self.default = 0
        self.frames: dict[int, Frame] = {}
        for card in cards:
            if card.name == "GRID":
                first = self.grids.setdefault(card.integer(0), card)
                if first is not card and _definition(first) != _definition(card):
                    raise ValueError(f"{card.place} {card.integer(0)} is defined twice")
            elif card.name == "GRDSET":
                self.default = card.integer(1, 0)
            elif card.name in _SYSTEMS:
                has_two = card.name.startswith("CORD1") and card.text(4)
                for start in (0, 4) if has_two else (0,):
                    first, _ = self.systems.setdefault(card.integer(start), (card, start))
                    if (first.name, first.fields) != (card.name, card.fields):
                        raise ValueError(f"{card.place} {card.integer(start)} is defined twice")

    def place(self, grid: Card, pending: tuple[int, ...] = ()) -> Floats:
        """The basic coordinates of a GRID. The `pending` systems wait for them."""
        return self._basic(grid, grid.integer(1, self.default), np.array(grid.reals(2, 3)), pending)

    def _basic(self, user: Card, system: int, points: Floats, pending: tuple[int, ...]) -> Floats:
        """The basic coordinates of points (..., 3) that the entry `user` gives in a system."""
        if system == 0:
            return points
        if system not in self.systems:
            raise ValueError(
                f"{user.place} uses the coordinate system {system}, which none of "
                f"{', '.join(_SYSTEMS)} defines"
            )
        card, start = self.systems[system]
        if system in pending or len(pending) > _DEEPEST:
            raise ValueError(f"{card.place} {system} is defined by way of itself")
        if system not in self.frames:
            origin, on_z, in_xz = self._points(card, start, (*pending, system))
            with located(card.place):
                self.frames[system] = Frame.spanned(origin, on_z - origin, in_xz - origin, axis=2)
        if card.name[-1] in _CURVILINEAR:
            points = _CURVILINEAR[card.name[-1]](points)
        return self.frames[system].place(points)

    def _points(self, card: Card, start: int, pending: tuple[int, ...]) -> Floats:
        """(3, 3): a system's origin, a point on its z axis, and one in its x-z plane."""
        if card.name.startswith("CORD2"):
            points = np.reshape(card.reals(2, 9), (3, 3))
            return self._basic(card, card.integer(1, 0), points, pending)
        numbers = [card.integer(start + k) for k in (1, 2, 3)]
        for number in numbers:
            if number not in self.grids:
                raise ValueError(f"{card.place} uses the GRID {number}, which is not defined")
        return np.array([self.place(self.grids[number], pending) for number in numbers])


def _definition(grid: Card) -> tuple[int, list[float]]:
    return grid.integer(1, 0), grid.reals(2, 3)
