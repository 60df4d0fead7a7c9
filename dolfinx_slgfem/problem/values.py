"""What one set of boundary values adds to the fine system Ku = load."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["BoundaryValues"]

_SAME_LEVEL = 1e-14


class BoundaryValues(ABC):
    """Values for the conditions that an operator holds. Making them, and all uses, are collective.

    Everything here is linear in `values`, whose shape and meaning are the discretization's own.
    """

    operator: FineOperator
    values: Floats
    is_zero: bool  # on all ranks
    lifting: Floats  # the vector of the Dirichlet values, and zero at other nodes
    load: Floats  # the vector of the loads of the Neumann and Robin values

    @abstractmethod
    def with_values(self, values: Floats) -> Self:
        """The same kinds of conditions, with other `values`."""

    @property
    @abstractmethod
    def levels(self) -> tuple[float, float]:
        """The range of the Dirichlet and ambient values; empty unless u may take a constant."""

    @abstractmethod
    def above_level(self) -> Floats:
        """The `values` for the solution less `level`."""

    @abstractmethod
    def inflow(self, part: Mask) -> float:
        """The integral of the Neumann and Robin values over the facets `part`."""

    @abstractmethod
    def robin_energies(self, v: Floats, u: Floats) -> Floats:
        """∫ α v² ds, and ∫ α (u − g/α)² ds with the Robin values g."""

    def without_values(self) -> Self:
        """The same kinds of conditions, with the value zero."""
        return self.with_values(np.zeros_like(self.values))

    @property
    def level(self) -> float:
        """The constant to split off, which needs no approximation: the boundary's nearest to 0.

        Without it, the same temperatures would be less accurate in kelvin than in °C.
        """
        low, high = self.levels
        return float(np.clip(0, low, high)) if low <= high else 0.0

    @property
    def has_one_level(self) -> bool:
        """Whether all Dirichlet and ambient values are `level`."""
        low, high = self.levels
        return low <= high and high - low <= _SAME_LEVEL * abs(high)

    @property
    def prescribed(self) -> Floats:
        """This rank's share of the values that the boundary sets for u, in no special order."""
        operator = self.operator
        is_held = (operator.fixed & operator.live)[: operator.layout.num_owned]
        return self.lifting[np.flatnonzero(is_held)]

    @property
    def start(self) -> Floats:
        """The vector with the Dirichlet values at their nodes, and `level` at the free ones."""
        return np.where(self.operator.fixed, self.lifting, self.level)
