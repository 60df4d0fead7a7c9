"""Fine matrices in a basis that is dense on each coarse cell."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.condensation.frontal import NotDefiniteError
from dolfinx_slgfem.problem.discrete.matrices import SumOverCells
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.solvers.direct import Symmetry
from dolfinx_slgfem.solvers.libraries import has_options
from dolfinx_slgfem.solvers.sparse import as_petsc
from dolfinx_slgfem.space.basis import Inverse, Projection, as_row
from dolfinx_slgfem.space.cells.assembly import assemble
from dolfinx_slgfem.space.cells.basis import CellBasis
from dolfinx_slgfem.space.cells.coarse import (
    COARSE_PREFIX,
    CoarseSolver,
    DenseFactor,
    SparseFactor,
    gather_rows,
)
from dolfinx_slgfem.space.cells.enriched import Enriched
from dolfinx_slgfem.space.cells.groups import Coupling, GroupBasis
from dolfinx_slgfem.space.galerkin import Galerkin

__all__ = ["CellGalerkin", "CellProjection", "GroupProjection"]


class GroupProjection(Projection):
    """A matrix in a basis of groups, of which each rank has some rows. All is collective."""

    basis: GroupBasis
    symmetry: Symmetry = "definite"

    @property
    @abstractmethod
    def parts(self) -> list[Coupling]:
        """This rank's parts."""

    @property
    def is_whole(self) -> bool:
        """Whether the ranks' `parts` make up all of it."""
        return True

    @cached_property
    def rows(self) -> csr_array:
        """This rank's rows."""
        return assemble(self.basis, self.parts)

    @abstractmethod
    def _with(self, basis: Enriched) -> "GroupProjection":
        """The same matrix in a `basis` that starts with this one."""

    def times(self, coefficients: Floats) -> Floats:
        return gather_rows(self.basis.layout.comm, self.rows @ coefficients)

    def inverse(self) -> Inverse:
        return self._inverse(None, 0.0)

    def shifted_inverse(self, mass: Projection, shift: float) -> Inverse:
        assert isinstance(mass, GroupProjection)
        return self._inverse(mass, shift)

    def enriched(
        self, functions: Sequence[csr_array], motions: Floats
    ) -> tuple[Projection, Floats]:
        basis = Enriched.of(self.basis, [*functions, *map(as_row, motions)])
        last = np.eye(basis.dimension, len(motions), len(motions) - basis.dimension)
        return self._with(basis), last

    def _inverse(self, mass: "GroupProjection | None", shift: float) -> CoarseSolver:
        """Dense fronts are the faster. A library goes on where rounding leaves a negative pivot."""
        layout = self.basis.layout
        is_plain = self.symmetry == "definite" and self.is_whole and not has_options(COARSE_PREFIX)
        with layout.threads():
            if is_plain and DenseFactor.suits(self.basis):
                stored = [(i, j, shift * values) for i, j, values in mass.parts] if mass else []
                with suppress(NotDefiniteError):
                    return CoarseSolver(layout.comm, DenseFactor(self.basis, self.parts + stored))
            matrix = as_petsc(layout.comm, self._rows_to_factor(mass, shift))
            return CoarseSolver(layout.comm, SparseFactor(matrix, self.symmetry, layout.dim))

    def _rows_to_factor(self, mass: "GroupProjection | None", shift: float) -> csr_array:
        if mass:
            return self.rows + shift * mass.rows
        # `rows` would be kept beside the factor, which is all that a steady solve needs.
        return assemble(self.basis, self.parts) if self.is_whole else self.rows


class CellProjection(GroupProjection):
    """Bᵀ `matrix` B, as the sum of the coarse cells' parts. All methods are collective.

    `known` has those parts by row, as far as they are at hand: between all the functions of a
    cell's block, or its first ones.
    """

    def __init__(
        self, basis: GroupBasis, matrix: SumOverCells, known: dict[int, Floats] | None = None
    ) -> None:
        self.basis = basis
        self.known = dict(known or {})
        self._matrix = matrix

    @cached_property
    def energies(self) -> dict[int, Floats]:
        """By row: all cells' parts, which are known from now on."""
        self.known |= self._missing()
        return self.known

    def of(self, matrix: FineMatrix) -> Projection:
        assert isinstance(matrix, SumOverCells)
        return CellProjection(self.basis, matrix)

    def _with(self, basis: Enriched) -> "CellProjection":
        return CellProjection(basis, self._matrix, self.energies)

    @property
    def parts(self) -> list[Coupling]:
        return [(row, row, part) for row, part in self.energies.items()]

    def _missing(self) -> dict[int, Floats]:
        """By row: the parts that are not known whole."""
        basis = self.basis
        layout = basis.layout
        nothing = np.zeros((0, 0))
        rows = [
            row
            for row, columns in enumerate(basis.columns)
            if row not in self.known or len(self.known[row]) < len(columns)
        ]
        # Functions that are added to a basis may be constants, which only a weak reaction resists.
        has_border = layout.comm.allreduce(any(row in self.known for row in rows), max)
        between = self._matrix.level_energies() if has_border else self._matrix.cell_energies()
        parts = {}
        with together(layout.comm), layout.threads(small=True):
            for row in progress(rows, "coarse matrix", layout.comm):
                block = basis.block(row)
                corner = self.known.get(row, nothing)
                n = len(corner)
                border = between(row, block, block[:, n:])
                parts[row] = np.block([[corner, border[:n]], [border.T]]) if n else border
        return parts


class CellGalerkin(Galerkin):
    """The Galerkin method in such a `basis`, with the parts of A_c that are `known`."""

    operator: Operator
    basis: CellBasis
    stiffness: CellProjection

    def __init__(
        self, operator: Operator, basis: CellBasis, known: dict[int, Floats] | None = None
    ) -> None:
        if basis.dimension == 0:
            raise ValueError(
                "the space has no basis function: raise subdivisions or lower tolerance"
            )
        super().__init__(operator, CellProjection(basis, operator.matrix, known))
