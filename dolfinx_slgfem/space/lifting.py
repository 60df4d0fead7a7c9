"""The part of a solution that is known before the Galerkin solve: boundary values and wells."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from dolfinx_slgfem.local.particular import particular_solution
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["FineLifting", "Lifting", "PatchLifting"]

Part = tuple[Floats, Floats]  # a vector, and K times it


class Lifting(ABC):
    """Makes the known parts for one problem. All methods are collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._operator = problem, problem._operator
        self._latest: tuple[Floats, Part] | None = None

    def known_parts(self, data: BoundaryData, wells: Floats | None) -> list[Part]:
        """Those of the boundary values and of the wells that are not zero."""
        parts = []
        if not data.is_zero:
            parts.append(self.own if data is self._problem._data else self._other(data))
        if wells is not None:
            parts.append(self._with_product(self._well_part(wells)))
        return parts

    @cached_property
    def own(self) -> Part:
        """The part of the problem's own boundary values."""
        return self._with_product(self._boundary_part(self._problem._data))

    def has(self, data: BoundaryData) -> bool:
        """Whether the part of these boundary values is at hand."""
        return data.is_zero or (data is self._problem._data and "own" in vars(self))

    def inherit(self, other: "Lifting") -> None:
        """Take over what `other`, for the same operator, knows of our own boundary values."""
        ours, theirs = (lifting._problem._data.boundary.values for lifting in (self, other))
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
            self._latest = values, self._with_product(self._boundary_part(data))
        return self._latest[1]

    def _with_product(self, part: Floats) -> Part:
        return part, self._operator.apply(part)

    @abstractmethod
    def _boundary_part(self, data: BoundaryData) -> Floats: ...

    @abstractmethod
    def _well_part(self, load: Floats) -> Floats: ...


class PatchLifting(Lifting):
    """Particular solutions from the patches that see a load."""

    def __init__(self, problem: Problem, oversampling: int) -> None:
        super().__init__(problem)
        self._oversampling = oversampling

    def _boundary_part(self, data: BoundaryData) -> Floats:
        boundary = data.boundary
        offsets = data.level * np.where(boundary.dirichlet, 1, boundary.alpha)[:, None]
        # What rounding leaves of a value that equals the level must not count as a load.
        values = np.where(np.isclose(boundary.values, offsets, 1e-15, 0), offsets, boundary.values)
        rest = BoundaryData(replace(boundary, values=values - offsets), self._operator)
        return data.start + self._well_part(rest.load - self._operator.apply(rest.lifting))

    def _well_part(self, load: Floats) -> Floats:
        balanced = self._problem._balanced(load)
        return particular_solution(self._operator, load, balanced, self._oversampling)


class FineLifting(Lifting):
    """Fine solutions to `rtol`, since no patch can follow every medium."""

    def __init__(self, problem: Problem, rtol: float) -> None:
        super().__init__(problem)
        self._rtol = rtol

    def _boundary_part(self, data: BoundaryData) -> Floats:
        return self._solve(data, data.load)

    def _well_part(self, load: Floats) -> Floats:
        return self._solve(self._problem._data.without_values(), load)

    def _solve(self, data: BoundaryData, load: Floats) -> Floats:
        system = FineSystem(self._operator, data, self._problem._balanced(load))
        return system.approach(self._rtol, data.start).vector
