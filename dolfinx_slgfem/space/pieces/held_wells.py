"""Samples for wells with a radius, which may be held at rates or at pressures.

The solutions for rates span those for pressures, but unevenly: behind a barrier, one rise of the
whole compartment outweighs all else, and a well at a pressure has none of it. So half the samples
come from the problem in which all wells are held at pressures.
"""

import numpy as np

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.pieces.basis import PieceProjection
from dolfinx_slgfem.space.pieces.family import Family
from dolfinx_slgfem.space.sampled.samples import Batch, Sampler, joined

__all__ = ["HalfHeld", "half_held"]


class HalfHeld:
    """The `Draws` of a `free` sampler, and of one for the `problem` with wells that are `held`."""

    growth = np.inf

    def __init__(self, free: Sampler, held: Sampler, problem: Discretization) -> None:
        self._free = free
        self._held = held
        self._operator = problem.operator

    def draw(self, count: int) -> Batch:
        return joined([self._free.draw(count // 2), self._held.draw(count - count // 2)])

    def test(self, galerkin: Galerkin, count: int) -> tuple[Batch, Floats]:
        plain = galerkin.stiffness
        assert isinstance(plain, PieceProjection)
        free, errors = self._free.test(galerkin, count // 2)
        with_wells = Galerkin(self._operator, plain.with_remote(self._operator.matrix))
        held, more = self._held.test(with_wells, count - count // 2)
        return joined([free, held]), np.append(errors, more)

    def obstacle(self, errors: list[float], samples: list[int]) -> str | None:
        return None


def half_held(family: Family, sources: object) -> Family:
    """The same for a `family`: every second member has the wells of its `sources` held."""
    is_held = True

    def draw(random: np.random.Generator) -> Discretization:
        nonlocal is_held
        is_held = not is_held
        member = family(random)
        return member.with_wells_held(sources) if is_held else member

    return draw
