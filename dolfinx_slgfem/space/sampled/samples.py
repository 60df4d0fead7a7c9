"""Fine solutions for random sources."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.fine import relative_goal
from dolfinx_slgfem.solvers.iteration import column_products
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.sampled.sources import Sources

__all__ = ["WEIGHED", "Batch", "Draws", "Sampler", "joined", "solved"]

WEIGHED = 3  # samples from which the energy of rounding errors is judged
_CANCELLED = 1e-10  # of a source's absolute values


@dataclass(frozen=True, eq=False)
class Batch:
    """Loads and their fine solutions, (local dofs, n) each. A solution's energy is 1, or 0."""

    loads: Floats
    solutions: Floats

    def errors(self, galerkin: Galerkin) -> Floats:
        """(n,): the relative energy errors of the Galerkin solutions. Collective."""
        vectors = list(self.loads.T.copy())
        galerkin.project_in_place(vectors)
        pairs = zip(vectors, self.solutions.T, strict=True)
        return np.sqrt([galerkin.operator.energy(u - exact) for u, exact in pairs])


def joined(batches: list[Batch]) -> Batch:
    """The samples of all `batches`."""
    loads = np.hstack([batch.loads for batch in batches])
    return Batch(loads, np.hstack([batch.solutions for batch in batches]))


class Draws(Protocol):
    """Where a build gets its samples. All methods are collective."""

    growth: float  # the most that the samples may grow by, before the space is tested again

    def obstacle(self, errors: list[float], samples: list[int]) -> str | None:
        """Why rounds of so many `samples` will not bring the `errors` down, if only it can tell."""

    def draw(self, count: int) -> Batch:
        """About `count` new samples."""

    def test(self, galerkin: Galerkin, count: int) -> tuple[Batch, Floats]:
        """New samples of `count` independent draws, and the errors that the space leaves."""


class Sampler:
    """The `Draws` for one problem, whose `sources` this twin of its `operator` solves to `rtol`."""

    growth = np.inf

    def __init__(
        self,
        problem: Discretization,
        operator: FineOperator,
        sources: Sources,
        seed: int,
        rtol: float,
    ) -> None:
        self._problem = problem
        self._operator = operator
        self._sources = sources
        self._rtol = rtol
        self._random = np.random.default_rng(seed)

    def draw(self, count: int) -> Batch:
        loads = self._sources(self._random, count)
        return solved(self._problem, self._operator, loads, self._rtol)

    def test(self, galerkin: Galerkin, count: int) -> tuple[Batch, Floats]:
        tests = self.draw(count)
        return tests, tests.errors(galerkin)

    def obstacle(self, errors: list[float], samples: list[int]) -> str | None:
        return None


def solved(problem: Discretization, operator: FineOperator, loads: Floats, rtol: float) -> Batch:
    """The batch of these `loads`, which it takes over. The solver must expect them. Collective."""
    layout = problem.layout
    for load in loads.T if problem.kernel else ():
        gross = layout.total(np.abs(load))
        load[:] = problem.kernel.balanced(load.copy())
        # A source that its own sink cancels, as on a single cell, leaves only rounding.
        load *= layout.total(np.abs(load)) > _CANCELLED * gross
    free = operator.free.free_part(loads)
    solutions = operator.solver.solve(free, relative_goal(rtol)).solutions
    if operator.matrix.symmetry == "definite":
        norms = np.sqrt(column_products(layout.comm, free, solutions).clip(0))
    else:
        norms = operator.free.norms(solutions)
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    loads *= scale
    solutions *= scale
    return Batch(loads, operator.free.with_ghosts(solutions))
