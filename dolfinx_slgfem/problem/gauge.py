"""The flux through a part of the boundary, as weights on a function and on its residual."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["Gauge"]


@dataclass(frozen=True, eq=False)
class Gauge:
    """Reads the outward flux of −A∇u through the facets `part`. All methods are collective."""

    part: Mask  # (facets,)
    on_residual: Floats  # a vector of weights
    on_values: Floats  # another

    def corrected(self, operator: FineOperator, data: BoundaryValues, rtol: float) -> Self:
        """The gauge that reads the fine solution's flux from any function with its boundary values.

        Its weights extend to the free nodes as the dual solution, so that the residual there
        makes up for all but `rtol` of the function's error. See Giles and Süli, Acta Numerica 11
        (2002), on such corrections of functionals.
        """
        system = FineSystem(operator.dual, data.without_values(), self.on_values)
        # For the whole boundary, and with no reaction, the dual solution is 1.
        whole = operator.layout.comm.allreduce(bool(self.part.all()), min)
        jump = self.on_residual - operator.ties.averaged(self.on_residual)  # across periodic sides
        dual = system.approach(rtol, np.where(operator.fixed, self.on_residual, whole + jump))
        return replace(self, on_residual=dual.vector)

    def read(self, system: FineSystem, u: Floats, residual: Floats) -> float:
        """The flux of the function `u`, which has this `residual` in `system`."""
        total = system.operator.layout.total(self.on_residual * residual + self.on_values * u)
        return total - system.data.inflow(self.part)
