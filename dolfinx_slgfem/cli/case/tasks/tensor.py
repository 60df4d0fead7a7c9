"""A case's whole effective tensor, with the numbers that describe it and its bounds."""

from dolfinx import fem

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.effective.tensor.constants import engineering_constants, principal_axes
from dolfinx_slgfem.effective.tensor.effective import homogenize
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core

__all__ = ["measure_tensor"]


def measure_tensor(case: Case, problem: Problem) -> tuple[Summary, dict[str, fem.Function]]:
    """What the summary says, and the solution of the first load case by its name. Collective."""
    boundary = case.output.effective_tensor
    with located("[output] effective_tensor"):
        found = homogenize(problem, boundary)
    describe = _of_solid if case.elasticity else _of_conductor
    reuss, voigt = map(describe, found.bounds())
    summary = {"boundary": boundary, **describe(found.tensor), "reuss": reuss, "voigt": voigt}
    if case.elasticity and problem.grids.nodes.shape[1] == 2:
        summary["plane"] = case.elasticity.plane
    name = "a unit strain xx" if case.elasticity else "a unit gradient along x"
    return summary, {name: core(problem).layout.function(found.cases.vector(0))}


def _of_solid(stiffness: Floats) -> Summary:
    return {"stiffness": stiffness.tolist(), **engineering_constants(stiffness)}


def _of_conductor(conductivity: Floats) -> Summary:
    values, directions = principal_axes(conductivity)
    return {
        "conductivity": conductivity.tolist(),
        "principal_values": values.tolist(),
        "principal_directions": directions.tolist(),
    }
