"""A file of any known format as a `GridField`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dolfinx_slgfem.io.fields.arrays import read_npy, read_npz
from dolfinx_slgfem.io.fields.eclipse.read import is_deck, read_deck
from dolfinx_slgfem.io.fields.grid import FileGrid, Shape, kept_axes, shape_text
from dolfinx_slgfem.io.fields.images import is_image, read_image
from dolfinx_slgfem.io.fields.tables import read_table
from dolfinx_slgfem.io.files import decode, is_text, located, read_bytes
from dolfinx_slgfem.problem.field import GridField
from dolfinx_slgfem.runtime.checks import integer, real_array

__all__ = ["Reading", "load_field", "read_field"]


class Reading(NamedTuple):
    """A field, and what its file tells besides."""

    field: GridField
    placed: bool  # whether the file or the caller gave the bounds


def read_field(
    path: str | PathLike[str],
    *,
    shape: Sequence[int] | None = None,
    bounds: ArrayLike | None = None,
    layer: int | None = None,
    phases: Mapping[Any, ArrayLike] | None = None,
) -> GridField:
    """Read a NumPy array, a text table, an image, SPE10's file or an Eclipse deck, gzipped or not.

    The first row of an image or a table is the largest y. Pages and layers are z, the first at the
    lowest index. A 3D grid that is one cell thick loses that axis, and its tensor component.

    Args:
        path: The file. Its contents tell its format.
        shape: `(nx, ny)` or `(nx, ny, nz)`, where the file does not say.
        bounds: One `(low, high)` an axis. By default the file's own, else one unit a cell.
        layer: The z layer, counted from 1, to take as a 2D field.
        phases: The coefficient, a number or a tensor, for each grey value in the file.
    """
    return load_field(Path(path), shape, bounds, layer, phases)[0]


def load_field(
    path: Path,
    shape: Sequence[int] | None,
    bounds: ArrayLike | None,
    layer: int | None,
    phases: Mapping[Any, ArrayLike] | None,
) -> Reading:
    """What `read_field` gives, and whether its bounds come from the caller or the file."""
    with located(path):
        size = None if shape is None else _checked_shape(shape)
        box = None if bounds is None else real_array("bounds", bounds)
        layer = None if layer is None else integer("layer", layer, 1)
        planar = layer is None and (len(size) == 2 if size else box is not None and box.size == 4)
        grid = _read_grid(path, size, layer, planar)
        if size and [n for n in size if n > 1] != [n for n in grid.shape if n > 1]:
            raise ValueError(f"its shape is {shape_text(grid.shape)}, not {shape_text(size)}")
        axes = kept_axes(grid.shape, layer)
        values = _select(grid, axes, layer)
        if not np.isfinite(values).all():
            cell = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(f"the value at index {cell.tolist()} is {values[tuple(cell)]}")
        if phases is not None:
            values = _apply_phases(values, len(axes), phases)
        box = grid.bounds if box is None else box
        if box is None:
            return Reading(GridField(values, [(0, grid.shape[axis]) for axis in axes]), False)
        box = box[axes] if box.shape == (grid.dimension, 2) else box
        if box.shape != (len(axes), 2):
            raise ValueError(f"bounds must hold a (low, high) for each of its {len(axes)} axes")
        return Reading(GridField(values, box), True)


def _checked_shape(shape: Sequence[int]) -> Shape:
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise ValueError(f"shape must be (nx, ny) or (nx, ny, nz), not {shape!r}")
    return tuple(integer("each entry of shape", n, 1) for n in shape)


def _read_grid(path: Path, shape: Shape | None, layer: int | None, planar: bool) -> FileGrid:
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, shape, planar)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(data, shape, planar)
    if is_image(data):
        return read_image(data)
    if not is_text(data):
        raise ValueError("it is binary, but neither a NumPy array nor an image, or it is damaged")
    text = decode(data)
    return read_deck(path, text, shape, layer) if is_deck(path, text) else read_table(text, shape)


def _select(grid: FileGrid, axes: list[int], layer: int | None) -> NDArray[np.float64]:
    """The values on the given axes, with the tensor components of those axes."""
    index = integer("layer", layer or 1, 1, (*grid.shape, 1)[2]) - 1
    values = grid.values
    if len(axes) < grid.dimension:
        values = values[tuple(slice(None) if axis in axes else index for axis in range(3))]
        for tensor_axis in range(2, values.ndim):
            values = values.take(axes, axis=tensor_axis)
    return np.ascontiguousarray(values)


def _apply_phases(
    values: NDArray[np.float64], d: int, phases: Mapping[Any, ArrayLike]
) -> NDArray[np.float64]:
    if not isinstance(phases, Mapping) or not phases:
        raise ValueError(f"phases must map grey values to coefficients, not be {phases!r:.80}")
    if values.ndim > d:
        raise ValueError("phases needs one grey value a cell, but the file holds tensors")
    greys = real_array("the grey values of phases", list(phases))
    found = np.unique(values)
    if len(missing := found[~np.isin(found, greys)]):
        listed = ", ".join(f"{grey:.17g}" for grey in missing[:12])
        more = (
            f" and {len(missing) - 12} more. Is the image segmented?" if len(missing) > 12 else ""
        )
        raise ValueError(f"phases leaves out the grey values {listed}{more}")
    entries = [real_array(f"phase {grey}", entry) for grey, entry in phases.items()]
    if any(e.shape not in ((), (d,), (d, d)) or not np.isfinite(e).all() for e in entries):
        raise ValueError(f"each phase needs a finite number, {d} of them, or a {d} x {d} matrix")
    rank = max(entry.ndim for entry in entries)
    if rank > 0:
        entries = [np.full(d, entry) if entry.ndim == 0 else entry for entry in entries]
    if rank > 1:
        entries = [np.diag(entry) if entry.ndim == 1 else entry for entry in entries]
    order = np.argsort(greys)
    return np.array(entries)[order][np.searchsorted(greys[order], values)]
