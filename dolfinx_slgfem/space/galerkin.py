"""The Galerkin method in any basis."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.space.basis import Inverse, Projection
from dolfinx_slgfem.space.lifting import Part

__all__ = ["CONVERGED", "DELICATE", "Galerkin"]

CONVERGED = 1e-10  # the share of a solution's energy that its last correction may have

# Hats cancel each other in an island of high contrast. Then the coarse solver's shift takes this
# share of the energy or more, and the rounding of A_c a tenth of that.
DELICATE = 1e-5
_CORRECTIONS = 6


class Galerkin:
    """The projection B A_c⁻¹ Bᵀ, with the `stiffness` A_c = BᵀKB. All methods are collective."""

    def __init__(self, operator: FineOperator, stiffness: Projection) -> None:
        self.operator = operator
        self.stiffness = stiffness
        self.basis = stiffness.basis

    @cached_property
    def solver(self) -> Inverse:
        """The inverse of A_c."""
        return self.stiffness.inverse()

    def is_delicate(self, load: Floats) -> bool:
        """Whether the projection of `load` needs the fine residual."""
        reduced = self.basis.restrict([load])
        return self.solver.shift_share(self.solver.solve(reduced, False), reduced) > DELICATE

    def project(self, load: Floats, *, refine: bool = True, known: Sequence[Part] = ()) -> Floats:
        """The projection of one load. Unless it may `refine`, it is linear in the load."""
        vector = load.copy()
        self.project_in_place([vector], refine=refine, known=[known])
        return vector

    def project_in_place(
        self, loads: Sequence[Floats], *, refine: bool = True, known: Sequence[Sequence[Part]] = ()
    ) -> None:
        """Replace several loads by their projections: fresh memory is slow to come by.

        `known` has, for each load, the parts of its solution that the caller will add.
        """
        solver = self.solver
        with self.basis.layout.threads():
            reduced = self.basis.restrict(loads)
            coefficients = solver.solve(reduced, refine)
            if refine and solver.shift_share(coefficients, reduced) > DELICATE:
                coefficients = self._corrected(coefficients, loads, reduced, known)
            self.basis.expand(coefficients, loads)

    def _corrected(
        self,
        coefficients: Floats,
        loads: Sequence[Floats],
        reduced: Floats,
        known: Sequence[Sequence[Part]],
    ) -> Floats:
        """Refine with the fine residual, which is free of the rounding errors of A_c."""
        basis = self.basis
        energies = basis.dots(np.abs(reduced), np.abs(coefficients))
        for _ in range(_CORRECTIONS):
            pairs = zip(loads, basis.vectors(coefficients), strict=True)
            residuals = basis.restrict([load - self.operator.apply(u) for load, u in pairs])
            step = self.solver.solve(residuals)
            coefficients = coefficients + step
            changes = np.abs(basis.dots(step, residuals))
            if (changes <= CONVERGED * energies).all():
                return coefficients
        sizes = np.abs(basis.dots(reduced, coefficients))
        for k, parts in enumerate(known):  # they may be all of the solution, and leave rounding
            sizes[k] += sum(self.operator.energy(part.vector) for part in parts)
        if (changes > LARGE_ERROR**2 * sizes).any():
            warn(
                "rounding leaves this solution far off, since the contrast is too high or a "
                "reaction too weak for the coarse matrix: ",
                Remedy("iterate", words="solve(f, rtol=1e-3)"),
                " corrects it",
            )
        return coefficients
