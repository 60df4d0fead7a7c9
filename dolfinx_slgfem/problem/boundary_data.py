"""Boundary values on the facets of the lattice."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["BoundaryData"]

_ROUNDING = 1e-15


class BoundaryData(BoundaryValues):
    """The values of `boundary` as vectors. Making one, and its first use, are collective."""

    operator: Operator

    def __init__(self, boundary: Boundary, operator: Operator) -> None:
        self.boundary = boundary
        self.operator = operator
        self.surface = boundary.surface
        self.values = boundary.values
        self.is_zero = not operator.layout.comm.allreduce(int(boundary.values.any()))
        self.lifting = boundary.lifting()
        self.load = boundary.load()

    def with_values(self, values: Floats) -> Self:
        return type(self)(replace(self.boundary, values=values), self.operator)

    @cached_property
    def levels(self) -> tuple[float, float]:
        equation = self.operator.equation
        if equation.shape or len(equation.free) == 0:
            return np.inf, -np.inf
        weights = self._weights
        levels = self.values[weights > 0] / weights[weights > 0, None]
        comm = self.operator.layout.comm
        low = comm.allreduce(levels.min(initial=np.inf), min)
        high = comm.allreduce(levels.max(initial=-np.inf), max)
        return low, high

    @property
    def _weights(self) -> Floats:
        """(facets,): the factor of u in each facet's condition."""
        return np.where(self.boundary.dirichlet, 1, self.boundary.alpha)

    def above_level(self) -> Floats:
        offsets = self.level * self._weights[:, None]
        # What rounding leaves of a value that equals the level must not count as a load.
        at_level = np.isclose(self.values, offsets, rtol=_ROUNDING, atol=0)
        return np.where(at_level, 0, self.values - offsets)

    def inflow(self, part: Mask) -> float:
        given = self.surface.integrate(self.values)[part & ~self.boundary.dirichlet]
        return float(self.operator.layout.comm.allreduce(given.sum()))

    def robin_energies(self, v: Floats, u: Floats) -> Floats:
        robin = self.boundary.alpha > 0
        alpha = self.boundary.alpha[robin]
        dofs = self.surface.dofs[robin]
        both = np.array([v[dofs], u[dofs] - self.values[robin] / alpha[:, None]])
        own = np.einsum("f,kfv,fvw,kfw->k", alpha, both, self.surface.mass[robin], both)
        return self.operator.layout.comm.allreduce(own)
