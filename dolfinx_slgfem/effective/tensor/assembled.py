"""The load cases on any mesh and with any elements, by the fine solver."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from dolfinx_slgfem.effective.conductivity import RTOL
from dolfinx_slgfem.effective.tensor.cases import LoadCases
from dolfinx_slgfem.effective.tensor.law import Law
from dolfinx_slgfem.mesh.facets import Facets
from dolfinx_slgfem.mesh.periodic import JoinedSides
from dolfinx_slgfem.mesh.ties import NO_TIES
from dolfinx_slgfem.mesh.vectors import products
from dolfinx_slgfem.problem.accuracy import warn_of_lost_energy
from dolfinx_slgfem.problem.assembled.forms import assembled
from dolfinx_slgfem.problem.assembled.matrix import SparseMatrix, owned_rows
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.equations.scaling import coefficient_terms
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.solvers.fine import EPSILON, LOWER_CONTRAST
from dolfinx_slgfem.solvers.iteration import column_products

__all__ = ["AssembledCases"]

_SPRINGS = 1e-13  # of the diagonal
_RESTARTS = 8
_GAIN = 1e-5  # of a step: the most that is asked of it, before the true residual is taken anew
_ROUNDING = 100 * EPSILON  # of a value
_TYPICAL = 0.1  # the share of the worst rounding of an energy that shows


class _FloatingMatrix(SparseMatrix):
    """K with its islands and hinges, which cost no energy and take no load.

    So conjugate gradients need not know them. Only the preconditioner, which is made from the
    `rows`, must have an inverse, and there each unknown hangs on a weak spring.
    """

    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        own = self.own_matrix()
        return owned_rows(self.layout, own + diags_array(_SPRINGS * own.diagonal()), held)


class AssembledCases(LoadCases):
    """Those of `problem`, whose `surface` has the marks `sides` of a `JoinedSides` on the box."""

    def __init__(
        self, problem: Discretization, law: Law, surface: Facets, sides: Integers, periodic: bool
    ) -> None:
        layout = problem.layout
        super().__init__(law, float(np.ptp(layout.box, axis=0).prod()))
        ties = JoinedSides(surface, sides).ties if periodic else NO_TIES
        form = coefficient_terms(layout.space, problem.kind, problem.given_fields or problem.fields)
        every_row = np.ones(len(layout.global_dofs), dtype=bool)
        matrix = _FloatingMatrix(layout, assembled(layout, "the form", form), every_row)
        live = ties.anywhere(matrix.diagonal > 0)
        if periodic:
            shifts = matrix.soft_motions()[: layout.components] * live
            self._operator = FineOperator(matrix, ~live, live, shifts, ties)
        else:
            on_sides = layout.add_up(surface.dofs[sides != 0], 1.0) > 0
            self._operator = FineOperator(matrix, ~live | on_sides, live)
        self._layout = layout
        arms = layout.coordinates - layout.box.mean(axis=0)
        self.solutions = (arms @ law.gradients.mT).reshape(len(law.gradients), len(live))

    def relax(self) -> Floats:
        operator = self._operator
        operator.solver.expect(len(self.solutions), RTOL, at_once=True)
        for _ in range(_RESTARTS):
            steps, errors = self._step()
            if (steps <= errors).all():
                self._warn_of_rounding()
                return errors
        raise RuntimeError(f"the load cases did not converge: {LOWER_CONTRAST}")

    def energies(self) -> Floats:
        return products(self._layout, self.solutions, self._products())

    def vector(self, case: int) -> Floats:
        return self.solutions[case] * self._operator.live

    def _step(self) -> tuple[Floats, Floats]:
        """Solve for the residuals. Return the steps' energy norms, and the errors allowed."""
        free = self._operator.free
        forces = self._products()
        energies = products(self._layout, self.solutions, forces).diagonal()
        rounding = self._rounding()
        loads = -free.free_part(forces)

        def errors(norms: Floats) -> Floats:
            return np.maximum(self.allowed(energies - norms**2), rounding)

        def goal(_: Floats, norms: Floats) -> Floats:
            return np.maximum(errors(norms), _GAIN * norms)

        steps = self._operator.solver.solve(loads, goal).solutions
        self.solutions += free.with_ghosts(steps).T
        norms = np.sqrt(np.abs(column_products(self._layout.comm, steps, loads)))
        return norms, errors(norms)

    def _products(self) -> Floats:
        """(local dofs, cases): K times the solutions."""
        return np.column_stack([self._operator.apply(u) for u in self.solutions])

    def _rounding(self) -> Floats:
        """(cases,): the energy norms below which rounding hides an error."""
        matrix = self._operator.matrix
        weighted = products(self._layout, self.solutions**2, matrix.diagonal)
        return np.sqrt(weighted * (_ROUNDING**2 if matrix.by_differences else _TYPICAL * EPSILON))

    def _warn_of_rounding(self) -> None:
        losses = (RTOL * self._rounding() / self.allowed(self.energies().diagonal())) ** 2
        warn_of_lost_energy(float(losses.max()), "the effective tensor")
