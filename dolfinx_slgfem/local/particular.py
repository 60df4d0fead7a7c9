"""Particular solutions, for the loads that no polynomial source stands in for."""

import numpy as np

from dolfinx_slgfem.local.condensed import CondensedSolver
from dolfinx_slgfem.local.patch import Patch, factoring
from dolfinx_slgfem.local.problems import NodeProblems, node_patches
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["particular_solution"]


def particular_solution(
    operator: Operator, loads: Floats, sinks: Floats, oversampling: int, *, free: bool = False
) -> Floats:
    """The vector Σ Λ_z w_z, where w_z solves for `loads` on each patch that sees them. Collective.

    `loads` and `sinks` go by cell, and a singular patch takes their difference. The rims are held,
    unless they are `free`.
    """
    layout = operator.layout
    coarse = layout.coarse
    loads = np.where(operator.medium.fixed, 0, loads)
    loaded = layout.cells[loads.any(axis=1)]
    reached = coarse.grow(np.concatenate(layout.comm.allgather(loaded)), oversampling)
    patches = node_patches(operator, np.unique(coarse.cells[reached]), oversampling)
    local = NodeProblems(operator, patches)
    loads = local.halo.fetch(loads)
    sinks = local.halo.fetch(sinks)
    regular = _solver(local, loads, [patch for patch in patches.values() if not patch.singular])
    singular = _solver(
        local, loads - sinks, [patch for patch in patches.values() if patch.singular]
    )

    values = np.zeros_like(loads)
    with together(layout.comm), factoring(), layout.threads(small=True):
        for node, patch in progress(patches.items(), "particular solution", layout.comm):
            solver = singular if patch.singular else regular
            w = solver.pose(patch).total(free=free)
            values[local.halo.rows(patch.wanted)] += local.hat(node) * w
    return layout.join(local.halo.add_up(values)).x.array


def _solver(local: NodeProblems, loads: Floats, patches: list[Patch]) -> CondensedSolver:
    """The solver whose sources are the `loads` (halo cells, points) of single cells."""

    def source(cell: int) -> Floats:
        # A cell without load has no source, and costs the skeleton nothing.
        column = loads[local.halo.rows(cell), :, None]
        return column if column.any() else column[:, :0]

    return CondensedSolver(local.assembler, source, patches)
