"""The flow between two opposite sides, on an overlay or with elements of a higher degree."""

import numpy as np

from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.assembled.parts import Parts
from dolfinx_slgfem.problem.assembled.stated import StatedProblem
from dolfinx_slgfem.problem.conditions import Dirichlet
from dolfinx_slgfem.problem.data.coefficients import ByCell
from dolfinx_slgfem.problem.supports import NothingHeld
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.faces import core

__all__ = ["drop_along"]


def drop_along(
    grids: TwoLevelMesh, values: Floats, axis: int, degree: int
) -> tuple[Problem, Mask] | None:
    """The problem with u = 1 and 0 on the sides of `axis`, and the fine cells that join them.

    `values` is the coefficient by cell. The result is None if nothing joins the sides. Collective.
    """
    low = f"{'xyz'[axis]}min"
    high = f"{'xyz'[axis]}max"
    drop = [Dirichlet(low, 1), Dirichlet(high)]
    try:
        problem = Problem(
            grids, ByCell(values.reshape(-1, 1, *values.shape[2:])), drop, element_degree=degree
        )
    except NothingHeld:
        return None
    fine: StatedProblem = core(problem)
    parts = Parts(fine.operator.matrix, fine.operator.fixed)
    of_cells = parts.labels[fine.cell_dofs[:, :1]]
    joins = np.ones(parts.count, dtype=bool)
    for side in (low, high):
        cells = fine.surface.rows[fine.select(side)]
        own = np.bincount(of_cells[cells][fine.active[cells]], minlength=parts.count)
        joins &= fine.layout.comm.allreduce(own) > 0
    if not joins.any():
        return None
    return problem, fine.active & joins[of_cells]
