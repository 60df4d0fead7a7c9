"""The stresses in an elastic body."""

import numpy as np

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["stress_tensors", "von_mises"]


def stress_tensors(problem: Discretization, u: Floats) -> Floats:
    """(fine cells, 3, 3): the stress of the displacement `u`, also in a plane body. Collective."""
    if "poisson" not in problem.fields or problem.kind == "form":
        raise ValueError("only a Problem.elasticity has stresses: for any other, take flux_field")
    d = problem.layout.components
    flux = problem.flux_field(u)
    by_cell = flux.x.array.reshape(-1, d, d)[
        flux.function_space.dofmap.list[: problem.active.size, 0]
    ]
    stress = np.zeros((len(by_cell), 3, 3))
    stress[:, :d, :d] = -by_cell
    if problem.kind == "plane strain":
        poisson = problem.fields["poisson"].ravel()
        stress[:, 2, 2] = poisson * (stress[:, 0, 0] + stress[:, 1, 1])
    return stress


def von_mises(stress: Floats) -> Floats:
    """(n,): √(3/2 s : s), with s the deviator of each `stress` (n, 3, 3)."""
    mean = np.trace(stress, axis1=1, axis2=2) / 3
    deviator = stress - mean[:, None, None] * np.eye(3)
    return np.sqrt(1.5 * (deviator**2).sum(axis=(1, 2)))
