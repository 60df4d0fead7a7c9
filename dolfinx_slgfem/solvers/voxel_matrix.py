"""The stiffness of degree-1 elements on a grid of boxes, which is applied and never stored.

On a box, u is a sum of 2^d **monomials**: the products of the centred coordinates of some axes.
They are orthogonal, so between them the element's matrix has few entries: in elasticity 72 terms
for the 576 entries between the vertices. Sums and differences along each axis lead from the
vertices to the monomials, and back.
"""

from collections import defaultdict
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled_in_order
from dolfinx_slgfem.runtime.lanes import LANES, load, repeat, store

__all__ = ["VoxelMatrix"]

_RUN = 32  # cells that are worked on together, within the first cache


class _Element(NamedTuple):
    """The element's matrix between the monomials of all components, as compressed rows.

    Each entry is its value times a weight, which is a field over the widths along two axes.
    """

    weights: Integers  # (weights, 3): the field and the axes
    starts: Integers
    entries: Integers  # (entries, 2): the column and the weight
    values: Floats


class VoxelMatrix:
    """K for the tensor Σ `images[m]` × `terms[m]`, on boxes with these `widths` along each axis.

    A term is (components, dim, components, dim). A vector holds each component on all nodes, and
    then a few zeros. The unknowns are the `inner` nodes. Those on the sides follow them if the grid
    is `periodic`, and are zero if not.
    """

    def __init__(
        self, widths: list[Floats], images: list[Floats], terms: Floats, *, periodic: bool
    ) -> None:
        dim = len(widths)
        self.periodic = periodic
        self.inner = (slice(None), *[slice(0 if periodic else 1, -1)] * dim)
        self._shape = (terms.shape[1], *(len(width) + 1 for width in widths))
        self._length = prod(self._shape[1:]) + _RUN
        self.size = self._shape[0] * self._length
        strides = np.array([prod(self._shape[2 + axis :]) for axis in range(dim)])
        self._offsets = (np.arange(2**dim)[:, None] >> np.arange(dim) & 1) @ strides
        self._element = _element(terms)

        # A cell is known by its first node. Those of the last nodes have no material.
        cells = (slice(-1),) * dim
        sides = np.ix_(*widths)
        self._fields = np.zeros((len(images), self._length))
        for field, image in zip(self._gridded(self._fields), images, strict=True):
            field[cells] = image * prod(sides)
        self._slopes = np.zeros((dim, self._length))
        for slope, side in zip(self._gridded(self._slopes), sides, strict=True):
            slope[cells] = 1 / side

    def on_nodes(self, vector: Floats) -> Floats:
        """(components, nx + 1, ny + 1[, nz + 1]): a view of the `vector`."""
        return self._gridded(vector.reshape(-1, self._length))

    def apply(self, vector: Floats) -> Floats:
        """K times the `vector`, on all nodes."""
        result = np.empty(self.size)
        self._multiply(vector, result)
        return result

    def times(self, x: Floats, out: Floats) -> None:
        """Write the loads of K times `x` on the unknowns to `out`."""
        self._multiply(x, out)
        self.constrain(out)

    def constrain(self, load: Floats) -> None:
        """Keep what acts on the unknowns of a `load` on all nodes, in place."""
        for axis in range(1, len(self._shape)):
            layers = np.moveaxis(self.on_nodes(load), axis, 0)
            layers[0] = layers[0] + layers[-1] if self.periodic else 0
            layers[-1] = 0

    def spread(self, unknowns: Floats, out: Floats) -> None:
        """Write the function with these values at the `inner` nodes to the vector `out`."""
        out.reshape(-1, self._length)[:, -_RUN:] = 0
        self.on_nodes(out)[self.inner] = unknowns
        for axis in range(1, len(self._shape)):
            layers = np.moveaxis(self.on_nodes(out), axis, 0)
            if not self.periodic:
                layers[0] = 0
            layers[-1] = layers[0]

    def _gridded(self, rows: Floats) -> Floats:
        return rows[:, :-_RUN].reshape(-1, *self._shape[1:], copy=False)

    def _multiply(self, x: Floats, out: Floats) -> None:
        out[:] = 0
        x, out = (vector.reshape(-1, self._length, copy=False) for vector in (x, out))
        _add_product(self._element, self._fields, self._slopes, self._offsets, x, out)


def _element(terms: Floats) -> _Element:
    """Monomial s is the product of the coordinates whose bits are set in s."""
    _, components, dim, *_ = terms.shape
    corners = 2**dim
    entries: dict[tuple[int, int, tuple[int, int, int]], float] = defaultdict(float)
    for s, (field, c, k, e, n) in product(range(corners), np.argwhere(terms).tolist()):
        if s & (1 << k | 1 << n):
            continue
        # The derivatives of these two monomials along k and n are both monomial s.
        row = c * corners + (s | 1 << k)
        column = e * corners + (s | 1 << n)
        mean_square = 3.0 ** -s.bit_count()
        value = terms[field, c, k, e, n] * mean_square * (2 / corners) ** 2
        entries[row, column, (field, min(k, n), max(k, n))] += value
    keys = sorted(entries)
    weights = sorted({weight for _, _, weight in keys})
    return _Element(
        np.array(weights),
        np.searchsorted([row for row, _, _ in keys], np.arange(components * corners + 1)),
        np.array([(column, weights.index(weight)) for _, column, weight in keys]),
        np.array([entries[key] for key in keys]),
    )


@compiled_in_order
def _add_product(
    element: _Element, fields: Floats, slopes: Floats, offsets: Integers, x: Floats, out: Floats
) -> None:
    """Add K times `x` (components, nodes) to `out`. `offsets` lead from a cell to its vertices."""
    corners = len(offsets)
    values = np.empty((len(x) * corners, _RUN))
    forces = np.empty_like(values)
    weights = np.empty((len(element.weights), _RUN))
    for first in range(0, x.shape[1] - _RUN - offsets[-1], _RUN):
        for w in range(len(weights)):
            field = element.weights[w, 0]
            k = element.weights[w, 1]
            n = element.weights[w, 2]
            for i in range(0, _RUN, LANES):
                scale = load(slopes, k, first + i) * load(slopes, n, first + i)
                store(weights, w, i, scale * load(fields, field, first + i))
        for c in range(len(x)):
            for v in range(corners):
                node = first + offsets[v]
                for i in range(0, _RUN, LANES):
                    store(values, c * corners + v, i, load(x, c, node + i))
        _mix(values, corners, 1.0)
        _multiply(element, weights, values, forces)
        _mix(forces, corners, -1.0)
        for v in range(corners):
            node = first + offsets[v]
            for c in range(len(x)):
                for i in range(0, _RUN, LANES):
                    total = load(out, c, node + i) + load(forces, c * corners + v, i)
                    store(out, c, node + i, total)


@compiled_in_order
def _mix(rows: Floats, corners: int, sign: float) -> None:
    """From the vertices to the monomials, or with the `sign` −1 the transpose of that."""
    signs = repeat(sign)
    bit = 1
    while bit < corners:
        for start in range(0, len(rows), 2 * bit):
            for row in range(start, start + bit):
                for i in range(0, _RUN, LANES):
                    low = load(rows, row, i)
                    high = load(rows, row + bit, i)
                    store(rows, row, i, low + signs * high)
                    store(rows, row + bit, i, high - signs * low)
        bit *= 2


@compiled_in_order
def _multiply(element: _Element, weights: Floats, values: Floats, forces: Floats) -> None:
    """The `forces` of a run of cells from their `values`, both by monomial."""
    for row in range(len(forces)):
        for i in range(0, _RUN, LANES):
            store(forces, row, i, repeat(0.0))
        for e in range(element.starts[row], element.starts[row + 1]):
            column = element.entries[e, 0]
            weight = element.entries[e, 1]
            value = repeat(element.values[e])
            for i in range(0, _RUN, LANES):
                term = value * load(weights, weight, i) * load(values, column, i)
                store(forces, row, i, load(forces, row, i) + term)
