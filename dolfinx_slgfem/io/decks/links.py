"""A list of connections while it is being made."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["NO_AXIS", "Links"]

NO_AXIS = -1  # of a connection that a deck lists


@dataclass(frozen=True, eq=False)
class Links:
    """m connections, in any order. Two cells may have several, and a value may be 0."""

    pairs: Integers  # (m, 2): cells by number. Along an axis, the first has the lower index.
    axes: Integers  # (m,)
    values: Floats  # (m,): the transmissibilities, in m³
    shares: Floats  # (m,): the first cell's share of the resistance

    @classmethod
    def listed(cls, pairs: Integers, axis: int, values: Floats) -> Self:
        """Connections of which only the transmissibilities are known."""
        return cls(pairs, np.full(len(pairs), axis, np.int8), values, np.full(len(pairs), 0.5))

    @classmethod
    def in_series(cls, pairs: Integers, axis: int, first: Floats, second: Floats) -> Self:
        """Connections through the resistances of their two cells."""
        total = first + second
        shares = np.where(np.isfinite(total), first / total, 0.5)
        return cls(pairs, np.full(len(pairs), axis, np.int8), 1 / total, shares)

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def of_neighbours(self, shape: tuple[int, ...]) -> Mask:
        """(m,): whether the cells' indices differ by 1, along one axis."""
        low = self.pairs.min(axis=1)
        step = self.pairs.max(axis=1) - low
        found = np.zeros(len(low), dtype=bool)
        stride = 1
        for size in shape:
            found |= (step == stride) & (low // stride % size < size - 1)
            stride *= size
        return found
