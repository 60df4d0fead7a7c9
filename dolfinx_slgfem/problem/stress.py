"""The stresses in an elastic body."""

import numpy as np

from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.flux_field import form_flux
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["stress_tensors", "von_mises"]


def stress_tensors(operator: Operator, u: Floats) -> Floats:
    """(fine cells, 3, 3): the stress of the displacement `u`, also in a plane body. Collective."""
    if "poisson" not in operator.medium.data or operator.equation.kind == "form":
        raise ValueError("only a Problem.elasticity has stresses: for any other, take flux_field")
    d = operator.layout.components
    flux = form_flux(operator, operator.layout.function(u))
    by_cell = flux.x.array.reshape(-1, d, d)[flux.function_space.dofmap.list[:, 0]]
    stress = np.zeros((len(by_cell), 3, 3))
    stress[:, :d, :d] = -by_cell
    if operator.equation.kind == "plane strain":
        poisson = operator.medium.data["poisson"].ravel()
        stress[:, 2, 2] = poisson * (stress[:, 0, 0] + stress[:, 1, 1])
    return stress


def von_mises(stress: Floats) -> Floats:
    """(n,): √(3/2 s : s), with s the deviator of each `stress` (n, 3, 3)."""
    mean = np.trace(stress, axis1=1, axis2=2) / 3
    deviator = stress - mean[:, None, None] * np.eye(3)
    return np.sqrt(1.5 * (deviator**2).sum(axis=(1, 2)))
