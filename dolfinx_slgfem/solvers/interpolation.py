"""The interpolation of classical multigrid, from a matrix alone.

The method is that of Ruge and Stüben, "Algebraic multigrid", in Multigrid Methods (SIAM, 1987).
PyAMG chooses the coarse points. It has the other two steps too, but searches a row for each of
their terms, which in 3D takes longer than all the rest of a solve.
"""

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = ["STRONG", "classical_interpolation"]

STRONG = 0.25  # a negative coupling is strong from this share of its row's largest


def classical_interpolation(matrix: csr_array) -> tuple[csr_array, Mask]:
    """The matrix (rows, coarse points), and which rows are the coarse points."""
    from pyamg.classical.split import RS

    strong, indptr = _strong(matrix.indptr, matrix.indices, matrix.data)
    graph = csr_array((np.ones(indptr[-1], np.int8), matrix.indices[strong], indptr), matrix.shape)
    is_coarse = RS(graph, second_pass=True).astype(bool)
    del graph
    rows = _weights(matrix.indptr, matrix.indices, matrix.data, strong, is_coarse)
    return csr_array(rows, (len(is_coarse), is_coarse.sum())), is_coarse


@compiled
def _strong(indptr: Integers, indices: Integers, data: Floats) -> tuple[Mask, Integers]:
    """Which entries are strong couplings, and how many of those lie before each row."""
    strong = np.empty(len(data), dtype=np.bool_)
    before = np.zeros_like(indptr)
    for i in range(len(indptr) - 1):
        largest = 0.0
        count = before[i]
        for e in range(indptr[i], indptr[i + 1]):
            largest = max(largest, -data[e] * (indices[e] != i))
        for e in range(indptr[i], indptr[i + 1]):
            strong[e] = (-data[e] >= STRONG * largest) & (data[e] < 0) & (indices[e] != i)
            count += strong[e]
        before[i + 1] = count
    return strong, before


@compiled
def _weights(
    indptr: Integers, indices: Integers, data: Floats, strong: Mask, is_coarse: Mask
) -> tuple[Floats, Integers, Integers]:
    """Ruge and Stüben's weights, as compressed rows.

    A fine point follows the coarse ones that it is strongly coupled to. A strong coupling to a fine
    point is shared among them as that point's own couplings are. The rest joins the diagonal.
    """
    number = np.cumsum(is_coarse) - 1  # of each coarse point on the next level
    starts = np.zeros_like(indptr)
    size = is_coarse.sum() + (strong & is_coarse[indices]).sum()
    weights = np.empty(size)
    columns = np.empty(size, indices.dtype)
    place = np.full(len(is_coarse), -1)  # of each coarse point's latest weight
    end = 0
    common = np.empty(np.diff(indptr).max(), np.int64)
    for i in range(len(is_coarse)):
        first = end
        diagonal = 0.0
        if is_coarse[i]:
            weights[end] = 1.0
            columns[end] = number[i]
            end += 1
            starts[i + 1] = end
            continue
        for e in range(indptr[i], indptr[i + 1]):
            j = indices[e]
            if strong[e] and is_coarse[j]:
                weights[end] = data[e]
                columns[end] = number[j]
                place[j] = end
                end += 1
        for e in range(indptr[i], indptr[i + 1]):
            j = indices[e]
            if strong[e] and is_coarse[j]:
                continue
            count = 0  # of j's couplings to the points that i follows, which `common` lists
            total = 0.0
            for f in range(indptr[j], indptr[j + strong[e]]):  # none, if the coupling is weak
                common[count] = f
                count += (place[indices[f]] >= first) & (data[f] < 0)
            for k in range(count):
                total += data[common[k]]
            for k in range(count):
                weights[place[indices[common[k]]]] += data[e] * (data[common[k]] / total)
            diagonal += data[e] * (count == 0)
        for k in range(first, end):
            weights[k] *= -1 / diagonal if diagonal else 0.0
        starts[i + 1] = end
    return weights[:end], columns[:end], starts
