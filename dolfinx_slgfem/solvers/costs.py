"""Every figure that was fitted to measurements: what solves, factors and spaces cost.

Times are microseconds on one core, with warm caches. They were fitted to the cases of
`docs/performance.md`, on the machine that it names, and may be off by a factor of two elsewhere.
They only ever choose between two ways to the same answer, so only their ratios matter. Sizes were
fitted to the entries of MUMPS's factors and to the peak memory of the same runs.

All functions take plain numbers, so ranks that give them the same numbers make the same choice.
"""

from dataclasses import dataclass, replace
from math import log, log2, log10, sqrt
from typing import Literal

__all__ = [
    "MODES_PER_SOURCE",
    "SHORT_TIME",
    "Cycle",
    "DirectCosts",
    "MultigridCosts",
    "assembled_bytes",
    "coarse_factor_entries",
    "condensed_cell_numbers",
    "direct_costs",
    "factor_bytes",
    "factor_entries",
    "fine_solver_numbers",
    "fine_well_time",
    "fourier_bytes",
    "fourier_iterations",
    "kept_cell_numbers",
    "local_well_time",
    "multigrid_bytes",
    "multigrid_costs",
    "open_rims_pay",
    "space_pays",
    "worthwhile_iterations",
]

Cycle = Literal["classical", "boomeramg", "gamg"]  # our multigrid, hypre's and PETSc's

MODES_PER_SOURCE = 20  # that a node keeps at a tolerance of 1e-4, for each source in a cell
SHORT_TIME = 2e5  # work below this is not worth avoiding

_SHARE_IN_BLOCK = 0.3  # of the time of a load alone, which it takes among others
_LOADING_KERNELS = 3e5  # the time that compiled kernels take to load, once in a process
_TIGHTEST_RTOL = 2.0**-52
_FINE_RTOL = 1e-10  # of the solves that stand in for exact ones


def factor_entries(unknowns: float, dim: int) -> float:
    """About how many numbers the Cholesky factor of a scalar fine stiffness matrix has.

    The growth is that of nested dissection (George, SIAM J. Numer. Anal. 10, 1973).
    """
    return float(6 * unknowns * log2(unknowns) if dim == 2 else 10 * unknowns ** (4 / 3))


def factor_bytes(unknowns: float, dim: int, components: int) -> float:
    """The size of the Cholesky factor of a fine stiffness matrix with so many `unknowns`."""
    nodes = max(unknowns / components, 2)
    return 8 * components**2 * factor_entries(nodes, dim)


def coarse_factor_entries(nodes: int, modes: float, dim: int) -> float:
    """About how many numbers the factor of a coarse matrix has, with so many `modes` a node."""
    blocks_per_node = 2.4 * log2(nodes) if dim == 2 else 8 * nodes ** (1 / 3)
    return float(nodes * modes**2 * blocks_per_node)


def condensed_cell_numbers(points: int, boundary: int) -> float:
    """The numbers that a build holds for a condensed cell. The arguments count its unknowns."""
    return 1.5 * boundary**2 + 30 * points


def kept_cell_numbers(points: int, boundary: int, components: int) -> float:
    """The numbers in a condensed cell that is kept for the local solves of wells."""
    return boundary**2 + 50.0 * points * components


def multigrid_bytes(unknowns: float, dim: int, components: int) -> float:
    """The most memory that multigrid takes, which is while its levels are made."""
    return (350 if dim == 2 else 800) * components * unknowns


def fine_solver_numbers(dim: int) -> float:
    """The numbers for each unknown in the fine matrix, its solver and a block of iterations."""
    return 120.0 if dim == 2 else 200.0


def _load_equivalents(loads: int, at_once: bool) -> float:
    """As how many single loads these count. Those that come `at_once` share each pass."""
    return _SHARE_IN_BLOCK * loads if at_once and loads * _SHARE_IN_BLOCK > 1 else loads


@dataclass(frozen=True)
class DirectCosts:
    """The times of a factorization and of a load's substitutions, for each unknown."""

    factorization: float
    substitution: float

    def solves(self, loads: int, *, at_once: bool) -> float:
        """The time of so many `loads`, once the factor is there."""
        return self.substitution * _load_equivalents(loads, at_once)


def direct_costs(unknowns: int, dim: int, components: int) -> DirectCosts:
    """The times for a fine system of so many `unknowns`, with `components` of them at a node."""
    factorization = 4.0 + (3e-4 * unknowns if dim == 3 else 0)
    substitution = 2.5e-3 * factor_entries(unknowns, dim) / unknowns
    return DirectCosts(components * factorization, components * substitution)


@dataclass(frozen=True)
class MultigridCosts:
    """The times of multigrid's set-up and of a load's iteration, for each unknown."""

    coarsening: float
    iteration: float
    iterations_per_digit: float
    takes_blocks: bool = False  # whether loads share a pass over the matrices

    def iterations(self, count: float, loads: int, *, at_once: bool) -> float:
        """The time of `count` iterations on each of so many `loads`."""
        return self.iteration * count * _load_equivalents(loads, at_once and self.takes_blocks)

    def solves(self, loads: int, rtol: float, *, at_once: bool) -> float:
        """The time that takes so many `loads` to the relative error `rtol`, after the set-up."""
        digits = -log10(max(rtol, _TIGHTEST_RTOL))
        return self.iterations(2 + self.iterations_per_digit * digits, loads, at_once=at_once)


_MULTIGRID_COSTS = {  # by the cycle and the dimension
    ("classical", 2): MultigridCosts(2.0, 0.09, 1.5, takes_blocks=True),
    ("classical", 3): MultigridCosts(5.5, 0.2, 2.5, takes_blocks=True),
    ("boomeramg", 2): MultigridCosts(1.6, 0.08, 1.55),
    ("boomeramg", 3): MultigridCosts(3.8, 0.14, 2.6),
    # Aggregation is slow at high contrast.
    ("gamg", 2): MultigridCosts(30.0, 0.4, 40.0),
    ("gamg", 3): MultigridCosts(30.0, 0.6, 40.0),
}


def multigrid_costs(cycle: Cycle, unknowns: int, dim: int, ranks: int = 1) -> MultigridCosts:
    """The times for a fine system of so many `unknowns`, summed over its `ranks`."""
    costs = _MULTIGRID_COSTS[cycle, dim]
    coarsening = costs.coarsening
    if cycle == "classical":  # the other ranks wait while one makes the levels
        coarsening *= ranks
    loading = _LOADING_KERNELS / unknowns  # which settles it for small systems
    return replace(costs, coarsening=coarsening + loading)


_FOURIER_ITERATION = 0.03  # for each unknown of an image
_ASSEMBLY = {2: 1.0, 3: 3.0}  # by the dimension, for each unknown and component


def fourier_iterations(contrast: float, rtol: float) -> float:
    """About how many Fourier's preconditioner takes on an image without voids."""
    return sqrt(contrast) * log(2 / rtol) / 2


def worthwhile_iterations(unknowns: int, dim: int, components: int, loads: int, rtol: float) -> int:
    """How many of those each of the `loads` may take, before the fine solver would be faster."""
    direct = direct_costs(unknowns, dim, components)
    multigrid = multigrid_costs("classical" if components == 1 else "gamg", unknowns, dim)
    solving = min(
        direct.factorization + direct.solves(2 * loads, at_once=True),
        multigrid.coarsening + multigrid.solves(loads, rtol, at_once=True),
    )
    return int((components * _ASSEMBLY[dim] + solving) / (loads * _FOURIER_ITERATION))


def fourier_bytes(unknowns: int, loads: int) -> float:
    """The most memory that these iterations take, with the solutions of all `loads`."""
    return 8.0 * unknowns * (loads + 10)


def assembled_bytes(unknowns: int, dim: int, components: int) -> float:
    """The same for an assembled matrix of degree 1, with its copies and its multigrid."""
    return 3 * 12.0 * 3**dim * components * unknowns + multigrid_bytes(unknowns, dim, components)


def local_well_time(cells: int, points: int, boundary: int, dim: int, components: int) -> float:
    """The time of a well's local solve on so many coarse `cells`.

    Each cell has `points` unknowns, and `boundary` of them lie on its boundary.
    """
    interior = 300 + points * components * (2 if dim == 2 else 9)
    skeleton = (cells * boundary) ** 3 / 8e6
    return cells * interior + skeleton


def fine_well_time(unknowns: int, dim: int, components: int) -> float:
    """The time of a well's solve on the fine mesh, with a share of its solver's set-up."""
    return unknowns * components * (2.0 if dim == 2 else 5.0)


@dataclass(frozen=True)
class _SpaceCosts:
    """The times of a sampled space, for each fine unknown."""

    build: float
    factorization: float  # projecting a further matrix, and factoring that
    solve: float


_SPACE_COSTS = {  # by the dimension, and whether the unknown is a vector
    (2, False): _SpaceCosts(9.0, 1.0, 0.04),
    (3, False): _SpaceCosts(45.0, 6.0, 0.1),
    (2, True): _SpaceCosts(16.0, 2.0, 0.06),
    (3, True): _SpaceCosts(320.0, 30.0, 0.14),
}

# Patches with open rims, as multiples of a sampled space's times.
_OPEN_BUILD = {2: 3.0, 3: 40.0}  # by the dimension
_OPEN_SOLVE = 2.5

# How many times faster two ranks are than one.
_GAIN_OF_PATCHES = 1.76  # in their build
_GAIN_OF_FACTORS = 1.21  # in a sampled build, and about so in all that a direct solver does


def _time_on_ranks(gain: float, ranks: int) -> float:
    """The share of one rank's time, by Amdahl's law, for work with this `gain` on two ranks."""
    serial = 2 / gain - 1
    return serial + (1 - serial) / ranks


def _space_times(
    dim: int, components: int, solves: int, factorizations: int, ranks: int
) -> tuple[float, float]:
    """The times of a job with samples and with open rims, for each fine unknown.

    All but the build of patches gains alike from `ranks`, so that common gain is left out.
    """
    space = _SPACE_COSTS[dim, components > 1]
    online = max(factorizations - 1, 0) * space.factorization + solves * space.solve
    lead = _time_on_ranks(_GAIN_OF_FACTORS, ranks) / _time_on_ranks(_GAIN_OF_PATCHES, ranks)
    return space.build + online, _OPEN_BUILD[dim] * space.build / lead + _OPEN_SOLVE * online


def open_rims_pay(dim: int, components: int, solves: int, factorizations: int, ranks: int) -> bool:
    """Whether patches with open rims are faster than samples, for a job as in `space_pays`."""
    sampled, open_rims = _space_times(dim, components, solves, factorizations, ranks)
    return open_rims < sampled


def space_pays(
    unknowns: int,
    dim: int,
    components: int,
    *,
    solves: int,
    factorizations: int = 1,
    rtol: float = _FINE_RTOL,
    at_once: bool = False,
    ranks: int = 1,
) -> bool:
    """Whether building the faster space and working in it beats working on the fine mesh.

    Args:
        unknowns: Those of the fine mesh, with every component counted.
        dim: The mesh's dimension.
        components: How many unknowns a node has.
        solves: The loads to solve for in all: sources, stages of time steps, or Lanczos steps.
        factorizations: How many different matrices they have, such as one for each size of step.
        rtol: The relative error at which a solve on the fine mesh may stop.
        at_once: Whether the loads are known beforehand, so that they can go in blocks.
        ranks: How many share the work. Beyond two, their effect is an extrapolation.
    """
    unknowns = max(unknowns, 2)
    direct = direct_costs(unknowns, dim, components)
    multigrid = multigrid_costs("classical" if components == 1 else "gamg", unknowns, dim)
    on_fine_mesh = min(
        factorizations * direct.factorization + direct.solves(solves, at_once=at_once),
        factorizations * multigrid.coarsening + multigrid.solves(solves, rtol, at_once=at_once),
    )

    in_space = min(_space_times(dim, components, solves, factorizations, ranks))
    return in_space + _LOADING_KERNELS / unknowns < on_fine_mesh
