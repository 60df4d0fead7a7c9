"""A basis with a few more functions, such as those of wells and boundary values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse
from dolfinx import fem
from petsc4py import PETSc

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import summed
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.reduction import Coupling, assemble

__all__ = ["Enriched", "as_row"]


def as_row(vector: Floats) -> scipy.sparse.csr_array:
    """(1, local dofs): `vector` without its zeros, of which a well's has hardly anything else."""
    dofs = np.flatnonzero(vector).astype(np.int32)
    return scipy.sparse.csr_array((vector[dofs], dofs, [0, len(dofs)]), (1, len(vector)))


@dataclass(frozen=True, eq=False)
class Enriched(Basis):
    """The functions of `plain`, and then the `extra` ones, each a group of its own."""

    plain: Basis
    extra: scipy.sparse.csr_array  # (local dofs, functions)

    @classmethod
    def of(cls, plain: Basis, functions: Sequence[scipy.sparse.csr_array]) -> Self:
        """With those `functions`, each `as_row`, that are not zero. Collective."""
        layout, first = plain.layout, len(plain.counts)
        rows = [row for row in functions if layout.comm.allreduce(row.nnz)]
        empty = scipy.sparse.csr_array((0, len(layout.global_dofs)))
        extra = scipy.sparse.vstack([empty, *rows], format="csr").T.tocsr()
        groups = [
            np.append(own, first + np.unique(extra[dofs].indices)) if rows else own
            for own, dofs in zip(plain.groups, layout.dofs, strict=True)
        ]
        return cls(layout, np.append(plain.counts, np.ones(len(rows), int)), groups, plain, extra)

    def block(self, row: int) -> Floats:
        block = self.plain.block(row)
        if len(numbers := self.groups[row][len(self.plain.groups[row]) :]) == 0:
            return block
        more = self.extra[self.layout.dofs[row]].toarray()[:, numbers - len(self.plain.counts)]
        return np.hstack([block, more])

    def with_counts(self, counts: Integers) -> Self:
        raise TypeError("truncate the plain basis, and enrich that")

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        layout = self.layout
        owned = np.arange(len(layout.global_dofs)) < layout.num_owned
        more = np.column_stack([(load * owned) @ self.extra for load in loads])
        return np.vstack([self.plain.restrict(loads), summed(layout.comm, more)])

    def expand(self, coefficients: Floats, out: Sequence[fem.Function]) -> None:
        self.plain.expand(coefficients[: self.plain.dimension], out)
        for function, more in zip(out, coefficients[self.plain.dimension :].T, strict=True):
            function.x.array[:] += self.extra @ more

    def stiffness(self, galerkin: Galerkin) -> PETSc.Mat:
        """The reduced K, of which `galerkin` knows the plain functions' part. Collective."""
        known, cells = galerkin.energies, galerkin.operator.cell_stiffness()

        def parts() -> Iterator[Coupling]:
            for row, energies in known.items():
                if len(self.columns[row]) > (n := len(energies)):
                    border = cells(row).energy(block := self.block(row), block[:, n:])
                    energies = np.block([[energies, border[:n]], [border.T]])
                yield row, row, energies

        with self.layout.threads(small=True):
            return assemble(self, parts())
