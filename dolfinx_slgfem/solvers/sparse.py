"""Sparse matrices times several vectors at once, so that the matrix is read only once.

Vectors are the columns of contiguous arrays (rows, columns).
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled_in_order
from dolfinx_slgfem.runtime.lanes import LANES, load, repeat, store
from dolfinx_slgfem.solvers.exchange import Exchange

__all__ = ["Rows", "as_petsc", "multiply_rows", "split_rows"]


class Rows(NamedTuple):
    """Compressed rows. Their indices have no sign, which spares Numba a test on each."""

    indptr: Integers
    indices: Integers
    data: Floats

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """The rows of a SciPy matrix in CSR format, whose arrays they share."""
        indptr = matrix.indptr.astype(np.int32, copy=False)
        indices = matrix.indices.astype(np.int32, copy=False)
        return cls(indptr.view(np.uint32), indices.view(np.uint32), matrix.data)


@compiled_in_order
def multiply_rows(
    matrix: Rows, x: Floats, y: Floats, b: Any, scale: Any, centre: Any, backward: bool
) -> None:
    """yᵢ = scaleᵢ (bᵢ + Σⱼ aᵢⱼ (xⱼ − centreᵢ)), row after row. Terms that are None are left out.

    With y as x, and a triangular matrix, this is a sweep of Gauss and Seidel.
    """
    indptr, indices, data = matrix
    rows, width = y.shape
    whole = width - width % LANES
    for step in range(rows):
        i = np.uint64(rows - 1 - step if backward else step)
        factor = 1.0 if scale is None else scale[i]
        for c in range(0, whole, LANES):
            sums = repeat(0.0) if b is None else load(b, i, c)
            middle = repeat(0.0) if centre is None else load(centre, i, c)
            for e in range(indptr[i], indptr[i + np.uint64(1)]):
                sums = sums + repeat(data[e]) * (load(x, indices[e], c) - middle)
            store(y, i, c, repeat(factor) * sums)
        for c in range(whole, width):
            column = np.uint64(c)
            total = 0.0 if b is None else b[i, column]
            level = 0.0 if centre is None else centre[i, column]
            for e in range(indptr[i], indptr[i + np.uint64(1)]):
                total += data[e] * (x[indices[e], column] - level)
            y[i, column] = factor * total


def split_rows(
    comm: MPI.Intracomm, rows: csr_array, starts: Integers, sign: int
) -> tuple[csr_array, Callable[[Floats, Floats], None]]:
    """This rank's `rows` as their block on its own columns, and the rest. Collective.

    `starts` says where each rank's columns begin. The rest is a collective function of x and y,
    which adds to y `sign` times the product with the other ranks' rows of x.
    """
    if comm.size == 1:
        return rows, lambda x, y: None
    first, end = starts[comm.rank : comm.rank + 2]
    ghosts = np.unique(rows.indices[(rows.indices < first) | (rows.indices >= end)])
    exchange = Exchange(comm, starts, ghosts)
    far = rows[:, ghosts]
    touched = np.flatnonzero(np.diff(far.indptr))
    far = sign * far[touched]

    def add_coupling(x: Floats, y: Floats) -> None:
        y[touched] += far @ exchange.fetch(x)

    return rows[:, first:end], add_coupling


def as_petsc(comm: MPI.Intracomm, rows: csr_array, block: int = 1) -> PETSc.Mat:
    """The square matrix of which this rank has these `rows`. Collective."""
    indptr = rows.indptr.astype(PETSc.IntType, copy=False)
    indices = rows.indices.astype(PETSc.IntType, copy=False)
    sizes = (rows.shape, rows.shape)
    matrix = PETSc.Mat().createAIJ(sizes, csr=(indptr, indices, rows.data), comm=comm)
    matrix.setBlockSize(block)
    return matrix
