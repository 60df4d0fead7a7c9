"""The submesh local solver: each patch is a DOLFINx mesh and a finite element problem of its own.

It follows the method's definition step by step, and is the check on the condensed solver.
"""

from functools import cached_property

import numpy as np
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

from dolfinx_slgfem.local.patch import Patch, Snapshots
from dolfinx_slgfem.mesh.fine import lattice_dofs, serial_mesh
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.direct import factor_stiffness

__all__ = ["SubmeshSolver"]


class SubmeshSolver:
    """Solves on patches of the assembler's cells, for polynomial `sources`."""

    def __init__(self, layout: Layout, assembler: CellAssembler, sources: SourceForm) -> None:
        self._layout = layout
        self._coarse = layout.coarse
        self._assembler = assembler
        self._sources = sources

    @cached_property
    def _mesh(self) -> mesh.Mesh:
        """`create_submesh` is collective, so patches are cut from a mesh of this rank alone."""
        cells = self._assembler.cells
        x = self._coarse.coordinates(cells)
        return serial_mesh(self._coarse.lattice, x, self._layout.fine_nodes(cells))

    def solve(self, patch: Patch) -> Snapshots:
        """The snapshots of `patch`."""
        V, loads, solutions = self.solve_on_submesh(patch)
        nodes = lattice_dofs(self._coarse.lattice, V)[patch.cells.searchsorted(patch.wanted)]
        dofs = self._layout.unknowns.spread(nodes)
        return Snapshots(solutions[dofs], loads.T @ solutions)

    def stiffness(self, cell: int) -> Stiffness:
        """The stiffness matrix of a cell of the latest patch."""
        return self._assembler.stiffness(cell)

    def solve_on_submesh(self, patch: Patch) -> tuple[fem.FunctionSpace, Floats, Floats]:
        """The patch's function space, and the loads and the snapshots in it, (dofs, sources)."""
        unknowns = self._layout.unknowns
        lattice = self._coarse.lattice
        rows = self._assembler.cells.searchsorted(patch.cells)
        fine_cells = len(lattice.cells) * rows[:, None] + np.arange(len(lattice.cells))
        fine_cells = fine_cells.ravel().astype(np.int32)
        submesh = mesh.create_submesh(self._mesh, lattice.dim, fine_cells)[0]
        V = fem.functionspace(submesh, ("Lagrange", 1, unknowns.shape or None))

        medium = self._assembler.medium.take(rows)
        places = patch.held_places(self._coarse)[self._coarse.entities[patch.cells]]
        component = np.arange(len(unknowns.entity)) % unknowns.components
        held = (places[:, unknowns.entity] >> component) & 1 > 0
        dofs = unknowns.spread(lattice_dofs(lattice, V))  # (cells, points)
        zero = np.unique(dofs[held | medium.fixed])
        matrix = petsc.assemble_matrix(self._assembler.form.bind(V, medium).form)
        matrix.assemble()
        matrix.zeroRowsColumns(zero.astype(PETSc.IntType))
        loads = self._sources.bind(V)(medium.active)
        free_loads = loads.copy()
        free_loads[zero] = 0

        # MPI has few communicators, and every mesh and matrix holds some until it is freed.
        solver = factor_stiffness(matrix, lattice.dim)
        solutions = solver.solve(free_loads)
        solver.destroy()
        matrix.destroy()
        return V, loads, solutions
