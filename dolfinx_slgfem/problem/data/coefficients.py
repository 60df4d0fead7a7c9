"""Users' data, in all its forms, as one value for each fine cell."""

from collections.abc import Callable, Mapping
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.facets import columns
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.tags import UNTAGGED, TagTable
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.problem.data.sampling import Cells, sample
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text, real_array
from dolfinx_slgfem.runtime.notices import Message, Remedy
from dolfinx_slgfem.runtime.parallel import together

__all__ = [
    "ByCell",
    "call_scalar",
    "call_vector",
    "cell_values",
    "check_on_fine_mesh",
    "coefficient_values",
    "reaction_values",
    "refuse",
    "scalar_values",
]

_SKEW = 1e-7  # how far a symmetric tensor may differ from its transpose, in its largest entry


class ByCell(NamedTuple):
    """Data that is by cell already: (cells, fine cells, ...)."""

    values: Floats


def coefficient_values(layout: Cells, data: Any, name: str = "coefficient") -> Floats:
    """By cell: a scalar, diagonal (d,) or tensor (d, d) in each fine cell. Collective.

    It is positive definite, or in a void all zero. Masked values make voids.
    """
    d = layout.dim
    values = cell_values(layout, name, data)
    shape = values.shape[2:]
    if shape not in ((), (d,), (d, d)):
        raise ValueError(f"{name} must be a scalar, or of shape ({d},) or ({d}, {d}), not {shape}")
    axes = tuple(range(2, values.ndim))
    if np.ma.is_masked(values):
        values = np.where(np.ma.getmaskarray(values).any(axes, keepdims=True), 0, values.data)
    values = np.ma.getdata(values)
    with together(layout.comm):
        refuse(layout, name, "is not finite", values, ~np.isfinite(values))
        least = values
        active = values.any(axes, keepdims=True)
        if shape == (d, d):
            size = np.abs(values).max(axis=(2, 3), keepdims=True) + np.finfo(float).tiny
            skew = abs(values - values.swapaxes(2, 3)) > _SKEW * size
            refuse(layout, name, "is not symmetric", values, skew)
            values = (values + values.swapaxes(2, 3)) / 2
            minors = [np.linalg.det((values / size)[..., :k, :k]) for k in range(1, d + 1)]
            least = np.min(minors, axis=0)[..., None, None]
        refuse(layout, name, "is not positive definite", values, active & (least <= 0))
    return values


def scalar_values(
    layout: Cells, name: str, data: Any, active: Mask | None = None, shape: tuple[int, ...] = ()
) -> Floats:
    """By cell: finite numbers of `shape` in each fine cell, and 0 unless `active`. Collective."""
    values = cell_values(layout, name, data)
    if values.shape[2:] != shape:
        wanted = f"of shape {shape}" if shape else "a scalar"
        raise ValueError(f"{name} must be {wanted}, not of shape {values.shape[2:]}")
    masked = np.ma.getmaskarray(values)
    values = np.ma.getdata(values)
    if active is not None:
        active = np.expand_dims(active, tuple(range(2, values.ndim)))
        masked = masked & active
        values = np.where(active, values, 0)
    with together(layout.comm):
        fault = "is masked (give it a value with numpy.ma.filled)"
        refuse(layout, name, fault, values, masked)
        refuse(layout, name, "is not finite", values, ~np.isfinite(values))
    return values


def reaction_values(layout: Cells, data: Any, active: Mask) -> Floats | None:
    """By cell: the reaction in each fine cell, or None if it is zero everywhere. Collective."""
    if isinstance(data, int | float) and data == 0:
        return None
    values = scalar_values(layout, "reaction", data, active)
    with together(layout.comm):
        refuse(layout, "reaction", "is negative", values, values < 0)
    return values if layout.comm.allreduce(int(values.any())) else None


def call_scalar(name: str, data: Any, x: Floats) -> Floats:
    """(...,): a number or a callable at the points (..., dim), checked to be finite."""
    values = real_array(name, data(columns(x)) if callable(data) else data)
    count = x.size // x.shape[-1]
    if values.shape not in ([(), (count,), (1, count)] if callable(data) else [()]):
        raise ValueError(
            Message(
                name,
                " must be a number, or a callable that returns one for each column of x, "
                f"but has shape {values.shape}",
            )
        )
    values = np.broadcast_to(values, (1, count)).reshape(x.shape[:-1])
    bad = ~np.isfinite(values)
    if bad.any():
        raise ValueError(
            Message(name, f" is not finite at {point_text(x[bad][0])}: {values[bad][0]}")
        )
    return values


def call_vector(name: str, data: Any, x: Floats, shape: tuple[int, ...]) -> Floats:
    """(..., components): numbers of `shape`, or a callable, at the points (..., dim).

    The number 0 stands for a vector of zeros.
    """
    if not shape:
        return call_scalar(name, data, x)[..., None]
    given = data(columns(x)) if callable(data) else data
    if isinstance(given, Real) and given == 0:
        return np.zeros((*x.shape[:-1], *shape))
    is_sequence = isinstance(given, list | tuple) or np.ndim(given) > 0
    if not is_sequence or len(given) != shape[0]:
        words = (
            f"a tuple of {shape[0]} numbers, or a callable that returns ({shape[0]}, n) for the n "
            "columns of x"
        )
        vector = Remedy("vector", shape[0], words)
        raise ValueError(Message(name, " must be ", vector, f", not {given!r:.60}"))
    rows = [(lambda _, row=row: row) if callable(data) else row for row in given]
    return np.stack([call_scalar(name, row, x) for row in rows], axis=-1)


def check_on_fine_mesh(layout: Overlay | Vectors, name: str, expression: Any) -> None:
    """Refuse a `Function`, UFL expression or form that lives on another mesh."""
    if any(d is not layout.fine.ufl_domain() for d in ufl.domain.extract_domains(expression)):
        raise ValueError(f"{name} must be defined on grids.fine, not on another mesh")


def refuse(layout: Cells, name: str, fault: str, values: Floats, bad: Mask) -> None:
    """Raise for the first fine cell that is `bad`, if this rank has one."""
    if bad.any():
        row, cell = np.argwhere(bad)[0, :2]
        x = layout.midpoints(row)[cell]
        raise ValueError(f"{name} {fault} at {point_text(x)}: {values[row, cell].tolist()}")


def cell_values(layout: Cells, name: str, data: Any) -> Floats:
    """(cells, fine cells, ...): `data` at the midpoints, masked where it is."""
    if isinstance(data, ByCell):
        return data.values
    if isinstance(data, GridField):
        values = sample(layout, name, data)
    elif isinstance(data, Mapping):
        values = np.repeat(_by_tag(layout, name, data), layout.cell_shape[1], 0)
    elif isinstance(data, ufl.core.expr.Expr):
        check_on_fine_mesh(layout, name, data)
        midpoint = basix.geometry(layout.fine.basix_cell()).mean(axis=0, keepdims=True)
        cells = np.arange(prod(layout.cell_shape), dtype=np.int32)
        values = fem.Expression(data, midpoint, comm=layout.comm).eval(layout.fine, cells)[:, 0]
    elif callable(data):
        values = _call(layout, name, data)
    elif isinstance(layout, VolumeMesh) and np.ndim(data):
        values = layout.from_grid(name, data)
    else:
        constant = real_array(name, data)
        if constant.size > 9:
            raise ValueError(
                f"{name} is an array of shape {constant.shape}: wrap it in a GridField"
            )
        values = np.full((prod(layout.cell_shape), *constant.shape), constant)
    return values.reshape(*layout.cell_shape, *values.shape[1:])


def _call(layout: Cells, name: str, function: Callable[[Floats], Any]) -> Floats:
    d = layout.dim
    x = layout.midpoints().reshape(-1, d)
    with together(layout.comm):
        given = function(columns(x))
        values = real_array(name, given.data if np.ma.isMaskedArray(given) else given)
        if np.ma.is_masked(given):
            values = np.ma.masked_array(values, given.mask)
        if values.ndim == 0:
            values = np.full(len(x), values)
        if values.shape[-1] != len(x):
            raise ValueError(
                f"{name} must return shape (n,), ({d}, n) or ({d}, {d}, n) for the n = {len(x)} "
                f"columns of x, not {values.shape}"
            )
    # `Function.interpolate` takes scalars as (1, n) too, and tensors flattened.
    shape = {(1,): (), (d * d,): (d, d)}.get(values.shape[:-1], values.shape[:-1])
    return values.transpose(-1, *range(values.ndim - 1)).reshape(len(x), *shape).copy()


def _keys_by_tag(tags: TagTable, name: str, table: Mapping[Any, Any]) -> dict[int, Any]:
    """The key of the table that holds for each cell tag. A set within another one wins."""
    sets = {key: set(tags.numbers(key, tags.dim)) for key in table}
    keys: dict[int, Any] = {}
    for key in sorted(sets, key=lambda key: len(sets[key])):
        for tag in sets[key]:
            first = keys.setdefault(tag, key)
            if first == key or sets[first] < sets[key]:
                continue
            if sets[first] == sets[key]:
                raise ValueError(
                    f"{name} gives the cell tag {tag} twice, the second time as {key!r}"
                )
            if not np.array_equal(table[first], table[key]):
                raise ValueError(f"{name} gives two values to what {first!r} and {key!r} share")
    return keys


def _tag_in_words(tags: TagTable, tag: int) -> str:
    groups = sorted(tags.names.items(), key=lambda group: np.size(group[1][1]))
    named = [f"{key!r} ({tag})" for key, (k, own) in groups if k == tags.dim and np.isin(tag, own)]
    return "cells without a tag" if tag == UNTAGGED else f"the cell tag {[*named, tag][0]}"


def _by_tag(layout: Cells, name: str, table: Mapping[Any, Any]) -> Floats:
    """(cells, ...): the table's values, each widened to the most general shape. Collective."""
    tags = layout.cell_tags
    d = layout.dim
    entries: dict[int, Floats] = {}
    for tag, key in _keys_by_tag(layout.tag_table, name, table).items():
        entries[tag] = real_array(f"{name}[{key!r}]", table[key])
        if entries[tag].shape not in ((), (d,), (d, d)):
            raise ValueError(f"{name}[{key!r}] must be a number, or of shape ({d},) or ({d}, {d})")
    missing = ~np.isin(tags, list(entries))
    with together(layout.comm):
        if missing.any():
            which = _tag_in_words(layout.tag_table, tags[missing.argmax()])
            x = point_text(layout.midpoints(missing.argmax()).mean(axis=0))
            raise ValueError(f"{name} has no value for {which}, as at {x}")
    ndim = max(value.ndim for value in entries.values())
    values = np.empty((len(tags), *(d,) * ndim))
    for tag, value in entries.items():
        values[tags == tag] = value * np.eye(d) if value.ndim < ndim == 2 else value
    return values
