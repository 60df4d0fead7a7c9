"""A reservoir deck as cells, connections and wells, and what the package takes from it."""

from dataclasses import dataclass, field

import numpy as np

from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.faces import Face, core

__all__ = [
    "Contents",
    "Control",
    "Deck",
    "Fluid",
    "Frame",
    "cell_text",
    "controls_of",
    "fault_faces",
    "fluid_of",
    "left_out",
    "merged",
    "pair_keys",
    "volumes_of",
]

# The corners of the faces i−, i+, j−, j+, k− and k+, each in the order of a walk around it.
_FACES = np.array(
    [[0, 2, 6, 4], [1, 3, 7, 5], [0, 1, 5, 4], [2, 3, 7, 6], [0, 1, 3, 2], [4, 5, 7, 6]]
)


@dataclass(frozen=True)
class Control:
    """What a deck first holds a well at. Exactly one of `rate` and `pressure` is a number."""

    sign: int  # 1 for an injector, and −1 for a producer
    rate: float | None  # in m³/s, with that sign. It is 0 for a well that never flows.
    pressure: float | None  # in the bore, in Pa
    origin: str  # the keyword and its item, such as "WCONPROD ORAT"


@dataclass(frozen=True)
class Fluid:
    """A deck's water, or else its oil, in SI units. None marks what the deck does not state."""

    phase: str | None = None  # "water" or "oil"
    viscosity: float | None = None
    compressibility: float | None = None  # of the fluid and the rock together
    pressure: float | None = None  # at the start, at the datum of the first region


@dataclass(frozen=True)
class Frame:
    """How a deck's own numbers relate to those in SI units."""

    system: str | None = None  # such as FIELD, if the deck has one
    length_unit: str | None = None  # such as "feet"
    length: float = 1.0  # that unit in metres
    has_map_axes: bool = False  # which are not applied
    top: float = 0.0  # in metres: the depth from which the deck counts z as a field
    inactive_volume: float = 0.0  # in m³, as far as such cells have a geometry


@dataclass(frozen=True, eq=False)
class Contents:
    """What was read, of which users may replace a part in the `Deck`."""

    volumes: Volumes
    faulted: Mask  # (n, 6): the active cells' faces that lie on a fault
    left_out: tuple[str, ...]
    controls: dict[str, Control] = field(default_factory=dict)
    fluid: Fluid = field(default_factory=Fluid)
    frame: Frame = field(default_factory=Frame)


@dataclass(frozen=True, eq=False)
class Deck(Face[Contents]):
    """The cells, connections and wells that `read_deck` finds in a reservoir deck, in SI units.

    `dataclasses.replace` gives a deck on the same cells with other values or connections.

    Attributes:
        shape: The cells along i, j and k.
        pore_volumes: (nx, ny, nz), in m³. It is 0 in inactive cells.
        connections: (n, 2): the connected cells, numbered i + nx (j + ny k) from 0.
        transmissibilities: (n,), in m³. A connection's rate is this times the difference of its
            cells' pressures, over the viscosity.
        wells: The wells by name, each with its completions and without a rate or a pressure.

    Example:
        >>> from dataclasses import replace
        >>> from pathlib import Path
        >>> _ = Path("row.grdecl").write_text('''
        ... DIMENS
        ...   3 1 1 /
        ... EQUALS
        ...   DX 10 /
        ...   DY 10 /
        ...   DZ 2 /
        ...   PORO 0.25 /
        ...   PERMX 100 /
        ... /''')
        >>> deck = slg.read_deck("row.grdecl")
        >>> deck.connections.tolist()
        [[0, 1], [1, 2]]
        >>> tighter = replace(deck, transmissibilities=deck.transmissibilities * [1, 0.01])
        >>> isinstance(tighter, slg.Deck)
        True
    """

    shape: tuple[int, ...]
    pore_volumes: Floats = field(repr=False)
    connections: Integers = field(repr=False)
    transmissibilities: Floats = field(repr=False)
    wells: dict[str, Well]
    _core: Contents = field(repr=False)


def volumes_of(deck: Deck) -> Volumes:
    """The active cells with the deck's present arrays, which are checked."""
    read = core(deck).volumes
    if tuple(deck.shape) != read.shape:
        raise ValueError(f"the deck was read with the shape {read.shape}, which cannot be replaced")
    pairs = _rows(deck.connections, read)
    values = real_array("transmissibilities", deck.transmissibilities)
    if values.shape != (len(pairs),):
        raise ValueError(
            f"transmissibilities must have the shape {(len(pairs),)}, with one for each "
            f"connection, not {values.shape}"
        )
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if len(bad):
        raise ValueError(
            f"transmissibilities must be finite and not negative, but that at index {bad[0]} is "
            f"{values[bad[0]]:g}"
        )
    pairs, values, shares = merged(pairs, values, _shares(pairs, read))
    return Volumes(
        shape=read.shape,
        numbers=read.numbers,
        corners=read.corners,
        sides=read.sides,
        permeabilities=read.permeabilities,
        net_to_gross=read.net_to_gross,
        pore_volumes=_pore_volumes(deck.pore_volumes, read),
        pairs=pairs,
        transmissibilities=values,
        shares=shares,
    )


def left_out(deck: Deck) -> list[str]:
    """What of the deck single-phase flow leaves out, as phrases such as "gravity"."""
    return list(core(deck).left_out)


def controls_of(deck: Deck) -> dict[str, Control]:
    """The first control at which each of the deck's wells flows, for those that have one."""
    return {name: control for name, control in core(deck).controls.items() if name in deck.wells}


def fluid_of(deck: Deck) -> Fluid:
    """The one fluid that stands for the deck's phases."""
    return core(deck).fluid


def fault_faces(deck: Deck) -> Floats:
    """(n, 4, 3): the corners, in order around it, of each face with a throw or in FAULTS."""
    contents = core(deck)
    rows, faces = np.nonzero(contents.faulted)
    return contents.volumes.corners[rows[:, None], _FACES[faces]]


def merged(pairs: Integers, values: Floats, shares: Floats) -> tuple[Integers, Floats, Floats]:
    """Connections in ascending order, each once and from its lower cell, and none that is closed.

    Those between the same two cells add up, and their shares are averaged by their values.
    """
    (kept,) = np.nonzero(values)
    keys = pair_keys(pairs)[kept]
    shares = np.where(pairs[:, 0] < pairs[:, 1], shares, 1 - shares)[kept]
    values = values[kept]
    if (np.diff(keys) <= 0).any():
        keys, places = np.unique(keys, return_inverse=True)
        weighted = np.bincount(places, values * shares)
        values = np.bincount(places, values).astype(np.float64, copy=False)
        shares = weighted / values
    return np.column_stack(np.divmod(keys, 2**32)), values, shares


def cell_text(number: int, shape: tuple[int, ...]) -> str:
    """A cell as a deck counts it, from 1."""
    i, j, k = np.unravel_index(number, shape, order="F")
    return f"cell ({i + 1}, {j + 1}, {k + 1})"


def pair_keys(pairs: Integers) -> Integers:
    """One number for each pair, whichever cell comes first."""
    first, second = pairs.T.astype(np.int64, copy=False)
    return np.minimum(first, second) * 2**32 + np.maximum(first, second)


def _rows(connections: Integers, read: Volumes) -> Integers:
    """(m, 2): the connected cells, counted among the active ones."""
    numbers = np.asarray(connections)
    if numbers.ndim != 2 or numbers.shape[1] != 2 or numbers.dtype.kind not in "iu":
        raise ValueError(
            f"connections must be integers of the shape (n, 2), not {numbers.dtype} of the shape "
            f"{numbers.shape}"
        )
    rows = np.full(np.prod(read.shape), -1)
    rows[read.numbers] = np.arange(len(read.numbers))
    outside = numbers[(numbers < 0) | (numbers >= len(rows))]
    if len(outside):
        raise ValueError(
            f"connections holds {outside[0]}, but the cells are numbered from 0 to {len(rows) - 1}"
        )
    pairs = rows[numbers]
    for bad, cause in (
        (numbers[pairs < 0], "which is inactive"),
        (numbers[pairs[:, 0] == pairs[:, 1], 0], "to itself"),
    ):
        if len(bad):
            cell = cell_text(bad[0], read.shape)
            raise ValueError(f"connections joins number {bad[0]}, the deck's {cell}, {cause}")
    return pairs


def _shares(pairs: Integers, read: Volumes) -> Floats:
    """The shares that were read for these connections, and a half for new ones."""
    if not len(read.pairs):
        return np.full(len(pairs), 0.5)
    known = pair_keys(read.pairs)
    keys = pair_keys(pairs)
    places = np.searchsorted(known, keys).clip(max=len(known) - 1)
    shares = np.where(known[places] == keys, read.shares[places], 0.5)
    return np.where(pairs[:, 0] < pairs[:, 1], shares, 1 - shares)


def _pore_volumes(given: Floats, read: Volumes) -> Floats:
    """(n,): those of the active cells, which must stay the same cells."""
    values = real_array("pore_volumes", given)
    if values.shape != read.shape:
        raise ValueError(f"pore_volumes must have the shape {read.shape}, not {values.shape}")
    values = values.ravel("F")
    active = values[read.numbers]
    is_right = values == 0
    is_right[read.numbers] = np.isfinite(active) & (active > 0)
    if not is_right.all():
        number = int(np.argmin(is_right))
        raise ValueError(
            "pore_volumes must be positive in the active cells and 0 in the others, but it is "
            f"{values[number]:g} in the deck's {cell_text(number, read.shape)}"
        )
    return active
