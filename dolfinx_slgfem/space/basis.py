"""The second seam: all that solves, time steps and eigenvalues ask of a basis B."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Protocol

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Basis", "Inverse", "Projection", "as_row"]


def as_row(vector: Floats) -> csr_array:
    """(1, local dofs): `vector` without its zeros, of which a well's has hardly anything else."""
    dofs = np.flatnonzero(vector).astype(np.int32)
    return csr_array((vector[dofs], dofs, [0, len(dofs)]), (1, len(vector)))


class Basis(ABC):
    """Functions that vanish where the problem is held. All methods are collective.

    Coefficients and reduced loads are plain arrays (size, n). Only `products` and `dots` may sum
    over their rows, since a basis is free to spread these over the ranks.
    """

    batch: ClassVar[int] = 64  # loads that should pass through it together
    is_complete: ClassVar[bool] = False  # whether it spans all fine functions, and so has no error
    layout: Vectors

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of functions. They may be linearly dependent."""

    @property
    def size(self) -> int:
        """The rows of coefficients that this rank holds."""
        return self.dimension

    @property
    @abstractmethod
    def grain(self) -> int:
        """About how many fine cells long the errors are that it leaves."""

    @abstractmethod
    def restrict(self, loads: Sequence[Floats]) -> Floats:
        """(size, n): Bᵀ times the n vectors `loads`."""

    @abstractmethod
    def expand(self, coefficients: Floats, out: Sequence[Floats]) -> None:
        """Write B times the `coefficients` (size, n) to the n vectors `out`."""

    @abstractmethod
    def at(self, probes: Probes) -> csr_array:
        """The rows of `probes` times B. Not collective."""

    def vectors(self, coefficients: Floats) -> Floats:
        """(n, local dofs): B times the `coefficients` (size, n)."""
        out = np.empty((coefficients.shape[1], len(self.layout.global_dofs)))
        self.expand(coefficients, list(out))
        return out

    def products(self, a: Floats, b: Floats) -> Floats:
        """(m, n): the inner products between the columns of `a` (size, m) and `b` (size, n)."""
        return a.T @ b

    def dots(self, a: Floats, b: Floats) -> Floats:
        """(n,): the inner product of each column of `a` (size, n) with the same of `b`."""
        return (a * b).sum(axis=0)

    def noise(self, random: np.random.Generator, n: int) -> Floats:
        """(size, n): random coefficients. All ranks' generators must be in the same state."""
        return random.standard_normal((self.size, n))


class Inverse(Protocol):
    """Solves with a projected matrix. All methods are collective."""

    def solve(self, loads: Floats, refine: bool = True) -> Floats:
        """The coefficients for reduced `loads`. Unless it may `refine`, they are linear in them."""

    def shift_share(self, solutions: Floats, loads: Floats) -> float:
        """The largest share of the `solutions`' energies that is owed to regularizing the matrix.

        Where that is large, so is the matrix's rounding, and the fine residual must correct them.
        """


class Projection(ABC):
    """A fine matrix A in a `basis`: BᵀAB. All methods are collective."""

    basis: Basis

    @abstractmethod
    def times(self, coefficients: Floats) -> Floats:
        """The reduced loads that the `coefficients` (size, n) answer."""

    @abstractmethod
    def of(self, matrix: FineMatrix) -> "Projection":
        """Another fine `matrix` in the same basis."""

    @abstractmethod
    def inverse(self) -> Inverse:
        """A solver for this matrix."""

    @abstractmethod
    def shifted_inverse(self, mass: "Projection", shift: float) -> Inverse:
        """A solver for this matrix plus `shift` times `mass`, which has the same basis."""

    @abstractmethod
    def enriched(
        self, functions: Sequence[csr_array], motions: Floats
    ) -> tuple["Projection", Floats]:
        """The matrix in a basis that also spans the `functions`, each `as_row`, and `motions`.

        With it come the coefficients (size, motions) of those `motions` (motions, local dofs).
        """
