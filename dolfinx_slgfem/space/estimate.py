"""The error of any function against the fine solution, from its residual."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Residual"]


class Residual:
    """The fine residual r of `u` for the source `f`. All methods are collective."""

    def __init__(self, problem: Problem, u: Any, f: Any, boundary: Conditions) -> None:
        self._layout, operator = problem._layout, problem._operator
        vector, data = problem._vector("u", u), problem._other(boundary)
        sizes = [
            np.abs(v).max(initial=0) for v in ((vector - data.lifting)[operator.fixed], vector)
        ]
        wrong, size = self._layout.comm.allreduce(np.array(sizes), np.maximum)
        if wrong > 1e-10 * size:
            raise ValueError("u does not have the Dirichlet values: pass those it has as boundary")
        load = problem._load(f, data)[0]
        self._vector = np.where(operator.fixed, 0, load - operator.apply(vector))
        self._energy = operator.energy(vector)

    def indicators(self, stars: StarSolver) -> Floats:
        """(nodes,): √(r_zᵀ A_z⁻¹ r_z) / ‖u‖."""
        return self._relative(stars.energies(self._vector))

    def estimate(self, stars: StarSolver, project: Callable[[Floats], Floats]) -> float:
        """The indicators' 2-norm, with the coarse term that a Galerkin solution does not have."""
        coarse = abs(self._layout.total(self._vector * project(self._vector)))
        return float(self._relative(stars.energies(self._vector).sum() + coarse))

    def _relative(self, squares: Any) -> Any:
        if self._energy == 0:
            return np.where(squares > 0, np.inf, 0.0)
        return np.sqrt(squares / self._energy)
