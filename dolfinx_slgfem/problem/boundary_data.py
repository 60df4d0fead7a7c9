"""Boundary values on the fine facets."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from dolfinx_slgfem.problem.conditions import Boundary, Conditions, resolve
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["BoundaryData"]

_ROUNDING = 1e-15
_SAME_ALPHA = 1e-12


class BoundaryData(BoundaryValues):
    """The values of `boundary` as vectors. Making one, and its first use, are collective."""

    def __init__(self, boundary: Boundary, operator: FineOperator) -> None:
        self.boundary = boundary
        self.operator = operator
        self.surface = boundary.surface
        self.values = boundary.values
        self.is_zero = not operator.layout.comm.allreduce(int(boundary.values.any()))
        self.lifting = boundary.lifting()
        self.load = boundary.load()
        if operator.ties:  # tied nodes take the mean of the values that they were given
            is_given = replace(boundary, values=np.ones_like(self.values)).lifting()
            shares = operator.ties.averaged(is_given)
            self.lifting = operator.ties.averaged(self.lifting) / np.where(shares > 0, shares, 1)

    def for_conditions(self, conditions: Conditions, live: Mask) -> Self:
        """The values of `conditions` of the same kinds, on the facets that are `live`."""
        own = self.boundary
        other = resolve(own.surface, conditions)
        with together(self.operator.layout.comm):
            if other.surface is not own.surface:
                raise ValueError(
                    "boundary may change only values, but its points or inner facets are not the "
                    "problem's"
                )
            other = other.only(live)
            same_alpha = np.isclose(other.alpha, own.alpha, rtol=_SAME_ALPHA, atol=0)
            differs = ~same_alpha | (other.dirichlet != own.dirichlet)
            differs |= other.is_periodic != own.is_periodic
            if differs.any():
                raise ValueError(
                    "boundary may change only values, but its parts, kinds or alpha differ from "
                    f"the problem's at {point_text(own.surface.x[differs][0].mean(axis=0))}"
                )
        return type(self)(other, self.operator)

    def with_values(self, values: Floats) -> Self:
        return type(self)(replace(self.boundary, values=values), self.operator)

    @cached_property
    def levels(self) -> tuple[float, float]:
        if not self.operator.has_level:
            return np.inf, -np.inf
        weights = self._weights
        levels = self.values[weights > 0] / weights[weights > 0, None]
        comm = self.operator.layout.comm
        low = comm.allreduce(levels.min(initial=np.inf), min)
        high = comm.allreduce(levels.max(initial=-np.inf), max)
        return low, high

    @property
    def prescribed(self) -> Floats:
        """Without Dirichlet values they are the ambient ones, and NaN on facets that have none."""
        operator = self.operator
        if operator.layout.total(operator.fixed & operator.live):
            return super().prescribed
        alpha = self.boundary.alpha[:, None]
        return (self.values / np.where(alpha > 0, alpha, np.nan)).ravel()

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
