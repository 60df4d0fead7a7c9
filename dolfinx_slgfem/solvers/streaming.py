"""Products of a dense block with vectors.

One vector is bound by the speed of memory. BLAS reads a block's short rows as one stream; four
streams at once are twice as fast.
"""

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.lanes import LANES, load, repeat, store

__all__ = ["expand_block", "restrict_block", "small_product", "times", "transposed_times"]


def expand_block(block: Floats, coefficients: Floats, out: Floats) -> None:
    """`out` (n, points) = `block` (points, functions) times `coefficients` (functions, n)."""
    if len(out) == 1:
        times(block, coefficients[:, 0], out[0])
    else:
        np.matmul(coefficients.T, block.T, out=out)


def restrict_block(block: Floats, loads: Floats) -> Floats:
    """(functions, n): the transposed `block` (points, functions) times `loads` (n, points)."""
    return transposed_times(block, loads[0])[:, None] if len(loads) == 1 else (loads @ block).T


@compiled
def small_product(a: Floats, x: Floats, out: Floats) -> None:
    """`out` = `a` times `x`. For one set of lanes, BLAS would spend most of its time on copies."""
    if x.shape[1] != LANES:
        np.dot(a, x, out)
        return
    last = len(a) - 1
    for i in range(0, len(a), 4):
        j = min(i + 1, last)
        k = min(i + 2, last)
        m = min(i + 3, last)
        y0 = y1 = y2 = y3 = repeat(0.0)
        for p in range(len(x)):
            row = load(x, p, 0)
            y0 = y0 + repeat(a[i, p]) * row
            y1 = y1 + repeat(a[j, p]) * row
            y2 = y2 + repeat(a[k, p]) * row
            y3 = y3 + repeat(a[m, p]) * row
        store(out, i, 0, y0)
        store(out, j, 0, y1)
        store(out, k, 0, y2)
        store(out, m, 0, y3)


@compiled
def times(a: Floats, x: Floats, y: Floats) -> None:
    n = len(a) // 4
    for i in range(n):
        y0 = y1 = y2 = y3 = 0.0
        for j in range(len(x)):
            y0 += a[i, j] * x[j]
            y1 += a[i + n, j] * x[j]
            y2 += a[i + 2 * n, j] * x[j]
            y3 += a[i + 3 * n, j] * x[j]
        y[i] = y0
        y[i + n] = y1
        y[i + 2 * n] = y2
        y[i + 3 * n] = y3
    for i in range(4 * n, len(a)):
        y[i] = 0.0
        for j in range(len(x)):
            y[i] += a[i, j] * x[j]


@compiled
def transposed_times(a: Floats, x: Floats) -> Floats:
    y = np.zeros(a.shape[1])
    n = len(a) // 4
    for i in range(n):
        x0 = x[i]
        x1 = x[i + n]
        x2 = x[i + 2 * n]
        x3 = x[i + 3 * n]
        for j in range(len(y)):
            y[j] += a[i, j] * x0 + a[i + n, j] * x1 + a[i + 2 * n, j] * x2 + a[i + 3 * n, j] * x3
    for i in range(4 * n, len(a)):
        for j in range(len(y)):
            y[j] += a[i, j] * x[i]
    return y
