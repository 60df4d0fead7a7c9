"""A case's effective conductivity, with its bounds and the tortuosity of a single phase."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_slgfem.cli.case.no_flow import why_nothing_flows
from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.effective.bounds import bounds_on
from dolfinx_slgfem.effective.cells import fine_cells
from dolfinx_slgfem.effective.conductivity import Flow, flows
from dolfinx_slgfem.effective.tortuosity import factors_from, phase_conductivity
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.grids.field import GridField, planes_of
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.data.coefficients import coefficient_values
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["Conductivity", "measure_conductivity"]

_GAP = 1.1  # between the bounds, beyond which the fine mesh is too coarse
_ROUNDING = 1e-6  # of a ratio of lengths


@dataclass(frozen=True, eq=False)
class Conductivity:
    """What the summary says, and the first flow that there is, to look at."""

    summary: Summary
    flow: Flow | None


def measure_conductivity(case: Case, grids: TwoLevelMesh, data: Any, share: float) -> Conductivity:
    """That of the coefficient `data`, which conducts in this `share` of the volume. Collective."""
    axes = "xyz"[: grids.nodes.shape[1]]
    coefficient = coefficient_values(fine_cells(grids), data)
    values = np.zeros(len(axes))
    first = None
    for flow in flows(grids, coefficient, degree=case.mesh.element_degree):
        values[flow.axis] = flow.conductivity
        first = first or flow
    summary: Summary = {"effective_conductivity": dict(zip(axes, values.tolist(), strict=True))}
    if not values.all():
        summary["no_flow"] = why_nothing_flows(case, grids, coefficient, values == 0)
    bounds = _bounds(case, grids, data, values) if isinstance(data, GridField) else None
    if bounds is not None:
        summary["conductivity_bounds"] = dict(zip(axes, bounds.T.tolist(), strict=True))
        conductivity = phase_conductivity(data) if share < 1 else None
        if conductivity is not None:
            factors = factors_from(bounds, share, conductivity)
            summary["tortuosity_factor"] = dict(zip(axes, factors.T.tolist(), strict=True))
    return Conductivity(summary, first)


def _bounds(case: Case, grids: TwoLevelMesh, field: GridField, values: Floats) -> Floats | None:
    """The field's, about as fine as the mesh; None unless that subdivides the field's box."""
    subdivisions = grids.subdivisions
    if subdivisions is None:
        return None
    layout = core(grids).layout
    voxels = np.array(field.values.shape[: len(values)])
    if case.mesh.from_field:
        refine = case.mesh.refine or 1
        bounds = bounds_on(grids, field, refine, values)
        advice = f"refine = {2 * refine}"
    elif _is_box_of(layout.coarse, field):
        widths = np.ptp(layout.coarse.corners, axis=1).max(axis=0) / layout.lattice.shape
        parts = (np.ptp(field.bounds, axis=1) / widths / voxels).min()
        refine = max(1, math.floor(parts + _ROUNDING))
        own = TwoLevelMesh.from_field(field, refine=refine, comm=layout.comm)
        finer = np.multiply(subdivisions, math.ceil(2 * refine / parts - _ROUNDING)).tolist()
        bounds = bounds_on(own, field, refine)
        advice = f"subdivisions = {finer}"
    else:
        return None
    if (bounds[1] > _GAP * bounds[0]).any():
        gaps = (bounds[1] - bounds[0]) / np.where(bounds[1] > 0, bounds[1], 1)
        axis = int(gaps.argmax())
        warn(
            f"the bounds on the effective conductivity along {'xyz'[axis]} are "
            f"{bounds[0, axis]:.3g} and {bounds[1, axis]:.3g}, and the truth may be anywhere "
            f"between. A finer mesh narrows them: in [mesh], set {advice}"
        )
    return bounds


def _is_box_of(coarse: CoarseMesh, field: GridField) -> bool:
    """Whether the mesh fills the box of the field's grid."""
    sides = np.array(field.bounds).T
    slack = _ROUNDING * (sides[1] - sides[0])
    x = coarse.corners[:, coarse.lattice.topology[-2]][coarse.exterior]  # (facets, vertices, dim)
    on_sides = (np.abs(x[:, :, None] - sides) <= slack).all(axis=1).any(axis=(1, 2))
    return planes_of(field) is not None and bool(on_sides.all())
