"""Symmetric matrices on the fine mesh, whatever their discretization."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["FineMatrix", "ShiftedMatrix"]


class FineMatrix(ABC):
    """A positive semi-definite matrix between all unknowns, held or not. Methods are collective."""

    layout: Vectors
    by_differences = False  # whether products take differences of values, and so lose no digits

    @property
    @abstractmethod
    def diagonal(self) -> Floats:
        """The vector of the diagonal entries."""

    @abstractmethod
    def own_product(self, x: Floats, out: Floats) -> None:
        """Write this rank's part of the product with `x` (local dofs, n) to `out`."""

    @abstractmethod
    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        """This rank's rows, with only a diagonal entry for each unknown that is `held`.

        Multigrid asks for a `sparser` matrix, which need only be like this one.
        """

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


class ShiftedMatrix(FineMatrix):
    """K + `shift` M."""

    def __init__(self, stiffness: FineMatrix, mass: FineMatrix, shift: float) -> None:
        self.layout = stiffness.layout
        self.by_differences = stiffness.by_differences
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

    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        stiffness = self._stiffness.rows(held, sparser=sparser)
        return stiffness + self._shift * self._mass.rows(held, sparser=sparser)

    def soft_motions(self) -> Floats:
        return self._stiffness.soft_motions()
