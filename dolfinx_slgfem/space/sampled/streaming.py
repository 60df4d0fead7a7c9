"""Products of a cell's samples with its hats and one vector.

They are bound by the speed of memory, and BLAS would first copy the samples. These loops take four
hats and three samples at a time, so that each number read serves several sums. Past the last hat
or sample, they take the last one again.
"""

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = ["mix", "moments"]


@compiled
def moments(samples: Floats, hats: Floats, loads: Floats, out: Floats) -> None:
    """out[c, v, s] = Σₚ hats[v, p] × samples[c, s, p] × loads[c, p]."""
    for c, load in enumerate(loads):
        weighted = hats * load
        for s in range(0, samples.shape[1], 3):
            a, b, d = _row(samples[c], s), _row(samples[c], s + 1), _row(samples[c], s + 2)
            for v in range(0, len(hats), 4):
                w, x = _row(weighted, v), _row(weighted, v + 1)
                y, z = _row(weighted, v + 2), _row(weighted, v + 3)
                wa = wb = wd = xa = xb = xd = ya = yb = yd = za = zb = zd = 0.0
                for p in range(len(load)):
                    wa, wb, wd = wa + w[p] * a[p], wb + w[p] * b[p], wd + w[p] * d[p]
                    xa, xb, xd = xa + x[p] * a[p], xb + x[p] * b[p], xd + x[p] * d[p]
                    ya, yb, yd = ya + y[p] * a[p], yb + y[p] * b[p], yd + y[p] * d[p]
                    za, zb, zd = za + z[p] * a[p], zb + z[p] * b[p], zd + z[p] * d[p]
                sums = (wa, wb, wd), (xa, xb, xd), (ya, yb, yd), (za, zb, zd)
                for i, j in np.ndindex(out[c, v : v + 4, s : s + 3].shape):
                    out[c, v + i, s + j] = sums[i][j]


@compiled
def mix(samples: Floats, hats: Floats, shares: Floats, out: Floats) -> None:
    """out[c, p] = Σᵥ Σₛ hats[v, p] × samples[c, s, p] × shares[c, v, s]."""
    padded = np.zeros((len(hats) + 3, samples.shape[1] + 2))
    for c in range(len(out)):
        padded[:-3, :-2], total = shares[c], np.zeros(out.shape[1])
        for s in range(0, samples.shape[1], 3):
            a, b, d = _row(samples[c], s), _row(samples[c], s + 1), _row(samples[c], s + 2)
            for v in range(0, len(hats), 4):
                w, x, y, z = _row(hats, v), _row(hats, v + 1), _row(hats, v + 2), _row(hats, v + 3)
                some = padded[v : v + 4, s : s + 3]
                (wa, wb, wd), (xa, xb, xd), (ya, yb, yd), (za, zb, zd) = some
                for p in range(len(total)):
                    total[p] += (
                        w[p] * (wa * a[p] + wb * b[p] + wd * d[p])
                        + x[p] * (xa * a[p] + xb * b[p] + xd * d[p])
                        + y[p] * (ya * a[p] + yb * b[p] + yd * d[p])
                        + z[p] * (za * a[p] + zb * b[p] + zd * d[p])
                    )
        out[c] = total


@compiled
def _row(matrix: Floats, i: int) -> Floats:
    """Row `i`, or the last. It is not copied, but the compiler learns that it is contiguous."""
    return np.ascontiguousarray(matrix[min(i, len(matrix) - 1)])
