"""What follows from a displacement: stresses, and the forces on the supports."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.tasks.run import Run
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.faces import core

__all__ = ["measure_body", "stresses"]

_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]  # ParaView's xx, yy, zz, xy, yz, xz


def stresses(problem: Problem, u: fem.Function) -> dict[str, fem.Function]:
    """The stress in 3D, also of a plane problem, and von Mises's. Collective."""
    fine, d = problem.grids.fine, problem.grids.nodes.shape[1]
    flux = problem.flux_field(u)
    own = -flux.x.array.reshape(-1, d, d)[flux.function_space.dofmap.list[:, 0]]
    sigma = np.pad(own, ((0, 0), (0, 3 - d), (0, 3 - d)))[:, _ROWS, _COLUMNS]
    if core(problem).operator.equation.kind == "plane strain":
        sigma[:, 2] = core(problem).operator.medium.data["poisson"].ravel() * sigma[:, :2].sum(
            axis=1
        )
    normal = sigma[:, :3] - sigma[:, :3].mean(axis=1, keepdims=True)
    mises = np.sqrt(1.5 * (normal**2).sum(axis=1) + 3 * (sigma[:, 3:] ** 2).sum(axis=1))
    return {"stress": cellwise(fine, (6,), sigma), "von Mises stress": cellwise(fine, (), mises)}


def measure_body(
    run: Run, system: FineSystem, u: fem.Function, force: Callable[[Mask], Any]
) -> Summary:
    """The largest values, the sum of the loads, and the `force` on each part. Collective."""
    problem, layout, boundary = (
        run.problem,
        core(run.problem).layout,
        core(run.problem).data.boundary,
    )
    surface, d = boundary.surface, layout.components
    held = boundary.dirichlet | (boundary.alpha > 0)

    def largest(values: Any) -> float:
        return layout.comm.allreduce(float(values.max(initial=0)), MPI.MAX)

    tractions = np.bincount(
        surface.component, surface.integrate(boundary.values).sum(axis=1) * ~held, d
    )
    sources = (system.load - system.data.load)[: layout.num_owned].reshape(-1, d).sum(axis=0)
    parts = {label: surface.select(part) for label, part in run.parts.items()}
    if run.case.output.fluxes is None:
        parts = {k: p & held for k, p in parts.items() if layout.comm.allreduce((p & held).sum())}
    return {
        "largest_displacement": largest(np.linalg.norm(u.x.array.reshape(-1, d), axis=1)),
        "largest_von_mises_stress": largest(stresses(problem, u)["von Mises stress"].x.array),
        "loads": layout.comm.allreduce(sources + tractions).tolist(),
        "forces": {label: force(part).tolist() for label, part in parts.items()},
    }
