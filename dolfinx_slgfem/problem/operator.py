"""The discrete operator on the distributed fine mesh."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.forms import WeakForm
from dolfinx_slgfem.problem.matrices import CellMatrices, global_rows
from dolfinx_slgfem.problem.medium import Medium, active_cells
from dolfinx_slgfem.problem.voids import touched
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.solvers.exchange import Exchange, row_starts
from dolfinx_slgfem.solvers.fine import FineSolver

__all__ = ["Closure", "Operator"]


class Closure(NamedTuple):
    """The conducting part of a closed domain."""

    cells: Integers  # the coarse cells that it reaches
    pin: Integers  # a coarse node in it, if it has one


class StiffnessMatrix:
    """K, with no regard to Dirichlet nodes. All methods are collective.

    Products and energies are formed from differences of values. The entries of a row sum to
    zero only up to rounding, and at a contrast of 1e10 what is left would act as a reaction.
    """

    def __init__(self, layout: Layout, form: WeakForm, medium: Medium) -> None:
        self.layout, self._medium = layout, medium
        self.cells = CellMatrices(layout, form, medium)
        self.diagonal = layout.add_up(layout.dofs, self.cells.diagonals())  # a vector
        self.row_sums: Floats | None = None  # of this rank's cells, by local dof
        if medium.reaction is not None or medium.alpha is not None:
            rest = replace(medium, coefficient=np.broadcast_to(0.0, medium.coefficient.shape))
            sums = CellMatrices(layout, form, rest).row_sums().ravel()
            self.row_sums = np.bincount(layout.dofs.ravel(), sums, len(self.diagonal)).astype(float)

    def own_product(self, x: Floats, out: Floats) -> None:
        """Write this rank's part of K times `x` (local dofs, n) to `out`. Not collective."""
        if self.row_sums is None:
            out[:] = 0
        else:
            np.multiply(self.row_sums[:, None], x, out=out)
        self.cells.add_product(x, out, differences=True)

    def energies(self, vector: Floats) -> Floats:
        """By cell: parts of a(u, u) for the function with these values."""
        parts = self.cells.energies(vector)
        if self.row_sums is not None:
            parts += self.layout.split(self.layout.complete(self.row_sums * vector**2))
        return parts

    def sparser(self) -> Iterator[Stiffness]:
        """The cells' matrices by vertex quadrature.

        On boxes they have 5 or 7 entries a row, and no positive one off the diagonal however
        flat the boxes are. A cell with a straight angle, where that rule fails, keeps its own.
        """
        layout = self.layout
        form = WeakForm(layout.comm, layout.coarse, self._medium, at_vertices=True)
        assembler = CellAssembler(layout.coarse, form, layout.cells, self._medium)

        def choose(cell: int, own: Stiffness) -> Stiffness:
            sparser = own._replace(data=assembler.entries(cell))
            return sparser if np.abs(sparser.data).max() <= 50 * own.data.max() else own

        return map(choose, layout.cells.tolist(), self.cells)


class Operator:
    """The stiffness matrix K, its action and its inverse. All methods are collective.

    `boundary` has no condition on a void. In a `closed` domain, the constants are K's kernel.
    Unknowns lie `within` those fine cells, which are whole pieces, and by default in all.
    """

    def __init__(
        self,
        coefficient: Floats,
        reaction: Floats | None,
        boundary: Boundary,
        closed: bool,
        within: Mask | None = None,
    ) -> None:
        surface, self.closed = boundary.surface, closed
        self.layout = layout = surface.layout
        alpha = None
        if layout.comm.allreduce(int(boundary.alpha.any())):
            alpha = np.zeros((len(layout.cells), len(layout.lattice.facets)))
            alpha[surface.rows, surface.facets] = boundary.alpha
        active = active_cells(coefficient) if within is None else within
        self.has_voids = bool(layout.comm.allreduce(not active.all(), max))
        # Vectors: the nodes of conducting cells, and those whose values are no unknowns.
        self.live = touched(layout, active) if self.has_voids else layout.global_dofs >= 0
        self.fixed = (layout.add_up(surface.dofs[boundary.dirichlet], 1.0) > 0) | ~self.live
        self.medium = Medium(coefficient, reaction, alpha, self.fixed[layout.dofs])
        self.weak_form = WeakForm(layout.comm, layout.coarse, self.medium)

    @cached_property
    def matrix(self) -> StiffnessMatrix:
        return StiffnessMatrix(self.layout, self.weak_form, self.medium)

    @cached_property
    def closure(self) -> Closure | None:
        """What makes a patch singular, if anything can."""
        if not self.closed:
            return None
        layout, vertices = self.layout, self.layout.lattice.vertices
        cells = layout.cells[self.medium.active.any(axis=1)]
        nodes = layout.coarse.cells[layout.cells][~self.medium.fixed[:, vertices]]
        cells, nodes = map(np.concatenate, zip(*layout.comm.allgather((cells, nodes)), strict=True))
        return Closure(cells, np.unique(nodes)[:1])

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
        return FreeSystem(self.matrix, self.fixed, self.closed)

    @cached_property
    def solver(self) -> FineSolver:
        return FineSolver(self.system)

    def release_factor(self) -> None:
        """Free the solver's memory if it holds a factorization, which is large."""
        if self.solver.is_direct:
            del self.solver


class FreeSystem:
    """K between the nodes that are not `fixed`, as the fine solver takes it. Collective.

    In a `closed` domain the node that conducts best is held too.
    """

    def __init__(self, matrix: StiffnessMatrix, fixed: Mask, closed: bool) -> None:
        self._matrix, layout = matrix, matrix.layout
        self.comm, self.dim, n = layout.comm, layout.lattice.dim, layout.num_owned
        self.held = fixed.copy()
        if closed:
            best = [(matrix.diagonal[i], layout.global_dofs[i]) for i in _best(matrix.diagonal[:n])]
            self.held |= layout.global_dofs == max(self.comm.allreduce(best))[1]
        self._held_rows = np.flatnonzero(self.held[:n])
        self.diagonal = np.where(self.held, 0, matrix.diagonal)[:n]
        self._exchange = Exchange(self.comm, row_starts(self.comm, n), layout.global_dofs[n:])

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


def _best(values: Floats) -> list[int]:
    return [int(values.argmax())] if len(values) else []
