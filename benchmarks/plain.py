"""The alternatives that a DOLFINx user has without this package: MUMPS, and CG with GAMG."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from timing import timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.solvers.direct import tiling


def stiffness(problem: slg.Problem) -> ufl.Form:
    V, A = problem.function_space, problem.coefficient
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return ufl.inner((ufl.diag(A) if A.ufl_shape else A) * ufl.grad(u), ufl.grad(v)) * ufl.dx


def mass(problem: slg.Problem) -> ufl.Form:
    V = problem.function_space
    return ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx


def assemble(form: ufl.Form, *bcs: Any) -> PETSc.Mat:
    matrix = petsc.assemble_matrix(fem.form(form), list(bcs))
    matrix.assemble()
    return matrix


class System:
    """The fine matrix of `form`, or of the stiffness, with the problem's Dirichlet nodes."""

    def __init__(self, problem: slg.Problem, form: ufl.Form | None = None) -> None:
        self.problem, V = problem, problem.function_space
        self.fixed = np.flatnonzero(problem._operator.fixed).astype(np.int32)
        form = form or stiffness(problem)
        fem.form(form)  # compiled before the clock starts
        self.matrix, self.seconds = timed(assemble, form, fem.dirichletbc(0.0, self.fixed, V))
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        # A first solve assembles a load too, as ours does.
        self.seconds += timed(fem.assemble_vector, fem.form(ufl.TestFunction(V) * ufl.dx))[1]

    def load(self, f: Any) -> PETSc.Vec:
        """The load of `f`, less that of the lifted boundary values."""
        problem, load = self.problem, self.matrix.createVecLeft()
        load.array[:] = problem._load(f, problem._data)[0]
        load.array[:] -= problem._operator.apply(problem._data.lifting)
        load.array[self.fixed] = 0
        return load

    def function(self, x: PETSc.Vec) -> fem.Function:
        u = fem.Function(self.problem.function_space)
        u.x.array[:] = x.array_r + self.problem._data.lifting
        return u

    def mumps(self) -> PETSc.KSP:
        """Cholesky, with the ordering that is best in this dimension: AMD, or METIS and tiles."""
        ksp = self._ksp("preonly", "cholesky")
        ksp.getPC().setFactorSolverType("mumps")
        ksp.getPC().setFactorSetUpSolverType()
        ordering = 0 if self.problem.grids.nodes.shape[1] == 2 else 5
        ksp.getPC().getFactorMatrix().setMumpsIcntl(7, ordering)
        ksp.getPC().getFactorMatrix().setMumpsIcntl(35, tiling(self.matrix) if ordering else 0)
        ksp.setUp()
        return ksp

    def gamg(self) -> PETSc.KSP:
        ksp = self._ksp("cg", "gamg")
        ksp.setUp()
        return ksp

    def _ksp(self, method: str, preconditioner: str) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOperators(self.matrix)
        ksp.setType(method)
        ksp.getPC().setType(preconditioner)
        return ksp

    def solve(self, ksp: PETSc.KSP, load: PETSc.Vec) -> fem.Function:
        x = load.duplicate()
        ksp.solve(load, x)
        return self.function(x)

    def converged(self, ksp: PETSc.KSP, load: PETSc.Vec, rtol: float) -> fem.Function:
        """The solution, once the residual's natural norm has fallen by `rtol`."""
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=rtol, max_it=5000)
        u = self.solve(ksp, load)
        assert ksp.getConvergedReason() > 0
        return u

    def solver(self, ksp: PETSc.KSP) -> Callable[[fem.Function], fem.Function]:
        """Source in, solution out, with a kept mass matrix for the load."""
        M, load = assemble(mass(self.problem)), self.matrix.createVecLeft()

        def solve(f: fem.Function) -> fem.Function:
            M.mult(f.x.petsc_vec, load)
            load.array[self.fixed] = 0
            return self.solve(ksp, load)

        return solve

    def block_solve(self, ksp: PETSc.KSP, loads: Any) -> Any:
        """MUMPS's own solve for all columns of `loads` at once."""
        loads[self.fixed] = 0
        B = PETSc.Mat().createDense(loads.shape, array=np.asfortranarray(loads))
        X = B.duplicate()
        ksp.matSolve(B, X)
        return np.array(X.getDenseArray())

    def stop_at(
        self, ksp: PETSc.KSP, load: PETSc.Vec, exact: fem.Function, error: float, most: int = 1000
    ) -> float:
        """Make `ksp` stop at the first iteration within `error` of `exact`; return its error.

        This knows the true error, which no user does, so it flatters the iteration.
        """
        x, errors = load.duplicate(), []
        target, size = exact.x.array - self.problem._data.lifting, self.problem.energy(exact)
        difference, product = load.duplicate(), load.duplicate()

        def test(ksp: PETSc.KSP, iteration: int, norm: float) -> bool:
            difference.array[:] = x.array_r - target
            self.matrix.mult(difference, product)
            errors.append(np.sqrt(abs(difference.dot(product)) / size))
            return errors[-1] <= error or iteration >= most

        ksp.setTolerances(rtol=1e-30, atol=0, max_it=most + 1)
        ksp.setConvergenceTest(test)
        ksp.solve(load, x)
        ksp.setTolerances(max_it=ksp.getIterationNumber())
        ksp.setConvergenceTest(None)
        return float(errors[-1])
