"""One patch as a sparse matrix, with a rim that is held, free, or given values."""

from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, diags_array

from dolfinx_slgfem.local.patch import Snapshots, rim_spring
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.solvers.direct import Symmetry, factor_stiffness
from dolfinx_slgfem.solvers.sparse import as_petsc

__all__ = ["Places", "SparsePatch"]


class Places(NamedTuple):
    """The parts of a patch, as its dofs."""

    fixed: Integers  # those that are always zero
    rim: Integers  # the others of the rim
    wanted: Integers  # (cells, points): where the snapshots are needed
    loaded: Integers  # (cells, points): where `answer` takes its loads


class SparsePatch:
    """A `PosedPatch` in `dim` dimensions, for sources with these `loads` (dofs, sources).

    `matrix` is a(v, w) over the patch, with no regard to any condition. If a `norm` over the patch
    is given, the matrix may have any `symmetry`, and its rows on the rim do not matter.
    """

    def __init__(
        self,
        matrix: csr_array,
        loads: Floats,
        places: Places,
        dim: int,
        norm: csr_array | None = None,
        symmetry: Symmetry = "definite",
    ) -> None:
        self._matrix = csr_array(matrix)
        self._norm = self._matrix if norm is None else norm
        self._symmetry = symmetry
        self.loads = loads
        self._places = places
        self._dim = dim
        numbers = np.arange(len(loads))
        self._is_free = ~np.isin(numbers, places.fixed)
        self._on_rim = np.isin(numbers, places.rim)
        self.size = len(places.rim)

    @cached_property
    def _held(self) -> "_Solver":
        return _Solver(self._matrix, self._is_free & ~self._on_rim, self._dim, self._symmetry)

    @cached_property
    def _sprung(self) -> csr_array:
        spring = rim_spring(self._norm.diagonal() @ self._is_free, self.size)
        return self._norm + diags_array(spring * self._on_rim)

    @cached_property
    def _free(self) -> "_Solver":
        return _Solver(self._sprung, self._is_free, self._dim)

    @cached_property
    def solutions(self) -> Floats:
        """(dofs, sources): the sources' solutions that are zero on the rim."""
        return self._held.solve(self.loads)

    def harmonic(self, on_rim: Floats) -> Floats:
        """(dofs, n): the solutions without a source that have the values `on_rim`."""
        given = np.zeros((len(self.loads), on_rim.shape[1]))
        given[self._places.rim] = on_rim
        return given - self._held.solve(self._matrix @ given)

    def snapshots(self, on_rim: Floats | None = None) -> Snapshots:
        if self._symmetry != "definite":
            return self._in_norm(on_rim)
        gram = self.loads.T @ self.solutions
        if on_rim is None:
            return Snapshots(self.solutions[self._places.wanted], gram)
        harmonic = self.harmonic(on_rim)
        gram = block_diag(gram, harmonic.T @ (self._sprung @ harmonic))
        functions = np.hstack([self.solutions, harmonic])
        return Snapshots(functions[self._places.wanted], gram, on_rim.shape[1])

    def _in_norm(self, on_rim: Floats | None) -> Snapshots:
        """The two kinds are not orthogonal in a norm, so they get one Gram matrix and one size."""
        functions = self.solutions
        if on_rim is not None:
            functions = np.hstack([functions, self.harmonic(on_rim)])
        gram = functions.T @ (self._sprung @ functions)
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        return Snapshots(functions[self._places.wanted] / sizes, gram / np.outer(sizes, sizes))

    def answer(self, loads: Floats) -> Floats:
        whole = np.zeros((len(self.loads), loads.shape[2]))
        np.add.at(whole, self._places.loaded, loads)
        return self._free.solve(whole)[self._places.rim]


class _Solver:
    """A factorization of `matrix` between its `unknowns`. Solutions are zero at the other dofs."""

    def __init__(
        self, matrix: csr_array, unknowns: Mask, dim: int, symmetry: Symmetry = "definite"
    ) -> None:
        self._unknowns = unknowns
        rows = matrix if unknowns.all() else matrix[unknowns][:, unknowns]
        rows.sort_indices()
        self._factor = None
        if unknowns.any():
            self._factor = factor_stiffness(as_petsc(MPI.COMM_SELF, rows), dim, symmetry)

    def solve(self, loads: Floats) -> Floats:
        solutions = np.zeros_like(loads)
        if self._factor and loads.size:
            solutions[self._unknowns] = self._factor.solve(loads[self._unknowns])
        return solutions
