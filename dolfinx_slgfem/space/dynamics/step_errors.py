"""The steps' errors in all that is read from a run, as one relative figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.dynamics.state import State

__all__ = ["StepErrors"]

_FAINT = 0.05  # of the range of u, or of what flows: the least size of a reading
_LEAST_RANGE = 1e-5  # of the size of u
_ROUNDING = 1e-12  # of K's largest entry times u: the least flux


class _Series:
    """The ranges of some readings, and their largest errors."""

    def __init__(self, count: int) -> None:
        self.low = np.full(count, np.inf)
        self.high = np.full(count, -np.inf)
        self.errors = np.zeros(count)

    def add(self, values: Any, errors: Any) -> None:
        self.low = np.fmin(self.low, values)
        self.high = np.fmax(self.high, values)
        self.errors = np.maximum(self.errors, np.abs(errors))


class StepErrors:
    """Gathers them for a scalar u, at `points`, through `parts` and in the bores of `wells`.

    All methods are collective.
    """

    def __init__(
        self, problem: Discretization, points: Any, parts: Sequence[Any], wells: Sequence[Any] = ()
    ) -> None:
        self._problem = problem
        self._points = points
        self._parts = parts
        self._wells = wells
        self.probes = _Series(len(points) + len(wells))  # and then the wells' pressures
        self.fluxes = _Series(len(parts) + len(wells))  # and then their rates
        self._field = _Series(1)
        self._flow = 0.0  # the most that has flowed from high u to low

    def add(self, state: State) -> None:
        """Count the probes and fluxes of a state."""
        values, fluxes = self._read(state)
        value_errors, flux_errors = self._read(state.step_error)
        self.probes.add(values, value_errors)
        self.fluxes.add(fluxes, flux_errors)

    def _read(self, state: State) -> tuple[list[float], list[float]]:
        values = state.probe(self._points).tolist() if len(self._points) else []
        fluxes = [state.flux(part) for part in self._parts]
        for rate, pressure in map(state.well_readings, self._wells):
            values.append(pressure)
            fluxes.append(rate)
        return values, fluxes

    def add_field(self, state: State) -> None:
        """Count all its values, which takes a pass over the fine mesh."""
        problem = self._problem
        operator = problem.operator
        u = problem.vector("u", state.function())
        error = problem.vector("u", state.step_error.function())
        parts = (u, -u, np.abs(error), operator.matrix.diagonal * np.abs(u))
        own = np.array([part.max(initial=-np.inf, where=operator.live) for part in parts])
        high, minus_low, worst, largest = problem.layout.comm.allreduce(own, np.maximum)
        self._field.add(high, worst)
        self._field.add(-minus_low, worst)
        spread = high + minus_low
        flow = operator.energy(u + minus_low) / spread if spread else 0.0
        self._flow = max(self._flow, flow, _ROUNDING * largest / _FAINT)

    @property
    def relative(self) -> float:
        """The largest error, over the range of its probe or of u, or the peak of its flux."""
        field = self._field
        spread = np.maximum(field.high - field.low, _LEAST_RANGE * np.abs(field.high))
        probes = np.maximum(self.probes.high - self.probes.low, _FAINT * spread)
        peaks = np.maximum(self.fluxes.high, -self.fluxes.low)
        fluxes = np.maximum(peaks, _FAINT * peaks.max(initial=self._flow))
        errors: Floats = np.concatenate([field.errors, self.probes.errors, self.fluxes.errors])
        sizes = np.concatenate([spread, probes, fluxes])
        return float(np.nanmax(errors / np.where(sizes > 0, sizes, np.inf)))
