"""The solution at one time, and how to read it without the fine mesh."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.locate import as_points, locate
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.flux import Gauge
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.parallel import summed
from dolfinx_slgfem.space.dynamics.model import Model

__all__ = ["Readings", "State"]

_KEPT = 256  # sets of probes, and parts of the boundary


class Readings:
    """Probes and fluxes as weights on a model's coefficients, which it keeps. All is collective."""

    def __init__(self, model: Model) -> None:
        self.model, self._problem = model, model.problem
        self._probes = lru_cache(_KEPT)(self._new_probes)
        self._fluxes = lru_cache(_KEPT)(self._new_fluxes)

    def probe(self, x: Floats, points: ArrayLike) -> Floats:
        return self._probes(as_points("the probe", points, self._dim).tobytes())(x)

    def flux(self, x: Floats, rate: Floats, where: Where) -> Any:
        if not callable(where) and not isinstance(where, int | str | np.integer):
            self._problem.data.surface.select(where)  # which names the fault
        return self._problem.shaped([float(a @ x + b @ rate) for a, b in self._fluxes(where)])

    @property
    def _dim(self) -> int:
        return self._problem.layout.lattice.dim

    def _new_probes(self, points: bytes) -> Callable[[Floats], Floats]:
        problem, layout, n = self._problem, self._problem.layout, self.model.basis.dimension
        at = locate(layout.coarse, "the probe", np.frombuffer(points).reshape(-1, self._dim))
        each = [problem.values_at(row.toarray().ravel(), at) for row in self.model.given]
        given, free = problem.outside_voids(np.stack(each, axis=-1), at), self.model.basis.at(at)
        return lambda x: summed(layout.comm, free @ x[:n]).reshape(given.shape[:-1]) + given @ x[n:]

    def _new_fluxes(self, where: Where) -> list[tuple[Floats, Floats]]:
        part = self._problem.data.surface.select(where)
        return [self._flux_weights(facets) for facets in self._problem.by_component(part)]

    def _flux_weights(self, part: Mask) -> tuple[Floats, Floats]:
        """Those on u and on u̇, for a gauge whose residual has the storage term too."""
        model, operator, drives = self.model, self._problem.operator, self.model.drives
        gauge = Gauge.of(operator, drives.data, part)
        if not operator.closed:
            gauge = gauge.corrected(operator, drives.data, 1e-7)
        dual, zero = gauge.on_residual, np.zeros_like(gauge.on_residual)
        on_u = model.functional(gauge.on_values - operator.apply(dual))
        on_drives = on_u[model.basis.dimension :]
        on_drives += model.products(drives.loads, dual)
        places = [0, *range(-len(drives.varying_data), 0)]
        for j, data in zip(places, [drives.data, *drives.varying_data], strict=True):
            on_drives[j] += gauge.read(FineSystem(operator, data, zero), zero, zero)
        return on_u, -model.functional(model.capacity.times(dual))


class State:
    """The solution at one time, as `Space.evolve` yields it. Its methods are collective."""

    def __init__(self, time: float, x: Floats, rate: Floats, readings: Readings) -> None:
        self._time, self._x, self._rate, self._readings = time, x, rate, readings

    def __repr__(self) -> str:
        return f"State(time={self._time:g})"

    @property
    def time(self) -> float:
        """Its time, one of `times`."""
        return self._time

    def probe(self, points: ArrayLike) -> Floats:
        """Its values at `points`, as `Problem.probe` gives them, with no work on the fine mesh."""
        return self._readings.probe(self._x, points)

    def flux(self, where: Where) -> Any:
        """Its outward flux through the part `where` of the boundary, as `Space.flux` gives it.

        The first call for a part makes one fine solve. Later ones, with the same `where`, do no
        work on the fine mesh.
        """
        return self._readings.flux(self._x, self._rate, where)

    def function(self) -> fem.Function:
        """A new `Function` in `problem.function_space` with its values."""
        return self._readings.model.function(self._x)
