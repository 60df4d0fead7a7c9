"""A basis whose modes are hats times combinations of a few global functions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import summed
from dolfinx_slgfem.space.cells.basis import CellBasis
from dolfinx_slgfem.space.sampled.streaming import mix, moments

__all__ = ["SampledBasis"]

_FEW = 12  # vectors, beyond which it pays to form each cell's block


@dataclass(frozen=True, eq=False)
class SampledBasis(CellBasis):
    """Mode i of node z is Λ_z Σⱼ `weights[z, j, i]` × sample j.

    The first samples are the constant or the rigid motions, at the free nodes, so that a mode can
    be the hat itself.
    """

    samples: Floats  # by cell: (samples, points)
    weights: Floats  # (all nodes, samples, most modes); those beyond a node's count are unused

    def block(self, row: int) -> Floats:
        nodes = self.groups[row]
        counts = self.counts[nodes]
        weights = np.hstack([self.weights[z, :, :n] for z, n in zip(nodes, counts, strict=True)])
        block = self.samples[row].T @ weights
        _times_hats(block, self._hats, counts)
        return block

    def with_counts(self, counts: Integers) -> Self:
        return replace(self, counts=counts)

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        if len(loads) > _FEW:
            return super().restrict(loads)
        nodes, samples, _ = self.weights.shape
        n = len(loads)
        hats = self._hats
        parts = np.empty((*self._nodes.shape, n, samples))
        for rows, values in self._split(loads):
            if n == 1:
                moments(self.samples[rows], hats, values[0], parts[rows, :, 0])
                continue
            weighted = hats[:, None] * values.swapaxes(0, 1)[:, None]  # by cell, vertex and load
            out = parts[rows].reshape(len(weighted), -1, samples)
            np.matmul(weighted.reshape(*out.shape[:2], -1), self.samples[rows].mT, out=out)
        by_node = np.zeros((nodes, n, samples))
        np.add.at(by_node, self._nodes, parts)
        return summed(self.layout.comm, (by_node @ self.weights).mT[self._used])

    def _expanded(self, coefficients: Floats) -> Iterator[tuple[slice, Floats]]:
        n = coefficients.shape[1]
        if n > _FEW:
            yield from super()._expanded(coefficients)
            return
        padded = np.zeros((*self._used.shape, n))
        padded[self._used] = coefficients
        mixtures = (self.weights @ padded).mT[self._nodes]  # (cells, vertices, n, samples)
        for rows, values in self._runs(n):
            if n == 1:
                mix(self.samples[rows], self._hats, mixtures[rows, :, 0], values[0])
            else:
                cells, vertices, _, samples = mixtures[rows].shape
                local = mixtures[rows].reshape(cells, -1, samples) @ self.samples[rows]
                local = local.reshape(cells, vertices, n, -1)
                np.einsum("cvnp,vp->ncp", local, self._hats, out=values)
            yield rows, values

    @cached_property
    def _hats(self) -> Floats:
        return np.ascontiguousarray(self.layout.unknowns.hats.T)

    @cached_property
    def _nodes(self) -> Integers:
        return self.layout.coarse.cells[self.layout.cells]

    @cached_property
    def _used(self) -> Mask:
        """(all nodes, most modes)."""
        return np.arange(self.weights.shape[2]) < self.counts[:, None]


@compiled
def _times_hats(block: Floats, hats: Floats, counts: Integers) -> None:
    """Multiply each vertex's `counts` columns by its hat."""
    for p in range(len(block)):
        first = 0
        for vertex, count in enumerate(counts):
            part = block[p, first : first + count]
            hat = hats[vertex, p]
            for j in range(len(part)):
                part[j] *= hat
            first += count
