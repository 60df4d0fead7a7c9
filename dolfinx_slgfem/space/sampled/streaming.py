"""Products of a cell's samples with its hats and one vector.

They are bound by the speed of memory, and BLAS would first copy the samples. These loops take four
hats at a time, so that each number read serves four sums. A cell's part of a sample is too short
for the processor to foresee, so they ask for each number well ahead.
"""

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.lanes import LANES, load, prefetch, repeat, store

__all__ = ["mix", "moments"]

_STREAMS = 9  # samples that are read side by side
_STRIP = 32 * LANES  # points that stay in the first cache, and that are asked for ahead


@compiled
def moments(samples: Floats, hats: Floats, loads: Floats, out: Floats) -> None:
    """out[c, v, s] = Σₚ hats[v, p] × samples[c, s, p] × loads[c, p]."""
    corners, points = hats.shape
    count = samples.shape[1]
    whole = points - points % LANES
    weighted = _aligned_zeros(corners + 3, points)
    sums = _aligned_zeros(corners + 3, count * LANES)
    for c, cell in enumerate(samples):
        sums[:] = 0
        for v in range(corners):
            for p in range(points):
                weighted[v, p] = hats[v, p] * loads[c, p]
        for first in range(0, whole, _STRIP):
            for s in range(count):
                for v in range(0, corners, 4):
                    w = x = y = z = repeat(0.0)
                    for p in range(first, min(first + _STRIP, whole), LANES):
                        a = load(cell, s, p)
                        prefetch(cell, s, p + _STRIP)
                        w = w + a * load(weighted, v, p)
                        x = x + a * load(weighted, v + 1, p)
                        y = y + a * load(weighted, v + 2, p)
                        z = z + a * load(weighted, v + 3, p)
                    for i, part in enumerate((w, x, y, z)):
                        store(sums, v + i, s * LANES, load(sums, v + i, s * LANES) + part)
        for v, s in np.ndindex(corners, count):
            out[c, v, s] = sums[v, s * LANES : (s + 1) * LANES].sum()
            for p in range(whole, points):
                out[c, v, s] += weighted[v, p] * cell[s, p]


@compiled
def mix(samples: Floats, hats: Floats, shares: Floats, out: Floats) -> None:
    """out[c, p] = Σᵥ Σₛ hats[v, p] × samples[c, s, p] × shares[c, v, s]."""
    corners, points = hats.shape
    count = samples.shape[1]
    whole = points - points % LANES
    share = np.zeros((corners + 3, count))
    padded = _aligned_zeros(corners + 3, points)
    padded[:corners, :points] = hats
    for c, cell in enumerate(samples):
        share[:corners] = shares[c]
        out[c] = 0
        for first in range(0, count, _STREAMS):
            for v in range(0, corners, 4):
                for p in range(0, whole, LANES):
                    w = x = y = z = repeat(0.0)
                    for s in range(np.uint64(first), np.uint64(min(first + _STREAMS, count))):
                        a = load(cell, s, p)
                        prefetch(cell, s, p + _STRIP)
                        w = w + a * repeat(share[v, s])
                        x = x + a * repeat(share[v + 1, s])
                        y = y + a * repeat(share[v + 2, s])
                        z = z + a * repeat(share[v + 3, s])
                    w = w * load(padded, v, p) + x * load(padded, v + 1, p)
                    y = y * load(padded, v + 2, p) + z * load(padded, v + 3, p)
                    store(out, c, p, load(out, c, p) + w + y)
        for v, s in np.ndindex(corners, count):
            for p in range(whole, points):
                out[c, p] += hats[v, p] * cell[s, p] * share[v, s]


@compiled
def _aligned_zeros(rows: int, columns: int) -> Floats:
    """Rows of at least so many `columns`, in which no lanes lie across two cache lines."""
    width = columns + -columns % LANES
    room = np.zeros(rows * width + LANES)
    first = -np.int64(room.ctypes.data) // 8 % LANES
    return room[first : first + rows * width].reshape(rows, width)
