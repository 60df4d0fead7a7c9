"""The solution at one time, and how to read it without the fine mesh."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.facets import Where
from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.mesh.vectors import products
from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.problem.two_point.well import Well, WellReadings
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.dynamics.model import Model

__all__ = ["Readings", "State"]

_KEPT = 256  # sets of probes, and parts of the boundary


class Readings:
    """Probes and fluxes as weights on a model's coefficients, which it keeps. All is collective."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._problem = model.problem
        self._probes = lru_cache(_KEPT)(self._new_probes)
        self._fluxes = lru_cache(_KEPT)(self._new_fluxes)
        self._bores = lru_cache(_KEPT)(self._new_bore)

    def probe(self, x: Floats, points: ArrayLike) -> Floats:
        key = as_points("the probe", points, self._problem.layout.dim).tobytes()
        return self._probes(key)(x)

    def flux(self, x: Floats, rate: Floats, where: Where) -> Any:
        if not callable(where) and not isinstance(where, int | str | np.integer):
            self._problem.select(where)  # which names the fault
        read = self.model.read
        return self._problem.shaped([read(a, x) + read(b, rate) for a, b in self._fluxes(where)])

    def well(self, x: Floats, well: Well) -> WellReadings:
        bore = self._problem.bore(well)
        (mean,) = self._bores(bore)(x)
        weights = np.delete(x[self.model.basis.size :], 1)  # the sources', and then others
        held = False
        control = 0.0
        for weight, inflows in zip(weights, self.model.drives.wells, strict=False):
            for inflow in inflows:
                if inflow.bore is bore:
                    held = inflow.held
                    control += weight * inflow.control
        return bore.readings(mean, held, control)

    def _new_bore(self, bore: Any) -> Callable[[Floats], Floats]:
        return self._reader(self._problem.bore_probes([bore]))

    def _new_probes(self, points: bytes) -> Callable[[Floats], Floats]:
        x = np.frombuffer(points).reshape(-1, self._problem.layout.dim)
        return self._reader(self._problem.probes(x))

    def _reader(self, probes: Probes) -> Callable[[Floats], Floats]:
        n = self.model.basis.size
        free = self.model.basis.at(probes)
        given = probes.rows @ self.model.given.T
        return lambda x: probes.gathered(free @ x[:n] + given @ x[n:])

    def _new_fluxes(self, where: Where) -> list[tuple[Floats, Floats]]:
        problem = self._problem
        part = problem.select(where)
        # A closed domain's conditions give its fluxes, and a complete basis leaves no residual.
        operator = problem.operator
        is_held = problem.layout.total(operator.fixed & operator.live)
        is_closed = problem.kernel and not is_held and not operator.matrix.resists_level
        is_exact = is_closed or self.model.basis.is_complete
        gauges = problem.gauges(part) if is_exact else problem.corrected_gauges(part)
        return [self._flux_weights(gauge) for gauge in gauges]

    def _flux_weights(self, gauge: Gauge) -> tuple[Floats, Floats]:
        """Those on u and on u̇, for a gauge whose residual has the storage term too."""
        model = self.model
        drives = model.drives
        dual = gauge.on_residual
        on_u = model.functional(gauge.on_values - self._problem.operator.dual.apply(dual))
        on_drives = on_u[model.basis.size :]
        on_drives += products(self._problem.layout, drives.loads, dual)
        places = [0, *range(-len(drives.varying_data), 0)]
        for j, data in zip(places, [drives.data, *drives.varying_data], strict=True):
            on_drives[j] -= data.inflow(gauge.part)
        return on_u, -model.functional(drives.mass.apply(dual))


class State:
    """The solution at one time, as `evolve` yields it. Its methods are collective."""

    def __init__(
        self, time: float, x: Floats, rate: Floats, readings: Readings, error: "State | None" = None
    ) -> None:
        self._time = time
        self._x = x
        self._rate = rate
        self._readings = readings
        self._error = error

    def __repr__(self) -> str:
        return f"State(time={self._time:g})"

    @property
    def time(self) -> float:
        """Its time, one of `times`."""
        return self._time

    @property
    def on_fine_mesh(self) -> bool:
        """Whether the step to it was taken on the fine mesh, and not in a space."""
        return self._readings.model.basis.is_complete

    @property
    def step_error(self) -> "State":
        """Its error from the steps' lengths, as a state with its own probes, fluxes and function.

        It needs `estimate=True` in `evolve`, and leaves out the errors of the space and the mesh.
        """
        if self._error is None:
            raise ValueError("a state has a step_error only from evolve(..., estimate=True)")
        return self._error

    def probe(self, points: ArrayLike) -> Floats:
        """Its values at `points`, as `Problem.probe` gives them, with no work on the fine mesh."""
        return self._readings.probe(self._x, points)

    def flux(self, where: Where) -> Any:
        """Its outward flux through the part `where` of the boundary, as `Space.flux` gives it.

        In a space, the first call for a part makes one fine solve. Later ones, with the same
        `where`, do no work on the fine mesh.
        """
        return self._readings.flux(self._x, self._rate, where)

    def well_readings(self, well: Well) -> WellReadings:
        """The `rate` and the bore's `pressure` of a `well`, with no work on the fine mesh.

        The control is the one that the run has at this time, or just before it if it jumps there.
        A well that is not among the run's sources reads as one that is shut in.
        """
        return self._readings.well(self._x, well)

    def function(self) -> fem.Function:
        """A new `Function` in `problem.function_space` with its values."""
        model = self._readings.model
        return model.problem.layout.function(model.vector(self._x))
