"""A file of any known format as a `GridField`."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dolfinx_slgfem.io.fields.eclipse.facts import DeckFacts
from dolfinx_slgfem.io.fields.formats import read_grid
from dolfinx_slgfem.io.fields.grid import FileGrid, Request, Shape, box_of, shape_text
from dolfinx_slgfem.io.fields.parts import wanted_part
from dolfinx_slgfem.io.fields.phases import apply_phases, label_shares
from dolfinx_slgfem.io.fields.raw import checked_dtype
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.runtime.checks import integer, real_array
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["Reading", "load_field", "read_field"]


@dataclass(frozen=True)
class Reading:
    """A field, and what its file tells besides."""

    field: GridField
    placed: bool  # whether the file or the caller gave the bounds
    proportioned: bool  # whether the file gave the proportions of a cell
    shares: dict[str, float]  # of the cells, for each phase of segmented data
    deck: DeckFacts | None = None


def read_field(
    path: str | PathLike[str],
    *,
    shape: Sequence[int] | None = None,
    bounds: ArrayLike | None = None,
    layer: int | None = None,
    phases: Mapping[Any, ArrayLike] | None = None,
    array: str | None = None,
    dtype: DTypeLike | None = None,
    top_first: bool | None = None,
    voxel_size: ArrayLike | None = None,
    crop: Sequence[Sequence[int]] | None = None,
) -> GridField:
    """Read an image, a volume, an array, a table, a raster or an Eclipse deck, gzipped or not.

    The first row of an image or a table is the largest y. Pages and layers are z, the first at the
    lowest index. A 3D grid that is one cell thick loses that axis, and its tensor component.

    Args:
        path: The file, whose contents tell its format. Or a folder or a pattern of slices.
        shape: `(nx, ny)` or `(nx, ny, nz)`, where the file does not say.
        bounds: One `(low, high)` an axis. By default the file's own, else one unit a cell.
        layer: The z layer, counted from 1, to take as a 2D field.
        phases: The coefficient, a number or a tensor, for each grey value in the file, or for
            each range `(low, high)` of them, with both ends.
        array: The name of the array or column, in a file that has several.
        dtype: The type of a raw file's values, such as `"uint16"`, or `">u2"` if big-endian.
        top_first: Whether the file's first row is the largest y, if its format's rule is wrong.
        voxel_size: A cell's side, or one for each axis, instead of `bounds`.
        crop: One `(start, stop)` an axis: the cells to keep, as in a slice of `values`.

    Example:
        >>> np.savetxt("image.txt", [[0, 0, 255], [255, 255, 255]], fmt="%d")
        >>> image = slg.read_field("image.txt", phases={0: 0.1, 255: 40}, voxel_size=0.5)
        >>> image.values[:, -1]  # the first row is at the top
        array([ 0.1,  0.1, 40. ])
        >>> image.bounds
        ((0.0, 1.5), (0.0, 1.0))
    """
    return load_field(
        Path(path), shape, bounds, layer, phases, array, dtype, top_first, voxel_size, crop
    ).field


def load_field(
    path: Path,
    shape: Sequence[int] | None = None,
    bounds: ArrayLike | None = None,
    layer: int | None = None,
    phases: Mapping[Any, ArrayLike] | None = None,
    array: str | None = None,
    dtype: DTypeLike | None = None,
    top_first: bool | None = None,
    voxel_size: ArrayLike | None = None,
    crop: Sequence[Sequence[int]] | None = None,
) -> Reading:
    """Read a file as `read_field` does, and keep what else it tells."""
    with located(path), _warnings_about(path):
        size = None if shape is None else _checked_shape(shape)
        box = None if bounds is None else real_array("bounds", bounds)
        layer = None if layer is None else integer("layer", layer, 1)
        if not isinstance(array, str | None) or array == "":
            raise ValueError(f"array must be a name, not {array!r:.40}")
        if not isinstance(top_first, bool | np.bool_ | None):
            raise ValueError(f"top_first must be true or false, not {top_first!r:.40}")
        has_two_axes = len(size) == 2 if size else box is not None and box.size == 4
        request = Request(
            size,
            layer,
            array,
            None if dtype is None else checked_dtype(dtype),
            top_first,
            planar=layer is None and has_two_axes,
            placed=box is not None or voxel_size is not None,
            sized=voxel_size is not None,
            partial=layer is not None or crop is not None,
        )
        grid = read_grid(path, request)
        deck = grid.deck
        if size and [n for n in size if n > 1] != [n for n in grid.shape if n > 1]:
            raise ValueError(f"its shape is {shape_text(grid.shape)}, not {shape_text(size)}")
        grid = wanted_part(grid, layer, top_first, box, voxel_size, crop)
        Request().require_room(grid.values.shape, 8)
        values = _checked_values(grid.values)
        if phases is None:
            shares = label_shares(values) if values.ndim == grid.dimension else {}
            values = values.astype(np.float64, order="C", copy=not values.flags.writeable)
        else:
            values, shares = apply_phases(values, grid.dimension, phases)
        placed = request.placed or grid.bounds is not None or grid.nodes is not None
        return Reading(_field(values, grid), placed, grid.proportions is not None, shares, deck)


@contextmanager
def _warnings_about(path: Path) -> Iterator[None]:
    """Put the file's name before the warnings of a reading that succeeds."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for text, category in dict.fromkeys((Message(w.message), w.category) for w in caught or ()):
        warn(f"{path}: ", text, category=category)


def _checked_shape(shape: Sequence[int]) -> Shape:
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise ValueError(f"shape must be (nx, ny) or (nx, ny, nz), not {shape!r}")
    return tuple(integer("each entry of shape", n, 1) for n in shape)


def _checked_values(values: NDArray[Any]) -> NDArray[Any]:
    """The values, as a masked array only if some are masked. The others must be finite."""
    if not np.ma.is_masked(values):
        values = np.ma.getdata(values)
    elif np.ma.count(values) == 0:
        raise ValueError("none of its cells has a value")
    if values.dtype.kind != "f":
        return values
    finite = np.isfinite(np.ma.filled(values, 0))
    if not finite.all():
        cell = np.argwhere(~finite)[0]
        raise ValueError(f"the value at index {cell.tolist()} is {values[tuple(cell)]}")
    return values


def _field(values: NDArray[Any], grid: FileGrid) -> GridField:
    if grid.nodes is not None:
        return GridField(values, nodes=grid.nodes)
    if grid.bounds is not None:
        return GridField(values, grid.bounds)
    return GridField(
        values, box_of(grid.shape, 1 if grid.proportions is None else grid.proportions)
    )
