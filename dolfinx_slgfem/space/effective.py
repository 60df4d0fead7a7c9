"""The effective conductivity of a box."""

from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.conditions import Dirichlet
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.space import build_space

__all__ = ["effective_conductivity"]


def effective_conductivity(
    grids: TwoLevelMesh,
    coefficient: Any,
    *,
    fine: bool = False,
    rtol: float | None = None,
    **options: Any,
) -> Floats:
    """(d,): the conductivity of the uniform box that lets the same flux through, along each axis.

    u is 1 and 0 on two opposite faces of the mesh's bounding box, with no flux elsewhere; holes
    count as insulators. The value is a(u, u) × length / cross-section, in the coefficient's
    unit, and its relative error is the square of u's. Collective.

    Args:
        grids: The two meshes.
        coefficient: As for `Problem`.
        fine: Use the fine solution, and build no space.
        rtol: As for `Space.solve`.
        options: For `build_space`, which runs once for each axis.
    """
    if fine and (options or rtol is not None):
        raise ValueError("fine=True builds no space, so it takes neither rtol nor its options")
    lengths, values = np.ptp(grids.nodes, axis=0), []
    for axis, length in zip("xyz", lengths, strict=False):
        problem = Problem(grids, coefficient, [Dirichlet(f"{axis}min", 1), Dirichlet(f"{axis}max")])
        u = problem.solve_fine(0) if fine else build_space(problem, **options).solve(0, rtol=rtol)
        values.append(problem.energy(u) * length**2 / lengths.prod())
    return np.array(values)
