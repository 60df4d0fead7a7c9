"""Large, definite systems, by a factorization or by multigrid, whichever is cheaper and fits."""

from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.memory import machine_memory, require_memory
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.threads import blas_threads, ranks_on_host
from dolfinx_slgfem.solvers.choice import usable_cycles
from dolfinx_slgfem.solvers.costs import (
    Cycle,
    MultigridCosts,
    direct_costs,
    factor_bytes,
    multigrid_bytes,
    multigrid_costs,
)
from dolfinx_slgfem.solvers.direct import FINE_PREFIX, factor_stiffness
from dolfinx_slgfem.solvers.iteration import (
    Apply,
    ConjugateGradients,
    Goal,
    Iterate,
    column_products,
)
from dolfinx_slgfem.solvers.libraries import has_options
from dolfinx_slgfem.solvers.multigrid import Multigrid
from dolfinx_slgfem.solvers.petsc_cycles import boomeramg, gamg
from dolfinx_slgfem.solvers.sparse import as_petsc

__all__ = ["BLOCK", "EPSILON", "LOWER_CONTRAST", "DefiniteMatrix", "FineSolver", "relative_goal"]

EPSILON = float(np.finfo(float).eps)
BLOCK = 8  # loads that share a pass over the matrices
LOWER_CONTRAST = (
    "lower the contrast (1e8 acts much the same, and a coefficient of 0 removes a cell)"
)
_MOST_ITERATIONS = 2000
_USUAL_ITERATIONS = 60  # which multigrid gets even where a factorization costs next to nothing
_MOST_REFINEMENTS = 50  # of a solution by substitution
_ROUNDING_SHARE = 1e-2  # of the tolerance, up to which a leaner factorization may round


class DefiniteMatrix(Protocol):
    """A symmetric, positive definite matrix K, of which each rank has some rows.

    Held unknowns have a zero in `diagonal`, and in all loads, products and solutions.
    """

    comm: MPI.Intracomm
    dim: int  # of the mesh
    components: int  # of the unknown, which follow each other at each node
    motions: Floats | None  # (n, rows): for a vector, those that cost little energy

    @property
    def diagonal(self) -> Floats: ...

    def times(self, x: Floats, out: Floats) -> None:
        """Write K times `x` (rows, n) to `out`."""

    def rows(self, *, sparser: bool) -> csr_array:
        """K, with the identity where it is held; or a `sparser` matrix like it, for multigrid."""


class Factorization(Protocol):
    """The inverse of a matrix."""

    def solve(self, loads: Floats) -> Floats: ...


def relative_goal(rtol: float) -> Goal:
    """An error of `rtol` times the solution, in energy."""
    return lambda _, norms: rtol * norms


def _smallest_diagonal(matrix: DefiniteMatrix) -> float:
    own = matrix.diagonal.min(initial=np.inf, where=matrix.diagonal > 0)
    return float(matrix.comm.allreduce(own, min))


def _condition(matrix: DefiniteMatrix) -> float:
    """About the largest vᵀDv / vᵀKv, with D the diagonal: how much rounding K's entries weighs."""
    ones = np.sign(matrix.diagonal[:, None])
    row_sums = np.empty(ones.shape)
    matrix.times(ones, row_sums)
    energy_of_ones = matrix.comm.allreduce(row_sums.sum()) or np.inf
    smallest = min(_smallest_diagonal(matrix), energy_of_ones)
    return float(matrix.comm.allreduce(matrix.diagonal.sum()) / smallest)


def _make_cycle(cycle: Cycle, matrix: DefiniteMatrix) -> Apply:
    rows = matrix.rows(sparser=True)
    if cycle == "gamg":
        assert matrix.motions is not None
        return gamg(matrix.comm, rows, matrix.components, matrix.motions).apply
    if cycle == "boomeramg":
        return boomeramg(matrix.comm, rows).apply
    return Multigrid(matrix.comm, rows).apply


class FineSolver:
    """Solves with one matrix, and keeps what it has set up. All methods are collective.

    Both ways are preconditioners for conjugate gradients, so that an error is known, not assumed.
    Where multigrid has cost as much as a factorization would, it gives way to one.
    """

    def __init__(self, matrix: DefiniteMatrix) -> None:
        self._matrix = matrix
        self._comm = matrix.comm
        self._unknowns = max(self._comm.allreduce(int(np.count_nonzero(matrix.diagonal))), 2)
        self._ranks = ranks_on_host(self._comm)
        self._direct_costs = direct_costs(self._unknowns, matrix.dim, matrix.components)
        self._condition = _condition(matrix)
        self._iteration: ConjugateGradients | None = None
        self._direct: Factorization | None = None
        self.cycle: Cycle | None = None  # the last multigrid that was set up
        self._spent = 0.0  # on multigrid
        self._overridden = has_options(FINE_PREFIX)

    @property
    def is_direct(self) -> bool:
        """Whether it holds a factorization."""
        return self._direct is not None

    def expect(self, loads: int, rtol: float, *, at_once: bool = False) -> None:
        """Set up the cheaper way for so many `loads`, which come `at_once` or one by one."""
        if self.is_direct:
            return
        cycle, multigrid = self._cheapest_cycle(loads, rtol, at_once)
        costs = self._direct_costs
        direct = costs.factorization + costs.solves(loads, at_once=at_once)
        room = 3 if at_once else 1.5
        if self._overridden or (direct < multigrid and self._factor_fits(room)):
            self._factor()
        elif self._iteration is None or cycle != self.cycle:
            self._coarsen(cycle)

    def prefer(self, factor: Callable[[], Factorization], rtol: float) -> None:
        """Use this leaner way to `factor`, if that fits and rounding stays far below `rtol`."""
        is_safe = EPSILON * self._condition < _ROUNDING_SHARE * rtol
        if is_safe and not (self.is_direct or self._overridden) and self._factor_fits(2):
            self._iteration = None
            with blas_threads(self._ranks):
                self._use(factor())

    def solve(self, loads: Floats, goal: Goal) -> Iterate:
        """Solve for `loads` (rows, n) until the `goal` is met, or raise. `expect` comes first."""
        assert self._iteration is not None
        fits = self._factor_fits()
        with blas_threads(self._ranks):
            if self.is_direct:
                result = self._substitute(loads, goal)
            else:
                result = self._iterate(loads, goal, fits)
        if result.converged:
            return result
        if self.is_direct or not fits:
            raise RuntimeError(
                f"the fine solver did not converge in {result.iterations} iterations: "
                f"{LOWER_CONTRAST}"
            )
        self._factor()
        return self.solve(loads, goal)

    def _cheapest_cycle(self, loads: int, rtol: float, at_once: bool) -> tuple[Cycle, float]:
        """The multigrid for these loads, and its time. The one in use counts all that it has spent.

        So it gives way to a faster one once it has cost as much as that one's set-up. Ours never
        does, since loads that come now singly and now in blocks would have them take turns.
        """
        whole = multigrid_bytes(self._unknowns, self._matrix.dim, self._matrix.components)
        fits = bool(self._comm.allreduce(whole < machine_memory(), min))
        cycles = usable_cycles(self._matrix.components, fits_one_host=fits)
        solves = {c: self._costs(c).solves(loads, rtol, at_once=at_once) for c in cycles}
        times = {c: self._costs(c).coarsening + solves[c] for c in cycles}
        if self.cycle is not None:
            in_use = self._costs(self.cycle).solves(loads, rtol, at_once=at_once)
            times = {c: times[c] for c in cycles if c == "classical" and solves[c] < in_use}
            times[self.cycle] = self._spent + in_use
        return min(times.items(), key=lambda item: item[1])

    def _costs(self, cycle: Cycle) -> MultigridCosts:
        return multigrid_costs(cycle, self._unknowns, self._matrix.dim, self._comm.size)

    def _iterate(self, loads: Floats, goal: Goal, factor_fits: bool) -> Iterate:
        """Iterate with multigrid, for no longer than is worth while if a factorization fits."""
        assert self._iteration is not None and self.cycle is not None
        costs = self._costs(self.cycle)
        most = _MOST_ITERATIONS
        if factor_fits:
            affordable = int(self._direct_costs.factorization / costs.iteration)
            most = min(most, _USUAL_ITERATIONS + affordable)
        result = self._iteration.solve(loads, goal, most)
        self._spent += costs.iterations(result.iterations, loads.shape[1], at_once=True)
        return result

    def _substitute(self, loads: Floats, goal: Goal) -> Iterate:
        """One back-substitution, and an iteration only where its rounding may exceed the goal."""
        assert self._direct is not None and self._iteration is not None
        if self._overridden:
            return self._iteration.solve(loads, goal, _MOST_ITERATIONS)
        x = np.ascontiguousarray(self._direct.solve(loads))
        weighted = self._comm.allreduce(np.einsum("i,ij,ij->j", self._matrix.diagonal, x, x))
        norms = np.sqrt(np.abs(column_products(self._comm, x, loads)))
        condition = np.maximum(self._condition, weighted / np.where(norms > 0, norms**2, 1))
        errors = 4 * EPSILON * np.sqrt(condition * weighted)
        if (errors <= goal(x, norms)).all():
            return Iterate(x, errors, 1, True)
        products = np.empty(x.shape)
        self._matrix.times(x, products)
        rest = self._iteration.solve(
            loads - products, lambda step, _: goal(x + step, norms), _MOST_REFINEMENTS
        )
        return Iterate(x + rest.solutions, rest.errors, rest.iterations + 1, rest.converged)

    def _factor_fits(self, times: float = 1.5) -> bool:
        """Whether the factor fits so many `times`, which leaves room for the solutions."""
        fits = times * self._factor_bytes() < machine_memory()
        return bool(self._comm.allreduce(fits, min))

    def _factor_bytes(self) -> float:
        size = factor_bytes(self._unknowns, self._matrix.dim, self._matrix.components)
        return size * self._ranks / self._comm.size

    def _factor(self) -> None:
        self._iteration = None
        matrix = as_petsc(self._comm, self._matrix.rows(sparser=False))
        with blas_threads(self._ranks):
            self._use(factor_stiffness(matrix, self._matrix.dim))
        matrix.destroy()

    def _use(self, direct: Factorization) -> None:
        def substitute(residuals: Floats, out: Floats) -> None:
            out[:] = direct.solve(residuals)

        self._direct = direct
        self._iteration = self._conjugate_gradients(substitute, exact=not self._overridden)

    def _coarsen(self, cycle: Cycle) -> None:
        self._iteration = None
        whole = multigrid_bytes(self._unknowns, self._matrix.dim, self._matrix.components)
        with together(self._comm):
            require_memory(
                whole * self._ranks / self._comm.size,
                f"multigrid for {self._unknowns} unknowns",
                "lower subdivisions, or use more hosts",
            )
        self._iteration = self._conjugate_gradients(_make_cycle(cycle, self._matrix), exact=False)
        self.cycle = cycle
        self._spent += self._costs(cycle).coarsening

    def _conjugate_gradients(self, preconditioner: Apply, *, exact: bool) -> ConjugateGradients:
        # A preconditioner is made from rounded entries, and may be so much too stiff.
        smallest = 1 / (1 + EPSILON * self._condition)
        if self._matrix.components > 1 and not exact:  # aggregates may miss a stiff inclusion
            largest = self._comm.allreduce(self._matrix.diagonal.max(initial=0), max)
            smallest *= _smallest_diagonal(self._matrix) / largest
        return ConjugateGradients(self._comm, self._matrix.times, preconditioner, smallest, exact)
