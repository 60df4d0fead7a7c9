"""Matrices on the fine mesh, whatever their discretization."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.solvers.direct import Symmetry

__all__ = ["FineMatrix", "ShiftedMatrix"]


class FineMatrix(ABC):
    """A matrix between all unknowns, held or not. All methods are collective.

    Unless its `symmetry` is "definite", its `diagonal` and its `energy` are those of its `norm`.
    """

    layout: Vectors
    symmetry: Symmetry = "definite"
    by_differences = False  # whether products take differences of values, and so lose no digits

    @property
    @abstractmethod
    def diagonal(self) -> Floats:
        """The vector of the diagonal entries."""

    @abstractmethod
    def own_product(self, x: Floats, out: Floats) -> None:
        """Write this rank's part of the product with `x` (local dofs, n) to `out`."""

    @abstractmethod
    def own_matrix(self) -> csr_array:
        """(local dofs, local dofs): this rank's part, whatever it has in the rows of voids."""

    @abstractmethod
    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        """This rank's rows, with only a diagonal entry for each unknown that is `held`.

        Multigrid asks for a `sparser` matrix, which need only be like this one.
        """

    @property
    def remote(self) -> tuple[csr_array, csr_array] | None:
        """P (m, local dofs) and C (m, m), if it has a term PᵀCP that `own_matrix` leaves out.

        That term joins unknowns on any ranks. Each row of P is on one rank, and C on all.
        """
        return None

    @property
    def norm(self) -> "FineMatrix":
        """The positive semi-definite matrix that measures its functions."""
        return self

    def transposed(self) -> "FineMatrix":
        """The matrix of the dual problem."""
        return self

    @property
    def resists_level(self) -> bool:
        """Whether a scalar's constant offset has energy, as under a reaction or a Robin term."""
        return False

    def soft_motions(self) -> Floats:
        """(motions, local dofs): those that the terms in ∇u do not resist, such as constants."""
        return np.zeros((0, len(self.layout.global_dofs)))

    def apply(self, vector: Floats) -> Floats:
        """The product with `vector`."""
        product = np.empty((len(vector), 1))
        self.own_product(np.ascontiguousarray(vector[:, None]), product)
        return self.layout.complete(product[:, 0])

    def energy(self, vector: Floats) -> float:
        """The quadratic form of `vector`."""
        return max(0.0, self.layout.total(vector * self.apply(vector)))

    def node_energies(self, vector: Floats) -> Floats:
        """The vector of each unknown's part in that form, of a matrix that is its own norm."""
        return vector * self.apply(vector)


class ShiftedMatrix(FineMatrix):
    """K + `shift` M."""

    def __init__(self, stiffness: FineMatrix, mass: FineMatrix, shift: float) -> None:
        self.layout = stiffness.layout
        self.by_differences = stiffness.by_differences
        self.symmetry = stiffness.symmetry
        self._stiffness = stiffness
        self._mass = mass
        self._shift = shift

    @property
    def diagonal(self) -> Floats:
        return self._stiffness.diagonal + self._shift * self._mass.diagonal

    def own_product(self, x: Floats, out: Floats) -> None:
        stored = np.empty_like(out)
        self._mass.own_product(x, stored)
        self._stiffness.own_product(x, out)
        out += self._shift * stored

    def own_matrix(self) -> csr_array:
        return self._stiffness.own_matrix() + self._shift * self._mass.own_matrix()

    @property
    def norm(self) -> FineMatrix:
        if self.symmetry == "definite":
            return self
        return ShiftedMatrix(self._stiffness.norm, self._mass, self._shift)

    def energy(self, vector: Floats) -> float:
        return super().energy(vector) if self.symmetry == "definite" else self.norm.energy(vector)

    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        stiffness = self._stiffness.rows(held, sparser=sparser)
        return stiffness + self._shift * self._mass.rows(held, sparser=sparser)

    def soft_motions(self) -> Floats:
        return self._stiffness.soft_motions()
