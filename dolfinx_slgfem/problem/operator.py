"""A fine matrix with the unknowns that are held, and its inverse on the others."""

from copy import copy
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.ties import NO_TIES, Ties
from dolfinx_slgfem.problem.matrix import FineMatrix, ShiftedMatrix
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.solvers.direct import Symmetry
from dolfinx_slgfem.solvers.exchange import Exchange, row_starts
from dolfinx_slgfem.solvers.fine import FineSolver, relative_goal
from dolfinx_slgfem.solvers.general import GeneralSolver
from dolfinx_slgfem.solvers.iteration import ConjugateGradients

__all__ = ["FineOperator", "FreeMatrix", "independent_rows"]

_DEPENDENT = 1e-10  # of the largest row: what is left of one that depends on others
_SMOOTHED = 1e-3  # the relative error at which plain iterations may stop early


class FineOperator:
    """The `matrix`, its action and its inverse. All methods are collective.

    Args:
        matrix: K, or any other.
        fixed: The vector of the entries that are no unknowns: Dirichlet nodes, and voids.
        live: The vector of the entries that do not lie in voids.
        null_space: (motions, local dofs): the kernel on the unknowns, if there is one.
        ties: The entries that are one unknown. The other arguments agree on them.
    """

    has_level = False  # whether only the boundary's conditions keep a scalar from any constant

    def __init__(
        self,
        matrix: FineMatrix,
        fixed: Mask,
        live: Mask,
        null_space: Floats | None = None,
        ties: Ties = NO_TIES,
    ) -> None:
        self.matrix = matrix
        self.layout = matrix.layout
        self.fixed = fixed
        self.live = live
        self.null_space = np.zeros((0, len(fixed))) if null_space is None else null_space
        self.ties = ties
        self._solver: FineSolver | GeneralSolver | None = None

    def of(self, matrix: FineMatrix, null_space: Floats | None = None) -> "FineOperator":
        """The operator of another `matrix`, with the same unknowns."""
        return FineOperator(matrix, self.fixed, self.live, null_space, self.ties)

    def count_unknowns(self) -> int:
        """Those of all ranks that are not fixed."""
        is_unknown = ~self.fixed
        is_unknown[self.ties.images] = False
        return int(self.layout.total(is_unknown))

    def apply(self, vector: Floats) -> Floats:
        """The matrix times `vector`, in the rows of the Dirichlet nodes too."""
        return self.matrix.apply(vector)

    def energy(self, vector: Floats) -> float:
        """a(u, u) for the function with these values."""
        return self.matrix.energy(vector)

    @cached_property
    def free(self) -> "FreeMatrix":
        """The matrix as solvers take it."""
        return FreeMatrix(self.matrix, self.fixed, self.null_space, self.ties)

    @property
    def solver(self) -> FineSolver | GeneralSolver:
        """The solver, which is made at its first use and then kept."""
        if self._solver is None:
            kind = FineSolver if self.matrix.symmetry == "definite" else GeneralSolver
            self._solver = kind(self.free)
        return self._solver

    def solve(self, loads: Floats, rtol: float) -> Floats:
        """The solutions for `loads` (local dofs, n), zero where `fixed`, to `rtol` in energy."""
        self.solver.expect(loads.shape[1], rtol, at_once=True)
        result = self.solver.solve(self.free.free_part(loads), relative_goal(rtol))
        return self.free.with_ghosts(result.solutions)

    def shifted(self, mass: FineMatrix, shift: float) -> "FineOperator":
        """The operator of K + `shift` M."""
        if shift == 0:
            return self
        return self.of(ShiftedMatrix(self.matrix, mass, shift))

    @property
    def dual(self) -> "FineOperator":
        """The operator of the transposed matrix."""
        if self.matrix.symmetry != "general":
            return self
        return self._transposed

    @cached_property
    def _transposed(self) -> "FineOperator":
        return self.of(self.matrix.transposed(), self.null_space)

    def twin(self) -> "FineOperator":
        """The same operator with a solver of its own: a factor that it makes goes with it."""
        twin = FineOperator(self.matrix, self.fixed, self.live, self.null_space, self.ties)
        twin._solver = copy(self.solver)
        return twin

    def take_multigrid(self, twin: "FineOperator") -> None:
        """Keep the solver of a `twin`, unless it holds a factorization, which is large."""
        if not twin.solver.is_direct:
            self._solver = twin.solver

    def rough_solution(self, residual: Floats, length: int) -> Floats:
        """The vector of the error that leaves this `residual`, as far as that error is local.

        It takes a few steps of conjugate gradients with the diagonal, and no solver. So it finds
        only the errors that are at most about `length` fine cells long.
        """
        if self.matrix.symmetry != "definite":
            return self.of(self.matrix.norm, self.null_space).rough_solution(residual, length)
        diagonal = self.free.diagonal[:, None]
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)

        def jacobi(x: Floats, out: Floats) -> None:
            np.multiply(inverse, x, out=out)

        load = self.free.free_part(residual[:, None])
        iteration = ConjugateGradients(self.layout.comm, self.free.times, jacobi, 1.0, False)
        error = iteration.solve(load, relative_goal(_SMOOTHED), 4 + length // 4).solutions
        return self.free.with_ghosts(error)[:, 0]


class FreeMatrix:
    """A `matrix` between the owned unknowns that are not `fixed`, as the fine solver takes it.

    For each vector of the `null_space`, one more unknown is held, where the medium is stiffest.
    The images of the `ties` are held too, and their roots stand for them. All is collective.
    """

    def __init__(
        self, matrix: FineMatrix, fixed: Mask, null_space: Floats, ties: Ties = NO_TIES
    ) -> None:
        layout = matrix.layout
        n = layout.num_owned
        self._matrix = matrix
        self.comm = layout.comm
        self.dim = layout.dim
        self.components = layout.components
        self._ties = ties
        self._zero = fixed  # where solutions are
        if len(null_space):
            values = (null_space * np.sqrt(matrix.diagonal))[:, :n].T
            pins = independent_rows(self.comm, values, layout.global_dofs[:n])
            self._zero = fixed | ties.anywhere(np.isin(layout.global_dofs, pins))
        self.held = self._zero.copy()
        self.held[ties.images] = True
        # For a vector unknown, those that multigrid must keep.
        self.motions = (matrix.soft_motions() * ~self.held)[:, :n] if layout.shape else None
        self.diagonal = np.where(self._zero, 0, matrix.diagonal)[:n]
        ties.fold(self.diagonal)
        self._held_rows = np.flatnonzero(self.held[:n])
        self._starts = row_starts(self.comm, n)
        self._exchange = Exchange(self.comm, self._starts, layout.global_dofs[n:])

    @property
    def symmetry(self) -> Symmetry:
        return self._matrix.symmetry

    def norms(self, x: Floats) -> Floats:
        """(n,): the energy norms of the columns of `x` (owned dofs, n)."""
        columns = np.ascontiguousarray(self.with_ghosts(x).T)
        return np.sqrt([self._matrix.energy(column) for column in columns])

    @cached_property
    def contrast(self) -> float:
        """The ratio of the largest to the smallest diagonal entry, within any one component."""
        entries = self.diagonal.reshape(-1, self.components)
        high = self.comm.allreduce(entries.max(axis=0, initial=0), np.maximum)
        low = entries.min(axis=0, initial=np.inf, where=entries > 0)
        return float((high / self.comm.allreduce(low, np.minimum)).max(initial=1))

    def free_part(self, vectors: Floats) -> Floats:
        """(owned dofs, n): loads (local dofs, n), as the solver takes them."""
        owned = vectors[: len(self.diagonal)].copy(order="C")
        self._ties.fold(owned)
        owned[self._held_rows] = 0
        return owned

    def with_ghosts(self, x: Floats) -> Floats:
        """(local dofs, n): the solver's solutions as vectors."""
        x = self._ties.copied(x)
        return x if self.comm.size == 1 else np.concatenate([x, self._exchange.fetch(x)])

    def times(self, x: Floats, out: Floats) -> None:
        """Write the matrix times `x` (owned dofs, n) to `out`."""
        x = self.with_ghosts(x)
        if self.comm.size == 1:
            self._matrix.own_product(x, out)
        else:
            product = np.empty_like(x)
            self._matrix.own_product(x, product)
            out[:] = product[: len(out)]
            self._exchange.add(product[len(out) :], out)
        self._ties.fold(out)
        out[self._held_rows] = 0

    def rows(self, *, sparser: bool) -> csr_array:
        """This rank's rows of the matrix, or of a `sparser` one like it."""
        return self._ties.folded_rows(self._matrix.rows(self._zero, sparser=sparser), self._starts)


def independent_rows(comm: MPI.Intracomm, values: Floats, numbers: Integers) -> Integers:
    """The `numbers` of as many independent rows of `values` as it has columns, the largest first.

    The result is empty if there are not so many. Collective.
    """
    values = values.copy()
    chosen = []
    floor = 0.0
    for _ in range(values.shape[1]):
        sizes = np.linalg.norm(values, axis=1)
        best = [sizes.argmax()] if len(sizes) else []
        own = [(sizes[i], -numbers[i], values[i].tolist()) for i in best]
        size, number, row = max(comm.allreduce(own), default=(0.0, 0, []))
        if size <= floor:
            return numbers[:0]
        values -= np.outer(values @ row, row) / size**2
        chosen.append(-number)
        floor = floor or _DEPENDENT * size
    return np.array(chosen)
