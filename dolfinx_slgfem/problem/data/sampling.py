"""A `GridField` as one value for each fine cell."""

import numpy as np

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.grids.field import GridField, planes_of
from dolfinx_slgfem.mesh.grids.nodes import grid_directions, grid_positions
from dolfinx_slgfem.mesh.grids.voxels import voxels_of
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.problem.data.resolution import EXACT_MESH, complaint
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["Cells", "sample"]

# Fine cells, whose data is an array of `cell_shape`: by coarse cell, or with one in each row.
type Cells = Layout | Overlay

_OVERHANG = 1e-6  # how far the mesh may reach beyond a field, as a share of the field's side
_WIDE = 2.01  # voxels: a cell that spans more may miss a layer
_FEW = 0.1  # of the cells
_ON_PLANE = 1e-9  # a point so near below a plane, as a share of a voxel, lies on it


def sample(layout: Cells, name: str, field: GridField) -> Floats:
    """(this rank's fine cells, ...): `field` at their midpoints, masked where it is. Collective.

    A diagonal along a grid that does not follow the axes becomes a full tensor.
    """
    d = layout.dim
    if len(field.bounds) != d:
        raise ValueError(f"{name} is a {len(field.bounds)}D field, and the mesh is {d}D")
    values = field.values
    if field.nodes is not None and planes_of(field) is None and values.ndim == d + 1:
        values = _along(grid_directions(field.nodes), values)
    find = _under_lattice if isinstance(layout, Layout) else _under_any_mesh
    return values[find(layout, name, field)].reshape(-1, *values.shape[d:])  # type: ignore[arg-type]


def _under_any_mesh(overlay: Overlay, name: str, field: GridField) -> tuple[Integers, ...]:
    """For each axis, the voxel of each fine cell."""
    corners = overlay.cell_nodes()
    with together(overlay.comm):
        _check_cover(corners.reshape(-1, overlay.dim), name, field)
    voxel = np.ptp(field.bounds, axis=1) / field.values.shape[: overlay.dim]
    is_wide = (np.ptp(corners, axis=1) > _WIDE * voxel).any(axis=1)
    wide, count = overlay.comm.allreduce(np.array([is_wide.sum(), len(is_wide)]))
    if wide > _FEW * count:
        warn(
            f"{wide / count:.0%} of the fine cells span several cells of {name}, and see only the "
            "one at their midpoint: refine the mesh, or ",
            EXACT_MESH,
        )
    return _voxels_at(overlay.midpoints()[:, 0], field)


def _under_lattice(layout: Layout, name: str, field: GridField) -> tuple[Integers, ...]:
    """The same on a subdivided mesh, as arrays that broadcast."""
    coarse = layout.coarse
    voxels = None
    if field.nodes is not None and planes_of(field) is None:
        voxels = voxels_of(coarse, field.nodes, layout.cells)
    if not layout.comm.allreduce(voxels is not None, min):
        _check_cover(coarse.nodes, name, field)
        text = complaint(coarse, name, field)
        if text:
            warn(text)
        voxels = _search(coarse, layout.cells, field)
    assert voxels is not None
    return voxels


def _along(directions: Floats, diagonal: Floats) -> Floats:
    """Σ kᵢ eᵢ eᵢᵀ: the tensor for which a simulator's two-point fluxes are exact."""
    tensor = (directions * np.ma.filled(diagonal, 0)[..., None, :]) @ directions.swapaxes(-1, -2)
    if not np.ma.is_masked(diagonal):
        return tensor
    mask = np.ma.getmaskarray(diagonal).any(axis=-1)[..., None, None]
    return np.ma.masked_array(tensor, np.broadcast_to(mask, tensor.shape))


def _check_cover(nodes: Floats, name: str, field: GridField) -> None:
    low, high = np.array(field.bounds).T
    slack = _OVERHANG * (high - low)
    outside = ((nodes < low - slack) | (nodes > high + slack)).any(axis=1)
    reach = f"its bounds are {field.bounds}"
    if field.nodes is not None and planes_of(field) is None and not outside.any():
        # A straight coarse cell may cut a corner of a bent grid, but not by half a voxel.
        position = grid_positions(field.nodes, nodes)
        shape = field.nodes.shape[:-1]
        outside = ((position < -0.49) | (position > np.subtract(shape, 0.51))).any(axis=1)
        reach = "its grid fills only a part of its bounds"
    if outside.any():
        raise ValueError(
            f"{name} does not cover the mesh: {reach}, "
            f"and the mesh has a node at {point_text(nodes[outside.argmax()])}"
        )


def _search(coarse: CoarseMesh, cells: Integers, field: GridField) -> tuple[Integers, ...]:
    """For each axis, the voxels of the fine cells of `cells`, as arrays that broadcast."""
    d = coarse.lattice.dim
    planes = planes_of(field)
    lines = coarse.lines
    if planes is None or lines is None:
        return _voxels_at(coarse.midpoints(cells).reshape(-1, d), field)
    # A few numbers for each coarse cell do, where a large image has no room for more.
    middles = [(x[cells, 1:] + x[cells, :-1]) / 2 for x in lines]
    midpoints = [
        np.expand_dims(x, (*range(1, k + 1), *range(k + 2, d + 1))) for k, x in enumerate(middles)
    ]
    return tuple(map(_interval, planes, midpoints))


def _voxels_at(x: Floats, field: GridField) -> tuple[Integers, ...]:
    """For each axis, the voxels at the points `x` (n, dim)."""
    planes = planes_of(field)
    if planes is not None:
        return tuple(map(_interval, planes, x.T))
    assert field.nodes is not None
    position = grid_positions(field.nodes, x)
    last = np.subtract(field.values.shape[: x.shape[1]], 1)
    return tuple(np.clip(np.floor(position + _ON_PLANE), 0, last).astype(int).T)


def _interval(planes: Floats, x: Floats) -> Integers:
    """Between which `planes` each x lies. On a plane it takes the upper side, despite rounding."""
    rising = np.sort(planes)
    index = np.searchsorted(rising[1:-1] - _ON_PLANE * np.diff(rising)[1:], x, side="right")
    return index if planes[0] < planes[-1] else len(planes) - 2 - index
