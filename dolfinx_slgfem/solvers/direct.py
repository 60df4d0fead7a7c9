"""Sparse direct solves, by CHOLMOD or MUMPS through PETSc.

CHOLMOD is described by Chen, Davis, Hager and Rajamanickam (ACM Trans. Math. Softw. 35, 2008), and
MUMPS by Amestoy, Duff, L'Excellent and Koster (SIAM J. Matrix Anal. Appl. 23, 2001).
"""

from typing import Literal

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import lasting
from dolfinx_slgfem.solvers.choice import direct_libraries
from dolfinx_slgfem.solvers.libraries import (
    has_library,
    has_options,
    one_openmp_thread,
    petsc_options,
)

__all__ = [
    "FINE_PREFIX",
    "METIS",
    "QAMD",
    "DirectSolver",
    "Symmetry",
    "factor_stiffness",
    "is_definite",
    "tiling",
]

Symmetry = Literal["definite", "symmetric", "general"]
# Orderings, by MUMPS's numbers.
AMD = 0
METIS = 5
QAMD = 6
FINE_PREFIX = "slgfem_fine_"
_CHOLMOD_PREFIX = "slgfem_cholmod_"
_MANY_ENTRIES = 5e6  # of a matrix whose fronts are worth cutting into tiles


class DirectSolver:
    """A factorization of `matrix`. Collective.

    `ordering` is the one that suits the matrix, by MUMPS's number. PETSc options that start with
    `prefix` override everything, and start from MUMPS on every build.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        prefix: str,
        ordering: int,
        symmetry: Symmetry = "definite",
    ) -> None:
        # In parallel, PETSc frees the objects that Python has dropped only when told to.
        PETSc.garbage_cleanup(matrix.comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetry != "general")
        matrix.setOption(PETSc.Mat.Option.SPD, symmetry == "definite")
        libraries = direct_libraries(matrix.comm.size, definite=symmetry == "definite")
        ksp = None
        if "cholmod" in libraries and not has_options(prefix):
            ksp = _by_cholmod(matrix, ordering)
        if ksp is None:
            ksp = _by_mumps(matrix, prefix, ordering, symmetry)
        self._ksp = ksp
        is_cholesky = ksp.getType() == "preonly" and ksp.getPC().getType() == "cholesky"
        if is_cholesky and self.library in libraries:
            self._let_go(matrix)

    @property
    def library(self) -> str | None:
        """The library that holds the factor, if PETSc's options have left a factorization."""
        return _factor_library(self._ksp.getPC())

    def _let_go(self, matrix: PETSc.Mat) -> None:
        """Put an empty matrix in the place of this one, which the factor no longer needs."""
        empty = PETSc.Mat().createAIJ(matrix.getSizes(), nnz=0, comm=matrix.comm)
        empty.assemble()
        self._ksp.getPC().setReusePreconditioner(True)
        self._ksp.setOperators(empty)
        empty.destroy()

    def solve(self, loads: Floats, *, transposed: bool = False) -> Floats:
        """The solutions for this rank's rows of one load (rows,) or several (rows, n)."""
        matrix = self._ksp.getOperators()[0]
        if loads.ndim == 1 or loads.shape[1] == 1:
            x, b = matrix.createVecs()
            b.array[:] = loads.ravel()
            (self._ksp.solveTranspose if transposed else self._ksp.solve)(b, x)
            solution = x.array.reshape(loads.shape).copy()
        else:
            sizes = (matrix.getSizes()[0], (None, loads.shape[1]))
            x = PETSc.Mat().createDense(sizes, comm=matrix.comm).setUp()
            b = PETSc.Mat().createDense(sizes, comm=matrix.comm).setUp()
            b.getDenseArray()[:] = loads
            b.assemble()
            x.assemble()
            (self._ksp.matSolveTranspose if transposed else self._ksp.matSolve)(b, x)
            solution = np.array(x.getDenseArray())
        x.destroy()
        b.destroy()
        reason = self._ksp.getConvergedReason()
        if reason < 0:
            raise RuntimeError(f"the sparse solve failed, with PETSc's KSP reason {reason}")
        return solution

    def destroy(self) -> None:
        """Free the factorization now."""
        self._ksp.destroy()


def _direct_ksp(matrix: PETSc.Mat, prefix: str, kind: str, library: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType(kind)
    ksp.getPC().setFactorSolverType(library)
    return ksp


def _factor_library(pc: PETSc.PC) -> str | None:
    return str(pc.getFactorSolverType()) if pc.getType() in ("lu", "cholesky") else None


def _by_cholmod(matrix: PETSc.Mat, ordering: int) -> PETSc.KSP | None:
    """CHOLMOD's factorization, or None if it fails, as it does at a pivot that is not positive."""
    ksp = _direct_ksp(matrix, _CHOLMOD_PREFIX, "cholesky", "cholmod")
    settings = {"mat_cholmod_print": 0}
    if ordering != METIS:  # its first two methods end with AMD; by default it also tries METIS
        settings["mat_cholmod_nmethods"] = 2
    pc = ksp.getPC()
    with one_openmp_thread():  # CHOLMOD's own loops keep this count, and BLAS does not
        pc.setFactorSetUpSolverType()
    pc.getFactorMatrix().setOptionsPrefix(_CHOLMOD_PREFIX)
    try:
        with petsc_options(_CHOLMOD_PREFIX, settings):
            ksp.setUp()
        if not pc.getFailedReason():
            return ksp
    except PETSc.Error:
        pass
    ksp.destroy()
    return None


def _by_mumps(matrix: PETSc.Mat, prefix: str, ordering: int, symmetry: Symmetry) -> PETSc.KSP:
    """MUMPS's factorization, or what PETSc's options make of it. Collective."""
    ksp = _direct_ksp(matrix, prefix, "lu" if symmetry == "general" else "cholesky", "mumps")
    ksp.setFromOptions()
    pc = ksp.getPC()
    if _factor_library(pc) == "mumps":
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        factor.setMumpsIcntl(7, ordering)
        factor.setMumpsIcntl(14, 40)  # percent of spare work space
        factor.setMumpsIcntl(27, 64)  # right-hand sides in one pass
        factor.setMumpsIcntl(35, tiling(matrix))
    ksp.setUp()
    reason = lasting(matrix.comm.tompi4py()).allreduce(abs(pc.getFailedReason()), max)
    if reason:
        names = {value: name for name, value in vars(PETSc.PC.FailedReason).items()}
        raise RuntimeError(f"the sparse factorization failed: {names.get(reason, reason)}")
    return ksp


def tiling(matrix: PETSc.Mat) -> int:
    """MUMPS's control 35 for `matrix`: 3 cuts large fronts into tiles, and 0 does not. Collective.

    Tiles are meant for compression, which stays off. They spare MUMPS the BLAS routine `gemmt`,
    which OpenBLAS computes column by column. MUMPS needs a graph partitioner to cut them.
    """
    can_cut = has_library("metis") or has_library("ptscotch")
    return 3 if can_cut and matrix.getInfo()["nz_used"] > _MANY_ENTRIES else 0


def is_definite(matrix: PETSc.Mat, dim: int) -> bool:
    """Whether a symmetric `matrix` has no negative eigenvalue, by its pivots. Collective."""
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    ksp = _direct_ksp(matrix, "slgfem_inertia_", "cholesky", "mumps")
    pc = ksp.getPC()
    pc.setFactorSetUpSolverType()
    factor = pc.getFactorMatrix()
    factor.setMumpsIcntl(7, AMD if dim == 2 else METIS)
    factor.setMumpsIcntl(13, 1)  # or the pivots of the last front would not be counted
    factor.setMumpsIcntl(14, 40)
    factor.setMumpsIcntl(24, 1)  # a zero pivot is no failure
    ksp.setUp()
    negative = factor.getMumpsInfog(12) + abs(pc.getFailedReason())
    ksp.destroy()
    return not lasting(matrix.comm.tompi4py()).allreduce(negative)


def factor_stiffness(matrix: PETSc.Mat, dim: int, symmetry: Symmetry = "definite") -> DirectSolver:
    """A factorization of a fine stiffness matrix, with the ordering that is fastest in `dim`."""
    return DirectSolver(matrix, FINE_PREFIX, AMD if dim == 2 else METIS, symmetry)
