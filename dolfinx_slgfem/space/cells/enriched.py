"""A basis with a few more functions, such as those of wells and boundary values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse

from dolfinx_slgfem.mesh.vectors import products
from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.space.cells.groups import Coupling, GroupBasis

__all__ = ["Enriched"]


@dataclass(frozen=True, eq=False)
class Enriched(GroupBasis):
    """The functions of `plain`, and then the `extra` ones, each a group of its own."""

    plain: GroupBasis
    extra: scipy.sparse.csr_array  # (local dofs, functions)

    @classmethod
    def of(cls, plain: GroupBasis, functions: Sequence[scipy.sparse.csr_array]) -> Self:
        """With those `functions`, each `as_row`, that are not zero. Collective."""
        layout = plain.layout
        first = len(plain.counts)
        rows = [row for row in functions if layout.comm.allreduce(row.nnz)]
        empty = scipy.sparse.csr_array((0, len(layout.global_dofs)))
        extra = scipy.sparse.vstack([empty, *rows], format="csr").T.tocsr()
        groups = [
            np.append(own, first + np.unique(extra[dofs].indices)) if rows else own
            for own, dofs in zip(plain.groups, plain.dofs, strict=True)
        ]
        return cls(layout, np.append(plain.counts, np.ones(len(rows), int)), groups, plain, extra)

    @property
    def dofs(self) -> Any:
        return self.plain.dofs

    @property
    def grain(self) -> int:
        return self.plain.grain

    def couplings(
        self, matrix: scipy.sparse.csr_array, basis: GroupBasis | None = None
    ) -> Iterator[Coupling]:
        return self.plain.couplings(matrix, basis or self)

    def at(self, probes: Probes) -> scipy.sparse.csr_array:
        return scipy.sparse.hstack([self.plain.at(probes), probes.rows @ self.extra], format="csr")

    def block(self, row: int) -> Floats:
        block = self.plain.block(row)
        numbers = self.groups[row][len(self.plain.groups[row]) :]
        if len(numbers) == 0:
            return block
        more = self.extra[self.dofs[row]].toarray()[:, numbers - len(self.plain.counts)]
        return np.hstack([block, more])

    def with_counts(self, counts: Integers) -> Self:
        raise TypeError("truncate the plain basis, and enrich that")

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        more = np.column_stack([products(self.layout, self.extra.T, load) for load in loads])
        return np.vstack([self.plain.restrict(loads), more])

    def expand(self, coefficients: Floats, out: Sequence[Floats]) -> None:
        self.plain.expand(coefficients[: self.plain.dimension], out)
        for vector, more in zip(out, coefficients[self.plain.dimension :].T, strict=True):
            vector += self.extra @ more
