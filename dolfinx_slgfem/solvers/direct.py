"""Sparse direct solves, by MUMPS through PETSc."""

from typing import Literal

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import lasting

__all__ = [
    "FINE_PREFIX",
    "METIS",
    "QAMD",
    "DirectSolver",
    "Symmetry",
    "factor_stiffness",
    "tiling",
]

Symmetry = Literal["definite", "symmetric", "general"]
AMD, METIS, QAMD = 0, 5, 6  # MUMPS's orderings
FINE_PREFIX = "slgfem_fine_"
_MANY_ENTRIES = 5e6


class DirectSolver:
    """A factorization of `matrix`. Collective.

    `ordering` is MUMPS's. PETSc options that start with `prefix` override everything.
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
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(matrix)
        self._ksp.setType("preonly")
        pc = self._ksp.getPC()
        pc.setType("lu" if symmetry == "general" else "cholesky")
        pc.setFactorSolverType("mumps")
        self._ksp.setFromOptions()
        is_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        if is_mumps:
            pc.setFactorSetUpSolverType()
            # 14: percent of spare work space; 27: right-hand sides in one pass.
            for control, value in {7: ordering, 14: 40, 27: 64, 35: tiling(matrix)}.items():
                pc.getFactorMatrix().setMumpsIcntl(control, value)
        self._ksp.setUp()
        if reason := lasting(matrix.comm.tompi4py()).allreduce(abs(pc.getFailedReason()), max):
            names = {value: name for name, value in vars(PETSc.PC.FailedReason).items()}
            raise RuntimeError(f"the sparse factorization failed: {names.get(reason, reason)}")
        if is_mumps and (self._ksp.getType(), pc.getType()) == ("preonly", "cholesky"):
            self._let_go(matrix)

    def _let_go(self, matrix: PETSc.Mat) -> None:
        """Put an empty matrix in the place of this one, of which MUMPS has its own copy."""
        empty = PETSc.Mat().createAIJ(matrix.getSizes(), nnz=0, comm=matrix.comm)
        empty.assemble()
        self._ksp.getPC().setReusePreconditioner(True)
        self._ksp.setOperators(empty)
        empty.destroy()

    def solve(self, loads: Floats) -> Floats:
        """The solutions for this rank's rows of one load (rows,) or several (rows, n)."""
        matrix = self._ksp.getOperators()[0]
        if loads.ndim == 1 or loads.shape[1] == 1:
            x, b = matrix.createVecs()
            b.array[:] = loads.ravel()
            self._ksp.solve(b, x)
            solution = x.array.reshape(loads.shape).copy()
        else:
            sizes = (matrix.getSizes()[0], (None, loads.shape[1]))
            x, b = (PETSc.Mat().createDense(sizes, comm=matrix.comm).setUp() for _ in range(2))
            b.getDenseArray()[:] = loads
            b.assemble()
            x.assemble()
            self._ksp.matSolve(b, x)
            solution = np.array(x.getDenseArray())
        x.destroy()
        b.destroy()
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise RuntimeError(f"the sparse solve failed, with PETSc's KSP reason {reason}")
        return solution

    def destroy(self) -> None:
        """Free the factorization now."""
        self._ksp.destroy()


def tiling(matrix: PETSc.Mat) -> int:
    """MUMPS's control 35 for `matrix`: 3 cuts large fronts into tiles, and 0 does not. Collective.

    Tiles are meant for compression, which stays off. They spare MUMPS the BLAS routine `gemmt`,
    which OpenBLAS computes column by column. MUMPS needs a graph partitioner to cut them.
    """
    can_cut = any(map(PETSc.Sys.hasExternalPackage, ("metis", "ptscotch")))
    return 3 if can_cut and matrix.getInfo()["nz_used"] > _MANY_ENTRIES else 0


def factor_stiffness(matrix: PETSc.Mat, dim: int) -> DirectSolver:
    """A factorization of a fine stiffness matrix, with the ordering that is fastest in `dim`."""
    return DirectSolver(matrix, FINE_PREFIX, AMD if dim == 2 else METIS)
