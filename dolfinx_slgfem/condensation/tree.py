"""The factorization of a skeleton as a tree of merged cells, and the substitutions in it."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.solvers.rows import add_rows

__all__ = ["Tree"]


@dataclass(frozen=True, eq=False)
class Tree:
    """Coarse cells whose children's k enclosed unknowns are eliminated, so that n remain.

    A leaf has nothing else. It is one cell, or cells that were joined before, for which the `first`
    then stands. Loads and values are arrays (unknowns, columns).
    """

    cells: frozenset[int]
    children: Sequence["Tree"] = ()
    places: Sequence[Integers] = ()  # of each child's unknowns, in enclosed + remaining + [held]
    factor: Floats | None = None  # (k, k): L⁻¹, with LLᵀ the enclosed block
    coupling: Floats | None = None  # (k, n): L⁻¹ times the enclosed rows

    @property
    def first(self) -> int:
        return min(self.cells)

    def solve(self, loads: Mapping[int, Floats]) -> dict[int, Floats]:
        """Each cell's values for the cells' `loads`, with zero at the unknowns that remain."""
        inner: dict[Tree, Floats] = {}
        remaining = self.forward(loads, inner)
        return dict(self.backward(np.zeros_like(remaining), self.cells, inner))

    def forward(self, loads: Mapping[int, Floats], inner: dict["Tree", Floats]) -> Floats:
        """Condense the cells' `loads` onto the unknowns that remain. Some may have none.

        `inner` gets, for each branch, L⁻¹ of the loads that it encloses.
        """
        if self.coupling is None:
            return loads[self.first]
        k, n = self.coupling.shape
        total = np.zeros((k + n + 1, next(iter(loads.values())).shape[1]))
        for child, places in zip(self.children, self.places, strict=True):
            if not child.cells.isdisjoint(loads):
                add_rows(child.forward(loads, inner), places, total)
        enclosed = inner[self] = total[:k]
        if enclosed.size:
            blas.dtrmm(1.0, self.factor, enclosed.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        return total[k:-1] - self.coupling.T @ enclosed

    def backward(
        self, values: Floats, wanted: Set[int], inner: Mapping["Tree", Floats] | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """Each `wanted` cell with its values, from the `values` of the unknowns that remain.

        `inner` is what `forward` left, if there are loads besides the cells' sources.
        """
        if self.coupling is None:
            yield self.first, values
            return
        solved = self.coupling @ values
        if inner and self in inner:
            solved -= inner[self]
        if solved.size:
            blas.dtrmm(-1.0, self.factor, solved.T, side=1, lower=1, overwrite_b=1)
        values = np.concatenate([solved, values, np.zeros((1, values.shape[1]))])
        for child, places in zip(self.children, self.places, strict=True):
            if not wanted.isdisjoint(child.cells):
                yield from child.backward(values.take(places, axis=0), wanted, inner)
