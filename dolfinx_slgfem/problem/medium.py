"""All that the operator depends on, as plain arrays by coarse cell."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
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
    """The operator's data on some coarse cells. A term that is zero on all ranks is None."""

    coefficient: Floats  # (cells, fine cells), and for a tensor (d,) or (d, d) more
    reaction: Floats | None  # (cells, fine cells)
    alpha: Floats | None  # (cells, lattice facets): zero but on Robin facets
    fixed: Mask  # (cells, points): the Dirichlet nodes, and those that touch voids alone

    @cached_property
    def active(self) -> Mask:
        """(cells, fine cells): those that are no voids."""
        return active_cells(self.coefficient)

    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def map(self, function: Callable[[NDArray[Any]], Any]) -> Self:
        """The medium with `function` applied to each array."""
        arrays: list[Any] = [None if a is None else function(a) for a in self._arrays()]
        return type(self)(*arrays)

    def take(self, rows: Any) -> Self:
        """The medium on some of its cells."""
        return self.map(lambda array: array[rows])

    def differs(self, other: Self) -> Mask:
        """(cells,): where `other`, on the same cells, is another operator."""
        changed = np.zeros(len(self.fixed), dtype=bool)
        for ours, theirs in zip(self._arrays(), other._arrays(), strict=True):
            if ours is None or theirs is None:
                ours, theirs = (0 if array is None else array for array in (ours, theirs))
            elif ours.ndim != theirs.ndim:
                ours, theirs = _tensors(ours, theirs)
            unequal = np.asarray(ours != theirs)
            changed |= unequal.any(axis=tuple(range(1, unequal.ndim)))
        return changed


def _tensors(*coefficients: Floats) -> list[Floats]:
    """Coefficients of different shapes, all as full tensors."""
    identity = np.eye(max(coefficients, key=np.ndim).shape[-1])
    return [c if c.ndim == 4 else np.atleast_3d(c)[..., None] * identity for c in coefficients]
