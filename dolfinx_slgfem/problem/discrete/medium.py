"""All that the operator depends on, as plain arrays by coarse cell."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["Medium", "active_cells"]


def active_cells(coefficient: Floats) -> Mask:
    """(cells, fine cells): where a coefficient by cell is not zero."""
    first: Any = (..., *[0] * (coefficient.ndim - 2))
    return coefficient[first] > 0


@dataclass(frozen=True, eq=False)
class Medium:
    """The operator's data on some coarse cells. A term that is zero on all ranks is left out."""

    data: dict[str, Floats]  # the equation's: (cells, fine cells), and for a tensor more
    facets: dict[str, Floats]  # (cells, lattice facets), such as the Robin condition's "alpha"
    active: Mask  # (cells, fine cells): those that are no voids
    fixed: Mask  # (cells, points): the Dirichlet nodes, and those that touch voids alone

    @property
    def coefficient(self) -> Floats:
        """The first of the data: A, Young's modulus, or the first field of a user's form."""
        return next(iter(self.data.values())) if self.data else np.where(self.active, 1.0, 0.0)

    @property
    def reaction(self) -> Floats | None:
        return self.data.get("reaction")

    def map(self, function: Callable[[NDArray[Any]], Any]) -> Self:
        """The medium with `function` applied to each array."""
        data = {name: function(array) for name, array in self.data.items()}
        facets = {name: function(array) for name, array in self.facets.items()}
        return type(self)(data, facets, function(self.active), function(self.fixed))

    def take(self, rows: Any) -> Self:
        """The medium on some of its cells."""
        return self.map(lambda array: array[rows])

    def differs(self, other: Self) -> Mask:
        """(cells,): where `other`, on the same cells and for the same equation, differs."""
        changed = (self.fixed != other.fixed).any(axis=1)
        changed |= (self.active != other.active).any(axis=1)
        for ours, theirs in ((self.data, other.data), (self.facets, other.facets)):
            for name in ours.keys() | theirs.keys():
                a = ours.get(name, np.zeros(()))
                b = theirs.get(name, np.zeros(()))
                if a.ndim and b.ndim and a.ndim != b.ndim:
                    a, b = _tensors(a, b)
                unequal = a != b
                changed |= unequal.any(axis=tuple(range(1, unequal.ndim)))
        return changed


def _tensors(*coefficients: Floats) -> list[Floats]:
    """Coefficients of different shapes, all as full tensors."""
    identity = np.eye(max(coefficients, key=np.ndim).shape[-1])
    return [c if c.ndim == 4 else np.atleast_3d(c)[..., None] * identity for c in coefficients]
