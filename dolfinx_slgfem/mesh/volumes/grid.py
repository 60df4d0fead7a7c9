"""The cells of a `GridField` as finite volumes."""

from itertools import product
from math import prod

import numpy as np

from dolfinx_slgfem.mesh.grids.field import GridField, planes_of
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.geometry import bulk_volumes, half_conductances
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["volumes_of_field"]


def volumes_of_field(field: GridField) -> Volumes:
    """Its values are the permeabilities, and a cell in which they are zero or masked is inactive.

    All of a cell is pore space.
    """
    dim = len(field.bounds)
    shape = field.values.shape[:dim]
    permeabilities = _diagonals(field).reshape(-1, dim, order="F")
    numbers = np.flatnonzero(permeabilities.any(axis=1))
    if len(numbers) == 0:
        raise ValueError("the medium is zero or masked everywhere")
    places = np.array(np.unravel_index(numbers, shape, order="F"))
    permeabilities = permeabilities[numbers]
    nodes = _nodes(field)
    offsets = np.array(list(product((0, 1), repeat=dim)))[:, ::-1]
    corners = np.stack([nodes[*(places + offset[:, None])] for offset in offsets], axis=1)

    rows = np.full(prod(shape), -1)
    rows[numbers] = np.arange(len(numbers))
    sides = np.full((len(numbers), 2 * dim), -1, dtype=np.int8)
    connections = []
    for axis in range(dim):
        is_last = places[axis] == shape[axis] - 1
        is_mirrored = np.diff(nodes[..., axis], axis=axis).mean() < 0
        sides[places[axis] == 0, 2 * axis] = 2 * axis + is_mirrored
        sides[is_last, 2 * axis + 1] = 2 * axis + 1 - is_mirrored
        first = np.flatnonzero(~is_last)
        second = rows[numbers[first] + prod(shape[:axis])]
        pairs = np.column_stack([first, second])[second >= 0]
        connections.append(_connected(corners, permeabilities[:, axis], axis, pairs))
    pairs, transmissibilities, shares = map(np.concatenate, zip(*connections, strict=True))
    return Volumes(
        shape=shape,
        numbers=numbers,
        corners=corners,
        sides=sides,
        permeabilities=permeabilities,
        net_to_gross=np.ones(len(numbers)),
        pore_volumes=bulk_volumes(corners),
        pairs=pairs,
        transmissibilities=transmissibilities,
        shares=shares,
    )


def _connected(
    corners: Floats, permeabilities: Floats, axis: int, pairs: Integers
) -> tuple[Integers, Floats, Floats]:
    """Those `pairs` of neighbours along `axis` that conduct, with transmissibilities and shares."""
    first = (permeabilities * half_conductances(corners, 2 * axis + 1))[pairs[:, 0]]
    second = (permeabilities * half_conductances(corners, 2 * axis))[pairs[:, 1]]
    conducts = (first > 0) & (second > 0)
    first = first[conducts]
    second = second[conducts]
    shares = second / (first + second)
    return pairs[conducts], first * shares, shares


def _nodes(field: GridField) -> Floats:
    if field.nodes is not None:
        return field.nodes
    return np.stack(np.meshgrid(*planes_of(field) or (), indexing="ij"), axis=-1)


def _diagonals(field: GridField) -> Floats:
    """(nx, ny[, nz], d): the values along the grid's directions, and zero where any is masked."""
    dim = len(field.bounds)
    shape = field.values.shape[:dim]
    is_masked = np.ma.getmaskarray(field.values).reshape(*shape, -1).any(axis=-1)
    values = np.where(is_masked[..., None], 0, np.ma.getdata(field.values).reshape(*shape, -1))
    _refuse(~np.isfinite(values), "is not finite")
    if field.values.ndim == dim + 2:
        is_diagonal = np.eye(dim, dtype=bool).ravel()
        is_skew = (values != 0) & (~is_diagonal | (planes_of(field) is None))
        _refuse(is_skew, "is a full tensor, which two-point fluxes cannot follow,")
        values = values[..., is_diagonal]
    _refuse(values < 0, "is negative")
    return np.broadcast_to(values, (*shape, dim))


def _refuse(is_wrong: Mask, fault: str) -> None:
    if is_wrong.any():
        cell = np.argwhere(is_wrong)[0, :-1].tolist()
        raise ValueError(f"the medium {fault} in the cell {cell}")
