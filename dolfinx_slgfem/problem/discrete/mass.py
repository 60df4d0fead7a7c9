"""The mass matrix M, with or without a capacity."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import ufl

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.data.coefficients import refuse, scalar_values
from dolfinx_slgfem.problem.data.sampling import Cells
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.matrices import CellMatrices, SumOverCells, global_rows
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.equations.equation import Symbols
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["MassMatrix", "capacity_values"]


def capacity_values(layout: Cells, active: Mask, capacity: Any) -> Floats:
    """By cell: a user's capacity, in any of the coefficient's scalar forms. Collective."""
    values = scalar_values(layout, "capacity", capacity, active)
    with together(layout.comm):
        refuse(layout, "capacity", "is negative", values, values < 0)
    if not layout.comm.allreduce(bool(values.any()), max):
        raise ValueError("capacity is zero everywhere")
    return values


class MassMatrix(SumOverCells):
    """∫ capacity u·v dx over the `active` fine cells, assembled at its first use. Collective."""

    def __init__(self, layout: Layout, active: Mask, capacity: Floats | None = None) -> None:
        self.layout = layout
        self._active = active
        self._data = {} if capacity is None else {"capacity": capacity}

    @cached_property
    def cells(self) -> CellMatrices:
        """The cells' matrices for one component."""
        layout = self.layout.scalar
        medium = Medium(self._data, {}, self._active, np.zeros(layout.dofs.shape, dtype=bool))
        s = Symbols(layout, (), medium.data)
        weight = s.data.get("capacity", s.active)
        form = WeakForm(layout.comm, layout.coarse, s, weight * s.u * s.v * ufl.dx)
        return CellMatrices(layout, form, medium)

    @cached_property
    def diagonal(self) -> Floats:
        by_cell = self.cells.diagonals().repeat(self.layout.components, axis=1)
        return self.layout.add_up(self.layout.dofs, by_cell)

    def own_product(self, x: Floats, out: Floats) -> None:
        # The components of a node count as further columns.
        shape = (-1, self.layout.components * x.shape[1])
        out[:] = 0
        self.cells.add_product(x.reshape(shape), out.reshape(shape), differences=False)

    def rows(self, held: Mask, *, sparser: bool) -> scipy.sparse.csr_array:
        """This rank's rows of M, or of the lumped matrix."""
        layout = self.layout
        if not sparser:
            return global_rows(layout, map(self.by_cell(), range(len(layout.cells))), held)
        n = layout.num_owned
        lumped = np.where(held, 1, self.apply(np.ones(len(held))))[:n]
        arrays = lumped, layout.global_dofs[:n], np.arange(n + 1)
        return scipy.sparse.csr_array(arrays, (n, layout.comm.allreduce(n)))

    def by_cell(self) -> Callable[[int], Stiffness]:
        cells = self.cells
        identity = scipy.sparse.eye_array(self.layout.components)

        def for_all_components(row: int) -> Stiffness:
            one = scipy.sparse.csr_array(cells[row][::-1])
            matrix = scipy.sparse.kron(one, identity, format="csr")
            return Stiffness(matrix.indptr, matrix.indices, matrix.data)

        return for_all_components if self.layout.components > 1 else cells.__getitem__

    def cell_energies(self) -> Callable[[int, Floats, Floats], Floats]:
        cells = self.cells
        b = self.layout.components

        def energies(row: int, v: Floats, w: Floats) -> Floats:
            return np.sum([cells[row].energy(v[c::b], w[c::b]) for c in range(b)], axis=0)

        return energies
