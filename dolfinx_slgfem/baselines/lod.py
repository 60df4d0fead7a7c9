"""The localized orthogonal decomposition (LOD) of any degree.

It is due to Målqvist and Peterseim (arXiv:1110.0692), and for higher degrees to Maier (SIAM J.
Numer. Anal. 59, 2021). We follow section 6.1 of the SL-GFEM's paper.
"""

import numpy as np
import scipy.linalg

from dolfinx_slgfem.baselines.build import ElementProblems
from dolfinx_slgfem.baselines.space import BaselineSpace, check_supported
from dolfinx_slgfem.local.modes import DEPENDENT, norms
from dolfinx_slgfem.local.patch import LocalSolver, Patch, Snapshots
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["build_lod_space"]


def build_lod_space(problem: Problem, *, oversampling: int, degree: int = 0) -> BaselineSpace:
    """The LOD space: a corrected bubble for each polynomial on each coarse cell. Collective.

    A corrected bubble is the function of least energy on the cell's patch whose L² projection
    onto the coarse polynomials is the given one. Its source is a Lagrange multiplier, a column
    of the inverse of the snapshots' Gram matrix, so no bubble is built.

    Args:
        problem: With zero boundary values, and not closed.
        oversampling: The layers of coarse cells that a patch adds to its cell, at least 1.
        degree: The degree of the coarse polynomials.

    Example:
        >>> lod = slg.build_lod_space(problem, oversampling=2)
        >>> lod.dimension  # one function for each coarse cell
        36
        >>> problem.relative_error(lod.solve(1.0), problem.solve_fine(1.0)) < 0.2
        True
    """
    check_supported("LOD", problem)
    problems = ElementProblems(problem, oversampling, degree, nested=False)
    polynomials = problems.polynomials

    def multipliers(host: int, patch: Patch, snapshots: Snapshots, _: LocalSolver) -> Floats:
        gram = polynomials.moments(patch.cells, polynomials.moments(patch.cells, snapshots.gram).T)
        own = polynomials.numbers(problems.patches.guests(host))
        # With few subdivisions no function has some projections, and the nearest one stands in.
        scale = norms(gram)
        inverse = scipy.linalg.pinvh(gram / np.outer(scale, scale), rtol=DEPENDENT)
        return inverse[:, own] / scale[:, None]

    return BaselineSpace("LOD", problem, problems.basis(multipliers))
