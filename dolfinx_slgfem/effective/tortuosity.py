"""How much of a medium conducts, and how far its paths wind."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.effective.bounds import bounds_on
from dolfinx_slgfem.effective.cells import fine_cells
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.data.coefficients import coefficient_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discrete.medium import active_cells
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["conducting_share", "factors_from", "phase_conductivity", "tortuosity_factor"]


def tortuosity_factor(field: GridField, *, refine: int = 1) -> Floats:
    """(2, d): a lower and an upper bound on the tortuosity factor along each axis.

    It is the conducting share of the volume, with its islands, times the phase's conductivity, over
    the effective conductivity. The bounds follow from `conductivity_bounds`, and are infinite where
    nothing flows. Collective on all ranks.

    Args:
        field: One conducting phase, the same on every rank. Zeros and masked values are voids.
        refine: Into how many parts each of its cells is cut along each axis, to narrow the gap.

    Example:
        >>> pore = slg.GridField([[5, 0], [5, 0]], [(0, 1), (0, 1)])  # straight, along x
        >>> slg.tortuosity_factor(pore, refine=2)[0].round(6).tolist()
        [1.0, inf]
    """
    grids = TwoLevelMesh.from_field(field, refine=refine)
    conductivity = phase_conductivity(field)
    if conductivity is None:
        raise ValueError("a tortuosity factor needs a field with one value besides its voids")
    share = conducting_share(grids, field)
    return factors_from(bounds_on(grids, field, refine), share, conductivity)


def phase_conductivity(field: GridField) -> float | None:
    """The one positive value of `field`, or None if it has several or none."""
    conducting = np.ma.compressed(field.values[field.values > 0])
    if len(conducting) == 0 or conducting.min() != conducting.max():
        return None
    return float(conducting[0])


def factors_from(bounds: Floats, share: float, conductivity: float) -> Floats:
    """(2, d): the tortuosity factors for these `bounds` on the effective conductivity."""
    with np.errstate(divide="ignore"):
        return share * conductivity / bounds[::-1]


def conducting_share(grids: TwoLevelMesh, coefficient: Any) -> float:
    """The share of the volume in which `coefficient` has no voids. Collective."""
    cells = fine_cells(grids)
    conducting = cellwise(grids.fine, (), active_cells(coefficient_values(cells, coefficient)))
    forms = [
        fem.form(weight * ufl.dx(grids.fine), jit_comm=cells.comm) for weight in (conducting, 1.0)
    ]
    part, whole = cells.comm.allreduce(np.array([fem.assemble_scalar(form) for form in forms]))
    return float(part / whole)
