"""The submesh local solver: each patch is a DOLFINx mesh and a finite element problem of its own.

It follows the method's definition step by step, and is the check on the condensed solver.
"""

from functools import cached_property

import numpy as np
from dolfinx import fem, mesh

from dolfinx_slgfem.local.patch import Patch
from dolfinx_slgfem.local.sparse_patch import Places, SparsePatch
from dolfinx_slgfem.mesh.fine import lattice_dofs, serial_mesh
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.forms import SourceForm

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

    def pose(self, patch: Patch) -> SparsePatch:
        """The problems on `patch`."""
        return self.pose_on_submesh(patch)[1]

    def stiffness(self, cell: int) -> Stiffness:
        """The stiffness matrix of a cell of the latest patch."""
        return self._assembler.stiffness(cell)

    def pose_on_submesh(self, patch: Patch) -> tuple[fem.FunctionSpace, SparsePatch]:
        """The patch's function space, and its problems."""
        unknowns = self._layout.unknowns
        lattice = self._coarse.lattice
        rows = self._assembler.cells.searchsorted(patch.cells)
        fine_cells = len(lattice.cells) * rows[:, None] + np.arange(len(lattice.cells))
        fine_cells = fine_cells.ravel().astype(np.int32)
        submesh = mesh.create_submesh(self._mesh, lattice.dim, fine_cells)[0]
        V = fem.functionspace(submesh, ("Lagrange", 1, unknowns.shape or None))

        medium = self._assembler.medium.take(rows)
        matrix = fem.assemble_matrix(self._assembler.form.bind(V, medium).form).to_scipy().tocsr()
        loads = self._sources.bind(V)(medium.active)

        dofs = unknowns.spread(lattice_dofs(lattice, V))  # (cells, points)
        entities = self._coarse.entities[patch.cells][:, unknowns.entity]
        held = patch.held_places(self._coarse)[entities]
        component = np.arange(len(unknowns.entity)) % unknowns.components
        pinned = (held > 0) & ((held >> component) & 1 > 0)
        fixed = np.unique(dofs[medium.fixed | pinned])
        rim = np.setdiff1d(dofs[held < 0], fixed)
        wanted = dofs[patch.cells.searchsorted(patch.wanted)]
        places = Places(fixed, rim, wanted, wanted[:, unknowns.boundary])
        return V, SparsePatch(matrix.copy(), loads, places, lattice.dim)
