"""Bounds on the exact effective conductivity of a field, whatever the mesh."""

import numpy as np

from dolfinx_slgfem.effective.conductivity import (
    RTOL,
    effective_conductivity,
    shape_factors,
    side_pairs,
)
from dolfinx_slgfem.effective.two_point import box_conductance, general_conductance
from dolfinx_slgfem.mesh.grids.field import GridField, planes_of
from dolfinx_slgfem.mesh.grids.nodes import grid_directions
from dolfinx_slgfem.mesh.grids.voxels import split_cells
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["bounds_on", "conductivity_bounds"]


def conductivity_bounds(field: GridField, *, refine: int = 1) -> Floats:
    """(2, d): a lower and an upper bound on the exact effective conductivity along each axis.

    The lower comes from two-point fluxes, which let nothing pass between cells that touch at a
    corner or an edge. The upper comes from degree-1 elements, which let too much pass there.
    The value is defined as for `effective_conductivity`. Collective on all ranks.

    Args:
        field: The coefficient, the same on every rank. Zeros and masked values are voids.
        refine: Into how many parts each of its cells is cut along each axis, to narrow the gap.

    Example:
        >>> board = slg.GridField([[1, 4], [4, 1]], [(0, 1), (0, 1)])
        >>> lower, upper = slg.conductivity_bounds(board, refine=16)[:, 0]
        >>> print(f"{lower:.2f} to {upper:.2f}")  # the exact value is √(1 × 4)
        1.99 to 2.01
    """
    return bounds_on(TwoLevelMesh.from_field(field, refine=refine), field, refine)


def bounds_on(
    grids: TwoLevelMesh, field: GridField, refine: int, upper: Floats | None = None
) -> Floats:
    """The bounds, with the `grids` that `from_field` made, and `upper` if it is known."""
    upper = effective_conductivity(grids, field) if upper is None else upper
    comm = core(grids).layout.comm
    fluxes = np.zeros(len(upper))
    own_axes = [_own_axis(grids, low) for low, _ in side_pairs(grids)]
    with together(comm):
        for axis in range(comm.rank, len(upper), comm.size):
            if upper[axis]:
                fluxes[axis] = _two_point_flux(field, refine, own_axes[axis])
    lower = comm.allreduce(fluxes) * shape_factors(grids)
    return np.array([np.minimum(lower, upper), upper])


def _own_axis(grids: TwoLevelMesh, side: Mask) -> int:
    """The axis of the grid that crosses these boundary facets. Collective."""
    layout = core(grids).layout
    lattice = layout.lattice
    facets = core(grids).surface().facets[side]
    points = lattice.points[lattice.facet_points[facets]]
    extents = layout.comm.allreduce(np.ptp(points, axis=1).sum(axis=0))
    return int(extents.argmin())


def _two_point_flux(field: GridField, refine: int, axis: int) -> float:
    """The lower bound on the flux along `axis`, for a drop of 1."""
    d = len(field.bounds)
    values = field.values
    planes = planes_of(field)
    if np.ma.is_masked(values):
        mask = np.ma.getmaskarray(values).any(tuple(range(d, values.ndim)), keepdims=True)
        values = np.where(mask, 0, values.data)
    if planes is None or values.ndim == d + 2:
        nodes = _nodes(field)
        if values.ndim < d + 2:
            directions = grid_directions(nodes) if values.ndim > d else np.eye(d)
            values = directions * values.reshape(*values.shape[:d], 1, -1) @ directions.mT
    for k in range(d if refine > 1 else 0):
        values = values.repeat(refine, axis=k)
    if planes is not None and values.ndim < d + 2:
        widths = [np.abs(np.diff(x)).repeat(refine) / refine for x in planes]
        return box_conductance(values, widths, axis, RTOL)
    for k in range(d):
        nodes = split_cells(nodes, k, values.shape[k])
    return general_conductance(values, nodes, axis)


def _nodes(field: GridField) -> Floats:
    if field.nodes is not None:
        return field.nodes
    return np.stack(np.meshgrid(*planes_of(field) or (), indexing="ij"), axis=-1)
