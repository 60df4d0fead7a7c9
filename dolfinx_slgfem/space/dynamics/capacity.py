"""The mass matrix M of a capacity, on the fine mesh and in a basis."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc

from dolfinx_slgfem.problem.data.coefficients import refuse, scalar_values
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.matrices import CellMatrices
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.equation import Symbols
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.solvers.iteration import ConjugateGradients, column_products
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.coarse import gather_rows
from dolfinx_slgfem.space.reduction import assemble

__all__ = ["Capacity", "multiplier"]


class Capacity:
    """∫ capacity u·v dx, for a capacity in any of the coefficient's scalar forms. Collective."""

    def __init__(self, operator: Operator, data: Any) -> None:
        self._operator, self._layout, active = operator, operator.layout, operator.medium.active
        layout = operator.layout.scalar
        values = scalar_values(layout, "capacity", data, active)
        with together(layout.comm):
            refuse(layout, "capacity", "is negative", values, values < 0)
        if not layout.comm.allreduce(bool(values.any()), max):
            raise ValueError("capacity is zero everywhere")
        medium = Medium({"capacity": values}, {}, active, np.zeros(layout.dofs.shape, dtype=bool))
        s = Symbols(layout, (), medium.data)
        form = WeakForm(layout.comm, layout.coarse, s, s.data["capacity"] * s.u * s.v * ufl.dx)
        self._cells = CellMatrices(layout, form, medium)  # of one component

    def times(self, vector: Floats) -> Floats:
        """M times `vector`."""
        values = np.ascontiguousarray(vector.reshape(-1, self._layout.components))
        self._cells.add_product(values, load := np.zeros(values.shape), differences=False)
        return self._layout.complete(load.ravel())

    def reduced(self, basis: Basis) -> PETSc.Mat:
        """BᵀMB."""
        layout, b, parts = self._layout, self._layout.components, []
        with together(layout.comm), layout.threads(small=True):
            for row in progress(range(len(layout.cells)), "capacity", layout.comm):
                block, matrix = basis.block(row), self._cells[row]
                masses = [matrix.energy(block[c::b], block[c::b]) for c in range(b)]
                parts.append((row, row, np.sum(masses, axis=0)))
        return assemble(basis, parts)

    def added(self, shift: float) -> Callable[[int], Stiffness]:
        """A function from a row to its cell's part of K + `shift` M."""
        stiffness = self._operator.cell_stiffness()
        identity = shift * scipy.sparse.eye_array(self._layout.components)

        def cell(row: int) -> Stiffness:
            K, M = (scipy.sparse.csr_array(a[::-1]) for a in (stiffness(row), self._cells[row]))
            total = K + scipy.sparse.kron(M, identity, format="csr")
            return Stiffness(total.indptr, total.indices, total.data)

        return cell

    def kernel(self) -> tuple[Floats, Floats]:
        """(motions, local dofs) each: K's kernel, orthonormal in M, and M times it."""
        motions, n = self._operator.vectors(self._operator.kernel), self._layout.num_owned
        loads = np.reshape([self.times(motion) for motion in motions], motions.shape)
        factor = np.linalg.cholesky(self._layout.comm.allreduce(motions[:, :n] @ loads[:, :n].T))
        return np.linalg.solve(factor, motions), np.linalg.solve(factor, loads)

    def missed_energy(self, residual: Floats, shift: float) -> float:
        """From below, the energy in K + `shift` M of the error that leaves this `residual`.

        What a space misses is shorter than its coarse cells, so a few plain iterations find it.
        """
        layout, system = self._layout, self._operator.system
        diagonal = system.diagonal[:, None] + shift * system.free_part(self._diagonal[:, None])
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)

        def times(x: Floats, out: Floats) -> None:
            system.times(x, out)
            if shift:
                out += shift * system.free_part(self.times(system.with_ghosts(x)[:, 0])[:, None])

        def jacobi(x: Floats, out: Floats) -> None:
            np.multiply(inverse, x, out=out)

        load, steps = system.free_part(residual[:, None]), 4 + max(layout.lattice.shape) // 4
        iteration = ConjugateGradients(layout.comm, times, jacobi, 1.0, False)
        error = iteration.solve(load, lambda _, norms: 1e-3 * norms, steps).solutions
        return abs(float(column_products(layout.comm, error, load)[0]))

    @cached_property
    def _diagonal(self) -> Floats:
        layout = self._layout
        return layout.add_up(layout.dofs, self._cells.diagonals().repeat(layout.components, axis=1))


def multiplier(matrix: PETSc.Mat) -> Callable[[Floats], Floats]:
    """The collective product of a reduced matrix with arrays that every rank holds whole."""
    comm, shape = matrix.comm.tompi4py(), (matrix.getLocalSize()[0], matrix.getSize()[1])
    rows = scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape)
    return lambda x: gather_rows(comm, rows @ x)
