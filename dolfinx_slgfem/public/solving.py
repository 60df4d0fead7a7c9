"""What a `Problem` and a `Space` offer alike: the one on the fine mesh, the other in its modes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.zones import zones_of
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import fraction
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.dynamics.eigenpairs import eigenvalue_errors, smallest_eigenpairs
from dolfinx_slgfem.space.dynamics.evolution import evolve
from dolfinx_slgfem.space.dynamics.state import State
from dolfinx_slgfem.space.online import Online
from dolfinx_slgfem.space.sensitivities import sensitivities
from dolfinx_slgfem.space.well_matrix import well_matrix

__all__ = ["Solving", "check_sources", "each_source"]


class Solving(ABC):
    """Responses, time steps and eigenvalues in some basis. All methods are collective."""

    _wells_rtol: float | None = None  # with which `well_matrix` goes to the fine mesh by default

    @property
    @abstractmethod
    def _online(self) -> Online:
        """The problem with that basis."""

    def estimate_error(self, u: fem.Function, f: Any, *, boundary: Conditions = None) -> float:
        """The relative energy error of `u` against the fine solution for `f`.

        It takes a few iterations of the fine solver on the residual, and is within a tenth of the
        true error. A constant offset in u, as of temperatures in kelvin, does not count as size.

        Example:
            >>> error = problem.relative_error(u, problem.solve_fine(1.0))
            >>> 0.9 < space.estimate_error(u, 1.0) / error < 1.1
            True
        """
        system, vector = self._online.problem.posed(f).measured(u, f, boundary)
        return system.estimate(vector)

    def responses(self, sources: Iterable[Any], points: ArrayLike) -> Floats:
        """(sources, points): the solutions' values at `points` (n, d); NaN in voids.

        A space makes no solution on the fine mesh for `sources` that are wells or functions on
        `grids.coarse`, in a domain that is not closed. That is many times faster.

        Example:
            >>> wells = [slg.PointSource((0.3, 0.3), 1), slg.PointSource((0.7, 0.6), 1)]
            >>> sensors = [(0.5, 0.5), (0.2, 0.8), (0.9, 0.1)]
            >>> readings = space.responses(wells, sensors)
            >>> readings.shape
            (2, 3)
            >>> exact = problem.responses(wells, sensors)
            >>> bool(abs(readings - exact).max() < 0.01 * exact.max())
            True
        """
        online = self._online
        probes = online.problem.probes(points)
        return online.responses(each_source(online.layout.comm, sources), probes)

    def sensitivities(
        self, sources: Iterable[Any], points: ArrayLike, zones: Any, *, weights: Any = None
    ) -> Floats:
        """(sources, points, zones): the derivatives of `responses` by the zones' log-factors.

        A zone's factor multiplies the coefficient in it: A, Young's modulus, or for `from_dolfinx`
        the terms over cells in both gradients. It takes one more solve for each point.

        Args:
            sources: As for `responses`.
            points: (n, d). For a vector unknown, the result has an axis of components after theirs.
            zones: Each fine cell's zone, counted from 0, in any of the coefficient's scalar forms.
            weights: An array like the responses. The result (zones,) is then the derivatives' sum
                with these weights. For `responses - data` that is the gradient of half the sum of
                the squared misfits.

        Example:
            >>> wells = [slg.PointSource((0.3, 0.3), 1), slg.PointSource((0.7, 0.6), 1)]
            >>> halves = lambda x: x[0] > 0.5
            >>> slopes = problem.sensitivities(wells, [(0.5, 0.5)], halves)
            >>> slopes.shape
            (2, 1, 2)
            >>> np.allclose(slopes.sum(axis=2), -problem.responses(wells, [(0.5, 0.5)]))  # u ~ 1/A
            True
        """
        online = self._online
        x = as_points("the probe", points, online.layout.dim)
        listed = each_source(online.layout.comm, sources)
        return sensitivities(online, listed, x, zones_of(online.problem, zones), weights)

    def well_matrix(
        self, wells: Iterable[Any], points: Any, *, rtol: float | None = None
    ) -> tuple[Floats, float | None]:
        """(wells, points): the values when each well runs alone, and their error in a space.

        Unlike in `responses`, all boundary values count as zero, and in a closed domain a well's
        fluid is taken evenly from everywhere. So the rows add up to the effect of any rates.

        The fine solver checks the first, the middle and the last row of a space. The error is the
        largest in these, over their largest entry. It is None if the fine solver made all rows.

        Args:
            wells: Each a `PointSource` or a `LineSource`. A two-point problem takes `Well`s at a
                rate too, which is 1 if they have none. The others are shut in meanwhile.
            points: (n, d): where the values are read. They are NaN in voids. Or `Well`s, for the
                pressures in their bores.
            rtol: Let the fine solver make all rows, to this relative energy error. On a `Problem`
                it is 1e-6 by default.

        Example:
            >>> places = [(0.3, 0.3), (0.7, 0.6)]
            >>> wells = [slg.PointSource(x, 1) for x in places]
            >>> matrix, error = space.well_matrix(wells, places)
            >>> matrix.shape, error < 0.01
            ((2, 2), True)
        """
        rtol = self._wells_rtol if rtol is None else fraction("rtol", rtol)
        return well_matrix(self._online, wells, points, rtol)

    def evolve(
        self,
        f: Any,
        times: ArrayLike,
        *,
        initial: Any = 0,
        capacity: Any = 1,
        boundary: Any = None,
        estimate: bool = False,
        fallback: bool = True,
    ) -> Iterator[State]:
        """Solve capacity ∂u/∂t − div(A∇u) + c u = f, and yield a state for each later time.

        A state has `.time`, `.probe(points)`, `.flux(where)` and `.function()`. One step of an
        L-stable scheme of second order leads from each time to the next, and a few shorter ones
        after a jump. In a closed domain the sources need not balance.

        In a space, a step does no work on the fine mesh. The run is checked against the fine
        problem after its start and after jumps, at ever longer intervals, and at its end. Where it
        is off by more than 3%, the fine mesh takes the steps until the space can follow again.

        Args:
            f: Any source, a `Varying` one, or a list of both. A step takes its factors' means.
            times: The start, and then the times of the states.
            initial: u at the start: a number, a callable of `x`, a `GridField` or a `Function`.
            capacity: At least 0, in any of the coefficient's scalar forms.
            boundary: The problem's conditions with other values. A value may be `Varying`, or a
                list with such terms.
            estimate: Whether to take steps of half the size too, which give each state its
                `.step_error`. That triples the steps' cost.
            fallback: Whether a space may leave steps to the fine mesh. If not, it warns there.

        Example:
            >>> slab = slg.Problem(grids, 1, [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")])
            >>> times = np.linspace(0, 0.1, 11)
            >>> for model in (slab, slg.build_space(slab, num_modes=10)):
            ...     *_, last = model.evolve(0, times, initial=lambda x: np.sin(np.pi * x[0]))
            ...     print(last.probe([(0.5, 0.5)]).round(2))  # exp(−π² t)
            [0.37]
            [0.37]
        """
        return evolve(
            self._online,
            f,
            times,
            initial,
            capacity,
            boundary,
            estimate=estimate,
            fallback=fallback,
        )

    def eigenpairs(self, count: int, *, capacity: Any = 1) -> tuple[Floats, list[fem.Function]]:
        """The `count` smallest λ of −div(A∇u) + c u = λ capacity u, ascending, and their u.

        All boundary values count as zero, and each u has ∫ capacity u² dx = 1. In a closed domain
        the first λ is 0, once for each rigid motion of a solid. For a solid, `capacity` is the
        density, and √λ the angular frequency.

        A space checks its values with a few fine solves. If it may have missed one, or one may be
        over 1% too large, it returns those of the fine mesh, which takes longer.

        Example:
            >>> slab = slg.Problem(grids, 1, [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")])
            >>> for model in (slab, slg.build_space(slab, num_modes=10)):
            ...     eigenvalues, functions = model.eigenpairs(3)
            ...     print((eigenvalues / np.pi**2).round(1))
            [1. 2. 4.]
            [1. 2. 4.]
        """
        return smallest_eigenpairs(self._online, count, capacity)

    def eigenvalue_errors(
        self, values: ArrayLike, functions: Sequence[fem.Function], *, capacity: Any = 1
    ) -> Floats:
        """Estimates of the relative errors of what `eigenpairs` returned for this `capacity`.

        Each is the distance to the nearest eigenvalue of the fine mesh, and takes a rough solve.

        Example:
            >>> values, functions = space.eigenpairs(3)
            >>> estimates = space.eigenvalue_errors(values, functions)
            >>> errors = values / problem.eigenpairs(3)[0] - 1
            >>> bool(np.allclose(estimates, errors, rtol=0.2, atol=0))
            True
        """
        return eigenvalue_errors(self._online, values, functions, capacity)


def check_sources(sources: Any) -> None:
    """Raise unless a user's `sources` are several."""
    if not isinstance(sources, Iterable) or isinstance(sources, str | ufl.core.expr.Expr):
        raise ValueError(f"sources must be a list of sources, not {sources!r:.80}")


def each_source(comm: MPI.Intracomm, sources: Iterable[Any]) -> Iterator[Any]:
    """`sources` one at a time, as the next may overwrite the last. Errors reach all ranks."""
    check_sources(sources)
    end = object()
    with together(comm):
        remaining = iter(progress(sources, "sources", comm))
    while True:
        with together(comm):
            f = next(remaining, end)
        ended = set(comm.allgather(f is end))
        if len(ended) > 1:
            raise ValueError("sources must have the same length on every rank")
        if True in ended:
            return
        yield f
