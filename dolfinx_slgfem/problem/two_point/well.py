"""A well as users state it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["NEEDS_VOLUMES", "Completions", "Well", "WellReadings", "completions_of"]

Control = float | Callable[[float], float] | None

NEEDS_VOLUMES = (
    "a Well needs finite volumes, from Problem.two_point: finite elements take a PointSource or a "
    "LineSource, which has no radius"
)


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
    name: str = ""  # the well's, for messages


@dataclass(frozen=True)
class Well:
    """A bore with one pressure, as a source of `Problem.two_point`.

    It is open in the cells that the segment from `start` to `end` crosses, and acts at their
    centres. Each takes Peaceman's index times the bore's pressure less its own. A well of a `Deck`
    has the deck's cells and indices unless it is moved, and `dataclasses.replace` gives it a
    control. The controls of a well that is listed twice add up.

    Args:
        start: One end. In 2D a well is a point, and `end` is the same.
        end: The other end.
        radius: That of the bore.
        rate: The whole amount per unit of time at which it is held; in 2D, per unit of thickness
            too. A positive one injects. At 0 the well is shut in, and still joins its cells.
        pressure: In place of `rate`, that at which the bore is held. For `evolve`, either may be a
            function of the time.
        skin: What damage around the bore adds to the logarithm in the index. A negative one
            stands for stimulation.

    Example:
        >>> aquifer = slg.Problem.two_point(slg.GridField(np.ones((21, 21)), [(0, 1050)] * 2))
        >>> well = slg.Well((525, 525), (525, 525), 0.1, rate=1)
        >>> round(aquifer.well_readings(aquifer.solve_fine(well), well).pressure, 2)
        1.37
    """

    start: Sequence[float]
    end: Sequence[float]
    radius: float
    _: KW_ONLY
    rate: Control = None
    pressure: Control = None
    skin: float = 0
    _completions: Completions | None = field(default=None, repr=False, compare=False)


class WellReadings(NamedTuple):
    """What is measured at a well."""

    rate: float  # positive if it injects
    pressure: float  # in the bore


def completions_of(well: Well) -> Completions | None:
    """Those that a deck has given `well`."""
    return well._completions  # noqa: SLF001
