"""M u̇ + K u = load(t) in a space, with functions of its own for all that the space lacks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import batched
from typing import Any

import numpy as np
import scipy.sparse
from dolfinx import fem

from dolfinx_slgfem.local.neighbourhoods import Neighbourhoods, cell_factors
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.fine import FineProblem
from dolfinx_slgfem.problem.wells import WellLoad
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import summed, together
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.dynamics.capacity import Capacity
from dolfinx_slgfem.space.dynamics.drives import boundary_terms, initial_vector, source_terms
from dolfinx_slgfem.space.dynamics.enriched import Enriched, as_row
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import Lifting
from dolfinx_slgfem.space.wells import Wells

__all__ = ["Drives", "Model"]

_SCALES = 8  # the ratio between the times of a well's functions
_MOST_SCALES = 8


class Drives:
    """The checked arguments of `Space.evolve`. Making it is collective.

    Each drive has a weight p(t). The first is all that is constant, with p = 1. The second is the
    initial value, with p = 1 at the start and 0 after it. Then come the sources that vary, and the
    boundary values that do, whose weights count from their factors at the time `first`.
    """

    def __init__(
        self, problem: FineProblem, f: Any, initial: Any, capacity: Any, boundary: Any, first: float
    ) -> None:
        self._comm = problem.layout.comm
        self.capacity = Capacity(problem.operator, capacity)
        self.initial = initial_vector(problem, initial)
        sources, ((self.data, _), *values) = source_terms(f), boundary_terms(problem, boundary)
        self._factors = [factor for _, factor in (*sources[1:], *values)]
        self._origins = np.zeros(2 + len(self._factors))
        self.varying_data = [data for data, _ in values]
        if values:
            self._origins[-len(values) :] = self.weights(first)[-len(values) :]
            pairs = zip(self._origins[-len(values) :], self.varying_data, strict=True)
            total = self.data.boundary.values + sum(g * data.boundary.values for g, data in pairs)
            self.data = BoundaryData(replace(self.data.boundary, values=total), problem.operator)
        self.wells: list[list[WellLoad]] = []
        loads: list[scipy.sparse.csr_array] = []
        for terms, _ in sources:
            load, wells = problem.loads.assemble(terms)
            loads.append(as_row(load if loads else load + self.data.load))
            self.wells.append(wells)
        loads.insert(1, as_row(0 * self.initial))
        loads += [as_row(data.load) for data in self.varying_data]
        self.loads = scipy.sparse.vstack(loads, format="csr")  # (drives, local dofs)

    def weights(self, time: float) -> Floats:
        """(drives,): p at a time after the start. Collective."""
        with together(self._comm):
            return np.array([1, 0, *(factor(time) for factor in self._factors)]) - self._origins


class Model:
    """The function u = B w + Σ pⱼ Pⱼ, whose coefficients x are w and then p. All is collective.

    B is the space's basis and some functions more. Pⱼ has the Dirichlet values of drive j, and the
    first also any large constant, which so never meets the rounding of a reduced matrix.
    `times` are the shortest and the longest that the wells' functions are to follow.
    """

    def __init__(
        self,
        problem: FineProblem,
        drives: Drives,
        galerkin: Galerkin,
        lifting: Lifting,
        wells: Wells,
        times: tuple[float, float],
    ) -> None:
        self.problem, self.drives, self.capacity = problem, drives, drives.capacity
        self._operator = operator = problem.operator
        self._layout = layout = problem.layout
        zero = np.zeros_like(drives.initial)
        base, *varying = (
            zero if data.is_zero else lifting.part(data)[0]
            for data in (drives.data, *drives.varying_data)
        )
        motions, inertia = self.capacity.kernel()
        base = base + self.products(inertia, drives.initial - base) @ motions
        given = [base, drives.initial - base, *[zero] * (len(drives.wells) - 1), *varying]
        self.given = scipy.sparse.vstack(list(map(as_row, given)), format="csr")  # the Pⱼ

        extra = [given[1], *varying]
        if not operator.closed and not layout.total(operator.fixed & operator.live):
            extra += list(operator.vectors(operator.equation.motions))  # so that nothing is lost
        rows = [as_row(np.where(operator.fixed, 0, vector)) for vector in extra]
        for some in batched(filter(None, drives.wells), BLOCK):
            rows += [as_row(part[0]) for part in wells.parts(some) if part]
        for sources in drives.wells:
            rows += self._early_functions(wells, sources, *times)
        self.basis = Enriched.of(galerkin.basis, [*rows, *map(as_row, motions)])
        self.motions = len(motions)  # of a closed domain: the last of B, orthonormal in M
        self.stiffness = self.basis.stiffness(galerkin)
        self.mass = self.capacity.reduced(self.basis)

        # (dimension, drives) each: the loads less K Pⱼ, and M Pⱼ.
        self.loads, self.masses = np.zeros((2, self.basis.dimension, len(given)))
        for batch in map(list, batched(range(len(given)), BLOCK)):
            loads, lifted = drives.loads[batch].toarray(), []
            for load, j in zip(loads, batch, strict=True):
                if given[j] is not zero and layout.comm.allreduce(bool(given[j].any()), max):
                    load -= operator.apply(given[j])
                    lifted.append(j)
            self.loads[:, batch] = self.basis.restrict(list(loads))
            if lifted:
                masses = [self.capacity.times(given[j]) for j in lifted]
                self.masses[:, lifted] = self.basis.restrict(masses)

    @property
    def start(self) -> Floats:
        """The coefficients of the initial value."""
        x = np.zeros(self.basis.dimension + self.given.shape[0])
        x[self.basis.dimension :][:2] = 1
        return x

    def function(self, x: Floats) -> fem.Function:
        """The function with the coefficients `x`."""
        u, n = fem.Function(self._layout.space, name="u"), self.basis.dimension
        with self._layout.threads():
            self.basis.expand(x[:n, None], [u])
        u.x.array[:] += x[n:] @ self.given
        return u

    def functional(self, vector: Floats) -> Floats:
        """The weights that give, from a function's coefficients, its product with `vector`."""
        return np.append(self.basis.restrict([vector]), self.products(self.given, vector))

    def products(self, rows: Any, vector: Floats) -> Floats:
        """(n,): those of the vectors `rows` (n, local dofs) with `vector`."""
        owned = np.arange(len(vector)) < self._layout.num_owned
        return summed(self._layout.comm, rows @ (vector * owned))

    def residual(self, x: Floats, rate: Floats) -> Floats:
        """The vector load − Ku − Mu̇, from the coefficients of u and u̇."""
        u, du = (self.function(c).x.array for c in (x, rate))
        load = x[self.basis.dimension :] @ self.drives.loads
        return load - self._operator.apply(u) - self.capacity.times(du)

    def _early_functions(
        self, wells: Wells, loads: list[WellLoad], time: float, longest: float
    ) -> Iterator[scipy.sparse.csr_array]:
        """The wells' local solutions with K + M/t, for times t until they fill their cells.

        Before that, a well's peak is narrower than anything in the space.
        """
        layout, operator, before = self._layout, self._operator, np.zeros(1)
        pairs = wells.surroundings(loads)
        size = wells.batch_size([region for _, region in pairs])
        for _ in range(_MOST_SCALES if pairs else 0):
            cells = cell_factors(operator, self.capacity.added(1 / time))
            total = np.zeros(len(layout.global_dofs))
            for batch in batched(pairs, size):
                near = Neighbourhoods(operator, cells, [region for _, region in batch])
                values = near.cutoff() * near.solve(near.loads([well for well, _ in batch]))
                total += layout.add_up(layout.dofs[near.rows], values * layout.shares[near.rows])
            yield as_row(total)
            mass = self.products(total[None], self.capacity.times(total))
            if mass < 1.5 * before or time > longest:
                return
            time, before = _SCALES * time, mass
