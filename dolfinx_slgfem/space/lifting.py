"""The part of a solution that is known before the Galerkin solve: that of its boundary values."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dolfinx_slgfem.problem.conditions import Condition, Conditions, Neumann, Periodic
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.pressure import Pressure
from dolfinx_slgfem.problem.sources import terms
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = [
    "BorrowedLifting",
    "FittedLifting",
    "Known",
    "Lifting",
    "Part",
    "fitted_start",
    "value_of",
    "with_value",
]

_MOST_UNITS = 24  # each is a vector to keep
_FITS = 1e-10  # the relative misfit at which boundary values are a sum of the units'


def value_of(condition: Condition) -> Any:
    """The condition's value or flux."""
    if isinstance(condition, Periodic):
        return 0
    return condition.flux if isinstance(condition, Neumann) else condition.value


def with_value(condition: Condition, value: Any) -> Condition:
    """The same condition with another value or flux."""
    if isinstance(condition, Periodic):
        return condition
    if isinstance(condition, Neumann):
        return replace(condition, flux=value)
    return replace(condition, value=value)


class Part(NamedTuple):
    """A part of a solution."""

    vector: Floats
    product: Floats  # K times it


class Known(NamedTuple):
    """The part of some boundary values, from which those of other problems start."""

    vector: Floats
    prescribed: Floats  # as those boundary values have it


class _Unit(NamedTuple):
    """The part for the value 1 in one condition and component, and 0 in the others."""

    values: Floats  # as in `BoundaryValues`, but flat
    vector: Floats
    error: float  # a bound on the energy norm of what a linear solver left


class Lifting:
    """Makes and keeps the parts of boundary values for one problem. All methods are collective.

    This one only sets the Dirichlet values, which suits a basis that holds everything else. A
    smaller basis needs one that overrides `boundary_part`.
    """

    def __init__(self, problem: Discretization) -> None:
        self.problem = problem
        self.own: Part | None = None  # the part of the problem's own values, once it is known
        self._latest: tuple[Floats, Part] | None = None
        self._units: list[_Unit] = []

    def boundary_part(self, data: BoundaryValues) -> Floats:
        """A vector with the Dirichlet values, which leaves a rest that the basis can hold."""
        return data.start

    def unit_part(self, data: BoundaryValues) -> tuple[Floats, float]:
        """The same to be added to others, with a bound on its solver's error."""
        return self.boundary_part(data), 0.0

    def allows(self, error: float, data: BoundaryValues, part: Floats) -> bool:
        """Whether a sum of unit parts is good enough with this `error`."""
        return True

    def part(self, data: BoundaryValues) -> Part:
        """The part of these boundary values, which must not all be zero."""
        if data is not self.problem.data:
            return self._other(data)
        if self.own is None:
            self.own = self._with_product(self.boundary_part(data))
        return self.own

    def has(self, data: BoundaryValues) -> bool:
        """Whether the part of these boundary values is at hand."""
        return data.is_zero or (data is self.problem.data and self.own is not None)

    def take(self, own: Floats) -> None:
        """Let this vector be the part of the problem's own boundary values."""
        self.own = self._with_product(own)

    def inherit(self, other: "Lifting") -> None:
        """Take over what `other`, for the same operator, knows of our own boundary values."""
        same = np.array_equal(self.problem.data.values, other.problem.data.values)
        if self.problem.layout.comm.allreduce(same, min):
            self.own = other.own

    def expect(self, conditions: Conditions, data: BoundaryValues) -> None:
        """If the `conditions` of `data` have constant values, prepare for all such values."""
        listed = list(terms(conditions))
        shape = self.problem.layout.shape
        if not all(isinstance(c, Condition) and not callable(value_of(c)) for c in listed):
            return
        ones: list[Any] = list(map(tuple, np.eye(shape[0]))) if shape else [1.0]
        if data.is_zero or len(listed) * len(ones) > _MOST_UNITS:
            return
        if self._units and self._weights(data.values) is not None:
            return
        blank = [with_value(condition, 0) for condition in listed]
        self._units = []
        for i, one in product(range(len(listed)), ones):
            value = np.asarray(one).flat[0] if isinstance(listed[i], Pressure) else one
            unit = self.problem.other([*blank[:i], with_value(blank[i], value), *blank[i + 1 :]])
            if not unit.is_zero:
                self._units.append(_Unit(unit.values.ravel(), *self.unit_part(unit)))

    def _other(self, data: BoundaryValues) -> Part:
        """The part of other boundary values, which is kept until yet others come."""
        comm = self.problem.layout.comm
        if not self._latest or comm.allreduce(int((self._latest[0] != data.values).any())):
            part = self._combined(data)
            if part is None:
                part = self.boundary_part(data)
            self._latest = data.values, self._with_product(part)
        return self._latest[1]

    def _combined(self, data: BoundaryValues) -> Floats | None:
        """The part as a sum of the units', if it is one, and is accurate so."""
        weights = self._weights(data.above_level()) if self._units else None
        if weights is None:
            return None
        part = np.full(len(data.lifting), data.level)
        for weight, unit in zip(weights, self._units, strict=True):
            part += weight * unit.vector
        part = np.where(self.problem.operator.fixed, data.lifting, part)
        error = float(np.abs(weights) @ [unit.error for unit in self._units])
        return part if self.allows(error, data, part) else None

    def _weights(self, values: Floats) -> Floats | None:
        """Those with which the units' values sum to `values`, if there are any."""
        comm = self.problem.layout.comm
        values = values.ravel()
        units = np.array([unit.values for unit in self._units])
        weights = np.linalg.solve(comm.allreduce(units @ units.T), comm.allreduce(units @ values))
        fits = np.allclose(weights @ units, values, rtol=_FITS, atol=0)
        return weights if comm.allreduce(fits, min) else None

    def _with_product(self, part: Floats) -> Part:
        return Part(part, self.problem.operator.apply(part))


class FittedLifting(Lifting):
    """Starts from the part that is `known` for another coefficient, and solves for nothing."""

    def __init__(self, problem: Discretization, known: Known | None) -> None:
        super().__init__(problem)
        self._known = known

    def boundary_part(self, data: BoundaryValues) -> Floats:
        return fitted_start(data, self._known)

    def expect(self, conditions: Conditions, data: BoundaryValues) -> None:
        """A part costs no solve, so there is nothing to prepare."""


class BorrowedLifting(Lifting):
    """Takes its parts from the `lifting` of a problem with the same conditions."""

    def __init__(self, problem: Discretization, lifting: Lifting) -> None:
        super().__init__(problem)
        self._lifting = lifting

    def boundary_part(self, data: BoundaryValues) -> Floats:
        return self._lifting.part(self._lifting.problem.adopted(data, self.problem)).vector


def fitted_start(data: BoundaryValues, known: Known | None) -> Floats:
    """The Dirichlet values, and between them `known` with the factor and offset that fit them."""
    if known is None:
        return data.start
    operator = data.operator
    layout = operator.layout
    change = data.prescribed - known.prescribed
    is_set = ~np.isnan(change)
    old = known.prescribed[is_set]
    change = change[is_set]
    count, total, shift = layout.comm.allreduce(np.array([len(old), old.sum(), change.sum()]))
    mean, offset = np.array([total, shift]) / max(count, 1) * operator.has_level
    old = old - mean
    square, overlap = layout.comm.allreduce(np.array([old @ old, old @ change]))
    slope = overlap / square if square > (_FITS * mean) ** 2 * count else 0.0
    fitted = known.vector + offset + slope * (known.vector - mean)
    return np.where(operator.fixed, data.lifting, fitted)
