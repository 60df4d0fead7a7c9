"""The part of a solution that is known before the Galerkin solve: boundary values and wells."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dolfinx_slgfem.local.particular import particular_solution
from dolfinx_slgfem.problem.problem import BoundaryData, Problem
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Lifting"]


class Lifting:
    """Makes the known parts for one problem and oversampling. All methods are collective."""

    def __init__(self, problem: Problem, oversampling: int) -> None:
        self._problem, self._operator, self._oversampling = problem, problem._operator, oversampling
        self._latest: tuple[Floats, tuple[Floats, Floats]] | None = None

    def known_parts(self, data: BoundaryData, wells: Floats | None) -> list[tuple[Floats, Floats]]:
        """Those of the boundary values and of the wells that are not zero, each with K times it."""
        parts = []
        if not data.is_zero:
            parts.append(self._own if data is self._problem._data else self._other(data))
        if wells is not None:
            parts.append((part := self._particular(wells), self._operator.apply(part)))
        return parts

    @cached_property
    def _own(self) -> tuple[Floats, Floats]:
        return self._boundary_part(self._problem._data)

    def _other(self, data: BoundaryData) -> tuple[Floats, Floats]:
        """The part of other boundary values, which is kept until yet others come."""
        values, comm = data.boundary.values, self._operator.layout.comm
        if not self._latest or comm.allreduce(int((self._latest[0] != values).any())):
            self._latest = values, self._boundary_part(data)
        return self._latest[1]

    def _boundary_part(self, data: BoundaryData) -> tuple[Floats, Floats]:
        boundary, level = data.boundary, self._level(data)
        offsets = level * np.where(boundary.dirichlet, 1, boundary.alpha)[:, None]
        # What rounding leaves of a value that equals the level must not count as a load.
        values = np.where(np.isclose(boundary.values, offsets, 1e-15, 0), offsets, boundary.values)
        rest = self._problem._boundary_data(replace(boundary, values=values - offsets))
        particular = self._particular(rest.load - self._operator.apply(rest.lifting))
        part = np.where(self._operator.fixed, data.lifting, level + particular)
        return part, self._operator.apply(part)

    def _level(self, data: BoundaryData) -> float:
        """The constant to split off, which needs no approximation: the boundary's nearest to 0.

        Without it, the same temperatures would be less accurate in kelvin than in °C.
        """
        if self._operator.medium.reaction is not None:
            return 0.0
        weights = np.where(data.boundary.dirichlet, 1, data.boundary.alpha)
        levels = data.boundary.values[weights > 0] / weights[weights > 0, None]
        comm = self._operator.layout.comm
        low = comm.allreduce(levels.min(initial=np.inf), min)
        high = comm.allreduce(levels.max(initial=-np.inf), max)
        return float(np.clip(0, low, high)) if low <= high else 0.0

    def _particular(self, load: Floats) -> Floats:
        unit = self._problem._loads.unit
        return particular_solution(self._operator, load, unit, self._oversampling)
