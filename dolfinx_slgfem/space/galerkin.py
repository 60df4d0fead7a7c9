"""The Galerkin method in any basis."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.coarse import CoarseSolver
from dolfinx_slgfem.space.reduction import assemble

__all__ = ["BATCH", "Galerkin"]

BATCH = 64  # sources that pass through the basis together
# Hats cancel each other in an island of high contrast. Then the coarse solver's shift takes this
# share of the energy or more, and the rounding of A_c a tenth of that.
_DELICATE = 1e-5
_CORRECTIONS = 6


class Galerkin:
    """The projection B A_c⁻¹ Bᵀ for a basis B, with A_c = BᵀKB. All methods are collective."""

    def __init__(
        self, operator: Operator, basis: Basis, energies: dict[int, Floats] | None = None
    ) -> None:
        """`energies` has a(v, w) between a block's functions, by row, as far as it is known."""
        if basis.dimension == 0:
            raise ValueError(
                "the space has no basis function: raise subdivisions or lower tolerance"
            )
        self.operator, self.basis, self.known_energies = operator, basis, energies or {}

    @cached_property
    def energies(self) -> dict[int, Floats]:
        """By row: a(v, w) over the cell, between the functions of its block."""
        layout, energies = self.basis.layout, self.known_energies
        missing = [row for row in range(len(layout.cells)) if row not in energies]
        stiffness = self.operator.cell_stiffness()
        with together(layout.comm), layout.threads(small=True):
            for row in progress(missing, "coarse matrix", layout.comm):
                energies[row] = stiffness(row).energy(block := self.basis.block(row), block)
        return energies

    @cached_property
    def solver(self) -> CoarseSolver:
        """The factorization of A_c."""
        matrix = assemble(self.basis, ((row, row, e) for row, e in self.energies.items()))
        with self.basis.layout.threads():
            return CoarseSolver(matrix, "definite", self.basis.layout.lattice.dim)

    def is_delicate(self, load: Floats) -> bool:
        """Whether the projection of `load` needs the fine residual."""
        reduced = self.basis.restrict([load])
        return self.solver.shift_share(self.solver.solve_whole(reduced, False), reduced) > _DELICATE

    def project(self, load: Floats, *, refine: bool = True) -> Floats:
        """The projection of one load. Unless it may `refine`, it is linear in the load."""
        return self.project_many([self.basis.layout.function(load)], refine=refine)[0].x.array

    def project_many(self, loads: list[fem.Function], *, refine: bool = True) -> list[fem.Function]:
        """The same for several loads together, in place: fresh memory is slow to come by."""
        solver, vectors = self.solver, [load.x.array for load in loads]
        with self.basis.layout.threads():
            reduced = self.basis.restrict(vectors)
            coefficients = solver.solve_whole(reduced, refine)
            if refine and solver.shift_share(coefficients, reduced) > _DELICATE:
                coefficients = self._corrected(coefficients, vectors)
            self.basis.expand(coefficients, loads)
        return loads

    def _corrected(self, coefficients: Floats, loads: list[Floats]) -> Floats:
        """Refine with the fine residual, which is free of the rounding errors of A_c."""
        functions = [fem.Function(self.basis.layout.space) for _ in loads]
        energies = np.abs(self.basis.restrict(loads) * coefficients).sum(axis=0)
        for _ in range(_CORRECTIONS):
            self.basis.expand(coefficients, functions)
            pairs = zip(loads, functions, strict=True)
            reduced = self.basis.restrict([b - self.operator.apply(u.x.array) for b, u in pairs])
            coefficients = coefficients + (step := self.solver.solve_whole(reduced))
            if (np.abs((step * reduced).sum(axis=0)) <= 1e-10 * energies).all():
                break
        return coefficients
