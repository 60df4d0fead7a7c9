"""Classical (Ruge–Stüben) multigrid, as a preconditioner for several vectors at once.

Its coarse levels follow the strong couplings of the matrix, so channels, barriers and flat cells
cost it few iterations more than a uniform medium does. The method is that of Ruge and Stüben,
"Algebraic multigrid", in Multigrid Methods (SIAM, 1987).
"""

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import deliver, together
from dolfinx_slgfem.solvers.exchange import row_starts
from dolfinx_slgfem.solvers.interpolation import classical_interpolation
from dolfinx_slgfem.solvers.sparse import Rows, multiply_rows, split_rows

__all__ = ["Multigrid"]

_COARSEST = 200  # rows that are solved for exactly
_ON_ONE_RANK = 2000  # rows of a level that is not worth its messages
_LOWEST_EIGENVALUE = 1e-15  # of the last level with a unit diagonal; less is rounding


class Multigrid:
    """A V-cycle with one Gauss–Seidel sweep forward and one back. Collective.

    Coarsening is serial, so rank 0 makes all levels, and deals out their rows.
    """

    def __init__(self, comm: MPI.Intracomm, rows: csr_array) -> None:
        parts = deliver(comm, [(0, rows)])
        starts = row_starts(comm, rows.shape[0])
        self._levels: list[_Level] = []
        matrix = scipy.sparse.vstack(parts, format="csr") if len(parts) > 1 else rows
        del parts
        while True:
            with together(comm):
                step = _coarsen(matrix, starts) if comm.rank == 0 else None
            coarse_starts = comm.bcast(step and step.starts)
            if coarse_starts is None:
                break
            interpolation = _deal(comm, step and step.interpolation, starts)
            restriction = _deal(comm, step and step.restriction, coarse_starts)
            level = _Level(
                _Smoother(comm, rows, starts),
                _Transfer(comm, interpolation, coarse_starts),
                _Transfer(comm, restriction, starts),
            )
            self._levels.append(level)
            matrix = step and step.matrix
            starts = coarse_starts
            rows = _deal(comm, matrix, starts)
        # Coarsening also ends where no couplings are left, and a sweep is then all it takes.
        small = starts[1] == starts[-1] <= _COARSEST
        self._coarsest = _inverse(rows) if small else _Smoother(comm, rows, starts)
        self._work: dict[tuple[int, int], list[Floats]] = {}

    def apply(self, residuals: Floats, out: Floats) -> None:
        """Write the cycle's answers to the `residuals` (rows, columns) to `out`."""
        if (0, out.shape[1]) not in self._work:
            self._work.clear()
        self._cycle(0, residuals, out)

    def _cycle(self, depth: int, b: Floats, x: Floats) -> None:
        if depth == len(self._levels):
            if isinstance(self._coarsest, _Smoother):
                left = np.empty_like(x)
                self._coarsest.forward(b, x, left)
                self._coarsest.backward(b, x, left)
            else:
                x[:] = self._coarsest @ (self._coarsest.T @ b)
            return
        smoother, interpolation, restriction = self._levels[depth]
        key = (depth, x.shape[1])
        if key not in self._work:  # fresh memory is slow to come by
            sizes = (len(x), restriction.size, restriction.size)
            self._work[key] = [np.empty((size, x.shape[1])) for size in sizes]
        left, coarse_b, coarse_x = self._work[key]
        smoother.forward(b, x, left)
        restriction.apply(left, coarse_b, None)
        self._cycle(depth + 1, coarse_b, coarse_x)
        interpolation.apply(coarse_x, x, x)
        smoother.backward(b, x, left)


class _Smoother:
    """Gauss–Seidel sweeps for D − L − U within a rank, with the others' values held."""

    def __init__(self, comm: MPI.Intracomm, rows: csr_array, starts: Integers) -> None:
        own, self._coupling = split_rows(comm, rows, starts, -1)
        self._scale = 1 / own.diagonal()
        self._lower = _triangle(Rows.of(own), -1)
        self._upper = _triangle(Rows.of(own), 1)

    def forward(self, b: Floats, x: Floats, residual: Floats) -> None:
        """Sweep from x = 0, and write the residual that is left."""
        multiply_rows(self._lower, x, x, b, self._scale, None, False)
        multiply_rows(self._upper, x, residual, None, None, None, False)
        self._coupling(x, residual)

    def backward(self, b: Floats, x: Floats, work: Floats) -> None:
        """Sweep back from `x`."""
        multiply_rows(self._lower, x, work, b, None, None, False)
        self._coupling(x, work)
        multiply_rows(self._upper, x, x, work, self._scale, None, True)


class _Transfer:
    """A product that leads from one level to the next."""

    def __init__(self, comm: MPI.Intracomm, rows: csr_array, starts: Integers) -> None:
        own, self._coupling = split_rows(comm, rows, starts, 1)
        self.size = rows.shape[0]
        self._own = Rows.of(own)

    def apply(self, x: Floats, y: Floats, b: Floats | None) -> None:
        """y = b + the matrix times x."""
        multiply_rows(self._own, x, y, b, None, None, False)
        self._coupling(x, y)


class _Level(NamedTuple):
    smoother: _Smoother
    interpolation: _Transfer
    restriction: _Transfer


class _Coarsening(NamedTuple):
    interpolation: csr_array
    restriction: csr_array
    matrix: csr_array
    starts: Integers  # of each rank's rows of `matrix`


def _coarsen(matrix: csr_array, starts: Integers) -> _Coarsening | None:
    """The next level, if there is one. A coarse point stays with the rank that has it."""
    if matrix.shape[0] <= _COARSEST:
        return None
    interpolation, is_coarse = classical_interpolation(matrix)
    count = is_coarse.sum()
    if not 0 < count < len(is_coarse):
        return None
    restriction = interpolation.T.tocsr()
    starts = np.append(0, is_coarse.cumsum())[starts]
    if count <= _ON_ONE_RANK:
        starts[1:] = count
    return _Coarsening(interpolation, restriction, restriction @ (matrix @ interpolation), starts)


def _deal(comm: MPI.Intracomm, matrix: Any, starts: Integers) -> csr_array:
    """This rank's rows of rank 0's `matrix`."""
    if comm.size == 1:
        return matrix
    ranks = range(comm.size if comm.rank == 0 else 0)
    parcels = ((rank, matrix[starts[rank] : starts[rank + 1]]) for rank in ranks)
    return deliver(comm, parcels)[0]


def _inverse(rows: csr_array) -> Floats:
    """F with FFᵀ the inverse of a small matrix, which rounding may have left indefinite."""
    matrix = rows.toarray()[:, : rows.shape[0]]
    scale = np.abs(matrix.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    return scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), _LOWEST_EIGENVALUE))


@compiled
def _triangle(matrix: Rows, side: int) -> Rows:
    """Minus the entries below (`side` −1) or above (1) the diagonal."""
    indptr = np.zeros_like(matrix.indptr)
    count = 0
    for i in range(len(indptr) - 1):
        for j in matrix.indices[matrix.indptr[i] : matrix.indptr[i + 1]]:
            count += int((np.int64(j) - i) * side > 0)
        indptr[i + 1] = count
    indices = np.empty(count + 1, matrix.indices.dtype)
    data = np.empty(count + 1)
    for i in range(len(indptr) - 1):
        end = np.int64(indptr[i])
        for e in range(matrix.indptr[i], matrix.indptr[i + 1]):
            # Each entry is written, and the next replaces it if it lies on the other side.
            indices[end] = matrix.indices[e]
            data[end] = -matrix.data[e]
            end += (np.int64(matrix.indices[e]) - i) * side > 0
    return Rows(indptr, indices[:count], data[:count])
