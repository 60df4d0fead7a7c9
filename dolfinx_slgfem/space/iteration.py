"""Conjugate gradients on the fine system, with the space as the coarse level."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.problem.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Preconditioner", "conjugate_gradients"]

_MAX_ITERATIONS = 1000
_MARGIN = 3  # CG's estimate of the smallest eigenvalue is one from above


class Preconditioner:
    """Q + (I − QK) S (I − KQ), with the coarse solve Q and the star solves S.

    A context for a PETSc `PC` of type `python` on V. It is symmetric and positive definite, and
    the identity at the Dirichlet nodes, where DOLFINx's matrices are the identity too.
    """

    def __init__(
        self, operator: Operator, project: Callable[[Floats], Floats], stars: StarSolver
    ) -> None:
        self._operator, self._project, self._stars = operator, project, stars
        self._matrix = operator.matrix
        self._work = self._matrix.createVecs()

    def apply(self, pc: PETSc.PC | None, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        """Write the preconditioned `residual` to `result`."""
        layout, fixed = self._operator.layout, self._operator.fixed
        r = self._in_range(layout.function(residual.array_r).x.array)
        coarse = self._project(r)
        smooth = self._stars.solve(r - self._times(coarse))
        z = np.where(fixed, r, coarse + smooth - self._project(self._times(smooth)))
        result.array_w[:] = self._in_range(z)[: layout.num_owned]

    def _in_range(self, vector: Floats) -> Floats:
        """Without the constant, if that is K's kernel: the coarse solve would blow it up."""
        layout = self._operator.layout
        if not self._operator.closed:
            return vector
        return vector - layout.total(vector) / layout.space.dofmap.index_map.size_global

    def _times(self, vector: Floats) -> Floats:
        layout, (x, y) = self._operator.layout, self._work
        x.array_w[:] = vector[: layout.num_owned]
        self._matrix.mult(x, y)
        return layout.function(y.array_r).x.array


def conjugate_gradients(
    preconditioner: Preconditioner, load: Floats, start: Floats, rtol: float
) -> tuple[Floats, int]:
    """The solution of Ku = `load` to `rtol` in energy, and the iterations that it took.

    `start` has the Dirichlet values. The error's energy is at most rᵀz / λ, with z the
    preconditioned residual r and λ the smallest eigenvalue of the preconditioned matrix.
    """
    operator, matrix = preconditioner._operator, preconditioner._matrix
    layout = operator.layout
    ksp = PETSc.KSP().create(layout.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setComputeSingularValues(True)
    ksp.setTolerances(max_it=_MAX_ITERATIONS + 1)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(preconditioner)
    step, residual = matrix.createVecs()
    u, iterations = start, 0
    smallest, error, size = 1.0, np.inf, 0.0  # λ, the bound on the relative error, and ‖u‖

    def test(ksp: PETSc.KSP, iteration: int, natural: float) -> int:
        nonlocal smallest, error, size
        if iteration > 1:
            smallest = min(smallest, ksp.computeExtremeSingularValues()[1])
        bound = _MARGIN * natural / np.sqrt(smallest)
        if iteration and bound <= max(rtol, 1e-2 * error) * size:
            size = np.sqrt(operator.energy(u + layout.function(step.array_r).x.array))
        error = bound / size if size else (np.inf if bound else 0.0)
        if error <= rtol and (iterations + iteration > 1 or natural == 0):
            return int(PETSc.KSP.ConvergedReason.CONVERGED_RTOL)
        if iterations + iteration >= _MAX_ITERATIONS:
            return int(PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT)
        return int(PETSc.KSP.ConvergedReason.ITERATING)

    ksp.setConvergenceTest(test)
    try:
        # CG's own residual falls for ever, so it restarts until the true one is small too.
        for _ in range(4):
            size = np.sqrt(operator.energy(u))
            unbalanced = np.where(operator.fixed, 0, load - operator.apply(u))
            residual.array_w[:] = unbalanced[: layout.num_owned]
            ksp.solve(residual, step)
            reason, count = ksp.getConvergedReason(), ksp.getIterationNumber()
            if reason > 0 and count == 0:
                return u, iterations
            u, iterations = u + layout.function(step.array_r).x.array, iterations + count
            if reason < 0:
                break
    finally:
        for petsc_object in (ksp, step, residual):
            petsc_object.destroy()
    cause = "raise oversampling or the number of modes" if error > rtol else "rounding is larger"
    raise RuntimeError(f"rtol={rtol:g} was not reached in {iterations} iterations: {cause}")
