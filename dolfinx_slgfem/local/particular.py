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
    operator: Operator, load: Floats, balanced: Floats, oversampling: int
) -> Floats:
    """The vector Σ Λ_z w_z, where w_z solves for `load` on each patch that sees it. Collective.

    A singular patch takes the `balanced` load instead.
    """
    layout = operator.layout
    coarse = layout.coarse
    sink = load - balanced
    load = np.where(operator.fixed, 0, load)
    loaded = layout.cells[load[layout.dofs].any(axis=1)]
    reached = coarse.grow(np.concatenate(layout.comm.allgather(loaded)), oversampling)
    patches = node_patches(operator, np.unique(coarse.cells[reached]), oversampling)
    local = NodeProblems(operator, patches)
    loads = local.halo.fetch(layout.split(load))
    sinks = local.halo.fetch(layout.split(sink))
    regular = _solver(local, loads, [patch for patch in patches.values() if not patch.singular])
    singular = _solver(
        local, loads - sinks, [patch for patch in patches.values() if patch.singular]
    )

    values = np.zeros_like(loads)
    with together(layout.comm), factoring(), layout.threads(small=True):
        for node, patch in progress(patches.items(), "particular solution", layout.comm):
            solver = singular if patch.singular else regular
            w = solver.solve(patch, summed=True).values[..., 0]
            values[local.halo.rows(patch.wanted)] += local.hat(node) * w
    return layout.join(local.halo.add_up(values)).x.array


def _solver(local: NodeProblems, loads: Floats, patches: list[Patch]) -> CondensedSolver:
    """The solver whose sources are the `loads` (halo cells, points) of single cells."""

    def source(cell: int) -> Floats:
        # A cell without load has no source, and costs the skeleton nothing.
        column = loads[local.halo.rows(cell), :, None]
        return column if column.any() else column[:, :0]

    return CondensedSolver(local.assembler, source, patches)
