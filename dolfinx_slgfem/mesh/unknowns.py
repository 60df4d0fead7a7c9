"""The unknowns of one coarse cell: each of the lattice's points, once for each component."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["Unknowns"]


@dataclass(frozen=True)
class Unknowns:
    """What `Lattice` says of its points, said of the unknowns of a function of this `shape`.

    Component c at point p is unknown p × `components` + c. So all that works on a cell's points
    works on a vector's unknowns too, and calls them points.
    """

    lattice: Lattice
    shape: tuple[int, ...] = ()

    @property
    def components(self) -> int:
        return prod(self.shape)

    def spread(self, numbers: Integers) -> Integers:
        """(..., n × components): the unknowns at the points or nodes `numbers` (..., n)."""
        b = self.components
        if b == 1:
            return numbers
        every: Any = numbers[..., None] * b + np.arange(b, dtype=numbers.dtype)
        return every.reshape(*numbers.shape[:-1], numbers.shape[-1] * b)

    @cached_property
    def points(self) -> Integers:
        return self.lattice.points.repeat(self.components, axis=0)

    @cached_property
    def cells(self) -> Integers:
        return self.spread(self.lattice.cells)

    @cached_property
    def hats(self) -> Floats:
        return self.lattice.hats.repeat(self.components, axis=0)

    @cached_property
    def entity(self) -> Integers:
        return self.lattice.entity.repeat(self.components)

    @cached_property
    def boundary(self) -> Integers:
        return self.spread(self.lattice.boundary)
