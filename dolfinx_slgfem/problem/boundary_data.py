"""What one set of boundary values adds to the fine system Ku = load."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["BoundaryData"]


class BoundaryData:
    """The values of `boundary` as vectors. Making one, and its first use, are collective."""

    def __init__(self, boundary: Boundary, operator: Operator) -> None:
        self.boundary, self._operator = boundary, operator
        self.surface = surface = boundary.surface
        self.is_zero = not surface.layout.comm.allreduce(int(boundary.values.any()))  # on all ranks
        self.lifting = boundary.lifting()  # the Dirichlet values, and zero at other nodes
        self.load = boundary.load()  # of the Neumann and Robin values

    @property
    def level(self) -> float:
        """The constant to split off, which needs no approximation: the boundary's nearest to 0.

        Without it, the same temperatures would be less accurate in kelvin than in °C.
        """
        low, high = self._levels
        return float(np.clip(0, low, high)) if low <= high else 0.0

    @property
    def has_one_level(self) -> bool:
        """Whether all Dirichlet and ambient values are `level`."""
        low, high = self._levels
        return low <= high and high - low <= 1e-14 * abs(high)

    @cached_property
    def _levels(self) -> tuple[float, float]:
        """The range of those values. It is empty unless a constant may be added to u."""
        if self._operator.equation.shape or len(self._operator.equation.free) == 0:
            return np.inf, -np.inf
        weights = np.where(self.boundary.dirichlet, 1, self.boundary.alpha)
        levels = self.boundary.values[weights > 0] / weights[weights > 0, None]
        comm = self.surface.layout.comm
        low = comm.allreduce(levels.min(initial=np.inf), min)
        return low, comm.allreduce(levels.max(initial=-np.inf), max)

    def without_values(self) -> "BoundaryData":
        """The same kinds of conditions, with the value zero."""
        values = np.zeros_like(self.boundary.values)
        return BoundaryData(replace(self.boundary, values=values), self._operator)

    @property
    def start(self) -> Floats:
        """The vector with the Dirichlet values at their nodes, and `level` at the free ones."""
        return np.where(self._operator.fixed, self.lifting, self.level)

    def robin_energies(self, v: Floats, u: Floats) -> Floats:
        """∫ α v² ds, and ∫ α (u − g/α)² ds with the Robin values g."""
        surface, robin = self.surface, self.boundary.alpha > 0
        alpha, dofs = self.boundary.alpha[robin], surface.dofs[robin]
        both = np.array([v[dofs], u[dofs] - self.boundary.values[robin] / alpha[:, None]])
        own = np.einsum("f,kfv,fvw,kfw->k", alpha, both, surface.mass[robin], both)
        return surface.layout.comm.allreduce(own)
