"""Linear elasticity of an isotropic material: −div σ(u) = f."""

from typing import Any

import numpy as np
import ufl

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.data.coefficients import coefficient_values, refuse, scalar_values
from dolfinx_slgfem.problem.data.sampling import Cells
from dolfinx_slgfem.problem.equations.equation import Equation, Kind, Symbols
from dolfinx_slgfem.problem.equations.motions import Motions
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, Remedy, warn
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["elastic_data", "elastic_form", "elastic_kind", "elasticity", "stress"]

_LOCKING = 0.48  # Poisson's ratio, from which λ is 24 times μ


def stress(u: Any, data: dict[str, Any], kind: Kind) -> Any:
    """σ(u) = 2μ ε + λ tr(ε) I, as a UFL expression of shape (d, d)."""
    young = data["young"]
    poisson = data["poisson"]
    strain = ufl.sym(ufl.grad(u))
    lame = young * poisson / (1 + poisson) / (1 - (1 if kind == "plane stress" else 2) * poisson)
    return young / (1 + poisson) * strain + lame * ufl.tr(strain) * ufl.Identity(len(u))


def elastic_form(u: Any, v: Any, data: dict[str, Any], kind: Kind) -> ufl.Form:
    """a(u, v) = ∫ σ(u) : ∇v dx."""
    return ufl.inner(stress(u, data, kind), ufl.grad(v)) * ufl.dx


def elasticity(layout: Layout, data: dict[str, Floats], kind: Kind) -> Equation:
    """The equation for `data` with "young" and "poisson"."""
    d = layout.lattice.dim
    s = Symbols(layout, (d,), data)
    rigid = Motions.rigid(d)
    return Equation(kind, s, elastic_form(s.u, s.v, s.data, kind), rigid, rigid, rigid)


def elastic_kind(plane: Any, dim: int) -> Kind:
    """The kind of equation for a user's `plane`."""
    if plane not in ("strain", "stress"):
        raise ValueError(f"plane must be 'strain' or 'stress', not {plane!r}")
    if dim == 3 and plane == "stress":
        raise ValueError(
            Message(Remedy("plane", "stress"), " is for a 2D mesh, and this one is 3D")
        )
    if dim == 3:
        return "elasticity"
    return "plane strain" if plane == "strain" else "plane stress"


def elastic_data(
    layout: Cells, young: Any, poisson: Any, kind: Kind, degree: int = 1
) -> dict[str, Floats]:
    """By cell: the user's two fields, checked. Collective."""
    moduli = coefficient_values(layout, young, "young")
    if moduli.ndim != 2:
        raise ValueError(f"young must be a scalar, not of shape {moduli.shape[2:]}")
    ratios = scalar_values(layout, "poisson", poisson, moduli > 0)
    with together(layout.comm):
        high = ratios > 0.5 if kind == "plane stress" else ratios >= 0.5
        refuse(layout, "poisson", "is not between -1 and 1/2", ratios, high | (ratios <= -1))
    largest = layout.comm.allreduce(ratios.max(initial=0), max)
    if kind != "plane stress" and degree == 1 and largest >= _LOCKING:
        warn(
            f"Poisson's ratio reaches {largest:g}, and so near 1/2 degree-1 elements lock: the "
            "body comes out too stiff, and no error estimate sees that. Compare with a finer "
            "mesh or element_degree=2, or take 0.45"
        )
    return {"young": moduli, "poisson": np.ascontiguousarray(ratios)}
