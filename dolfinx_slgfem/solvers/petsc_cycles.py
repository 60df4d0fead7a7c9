"""The multigrids that come with PETSc, which coarsen in parallel and take one load at a time."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.libraries import one_openmp_thread, petsc_options
from dolfinx_slgfem.solvers.sparse import as_petsc

__all__ = ["PetscCycle", "boomeramg", "gamg"]

_DEPENDENT = 1e-12  # an eigenvalue of the motions' Gram matrix below this share counts as zero
_BOOMERAMG_PREFIX = "slgfem_boomeramg_"
# Sparse levels, after De Sterck, Yang and Heys (SIAM J. Matrix Anal. Appl. 27, 2006), and De
# Sterck, Falgout, Nolting and Yang (Numer. Linear Algebra Appl. 15, 2008). The ℓ1 smoothers
# converge on any number of ranks (Baker, Falgout, Kolev and Yang, SIAM J. Sci. Comput. 33, 2011).
_BOOMERAMG_SETTINGS = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "agg_nl": 1,
    "agg_num_paths": 2,
    "no_CF": True,
    "relax_type_all": "l1scaled-SOR/Jacobi",
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
    # Where coarsening ends early, hypre puts the forward sweep in the place of an elimination, and
    # the cycle is not symmetric. So the last level gets a symmetric sweep, exact for a single row.
    "relax_type_coarse": "l1scaled-SOR/Jacobi",
    "max_coarse_size": 1,
    "max_row_sum": 1,  # or a strong reaction leaves one level, with that forward sweep alone
}


class PetscCycle:
    """One cycle of the multigrid `pc`. Collective."""

    def __init__(self, pc: PETSc.PC) -> None:
        self._pc = pc
        self._vectors = pc.getOperators()[0].createVecs()
        with one_openmp_thread():
            pc.setUp()

    def apply(self, residuals: Floats, out: Floats) -> None:
        """Write the cycle's answers to the `residuals` (rows, columns) to `out`."""
        x, y = self._vectors
        with one_openmp_thread():
            for residual, answer in zip(residuals.T, out.T, strict=True):
                x.array_w[:] = residual
                self._pc.apply(x, y)
                answer[:] = y.array_r


def boomeramg(comm: MPI.Intracomm, rows: csr_array) -> PetscCycle:
    """hypre's classical multigrid, for the scalar matrix with these `rows`. Collective.

    It is described by Henson and Yang (Appl. Numer. Math. 41, 2002).
    """
    pc = PETSc.PC().create(comm)
    pc.setOptionsPrefix(_BOOMERAMG_PREFIX)
    pc.setOperators(as_petsc(comm, rows))
    pc.setType("hypre")
    pc.setHYPREType("boomeramg")
    with petsc_options(f"{_BOOMERAMG_PREFIX}pc_hypre_boomeramg_", _BOOMERAMG_SETTINGS):
        pc.setFromOptions()
    return PetscCycle(pc)


def gamg(comm: MPI.Intracomm, rows: csr_array, components: int, motions: Floats) -> PetscCycle:
    """Smoothed aggregation for a vector unknown, which keeps its `motions` (n, rows). Collective.

    The method is that of Vaněk, Mandel and Brezina (Computing 56, 1996).
    """
    matrix = as_petsc(comm, rows, components)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    values, directions = np.linalg.eigh(comm.allreduce(motions @ motions.T))
    kept = values > _DEPENDENT * values[-1]
    orthonormal = (directions[:, kept] / np.sqrt(values[kept])).T @ motions
    vectors = [PETSc.Vec().createWithArray(row.copy(), comm=comm) for row in orthonormal]
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=comm))
    pc = PETSc.PC().create(comm)
    pc.setOperators(matrix)
    pc.setType("gamg")
    return PetscCycle(pc)
