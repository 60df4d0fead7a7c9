"""Fine solutions for random coarse sources."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.fine import relative_goal
from dolfinx_slgfem.solvers.iteration import column_products

__all__ = ["Batch", "Sampler"]

_CANCELLED = 1e-10  # of a source's absolute values


@dataclass(frozen=True, eq=False)
class Batch:
    """Loads and their fine solutions, (local dofs, n) each. A solution's energy is 1, or 0."""

    loads: Floats
    solutions: Floats


class Sampler:
    """Draws samples for sources of `degree`, and keeps those that it is told to. Collective.

    `operator` solves for them. The first source is f = 1, and the others are white noise. That is
    drawn for all coarse cells in their own order, so the ranks do not matter.
    """

    def __init__(
        self, problem: LatticeProblem, operator: FineOperator, degree: int, seed: int, rtol: float
    ) -> None:
        layout = problem.layout
        self._problem = problem
        self._operator = operator
        self._rtol = rtol
        self._random = np.random.default_rng(seed)
        sources = SourceForm(layout.comm, layout.coarse, degree)
        self._loads = problem.loads.polynomials(sources)
        self._shape = (len(layout.coarse.cells), sources.count * layout.components)
        self._uniform = not problem.kernel
        # (motions + kept, cells, points): the first axis is the one that can grow in place.
        self._kept = (operator.matrix.soft_motions() * ~operator.fixed).take(layout.dofs, axis=1)

    @property
    def count(self) -> int:
        """How many samples are kept."""
        return len(self._kept) - len(self._problem.operator.equation.motions)

    @property
    def by_cell(self) -> Floats:
        """(cells, motions + samples, points): the motions at the free nodes, and the samples."""
        return self._kept.swapaxes(0, 1)

    def draw(self, count: int) -> Batch:
        """The next `count` samples."""
        problem = self._problem
        layout = problem.layout
        operator = self._operator
        noise = self._random.standard_normal((count, *self._shape))[:, layout.cells]
        loads = np.zeros((len(layout.global_dofs), count))
        for dofs, basis, weights in zip(
            layout.dofs, self._loads, noise.T.swapaxes(0, 1), strict=True
        ):
            loads[dofs] += basis @ weights / np.sqrt(basis[:, 0].sum() or 1)
        if layout.comm.size > 1 or problem.kernel:
            for load in loads.T:
                whole = layout.complete(load)
                gross = layout.total(np.abs(whole))
                load[:] = problem.kernel.balanced(whole)
                # A source that its own sink cancels, as on a single cell, leaves only rounding.
                load *= layout.total(np.abs(load)) > _CANCELLED * gross
        if self._uniform:
            loads[:, 0] = problem.loads.unit
            self._uniform = False
        free = operator.free.free_part(loads)
        solutions = operator.solver.solve(free, relative_goal(self._rtol)).solutions
        energies = column_products(layout.comm, free, solutions)
        scale = np.divide(1, np.sqrt(energies.clip(0)), out=np.zeros(count), where=energies > 0)
        loads *= scale
        solutions *= scale
        return Batch(loads, operator.free.with_ghosts(solutions))

    def keep(self, batch: Batch) -> None:
        """Add the batch to the samples: in place, unless a view of them is still alive."""
        first = len(self._kept)
        by_cell = self._problem.layout.dofs
        shape = (first + batch.solutions.shape[1], *by_cell.shape)
        try:
            self._kept.resize(shape)
        except ValueError:
            self._kept = np.resize(self._kept, shape)
        for row, dofs in enumerate(by_cell):
            self._kept[first:, row] = batch.solutions[dofs].T
