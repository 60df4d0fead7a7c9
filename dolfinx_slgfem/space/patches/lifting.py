"""The part of boundary values in a space of patches, from the patches that see them."""

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.local.particular import particular_solution
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import Lifting

__all__ = ["OpenLifting", "PatchLifting"]


class PatchLifting(Lifting):
    """Particular solutions that are zero on the rims, as the snapshots are."""

    problem: LatticeProblem

    def __init__(self, problem: LatticeProblem, oversampling: int) -> None:
        super().__init__(problem)
        self._oversampling = oversampling

    def boundary_part(self, data: BoundaryValues) -> Floats:
        rest = data.with_values(data.above_level())
        return data.start + self._with_held_rims(
            rest.load - self.problem.operator.apply(rest.lifting)
        )

    def _with_held_rims(self, load: Floats) -> Floats:
        layout = self.problem.layout
        sink = load - self.problem.kernel.balanced(load)
        return particular_solution(
            self.problem.operator, layout.split(load), layout.split(sink), self._oversampling
        )


class OpenLifting(PatchLifting):
    """Particular solutions with less energy than the solution, whose rest the modes then hold.

    For a given flux that takes a held rim, and for given values a free one: with a held rim, a
    channel would fall from its given value to zero, at an energy as high as its contrast.
    """

    def __init__(self, problem: LatticeProblem, oversampling: int, galerkin: Galerkin) -> None:
        super().__init__(problem, oversampling)
        self._galerkin = galerkin

    def boundary_part(self, data: BoundaryValues) -> Floats:
        assert isinstance(data, BoundaryData)
        boundary = data.boundary
        holds = (boundary.dirichlet | (boundary.alpha > 0))[:, None]
        rest = data.above_level()
        fluxes = data.with_values(rest * ~holds)
        loads = self._own_loads(data.with_values(rest * holds))
        operator = self.problem.operator
        held = particular_solution(operator, loads, 0 * loads, self._oversampling, free=True)
        part = self._with_product(data.start + held + self._with_held_rims(fluxes.load))

        # Where the hats cut it off, it may have far more energy than the solution. The modes take
        # that out only up to rounding, so they do it here, and each solve removes what they leave.
        residual = self.problem.kernel.balanced(data.load - part.product)
        return part.vector + self._galerkin.project(residual, known=[part])

    def _own_loads(self, data: BoundaryData) -> Floats:
        """By cell: each one's own part of the load. A free rim must not get its neighbour's."""
        layout = self.problem.layout
        surface = data.surface
        loads = np.zeros(layout.dofs.shape)
        robin = surface.integrate(data.values * ~data.boundary.dirichlet[:, None])
        np.add.at(loads, (surface.rows[:, None], surface.points), robin)
        stiffness = self.problem.operator.cell_stiffness()
        given = data.lifting[layout.dofs]
        for row in np.flatnonzero(given.any(axis=1)).tolist():
            loads[row] -= csr_array(stiffness(row)[::-1]) @ given[row]
        return loads
