"""The discrete operator on the distributed fine mesh."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.matrices import CellMatrices, global_rows
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.equations.equation import Equation
from dolfinx_slgfem.problem.equations.motions import Motions
from dolfinx_slgfem.problem.voids import touched
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.solvers.exchange import Exchange, row_starts
from dolfinx_slgfem.solvers.fine import FineSolver

__all__ = ["Closure", "Operator"]


class Closure(NamedTuple):
    """The conducting part of a closed domain."""

    cells: Integers  # the coarse cells that it reaches
    pins: Integers  # (motions, 2): the coarse nodes and components that hold it, or none


class StiffnessMatrix:
    """K, with no regard to Dirichlet nodes. All methods are collective.

    For a scalar, products and energies are formed from differences of values. The entries of a
    row sum to zero only up to rounding, and at a contrast of 1e10 what is left would act as a
    reaction.
    """

    def __init__(self, layout: Layout, equation: Equation, form: WeakForm, medium: Medium) -> None:
        self.layout, self._form, self._medium = layout, form, medium
        self.cells = CellMatrices(layout, form, medium)
        self.diagonal = layout.add_up(layout.dofs, self.cells.diagonals())  # a vector
        self.by_differences = layout.components == 1
        self.row_sums: Floats | None = None  # of this rank's cells, by local dof
        if self.by_differences and (rest := equation.without_gradient(form.form)).arguments():
            lower = WeakForm(layout.comm, layout.coarse, form.symbols, rest)
            sums = CellMatrices(layout, lower, medium).row_sums().ravel()
            self.row_sums = np.bincount(layout.dofs.ravel(), sums, len(self.diagonal)).astype(float)

    def own_product(self, x: Floats, out: Floats) -> None:
        """Write this rank's part of K times `x` (local dofs, n) to `out`. Not collective."""
        if self.row_sums is None:
            out[:] = 0
        else:
            np.multiply(self.row_sums[:, None], x, out=out)
        self.cells.add_product(x, out, differences=self.by_differences)

    def energies(self, vector: Floats) -> Floats:
        """By cell: parts of a(u, u) for the function with these values."""
        if not self.by_differences:
            self.own_product(
                np.ascontiguousarray(vector[:, None]), product := np.empty((len(vector), 1))
            )
            return self.layout.split(self.layout.complete(vector * product[:, 0]))
        parts = self.cells.energies(vector)
        if self.row_sums is not None:
            parts += self.layout.split(self.layout.complete(self.row_sums * vector**2))
        return parts

    def sparser(self) -> Iterator[Stiffness]:
        """The cells' matrices by vertex quadrature.

        On boxes they have 5 or 7 entries a row, and no positive one off the diagonal however
        flat the boxes are. A cell with a straight angle, where that rule fails, keeps its own.
        """
        if not self.by_differences:
            return iter(self.cells)
        layout = self.layout
        form = WeakForm(
            layout.comm, layout.coarse, self._form.symbols, self._form.form, at_vertices=True
        )
        assembler = CellAssembler(layout.coarse, form, layout.cells, self._medium)

        def choose(cell: int, own: Stiffness) -> Stiffness:
            sparser = own._replace(data=assembler.entries(cell))
            return sparser if np.abs(sparser.data).max() <= 50 * own.data.max() else own

        return map(choose, layout.cells.tolist(), self.cells)


class Operator:
    """The stiffness matrix K, its action and its inverse. All methods are collective.

    Unknowns lie in the `active` fine cells, and `boundary` has no condition on any other. The
    motions in `kernel` are K's, which only a closed domain has.
    """

    def __init__(
        self,
        equation: Equation,
        data: dict[str, Floats],
        active: Mask,
        boundary: Boundary,
        kernel: Motions,
    ) -> None:
        surface, self.equation, self.kernel = boundary.surface, equation, kernel
        self.layout = layout = surface.layout
        self.closed, form, facets = len(kernel) > 0, equation.form, {}
        if layout.comm.allreduce(int(boundary.alpha.any())):
            form, facets["alpha"] = equation.with_robin(), np.zeros(surface.exterior.shape)
            np.maximum.at(facets["alpha"], (surface.rows, surface.facets), boundary.alpha)
        if equation.has_boundary_terms:
            facets["exterior"] = np.where(surface.exterior, 1.0, 0.0)
        self.has_voids = bool(layout.comm.allreduce(not active.all(), max))
        # Vectors: the nodes of conducting cells, and those whose values are no unknowns.
        self.live = touched(layout, active) if self.has_voids else layout.global_dofs >= 0
        self.fixed = (layout.add_up(surface.dofs[boundary.dirichlet], 1.0) > 0) | ~self.live
        self.medium = Medium(data, facets, active, self.fixed[layout.dofs])
        self.weak_form = WeakForm(layout.comm, layout.coarse, equation.symbols, form)

    @cached_property
    def matrix(self) -> StiffnessMatrix:
        return StiffnessMatrix(self.layout, self.equation, self.weak_form, self.medium)

    def vectors(self, motions: Motions) -> Floats:
        """(motions, local dofs): their values, and zero in voids."""
        layout, x = (
            self.layout,
            np.zeros((len(self.layout.scalar.global_dofs), self.layout.lattice.dim)),
        )
        if motions.turn:
            x[layout.scalar.dofs] = layout.coarse.coordinates(layout.cells)
        values = motions.at(layout.coarse, x).reshape(len(self.live), len(motions))
        return np.ascontiguousarray(values.T * self.live)

    @cached_property
    def closure(self) -> Closure | None:
        """What makes a patch singular, if anything can."""
        if not self.closed:
            return None
        layout, coarse, b = self.layout, self.layout.coarse, self.layout.components
        cells = layout.cells[self.medium.active.any(axis=1)]
        nodes = coarse.cells[layout.cells][~self.medium.fixed[:, b * layout.lattice.vertices]]
        cells, nodes = map(np.concatenate, zip(*layout.comm.allgather((cells, nodes)), strict=True))
        nodes = np.unique(nodes)
        values = self.kernel.at(coarse, coarse.nodes[nodes]).reshape(-1, len(self.kernel))
        rows = _independent_rows(MPI.COMM_SELF, values, np.arange(len(values)))
        return Closure(cells, np.column_stack([nodes[rows // b], rows % b]))

    def cell_stiffness(self) -> Callable[[int], Stiffness]:
        """A function from a row to its cell's part of K, which keeps no matrix that is not kept."""
        if "matrix" in vars(self):
            return self.matrix.cells.__getitem__
        cells = self.layout.cells
        assembler = CellAssembler(self.layout.coarse, self.weak_form, cells, self.medium)
        return lambda row: assembler.stiffness(cells[row])

    def apply(self, vector: Floats) -> Floats:
        """K times `vector`, in the rows of the Dirichlet nodes too."""
        product = np.empty((len(vector), 1))
        self.matrix.own_product(np.ascontiguousarray(vector[:, None]), product)
        return self.layout.complete(product[:, 0])

    def energy(self, vector: Floats) -> float:
        """a(u, u) for the function with these values."""
        return max(0.0, float(self.layout.comm.allreduce(self.matrix.energies(vector).sum())))

    @cached_property
    def system(self) -> "FreeSystem":
        motions = self.vectors(self.equation.motions) if self.equation.shape else None
        return FreeSystem(self.matrix, self.fixed, self.vectors(self.kernel), motions)

    @cached_property
    def solver(self) -> FineSolver:
        return FineSolver(self.system)

    def release_factor(self) -> None:
        """Free the solver's memory if it holds a factorization, which is large."""
        if self.solver.is_direct:
            del self.solver


class FreeSystem:
    """K between the nodes that are not `fixed`, as the fine solver takes it. Collective.

    For each vector of K's `kernel`, one more unknown is held, where the medium is stiffest.
    `motions` are those that multigrid must keep, for a vector unknown.
    """

    def __init__(
        self, matrix: StiffnessMatrix, fixed: Mask, kernel: Floats, motions: Floats | None
    ) -> None:
        self._matrix, layout = matrix, matrix.layout
        self.comm, self.dim, n = layout.comm, layout.lattice.dim, layout.num_owned
        self.held = fixed.copy()
        if len(kernel):
            values = (kernel * np.sqrt(matrix.diagonal))[:, :n].T
            pins = _independent_rows(self.comm, values, layout.global_dofs[:n])
            self.held |= np.isin(layout.global_dofs, pins)
        self.components = layout.components
        self.motions = None if motions is None else (motions * ~self.held)[:, :n]
        self._held_rows = np.flatnonzero(self.held[:n])
        self.diagonal = np.where(self.held, 0, matrix.diagonal)[:n]
        self._exchange = Exchange(self.comm, row_starts(self.comm, n), layout.global_dofs[n:])

    @cached_property
    def contrast(self) -> float:
        """The ratio of the largest to the smallest diagonal entry, within any one component."""
        entries = self.diagonal.reshape(-1, self.components)
        own = [
            entries.max(axis=0, initial=0),
            -entries.min(axis=0, initial=np.inf, where=entries > 0),
        ]
        high, low = self.comm.allreduce(np.array(own), np.maximum)
        return float((high / -low).max(initial=1))

    def free_part(self, vectors: Floats) -> Floats:
        """(owned dofs, n): loads (local dofs, n), as the solver takes them."""
        owned = vectors[: len(self.diagonal)].copy(order="C")
        owned[self._held_rows] = 0
        return owned

    def with_ghosts(self, x: Floats) -> Floats:
        """(local dofs, n): the solver's solutions as vectors."""
        return x if self.comm.size == 1 else np.concatenate([x, self._exchange.fetch(x)])

    def times(self, x: Floats, out: Floats) -> None:
        """Write K times `x` (owned dofs, n) to `out`."""
        if self.comm.size == 1:
            self._matrix.own_product(x, out)
        else:
            self._matrix.own_product(x := self.with_ghosts(x), product := np.empty_like(x))
            out[:] = product[: len(out)]
            self._exchange.add(product[len(out) :], out)
        out[self._held_rows] = 0

    def rows(self, *, sparser: bool) -> csr_array:
        """This rank's rows of K, or of the matrix by vertex quadrature."""
        cells = self._matrix.sparser() if sparser else self._matrix.cells
        return global_rows(self._matrix.layout, cells, self.held)


def _independent_rows(comm: MPI.Intracomm, values: Floats, numbers: Integers) -> Integers:
    """The `numbers` of as many independent rows of `values` as it has columns, the largest first.

    None, if there are not so many. Collective.
    """
    values, chosen, floor = values.copy(), [], 0.0
    for _ in range(values.shape[1]):
        sizes = np.linalg.norm(values, axis=1)
        best = [sizes.argmax()] if len(sizes) else []
        own = [(sizes[i], -numbers[i], values[i].tolist()) for i in best]
        size, number, row = max(comm.allreduce(own), default=(0.0, 0, []))
        if size <= floor:
            return numbers[:0]
        values -= np.outer(values @ row, row) / size**2
        chosen.append(-number)
        floor = floor or 1e-10 * size
    return np.array(chosen)
