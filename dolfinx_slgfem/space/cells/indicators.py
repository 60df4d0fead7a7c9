"""Where a function's error lies."""

import numpy as np

from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["indicators", "shared_out"]


def indicators(operator: Operator, system: FineSystem, u: Floats) -> Floats:
    """(nodes,): the relative error of `u` in the fine nodes nearest each coarse one. Collective."""
    layout = operator.layout
    error, size = system.error(u)
    weights = layout.unknowns.hats
    nearest = weights == weights.max(axis=1, keepdims=True)
    parts = operator.matrix.energies(error) @ (nearest / nearest.sum(axis=1, keepdims=True))
    nodes = layout.coarse.cells[layout.cells]
    squares = np.bincount(nodes.ravel(), parts.ravel(), len(layout.coarse.nodes))
    return shared_out(layout.comm.allreduce(squares.astype(float)), size)


def shared_out(squares: Floats, size: float) -> Floats:
    """The roots of an error's parts `squares`, over the solution's `size`."""
    kept = squares.clip(0)
    if not kept.any():
        return kept
    # In flat cells a point's part can be negative, which its neighbours make up for.
    kept *= max(squares.sum(), 0) / kept.sum()
    return np.sqrt(kept) / size if size else np.where(kept > 0, np.inf, 0.0)
