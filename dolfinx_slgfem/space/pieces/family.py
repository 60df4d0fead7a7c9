"""Samples from a family of problems, each with another coefficient."""

from collections.abc import Callable

import numpy as np

from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.assembled.matrix import SparseMatrix
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, Remedy
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import Known, fitted_start
from dolfinx_slgfem.space.sampled.build import Sampling
from dolfinx_slgfem.space.sampled.samples import Batch, joined, solved
from dolfinx_slgfem.space.sampled.sources import Sources

__all__ = ["NO_SMALL_SPACE", "Family", "FamilyDraws"]

Family = Callable[[np.random.Generator], Discretization]  # draws a member; it is collective

NO_SMALL_SPACE = Message(
    "this family has no small space, since its members vary in too many ways within a block. ",
    Remedy("smaller blocks", words="Take smaller coarse cells"),
    ", ask for a larger error, or solve each member on the fine mesh",
)
_MOST_SAMPLES = 400
_HOPE = 1.5  # on the power at which the error has fallen, since it often falls ever faster
_SLOWEST = 0.05  # that power


class FamilyDraws:
    """The `Draws` of a `family`. Each member solves for its boundary values and for some sources.

    Args:
        family: It draws the members.
        sources: Their sources, of which each takes so many `mixes`.
        known: The part of the boundary values in the space's own problem. A member's samples are
            what its solution adds to that.
    """

    growth = 1.5

    def __init__(
        self, family: Family, sources: Sources, mixes: int, known: Known | None, options: Sampling
    ) -> None:
        self._family = family
        self._sources = sources
        self._mixes = mixes
        self._known = known
        self._options = options
        self._random = np.random.default_rng(options.seed)

    def first(self, count: int) -> tuple[Batch, FineMatrix]:
        """About `count` samples, and the mean of their members' norms."""
        batches: list[Batch] = []
        total = 0.0
        while sum(batch.loads.shape[1] for batch in batches) < count:
            member = self._family(self._random)
            batches.append(self._solved(member))
            total = total + member.operator.matrix.norm.own_matrix()
        norm = SparseMatrix(member.layout, total / len(batches), level=member.operator.fixed)
        return joined(batches), norm

    def draw(self, count: int) -> Batch:
        batches: list[Batch] = []
        while sum(batch.loads.shape[1] for batch in batches) < count:
            batches.append(self._solved(self._family(self._random)))
        return joined(batches)

    def test(self, galerkin: Galerkin, count: int) -> tuple[Batch, Floats]:
        batches = []
        errors = []
        for _ in range(count):
            member = self._family(self._random)
            batches.append(self._solved(member))
            own = Galerkin(member.operator, galerkin.stiffness.of(member.operator.matrix))
            errors.append(np.sqrt(np.mean(batches[-1].errors(own) ** 2)))
        return joined(batches), np.array(errors)

    def obstacle(self, errors: list[float], samples: list[int]) -> str | None:
        if len(errors) < 2:
            return None
        least = min(errors[1:])
        power = np.log(errors[0] / least) / np.log(samples[-1] / samples[0])
        needed = (least / self._options.error) ** (1 / max(_HOPE * power, _SLOWEST))
        return NO_SMALL_SPACE if samples[-1] * max(needed, 1) > _MOST_SAMPLES else None

    def _solved(self, member: Discretization) -> Batch:
        """Its solver goes with the twin, even if the user keeps the member."""
        operator = member.operator.twin()
        data = member.data
        rtol = self._options.rtol
        operator.solver.expect(self._mixes + (not data.is_zero), rtol, at_once=True)
        batches = []
        if self._mixes:
            batches.append(solved(member, operator, self._sources(self._random, self._mixes), rtol))
        if not data.is_zero:
            system = FineSystem(operator, data, member.kernel.balanced(data.load))
            start = fitted_start(data, self._known)
            u = system.approach(rtol, start).vector
            size = system.size(u) or 1
            batches.append(
                Batch(system.residual(start)[:, None] / size, (u - start)[:, None] / size)
            )
        if not batches:
            raise ValueError("the family has neither sources nor boundary values: give it sources")
        return joined(batches)
