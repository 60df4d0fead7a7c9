"""The sign of a resonance: whatever the source, the solution is nearly the same function."""

import numpy as np

from dolfinx_slgfem.mesh.vectors import products
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["warn_near_resonance"]

_MULTIPLE = 4  # the most functions that resonate together, as three do in a cube
_NEAR = 100  # times as large as the other parts of the solutions


def warn_near_resonance(operator: FineOperator, solutions: Floats) -> None:
    """Look at the `solutions` (local dofs, n) for random sources, each of norm 1. Collective."""
    norm = operator.matrix.norm
    images = np.array([norm.apply(u) for u in solutions.T])
    squares = np.linalg.eigvalsh(products(operator.layout, images, solutions))[::-1]
    if squares[0] > _NEAR**2 * squares[_MULTIPLE]:
        ratio = np.sqrt(squares[0] / max(squares[_MULTIPLE], 1e-16 * squares[0]))
        warn(
            f"the problem is near a resonance: its solutions are about {ratio:.0e} times as large "
            "in one shape as in others. So they are as sensitive to the data, to the fine mesh and "
            "to the space's error. Change the frequency or add damping, or check with rtol"
        )
