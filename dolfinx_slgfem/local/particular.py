"""Particular solutions, for the loads that no polynomial source stands in for."""

import numpy as np

from dolfinx_slgfem.local.condensed import CondensedSolver
from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.local.sweep import NodeSweep
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["particular_solution"]


def particular_solution(
    operator: Operator, load: Floats, balanced: Floats, oversampling: int
) -> Floats:
    """The vector Σ Λ_z w_z, where w_z solves for `load` on each patch that sees it. Collective.

    A singular patch takes the `balanced` load instead.
    """
    layout, coarse = operator.layout, operator.layout.coarse
    sink, load = load - balanced, np.where(operator.fixed, 0, load)
    loaded = layout.cells[load[layout.dofs].any(axis=1)]
    reached = coarse.grow(np.concatenate(layout.comm.allgather(loaded)), oversampling)
    sweep = NodeSweep(operator, np.unique(coarse.cells[reached]), oversampling)
    loads = sweep.halo.fetch(layout.split(load))[..., None]
    sinks = sweep.halo.fetch(layout.split(sink))

    values = np.zeros(loads.shape[:2])
    with together(layout.comm), factoring(), layout.threads(small=True):
        for singular, columns in ((False, loads), (True, loads - sinks[..., None])):
            # A cell without load has no source, and costs the skeleton nothing.
            table = {
                c: x[:, : int(x.any())] for c, x in zip(sweep.halo.cells, columns, strict=True)
            }
            chosen = [p for p in sweep.patches if p.singular == singular]
            solutions = CondensedSolver(sweep.assembler, table.__getitem__).solve(
                chosen, summed=True
            )
            for node, patch in sweep.visit("particular solution"):
                if patch.singular == singular:
                    w = next(solutions).values[..., 0]
                    values[sweep.halo.rows(patch.wanted)] += sweep.hat(node) * w
    return layout.join(sweep.halo.add_up(values)).x.array
