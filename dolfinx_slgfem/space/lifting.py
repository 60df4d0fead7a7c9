"""The part of a solution that is known before the Galerkin solve: that of its boundary values."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dolfinx_slgfem.local.particular import particular_solution
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.conditions import Condition, Conditions, Neumann
from dolfinx_slgfem.problem.fine import FineProblem
from dolfinx_slgfem.problem.sources import terms
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["FineLifting", "Lifting", "Part", "PatchLifting", "value_of", "with_value"]

Part = tuple[Floats, Floats]  # a vector, and K times it

_MOST_UNITS = 24  # each is a vector to keep
_UNIT_RTOL = 1e-9  # their sum may be far smaller than they are


def value_of(condition: Condition) -> Any:
    """The condition's value or flux."""
    return condition.flux if isinstance(condition, Neumann) else condition.value


def with_value(condition: Condition, value: Any) -> Condition:
    """The same condition with another value or flux."""
    if isinstance(condition, Neumann):
        return replace(condition, flux=value)
    return replace(condition, value=value)


class _Unit(NamedTuple):
    """The part for the value 1 in one condition and component, and 0 in the others."""

    values: Floats  # as in `Boundary`, but flat
    vector: Floats
    error: float  # a bound on the energy norm of what a linear solver left


class Lifting(ABC):
    """Makes the parts of boundary values for one problem. All methods are collective."""

    def __init__(self, problem: FineProblem) -> None:
        self.problem, self._operator = problem, problem.operator
        self._latest: tuple[Floats, Part] | None = None
        self._units: list[_Unit] = []

    def part(self, data: BoundaryData) -> Part:
        """That of these boundary values, which must not all be zero."""
        return self.own if data is self.problem.data else self._other(data)

    def expect(self, conditions: Conditions, data: BoundaryData) -> None:
        """If the `conditions` of `data` have constant values, prepare for all such values."""
        listed, shape = list(terms(conditions)), self._operator.equation.shape
        if not all(isinstance(c, Condition) and not callable(value_of(c)) for c in listed):
            return
        ones = list(map(tuple, np.eye(shape[0]))) if shape else [1.0]
        if data.is_zero or len(listed) * len(ones) > _MOST_UNITS:
            return
        if self._units and self._weights(data.boundary.values) is not None:
            return
        blank, self._units = [with_value(condition, 0) for condition in listed], []
        for i, one in product(range(len(listed)), ones):
            unit = self.problem.other([*blank[:i], with_value(blank[i], one), *blank[i + 1 :]])
            if not unit.is_zero:
                self._units.append(_Unit(unit.boundary.values.ravel(), *self._unit_part(unit)))

    @cached_property
    def own(self) -> Part:
        """The part of the problem's own boundary values."""
        return self._with_product(self._boundary_part(self.problem.data))

    def has(self, data: BoundaryData) -> bool:
        """Whether the part of these boundary values is at hand."""
        return data.is_zero or (data is self.problem.data and "own" in vars(self))

    def inherit(self, other: "Lifting") -> None:
        """Take over what `other`, for the same operator, knows of our own boundary values."""
        ours, theirs = (lifting.problem.data.boundary.values for lifting in (self, other))
        same = self._operator.layout.comm.allreduce(np.array_equal(ours, theirs), min)
        if same and "own" in vars(other):
            self.own = other.own

    def take(self, own: Floats) -> None:
        """Let this vector be the part of the problem's own boundary values."""
        self.own = self._with_product(own)

    def _other(self, data: BoundaryData) -> Part:
        """The part of other boundary values, which is kept until yet others come."""
        values, comm = data.boundary.values, self._operator.layout.comm
        if not self._latest or comm.allreduce(int((self._latest[0] != values).any())):
            part = self._combined(data)
            part = self._boundary_part(data) if part is None else part
            self._latest = values, self._with_product(part)
        return self._latest[1]

    def _combined(self, data: BoundaryData) -> Floats | None:
        """The part as a sum of the units', if it is one, and is accurate so."""
        if not self._units or (weights := self._weights(_above_level(data))) is None:
            return None
        part = np.full(len(data.lifting), data.level)
        for weight, unit in zip(weights, self._units, strict=True):
            part += weight * unit.vector
        part = np.where(self._operator.fixed, data.lifting, part)
        error = float(np.abs(weights) @ [unit.error for unit in self._units])
        return part if self._allows(error, data, part) else None

    def _weights(self, values: Floats) -> Floats | None:
        """Those with which the units' values sum to `values`, if there are any."""
        comm, values = self._operator.layout.comm, values.ravel()
        units = np.array([unit.values for unit in self._units])
        weights = np.linalg.solve(comm.allreduce(units @ units.T), comm.allreduce(units @ values))
        fits = np.allclose(weights @ units, values, rtol=1e-10, atol=0)
        return weights if comm.allreduce(fits, min) else None

    def _with_product(self, part: Floats) -> Part:
        return part, self._operator.apply(part)

    def _unit_part(self, data: BoundaryData) -> tuple[Floats, float]:
        return self._boundary_part(data), 0.0

    def _allows(self, error: float, data: BoundaryData, part: Floats) -> bool:
        return True

    @abstractmethod
    def _boundary_part(self, data: BoundaryData) -> Floats: ...


def _above_level(data: BoundaryData) -> Floats:
    """The boundary's values for the solution less `data.level`."""
    boundary = data.boundary
    offsets = data.level * np.where(boundary.dirichlet, 1, boundary.alpha)[:, None]
    # What rounding leaves of a value that equals the level must not count as a load.
    return np.where(np.isclose(boundary.values, offsets, 1e-15, 0), 0, boundary.values - offsets)


class PatchLifting(Lifting):
    """Particular solutions from the patches that see a load."""

    def __init__(self, problem: FineProblem, oversampling: int) -> None:
        super().__init__(problem)
        self._oversampling = oversampling

    def _boundary_part(self, data: BoundaryData) -> Floats:
        operator = self._operator
        rest = BoundaryData(replace(data.boundary, values=_above_level(data)), operator)
        load = rest.load - operator.apply(rest.lifting)
        balanced = self.problem.balanced(load)
        return data.start + particular_solution(operator, load, balanced, self._oversampling)


class FineLifting(Lifting):
    """Fine solutions to `rtol`, since no patch can follow every medium."""

    def __init__(self, problem: FineProblem, rtol: float) -> None:
        super().__init__(problem)
        self._rtol = rtol

    def _boundary_part(self, data: BoundaryData) -> Floats:
        return self._system(data).approach(self._rtol, data.start).vector

    def _unit_part(self, data: BoundaryData) -> tuple[Floats, float]:
        solution = self._system(data).approach(_UNIT_RTOL, data.start)
        return solution.vector, solution.error

    def _allows(self, error: float, data: BoundaryData, part: Floats) -> bool:
        return error <= self._rtol * self._system(data).size(part)

    def _system(self, data: BoundaryData) -> FineSystem:
        return FineSystem(self._operator, data, self.problem.balanced(data.load))
