"""How the unknowns of a fine problem are spread over the ranks."""

from contextlib import AbstractContextManager
from typing import Any, Protocol

from mpi4py import MPI

from dolfinx import fem

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import summed

__all__ = ["Vectors", "products"]


class Vectors(Protocol):
    """All that is said of vectors without a word of their mesh. All methods are collective.

    A *vector* is an array over a rank's local unknowns: first those that it owns, and then its
    ghosts, which are up to date. The components of a node follow each other.
    """

    comm: MPI.Intracomm

    @property
    def dim(self) -> int:
        """The dimension of the mesh."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a function's value at a point."""

    @property
    def components(self) -> int:
        """The number of unknowns at a node."""

    @property
    def num_owned(self) -> int:
        """The number of entries, at the start of a vector, that are not ghosts."""

    @property
    def global_dofs(self) -> Integers:
        """The vector of the unknowns' global numbers."""

    def function(self, vector: Floats, name: str = "u") -> fem.Function:
        """The `Function` with the values that this rank owns in `vector`."""

    def complete(self, partial: Floats) -> Floats:
        """The vector that sums all ranks' own contributions."""

    def total(self, vector: Floats | Mask) -> float:
        """The sum of a vector's entries."""

    def totals(self, vector: Floats) -> Floats:
        """(components,): the sums of a vector's entries."""

    def threads(self, *, small: bool = False) -> AbstractContextManager[Any]:
        """Limit BLAS to this rank's share of the cores."""


def products(layout: Vectors, rows: Any, vectors: Floats) -> Floats:
    """The inner products of `rows` (m, local dofs), dense or sparse, with `vectors`. Collective.

    That is one vector, for a result (m,), or the columns of (local dofs, n), for (m, n).
    """
    if layout.comm.size == 1:
        return rows @ vectors
    owned = vectors.copy()
    owned[layout.num_owned :] = 0
    return summed(layout.comm, rows @ owned)
