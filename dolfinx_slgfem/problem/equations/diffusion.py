"""Diffusion: −div(A∇u) + c u = f."""

from typing import Any

import ufl

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.equations.equation import Equation, Symbols
from dolfinx_slgfem.problem.equations.motions import Motions
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["diffusion", "diffusion_form"]


def diffusion_form(u: Any, v: Any, data: dict[str, Any]) -> ufl.Form:
    """a(u, v) = ∫ A∇u·∇v + c u v dx."""
    A = data["coefficient"]
    flux = (ufl.diag(A) if len(A.ufl_shape) == 1 else A) * ufl.grad(u)
    a = ufl.inner(flux, ufl.grad(v)) * ufl.dx
    return a + data["reaction"] * u * v * ufl.dx if "reaction" in data else a


def diffusion(layout: Layout, data: dict[str, Floats]) -> Equation:
    """The equation for `data` with a "coefficient", and perhaps a "reaction"."""
    s = Symbols(layout, (), data)
    level = Motions.constants(1, layout.lattice.dim)
    free = Motions(level.affine[:0]) if "reaction" in data else level
    return Equation("diffusion", s, diffusion_form(s.u, s.v, s.data), level, level, free)
