"""The operator of an equation on the lattice, with the data from which patches assemble theirs."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.discrete.stiffness import StiffnessMatrix, motion_vectors
from dolfinx_slgfem.problem.equations.equation import Equation
from dolfinx_slgfem.problem.equations.motions import Motions
from dolfinx_slgfem.problem.operator import FineOperator, independent_rows
from dolfinx_slgfem.problem.voids import touched
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["Closure", "Operator"]


class Closure(NamedTuple):
    """The conducting part of a closed domain."""

    cells: Integers  # the coarse cells that it reaches
    pins: Integers  # (motions, 2): the coarse nodes and components that hold it, or none


class Operator(FineOperator):
    """The operator of `equation`, with unknowns in the `active` fine cells. Collective.

    Args:
        equation: The form.
        data: The form's fields, by cell.
        active: By cell: the fine cells that are no voids.
        boundary: The conditions, of which none lies on a void.
        null_motions: Those that K does not resist, and which no condition stops.
        matrix: K, if another operator has it already.
    """

    layout: Layout
    matrix: StiffnessMatrix

    def __init__(
        self,
        equation: Equation,
        data: dict[str, Floats],
        active: Mask,
        boundary: Boundary,
        null_motions: Motions,
        matrix: StiffnessMatrix | None = None,
    ) -> None:
        surface = boundary.surface
        layout = surface.layout
        form = equation.form
        facets = {}
        if layout.comm.allreduce(int(boundary.alpha.any())):
            form = equation.with_robin()
            facets["alpha"] = np.zeros(surface.exterior.shape)
            np.maximum.at(facets["alpha"], (surface.rows, surface.facets), boundary.alpha)
        if equation.has_boundary_terms:
            facets["exterior"] = np.where(surface.exterior, 1.0, 0.0)
        self.equation = equation
        self.has_level = not equation.shape and len(equation.free) > 0
        self.null_motions = null_motions
        self.has_voids = bool(layout.comm.allreduce(not active.all(), max))
        live = touched(layout, active) if self.has_voids else layout.global_dofs >= 0
        fixed = (layout.add_up(surface.dofs[boundary.dirichlet], 1.0) > 0) | ~live
        self.medium = Medium(data, facets, active, fixed[layout.dofs])
        self.weak_form = WeakForm(layout.comm, layout.coarse, equation.symbols, form)
        matrix = matrix or StiffnessMatrix(layout, equation, self.weak_form, self.medium)
        super().__init__(matrix, fixed, live, motion_vectors(layout, null_motions) * ~fixed)

    def vectors(self, motions: Motions) -> Floats:
        """(motions, local dofs): their values, and zero in voids."""
        return motion_vectors(self.layout, motions) * self.live

    @cached_property
    def closure(self) -> Closure | None:
        """What makes a patch singular, if anything can."""
        if len(self.null_motions) == 0:
            return None
        layout = self.layout
        coarse = layout.coarse
        b = layout.components
        own_cells = layout.cells[self.medium.active.any(axis=1)]
        own_nodes = coarse.cells[layout.cells][
            self.live[layout.dofs[:, b * layout.lattice.vertices]]
        ]
        cells = np.concatenate(layout.comm.allgather(own_cells))
        nodes = np.unique(np.concatenate(layout.comm.allgather(own_nodes)))
        values = self.null_motions.at(coarse, coarse.nodes[nodes])
        values = values.reshape(-1, len(self.null_motions))
        rows = independent_rows(MPI.COMM_SELF, values, np.arange(len(values)))
        return Closure(cells, np.column_stack([nodes[rows // b], rows % b]))

    def cell_stiffness(self) -> Callable[[int], Stiffness]:
        """A function from a row to its cell's part of K."""
        return self.matrix.by_cell()
