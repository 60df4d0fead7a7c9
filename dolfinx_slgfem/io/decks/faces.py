"""The connections that a deck's geometry makes, with the multipliers on its faces."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.decks.grid import Grid
from dolfinx_slgfem.io.decks.links import Links
from dolfinx_slgfem.io.decks.overlaps import overlaps, ranges
from dolfinx_slgfem.io.decks.pores import permeability
from dolfinx_slgfem.io.decks.rock import Rock
from dolfinx_slgfem.io.fields.eclipse.activity import DEFAULT_PINCH
from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.io.fields.eclipse.units import units_of
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["Faces", "neighbours"]


@dataclass(frozen=True)
class _Pinch:
    """The items of PINCH, in metres."""

    thickness: float  # of the inactive cells across which two cells are still joined
    spans_small: bool  # GAP: cells that MINPV removed are crossed, however thick
    widest_gap: float  # of empty space
    is_in_series: bool  # ALL for TOPBOT: the cells between resist too
    takes_least: bool  # ALL for TOP: the least MULTZ between counts


@dataclass(frozen=True)
class Faces:
    """Makes the connections through the faces of the active cells."""

    cells: Cells
    grid: Grid
    rock: Rock

    def across(self, axis: int) -> Links:
        """Along i or j: one for each overlap of two faces."""
        pairs, areas = overlaps(self.grid, self.rock.active, axis)
        halves = (self.rock.resistances(numbers, axis, areas) for numbers in pairs.T)
        return self._multiplied(Links.in_series(pairs, axis, *halves), axis)

    def between_boxes(self, axis: int) -> Links:
        """Along i or j, as OLDTRAN has it: between neighbours, whatever their depths."""
        rock = self.rock
        pairs = neighbours(self.grid, rock.active, axis)
        rows = rock.rows[pairs]
        sizes = np.abs(np.diagonal(rock.edges, axis1=1, axis2=2))[rows]  # (m, 2, 3)
        lengths = sizes[..., axis]
        sections = sizes[..., 1 - axis] * sizes[..., 2] * rock.net_to_gross[rows]
        area = np.vecdot(sections, lengths[:, ::-1]) / lengths.sum(axis=1)
        drop = np.diff(rock.corners[..., 2].mean(axis=1)[rows], axis=1)[:, 0]
        area /= 1 + (drop / lengths.mean(axis=1)) ** 2
        halves = lengths / (2 * rock.permeabilities[rows, axis] * area[:, None])
        return self._multiplied(Links.in_series(pairs, axis, *halves.T), axis)

    def down(self, small: Mask, joins_touching: bool) -> Links:
        """Along k: from each active cell to the next one in its column, where that is allowed.

        `small` marks by number the cells that MINPV removed. If `joins_touching`, cells of no
        thickness are crossed even without PINCH.
        """
        rock = self.rock
        pinch = _pinch_of(self.cells.model)
        pairs = rock.stacked(self.grid)
        pairs = pairs[self._are_joined(pairs, small, pinch, joins_touching)]
        a, b, c, d = (rock.corners[rock.rows[pairs[:, 0]], corner] for corner in range(4, 8))
        areas = np.cross(d - a, c - b) / 2
        upper, lower = (rock.resistances(ends, 2, areas) for ends in pairs.T)
        multz = self._multipliers("MULTZ")
        factors = multz[pairs[:, 0]]
        if pinch and pinch.is_in_series:
            between = self._resistances_between(pairs, areas, multz)
            upper = upper / factors + between / 2
            lower = lower / multz[pairs[:, 1] - self.grid.strides[2]] + between / 2
            factors = np.ones(len(pairs))
        elif pinch and pinch.takes_least:
            owners, inner = self._between(pairs)
            np.fmin.at(factors, owners, multz[inner].clip(0))
        links = Links.in_series(pairs, 2, upper, lower)
        links.values[:] *= factors * self._multipliers("MULTZ-")[pairs[:, 1]]
        return links

    def _resistances_between(self, pairs: Integers, areas: Floats, multz: Floats) -> Floats:
        """(m,): that of the cells between, each half of which has the MULTZ of its own face."""
        owners, inner = self._between(pairs)
        thicknesses = self.grid.thicknesses[inner]
        permz = permeability(self.cells, 2).ravel("F")[inner]
        self._refuse(inner[(thicknesses > 0) & ~(permz >= 0)], "PINCH with ALL needs PERMZ in @")
        halves = np.where(thicknesses > 0, thicknesses / (2 * permz * np.abs(areas[owners, 2])), 0)
        faces = 1 / multz[inner - self.grid.strides[2]] + 1 / multz[inner]
        return np.bincount(owners, np.where(faces < np.inf, halves * faces, np.inf), len(pairs))

    def _are_joined(
        self, pairs: Integers, small: Mask, pinch: _Pinch | None, joins_touching: bool
    ) -> Mask:
        """(m,): whether each of these cells is joined to the next active one below it."""
        grid = self.grid
        z = self.rock.corners[..., 2]
        upper, lower = self.rock.rows[pairs].T
        gaps = np.abs(z[lower, :4] - z[upper, 4:])
        touch = gaps.max(axis=1) <= grid.rounding
        are_next = pairs[:, 1] - pairs[:, 0] == grid.strides[2]
        joined = are_next & (touch | grid.has_boxes)
        owners, inner = self._between(pairs)

        def total(values: Floats) -> Floats:
            return np.bincount(owners, values, len(pairs))

        thicknesses = grid.thicknesses[inner]
        solid = total(thicknesses * ~small[inner])
        if pinch:
            barrier = solid if pinch.spans_small else total(thicknesses)
            empty = gaps.mean(axis=1) - total(thicknesses)
            is_thin = (barrier <= pinch.thickness) & (empty <= pinch.widest_gap + grid.rounding)
            return joined | is_thin | (gaps.max(axis=1) == 0)
        joined |= (solid == 0) & (total(thicknesses) > 0)
        joined |= touch & joins_touching
        self._warn(
            pairs[are_next & ~joined, 0],
            "ZCORN leaves a gap below @, which nothing flows across. PINCH would bridge it",
        )
        self._warn(
            pairs[touch & ~joined, 0],
            "the cells of no thickness below @ are barriers, as in a simulator. PINCH would join "
            "the cells on their two sides",
        )
        return joined

    def _between(self, pairs: Integers) -> tuple[Integers, Integers]:
        """The cells between those of each pair in a column: each one's pair, and its number."""
        layer = self.grid.strides[2]
        owners, layers = ranges(pairs[:, 0] // layer + 1, pairs[:, 1] // layer)
        return owners, pairs[owners, 0] % layer + layer * layers

    def _multiplied(self, links: Links, axis: int) -> Links:
        name = f"MULT{'XYZ'[axis]}"
        first, second = links.pairs.T
        links.values[:] *= self._multipliers(name)[first] * self._multipliers(f"{name}-")[second]
        return links

    def _multipliers(self, name: str) -> Floats:
        """By number: those of one of the six faces, with the faults' among them."""
        active = self.rock.active
        if name not in self.cells.model.settled:
            return np.ones(len(active))
        values = self.cells.model.settled[name].ravel("F")
        is_valid = (values >= 0) & (values < np.inf)
        self._refuse(np.flatnonzero(active & ~is_valid), f"{name} is negative or not a number in @")
        return values

    def _refuse(self, numbers: Integers, message: str) -> None:
        self.cells.refuse(self.cells.numbered(numbers), message)

    def _warn(self, numbers: Integers, message: str) -> None:
        self.cells.warn(self.cells.numbered(numbers), message)


def neighbours(grid: Grid, active: Mask, axis: int) -> Integers:
    """(m, 2): the active cells, by number, whose indices differ by 1 along an axis."""
    stride = grid.strides[axis]
    size = grid.shape[axis]
    first = np.flatnonzero(active[:-stride] & active[stride:])
    first = first[first // stride % size < size - 1]
    return np.column_stack([first, first + stride])


def _pinch_of(model: Model) -> _Pinch | None:
    record = model.settings.get("PINCH")
    if record is None:
        return None

    def is_second(item: int, *choices: str) -> bool:
        word = (record.items(5)[item] or choices[0]).upper()
        if word not in choices:
            raise ValueError(
                f"{record.place()}: item {item + 1} of PINCH is {word:.40}, and not "
                f"{' or '.join(choices)}"
            )
        return word == choices[1]

    length = units_of(model).length
    return _Pinch(
        thickness=length * model.setting("PINCH", 0, DEFAULT_PINCH),
        spans_small=not is_second(1, "GAP", "NOGAP"),
        widest_gap=length * model.setting("PINCH", 2, np.inf),
        is_in_series=is_second(3, "TOPBOT", "ALL"),
        takes_least=is_second(4, "TOP", "ALL"),
    )
