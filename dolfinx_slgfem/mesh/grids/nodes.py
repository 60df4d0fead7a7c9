"""Logically Cartesian grids, given by their nodes (nx + 1, ny + 1[, nz + 1], d)."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["check_grid", "grid_directions", "grid_planes", "grid_positions"]

_IN_PLANE = 1e-9  # of a cell's side: how far a node may lie from its plane
_ROUNDING = 1e-15  # of a coordinate
_FLAT = 1e-12  # the smallest volume at a cell's corner, relative to its largest
_CONVERGED = 1e-9  # Newton's last step, in cells


def grid_planes(nodes: Floats) -> list[Floats] | None:
    """The coordinates along each axis, rising or falling, if the grid follows the axes."""
    planes = []
    for k in range(nodes.shape[-1]):
        x = np.moveaxis(nodes[..., k], k, -1)
        line = x[(0,) * (x.ndim - 1)]
        slack = _IN_PLANE * np.abs(np.diff(line)).min() + _ROUNDING * np.abs(line).max()
        if np.abs(x - line).max() > slack:
            return None
        planes.append(line.copy())
    return planes


def check_grid(nodes: Floats) -> None:
    """Refuse a grid with a cell that is flat or turned inside out at one of its corners."""
    d = nodes.shape[-1]
    shape = np.array(nodes.shape[:-1]) - 1
    edges = [np.diff(nodes, axis=k) for k in range(d)]
    low = np.full(shape, np.inf)
    high = np.full(shape, -np.inf)
    for corner in product((0, 1), repeat=d):
        at = [slice(c, c + n) for c, n in zip(corner, shape, strict=True)]
        u, *others = (edges[k][*at[:k], :, *at[k + 1 :]] for k in range(d))
        normal = np.cross(others[0], others[1]) if d == 3 else others[0][..., ::-1] * [1, -1]
        volume = np.einsum("...i,...i", u, normal)
        low = np.minimum(low, volume)
        high = np.maximum(high, volume)
    if np.sign(low + high).sum() < 0:
        low, high = -high, -low
    bad = low <= _FLAT * np.abs(high)
    if bad.any():
        cell = np.argwhere(bad)[0]
        raise ValueError(
            f"nodes make the cell {cell.tolist()} at {point_text(nodes[*cell])} "
            "flat, pinched or folded"
        )


def grid_directions(nodes: Floats) -> Floats:
    """(nx, ny[, nz], d, d): in each cell's columns, the unit vectors from face to opposite face."""
    d = nodes.shape[-1]
    columns = []
    for k in range(d):
        edges = np.diff(nodes, axis=k)
        for other in set(range(d)) - {k}:
            edges = np.delete(edges, 0, other) + np.delete(edges, -1, other)
        columns.append(edges / np.linalg.norm(edges, axis=-1, keepdims=True))
    return np.stack(columns, axis=-1)


def grid_positions(nodes: Floats, x: Floats) -> Floats:
    """(n, d): the fractional indices of the points `x`; beyond 0 or nx for those outside.

    Newton's method on the map from indices to space, from the nearest node.
    """
    d = nodes.shape[-1]
    shape = np.array(nodes.shape[:-1]) - 1
    origin = nodes[(0,) * d]
    unit = np.ptp(nodes.reshape(-1, d), axis=0) / shape
    nodes = (nodes - origin) / unit
    x = (x - origin) / unit
    nearest = KDTree(nodes.reshape(-1, d)).query(x)[1]
    position = np.column_stack(np.unravel_index(nearest, shape + 1)).astype(float)
    todo = np.arange(len(x))
    for count in range(100 + 2 * shape.max()):
        cell = np.clip(np.floor(position[todo]).astype(int), 0, shape - 1)
        local = np.clip(position[todo] - cell, 0, 1)
        mapped, jacobian = _map(nodes, cell, local)
        step = np.linalg.solve(jacobian, (x[todo] - mapped)[..., None])[..., 0]
        # Short steps, since a thin cell says little about its thick neighbours.
        reach = 1.0 if count < 10 else 0.5
        new = cell + local + np.clip(step, -reach, reach)
        moving = np.abs(new - position[todo]).max(axis=1, initial=0) > _CONVERGED
        position[todo] = new
        todo = todo[moving]
        if len(todo) == 0:
            break
    return position


def _map(nodes: Floats, cell: Integers, local: Floats) -> tuple[Floats, Floats]:
    """The points (n, d) and the Jacobians (n, d, d) at `local` coordinates in each `cell`."""
    d = nodes.shape[-1]
    x = np.zeros(local.shape)
    jacobian = np.zeros((*local.shape, d))
    for corner in product((0, 1), repeat=d):
        node = nodes[*(cell + corner).T]
        factors = np.where(corner, local, 1 - local)
        x += factors.prod(axis=1)[:, None] * node
        for k in range(d):
            slope = (2 * corner[k] - 1) * np.delete(factors, k, axis=1).prod(axis=1)
            jacobian[..., k] += slope[:, None] * node
    return x, jacobian
