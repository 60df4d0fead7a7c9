"""The Cholesky factorization of a sum of dense terms, by nested dissection.

A skeleton and a coarse matrix are such sums. Their terms have places, so planes can cut them into
halves, and all the work is in dense fronts. Each rank eliminates the unknowns that it has alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.linalg import blas

from dolfinx_slgfem.condensation.interface import Interface
from dolfinx_slgfem.condensation.skeleton import KEY_BITS, Element, halves, join
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.solvers.rows import add_rows
from dolfinx_slgfem.solvers.streaming import times, transposed_times

__all__ = ["FrontalFactor", "NotDefiniteError", "Term"]

_LEAF_ENTRIES = 24_000  # of the terms of a leaf: smaller fronts cost more in calls than they save


class NotDefiniteError(np.linalg.LinAlgError):
    """A pivot on some rank was not positive."""


class Term(NamedTuple):
    """A dense part of a matrix, between some of a rank's unknowns."""

    rows: Integers
    columns: Integers
    values: Floats


class _Panel(NamedTuple):
    """The rows that a front adds to the factor Lᵀ."""

    enclosed: Integers  # (k,): the unknowns that it eliminates
    remaining: Integers  # (n,)
    triangle: Floats  # (k, k): the upper one
    coupling: Floats  # (k, n)


@dataclass(frozen=True, eq=False)
class _Part:
    """A node of the dissection: two `children`, or a leaf's `terms` and ascending `unknowns`."""

    children: Sequence["_Part"] = ()
    terms: Sequence[Term] = ()
    unknowns: Integers | None = None

    def leaves(self) -> Iterator[Integers]:
        """The unknowns of each leaf."""
        if self.unknowns is not None:
            yield self.unknowns
        for child in self.children:
            yield from child.leaves()


class FrontalFactor:
    """Solves with the sum of all ranks' `terms`, which is symmetric. All methods are collective.

    Args:
        comm: The ranks.
        terms: This rank's.
        centres: (terms, dim): where they lie, in units in which a term is about 1 long.
        names: (unknowns,): for those that other ranks have too, their global numbers, and else −1.
        shift: The share of itself that is added to the diagonal.

    Raises:
        NotDefiniteError: The sum is not positive definite, at least after rounding.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        terms: Sequence[Term],
        centres: Floats,
        names: Integers,
        shift: float = 0.0,
    ) -> None:
        self.diagonal = np.zeros(len(names))  # of this rank's terms
        self._shift = shift
        self._panels: list[_Panel] = []
        sizes = np.array([term.values.size for term in terms], dtype=int)
        root = _dissected(terms, np.flatnonzero(sizes), sizes, centres)
        self._valence = np.bincount(np.concatenate([*root.leaves()]), minlength=len(names))
        self._valence[names >= 0] = -1  # which no front reaches
        self._held = np.zeros_like(self._valence)
        rest = None
        with together(comm), suppress(np.linalg.LinAlgError):
            rest = self._merged(root.children or [root])
        if comm.allreduce(rest is None, max):
            raise NotDefiniteError("the matrix is not positive definite")
        assert rest is not None
        del self._valence, self._held
        self._shared = rest.keys >> KEY_BITS
        self._interface = Interface(comm, names[self._shared], rest.schur)

    @property
    def work(self) -> tuple[float, float]:
        """The operations that this rank's part of the factor took, and its entries."""
        k, n = np.array([panel.coupling.shape for panel in self._panels], dtype=float).T
        return (k**3 / 3 + k * k * n + k * n * n).sum(), (k * k / 2 + k * n).sum()

    def solve(self, x: Floats) -> None:
        """Replace this rank's parts of the loads in `x` (unknowns, n) by the solutions."""
        is_single = x.shape[1] == 1
        forward = _forward_one if is_single else _forward
        backward = _backward_one if is_single else _backward
        for panel in self._panels:
            forward(*panel, x)
        x[self._shared] = self._interface.solve(x[self._shared])
        for panel in reversed(self._panels):
            backward(*panel, x)

    def _merged(self, parts: Sequence[_Part]) -> Element:
        """What remains of these `parts`, once all that they enclose is eliminated."""
        elements = [self._merged(p.children) if p.children else self._summed(p) for p in parts]
        front = join(self._valence, elements, self._held)
        k, n = front.coupling.shape
        unknowns = np.empty(k + n, dtype=np.intp)
        for element, places in zip(elements, front.places, strict=True):
            unknowns[places] = element.keys >> KEY_BITS
        del elements
        if k:
            factor = front.cholesky()
            self._panels.append(_Panel(unknowns[:k], unknowns[k:], front.enclosed, front.coupling))
        if k and n:
            # Modes may be dependent, and a product with the inverse of `factor` would then round.
            coupling = front.coupling.T
            blas.dtrsm(1.0, factor, coupling, side=1, lower=1, trans_a=1, overwrite_b=1)
            blas.dsyrk(-1.0, coupling, beta=1.0, c=front.remaining.T, lower=1, overwrite_c=1)
        return Element(front.keys, front.touching, front.remaining)

    def _summed(self, leaf: _Part) -> Element:
        """The sum of a leaf's terms, shifted."""
        assert leaf.unknowns is not None
        size = len(leaf.unknowns)
        matrix = np.zeros((size, size))
        for term in leaf.terms:
            _add_term(*term, leaf.unknowns, matrix)
        self.diagonal[leaf.unknowns] += matrix.diagonal()
        matrix.flat[:: size + 1] *= 1 + self._shift
        return Element(leaf.unknowns << KEY_BITS, np.ones(size), matrix)


def _dissected(terms: Sequence[Term], chosen: Integers, sizes: Integers, centres: Floats) -> _Part:
    """The `chosen` terms, cut into halves until few are left."""
    if len(chosen) > 1 and sizes[chosen].sum() > _LEAF_ENTRIES:
        cut = halves(centres[chosen])
        return _Part([_dissected(terms, chosen[half], sizes, centres) for half in cut])
    own = [terms[i] for i in chosen.tolist()]
    unknowns = [np.zeros(0, dtype=np.int64), *(term.rows for term in own)]
    unknowns += [term.columns for term in own]
    return _Part((), own, np.unique(np.concatenate(unknowns)))


@compiled
def _add_term(
    rows: Integers, columns: Integers, values: Floats, unknowns: Integers, matrix: Floats
) -> None:
    places = _places(unknowns, columns)
    for i, row in enumerate(_places(unknowns, rows)):
        for j, column in enumerate(places):
            matrix[row, column] += values[i, j]


@compiled
def _places(ascending: Integers, wanted: Integers) -> Integers:
    """Where `wanted` are in `ascending`. Most follow the one before."""
    places = np.empty(len(wanted), dtype=np.uint64)
    place = 0
    for i, number in enumerate(wanted):
        place = min(place + 1, len(ascending) - 1)
        if ascending[place] != number:
            place = np.searchsorted(ascending, number)
        places[i] = place
    return places


def _forward(
    enclosed: Integers, remaining: Integers, triangle: Floats, coupling: Floats, x: Floats
) -> None:
    y = x.take(enclosed, axis=0)
    blas.dtrsm(1.0, triangle.T, y.T, side=1, lower=1, trans_a=1, overwrite_b=1)
    x[enclosed] = y
    add_rows(coupling.T @ -y, remaining, x)


def _backward(
    enclosed: Integers, remaining: Integers, triangle: Floats, coupling: Floats, x: Floats
) -> None:
    y = x.take(enclosed, axis=0)
    y -= coupling @ x.take(remaining, axis=0)
    blas.dtrsm(1.0, triangle.T, y.T, side=1, lower=1, overwrite_b=1)
    x[enclosed] = y


@compiled
def _forward_one(
    enclosed: Integers, remaining: Integers, triangle: Floats, coupling: Floats, x: Floats
) -> None:
    """`_forward` for one column, which reads the panel at the speed of memory."""
    y = x[:, 0][enclosed]
    for i in range(len(y)):
        value = y[i] = x[enclosed[i], 0] = y[i] / triangle[i, i]
        row = triangle[i][i + 1 :]
        later = y[i + 1 :]
        for j in range(len(row)):
            later[j] -= value * row[j]
    for j, share in enumerate(transposed_times(coupling, y)):
        x[remaining[j], 0] -= share


@compiled
def _backward_one(
    enclosed: Integers, remaining: Integers, triangle: Floats, coupling: Floats, x: Floats
) -> None:
    """The like for `_backward`."""
    y = np.empty(len(enclosed))
    times(coupling, x[:, 0][remaining], y)
    for i in range(len(y) - 1, -1, -1):
        row = triangle[i][i + 1 :]
        later = y[i + 1 :]
        value = x[enclosed[i], 0] - y[i]
        for j in range(len(row)):
            value -= row[j] * later[j]
        y[i] = x[enclosed[i], 0] = value / triangle[i, i]
