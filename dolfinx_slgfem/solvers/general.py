"""Large systems that are not definite or not symmetric, by a factorization with pivoting."""

from typing import Protocol

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.threads import blas_threads, ranks_on_host
from dolfinx_slgfem.solvers.costs import factor_bytes
from dolfinx_slgfem.solvers.direct import DirectSolver, Symmetry, factor_stiffness
from dolfinx_slgfem.solvers.iteration import Goal, Iterate
from dolfinx_slgfem.solvers.sparse import as_petsc

__all__ = ["GeneralSolver"]

_REFINEMENTS = 5
_GAIN = 0.5  # the least that a refinement must leave of the error, or rounding has ended it
_SOUND = (
    1e-7  # the relative error that the first checked solve may have, for later ones to trust it
)
_HOPELESS = 1e-2  # the same, from which the matrix is singular
_SINGULAR = (
    "the problem is singular, or too near a resonance to be solved: change the frequency, or add "
    "a condition or a term that damps"
)


class AnyMatrix(Protocol):
    """A regular matrix, as in `DefiniteMatrix`, with a norm for its solutions."""

    comm: MPI.Intracomm
    dim: int
    components: int

    @property
    def diagonal(self) -> Floats: ...

    @property
    def symmetry(self) -> Symmetry: ...

    def times(self, x: Floats, out: Floats) -> None: ...

    def rows(self, *, sparser: bool) -> csr_array: ...

    def norms(self, x: Floats) -> Floats:
        """(n,): those of the columns of `x` (rows, n)."""


class GeneralSolver:
    """Offers what `FineSolver` does. The size of a refinement is the error that it reports."""

    is_direct = True

    def __init__(self, matrix: AnyMatrix) -> None:
        self._matrix = matrix
        self._ranks = ranks_on_host(matrix.comm)
        self._factor: DirectSolver | None = None
        self._rounding = np.inf  # the largest relative error of a substitution that has been seen

    def expect(self, loads: int, rtol: float, *, at_once: bool = False) -> None:
        """Factor the matrix, unless that is done. Collective."""
        if self._factor is not None:
            return
        matrix = self._matrix
        comm = matrix.comm
        size = factor_bytes(comm.allreduce(len(matrix.diagonal)), matrix.dim, matrix.components)
        with together(comm):
            require_memory(
                size * (1 + (matrix.symmetry == "general")) * self._ranks / comm.size,
                "the factorization that a form needs which is not symmetric and definite",
                "take a coarser mesh, or use more hosts",
            )
        rows = as_petsc(comm, matrix.rows(sparser=False))
        try:
            with blas_threads(self._ranks):
                self._factor = factor_stiffness(rows, matrix.dim, matrix.symmetry)
        except RuntimeError as error:
            raise RuntimeError(f"{_SINGULAR} ({error})") from None
        rows.destroy()

    def solve(self, loads: Floats, goal: Goal) -> Iterate:
        """Solve for `loads` (rows, n) until the `goal` is met or rounding ends it. Collective."""
        with blas_threads(self._ranks):
            x = self._substituted(loads)
            norms = self._matrix.norms(x)
            if self._rounding <= _SOUND and (_SOUND * norms <= goal(x, norms)).all():
                return Iterate(x, _SOUND * norms, 1, True)
            errors = np.full(len(norms), np.inf)
            products = np.empty_like(x)
            for count in range(_REFINEMENTS):
                self._matrix.times(x, products)
                step = self._substituted(loads - products)
                x += step
                before = errors
                errors = self._matrix.norms(step)
                if count == 0 and norms.any():
                    self._rounding = float((errors[norms > 0] / norms[norms > 0]).max())
                if ((errors <= goal(x, norms)) | (errors > _GAIN * before)).all():
                    break
        if not (errors <= _HOPELESS * norms).all():
            raise RuntimeError(_SINGULAR)
        return Iterate(x, errors, count + 2, True)

    def _substituted(self, loads: Floats) -> Floats:
        assert self._factor is not None
        return np.ascontiguousarray(self._factor.solve(loads))
