"""The stiffness matrix K of an equation on the lattice."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.linear import cell_entries
from dolfinx_slgfem.problem.discrete.matrices import CellMatrices, SumOverCells, global_rows
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.equations.equation import Equation
from dolfinx_slgfem.problem.equations.motions import Motions
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["StiffnessMatrix", "motion_vectors"]

_STRAIGHT_ANGLE = 50  # times a cell's own largest entry, which vertex quadrature then exceeds


def motion_vectors(layout: Layout, motions: Motions) -> Floats:
    """(motions, local dofs): their values at the fine nodes."""
    size = len(layout.global_dofs)
    if len(motions) == 0:
        return np.zeros((0, size))
    x = np.zeros((size // layout.components, layout.dim))
    if motions.turn:
        x[layout.scalar.dofs] = layout.coarse.coordinates(layout.cells)
    values = motions.at(layout.coarse, x).reshape(size, len(motions))
    return np.ascontiguousarray(values.T)


class StiffnessMatrix(SumOverCells):
    """K, assembled when its first product is asked for. All methods are collective.

    For a scalar, products and energies are formed from differences of values. The entries of a
    row sum to zero only up to rounding, and at a contrast of 1e10 what is left would act as a
    reaction.
    """

    def __init__(self, layout: Layout, equation: Equation, form: WeakForm, medium: Medium) -> None:
        self.layout = layout
        self.by_differences = layout.components == 1
        self._equation = equation
        self._form = form
        self._medium = medium
        self._cells: CellMatrices | None = None

    @property
    def cells(self) -> CellMatrices:
        """The cells' matrices, which are kept from now on."""
        if self._cells is None:
            self._cells = CellMatrices(self.layout, self._form, self._medium)
        return self._cells

    @cached_property
    def diagonal(self) -> Floats:
        return self.layout.add_up(self.layout.dofs, self.cells.diagonals())

    @cached_property
    def _cell_sums(self) -> Floats | None:
        """By cell: the row sums, where there are any and differences would lose them."""
        if not self.by_differences:
            return None
        rest = self._equation.without_gradient(self._form.form)
        if not rest.arguments():
            return None
        layout = self.layout
        form = WeakForm(layout.comm, layout.coarse, self._form.symbols, rest)
        return CellMatrices(layout, form, self._medium).row_sums()

    @cached_property
    def row_sums(self) -> Floats | None:
        """By local dof: those of this rank's cells."""
        if self._cell_sums is None:
            return None
        dofs = self.layout.dofs.ravel()
        return np.bincount(dofs, self._cell_sums.ravel(), len(self.layout.global_dofs)).astype(
            float
        )

    @property
    def resists_level(self) -> bool:
        return self.row_sums is not None

    def soft_motions(self) -> Floats:
        return motion_vectors(self.layout, self._equation.motions)

    def own_product(self, x: Floats, out: Floats) -> None:
        if self.row_sums is None:
            out[:] = 0
        else:
            np.multiply(self.row_sums[:, None], x, out=out)
        self.cells.add_product(x, out, differences=self.by_differences)

    def energy(self, vector: Floats) -> float:
        return max(0.0, float(self.layout.comm.allreduce(self.energies(vector).sum())))

    def node_energies(self, vector: Floats) -> Floats:
        return self.layout.add_up(self.layout.dofs, self.energies(vector))

    def energies(self, vector: Floats) -> Floats:
        """By cell: parts of a(u, u) for the function with these values."""
        layout = self.layout
        if not self.by_differences:
            return layout.split(vector * self.apply(vector))
        parts = self.cells.energies(vector)
        if self.row_sums is not None:
            parts += layout.split(layout.complete(self.row_sums * vector**2))
        return parts

    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        cells = self._by_vertex_rule() if sparser and self.by_differences else self.cells
        return global_rows(self.layout, cells, held)

    def by_cell(self) -> Callable[[int], Stiffness]:
        """A function from a row to its cell's matrix. Where K is not kept yet, it keeps none."""
        if self._cells is not None:
            return self._cells.__getitem__
        cells = self.layout.cells
        assembler = CellAssembler(self.layout.coarse, self._form, cells, self._medium)
        entries = cell_entries(assembler, cells.tolist())
        return lambda row: assembler.stiffness(cells[row], entries(int(cells[row])))

    def level_energies(self) -> Callable[[int, Floats, Floats], Floats]:
        between = self.cell_energies()
        sums = self._cell_sums
        if sums is None:
            return between

        def energies(row: int, v: Floats, w: Floats) -> Floats:
            levels = w[self._medium.fixed[row].argmin()]
            return between(row, v, w - levels) + np.outer(sums[row] @ v, levels)

        return energies

    def _by_vertex_rule(self) -> Iterator[Stiffness]:
        """The cells' matrices by vertex quadrature.

        On boxes they have 5 or 7 entries a row, and no positive one off the diagonal however
        flat the boxes are. A cell with a straight angle, where that rule fails, keeps its own.
        """
        layout = self.layout
        exact = self._form
        form = WeakForm(layout.comm, layout.coarse, exact.symbols, exact.form, at_vertices=True)
        assembler = CellAssembler(layout.coarse, form, layout.cells, self._medium)
        entries = cell_entries(assembler, layout.cells.tolist())

        def choose(cell: int, own: Stiffness) -> Stiffness:
            sparser = own._replace(data=entries(cell))
            is_sound = np.abs(sparser.data).max() <= _STRAIGHT_ANGLE * own.data.max()
            return sparser if is_sound else own

        return map(choose, layout.cells.tolist(), self.cells)
