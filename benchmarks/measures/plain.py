"""The alternatives that a DOLFINx user has without this package: direct solvers and multigrid."""

import os
from collections.abc import Callable
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from timing import timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.direct import tiling
from dolfinx_slgfem.solvers.libraries import has_library, petsc_options


def stiffness(problem: slg.Problem) -> ufl.Form:
    V = problem.function_space
    A = problem.coefficient
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    return ufl.inner((ufl.diag(A) if A.ufl_shape else A) * ufl.grad(u), ufl.grad(v)) * ufl.dx


def mass(problem: slg.Problem) -> ufl.Form:
    V = problem.function_space
    return ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx


def assemble(form: ufl.Form, *bcs: Any) -> PETSc.Mat:
    matrix = petsc.assemble_matrix(fem.form(form), list(bcs))
    matrix.assemble()
    return matrix


def cholesky(matrix: PETSc.Mat, library: str, ordering: str) -> PETSc.KSP:
    """With the `ordering` "AMD" or "METIS". For METIS, MUMPS cuts its large fronts into tiles."""
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    pc = ksp.getPC()
    pc.setType("cholesky")
    pc.setFactorSolverType(library)
    pc.setFactorSetUpSolverType()
    if library == "mumps":
        pc.getFactorMatrix().setMumpsIcntl(7, 0 if ordering == "AMD" else 5)
        pc.getFactorMatrix().setMumpsIcntl(35, 0 if ordering == "AMD" else tiling(matrix))
    pc.getFactorMatrix().setOptionsPrefix("peer_")
    # CHOLMOD's second method is AMD, and its third METIS.
    with petsc_options("peer_", {"mat_cholmod_nmethods": 2 if ordering == "AMD" else 3}):
        ksp.setUp()
    return ksp


def pardiso(matrix: PETSc.Mat) -> Callable[[Any], Any]:
    """Cholesky by Intel's PARDISO, as a function from loads to solutions."""
    from pypardiso import PyPardisoSolver, ps

    os.environ["PYPARDISO_MKL_RT"] = ps.libmkl._name  # or each solver searches for it anew
    whole = scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], matrix.getSize())
    upper = scipy.sparse.triu(whole, format="csr")
    solver = PyPardisoSolver(mtype=2)
    solver.set_phase(12)
    solver._call_pardiso(upper, np.zeros(upper.shape[0]))
    solver.set_phase(33)  # its own `solve` would first compare the whole matrix with the last
    return lambda loads: solver._call_pardiso(upper, np.asfortranarray(loads))


def factored(matrix: PETSc.Mat, library: str, ordering: str) -> Callable[[Any], Any]:
    """A function from loads to their solutions, both as arrays, by any of the three.

    The loads are one vector, or the columns of an array in Fortran's order. Each call may
    overwrite the last one's solutions.
    """
    if library == "pardiso":
        return pardiso(matrix)
    ksp = cholesky(matrix, library, ordering)
    x = matrix.createVecRight()

    @cache
    def room(shape: tuple[int, int]) -> PETSc.Mat:
        return PETSc.Mat().createDense(shape, array=np.ones(shape, order="F"))

    def solve(loads: Any) -> Any:
        if loads.ndim == 1:
            ksp.solve(PETSc.Vec().createWithArray(loads), x)
            return x.array_r
        ksp.matSolve(PETSc.Mat().createDense(loads.shape, array=loads), room(loads.shape))
        return room(loads.shape).getDenseArray()

    return solve


class System:
    """The fine matrix of `form`, or of the stiffness, with the problem's Dirichlet nodes."""

    def __init__(self, problem: slg.Problem, form: ufl.Form | None = None) -> None:
        self.problem = problem
        V = problem.function_space
        self.fixed = np.flatnonzero(core(problem).operator.fixed).astype(np.int32)
        form = form or stiffness(problem)
        fem.form(form)  # compiled before the clock starts
        nodes = np.unique(self.fixed // V.dofmap.bs)
        zero = np.zeros(V.value_shape)
        self.matrix, self.seconds = timed(assemble, form, fem.dirichletbc(zero, nodes, V))
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        # A first solve assembles a load too, as ours does.
        v = ufl.TestFunction(V)
        self.seconds += timed(fem.assemble_vector, fem.form((v[0] if v.ufl_shape else v) * ufl.dx))[
            1
        ]

    def load(self, f: Any) -> PETSc.Vec:
        """The load of `f`, less that of the lifted boundary values."""
        problem = self.problem
        load = self.matrix.createVecLeft()
        load.array[:] = core(problem).load(f, core(problem).data)[0]
        load.array[:] -= core(problem).operator.apply(core(problem).data.lifting)
        load.array[self.fixed] = 0
        return load

    def function(self, x: PETSc.Vec) -> fem.Function:
        u = fem.Function(self.problem.function_space)
        u.x.array[:] = x.array_r + core(self.problem).data.lifting
        return u

    def direct(self, ordering: str = "METIS") -> PETSc.KSP:
        """CHOLMOD, or MUMPS in a build without it. METIS gives the factor that solves fastest."""
        return cholesky(self.matrix, "cholmod" if has_library("cholmod") else "mumps", ordering)

    def norm(self, values: Any) -> float:
        """The energy norm of the function with these values, which is zero where it is fixed."""
        x, product = self.matrix.createVecs()
        x.array[:] = values
        self.matrix.mult(x, product)
        return float(np.sqrt(abs(x.dot(product))))

    def gamg(self) -> PETSc.KSP:
        ksp = self._ksp("cg", "gamg")
        ksp.setUp()
        return ksp

    def boomeramg(self) -> PETSc.KSP:
        ksp = self._ksp("cg", "hypre")
        ksp.setUp()
        return ksp

    def _ksp(self, method: str, preconditioner: str) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOperators(self.matrix)
        ksp.setType(method)
        ksp.getPC().setType(preconditioner)
        return ksp

    def block_solve(self, ksp: PETSc.KSP, loads: Any) -> Any:
        """A direct solver's own solve for all columns of `loads` at once."""
        loads[self.fixed] = 0
        B = PETSc.Mat().createDense(loads.shape, array=np.asfortranarray(loads))
        X = B.duplicate()
        ksp.matSolve(B, X)
        return np.array(X.getDenseArray())

    def race(self, ksp: PETSc.KSP, load: Any, exact: Any, error: float) -> dict[str, float]:
        """Iterate until the solution for `load` is within `error` of `exact`, both as arrays.

        This knows the true error, which no user does, and takes the time for that off the clock.
        """
        x, b = self.matrix.createVecs()
        size = self.norm(exact)
        own = {}
        b.array[:] = load
        watching = 0.0

        def test(ksp: PETSc.KSP, iteration: int, norm: float) -> bool:
            nonlocal watching
            start = perf_counter()
            own.update(iterations=iteration, error=self.norm(x.array_r - exact) / size)
            watching += perf_counter() - start
            return own["error"] <= error or iteration >= 1000

        ksp.setTolerances(rtol=1e-30, atol=0, max_it=1001)
        ksp.setConvergenceTest(test)
        seconds = timed(ksp.solve, b, x)[1]
        ksp.setConvergenceTest(None)
        return own | {"solve": seconds - watching}
