"""A well as users state it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field

from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["Completions", "Well"]

Control = float | Callable[[float], float] | None


@dataclass(frozen=True, eq=False)
class Completions:
    """The n cells in which a deck opens a well, in SI units. NaN marks what it leaves open."""

    shape: tuple[int, ...]  # of the deck's grid
    ends: Floats  # (2, 3): the well's `start` and `end`. A well that is moved loses its cells.
    radius: float  # the well's. Another one scales all `radii`.
    numbers: Integers  # (n,): i + nx (j + ny k)
    axes: Integers  # (n,): 0, 1 or 2 for a bore along i, j or k
    radii: Floats  # (n,)
    skins: Floats  # (n,)
    indices: Floats  # (n,): the connection factors, in m³
    flow_capacities: Floats  # (n,): kh, in m³
    outer_radii: Floats  # (n,): Peaceman's r₀
    multipliers: Floats  # (n,): on the indices


@dataclass(frozen=True)
class Well:
    """A bore with one pressure, as a source of `Problem.two_point`."""

    start: Sequence[float]
    end: Sequence[float]
    radius: float
    _: KW_ONLY
    rate: Control = None
    pressure: Control = None
    skin: float = 0
    _completions: Completions | None = field(default=None, repr=False, compare=False)
