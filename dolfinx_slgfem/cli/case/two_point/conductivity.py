"""The effective conductivity of a case that takes two-point volumes."""

import numpy as np

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tasks.conductivity import Conductivity
from dolfinx_slgfem.effective.volumes import volume_flows
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.volumes.grid import volumes_of_field
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem

__all__ = ["measure_volumes"]


def measure_volumes(case: Case, problem: TwoPointProblem) -> Conductivity:
    """In the coefficient's unit, which for a deck is the millidarcy. Collective."""
    system = case.reservoir and case.reservoir.system
    unit = system.millidarcy if system else 1.0
    flows = list(volume_flows(problem, _inactive(case, problem)))
    values = dict.fromkeys("xyz"[: problem.layout.dim], 0.0)
    values |= {"xyz"[flow.axis]: flow.conductivity / unit for flow in flows}
    summary: Summary = {"effective_conductivity": values}
    closed = [axis for axis, value in values.items() if not value]
    if closed:
        summary["no_flow"] = {a: f"no path of active cells joins {a}min and {a}max" for a in closed}
    return Conductivity(summary, flows[0] if flows else None)


def _inactive(case: Case, problem: TwoPointProblem) -> float:
    """The volume of the grid's other cells."""
    if case.reservoir is not None:
        return case.reservoir.inactive_volume
    active = problem.volumes.pore_volumes.sum()
    if case.mesh.size is not None:
        return float(np.prod(case.mesh.size) - active)
    field = case.medium.readings[0].field
    if field.nodes is None:
        return float(np.ptp(field.bounds, axis=1).prod() - active)
    whole = GridField(np.ones(field.values.shape[: len(field.bounds)]), nodes=field.nodes)
    return float(volumes_of_field(whole).pore_volumes.sum() - active)
