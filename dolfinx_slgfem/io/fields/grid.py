"""What each reader of fields is asked and returns, and the rules on shapes that they share."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dolfinx_slgfem.io.fields.eclipse.facts import DeckFacts
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.notices import Message, Remedy

__all__ = [
    "ARRAY",
    "DTYPE",
    "LAYER",
    "SHAPE",
    "FileGrid",
    "Request",
    "Shape",
    "box_of",
    "from_pages",
    "from_sequence",
    "kept_axes",
    "require_real",
    "shape_text",
]

type Shape = tuple[int, ...]

# For messages: the arguments that supply what a sound file does not say.
ARRAY = Remedy("file key", "array", "array")
DTYPE = Remedy("file key", "dtype", "dtype")
LAYER = Remedy("file key", "layer", "layer")
SHAPE = Remedy("file key", "shape", "shape")


@dataclass(frozen=True)
class FileGrid:
    """A field as its file has it, before a layer is chosen or an axis dropped."""

    # `dimension` grid axes, then up to two tensor axes. Of any real type, and perhaps masked.
    values: NDArray[Any]
    dimension: int
    bounds: Floats | None = None  # (dimension, 2), if the file has them
    nodes: Floats | None = None  # (nx + 1, ny + 1[, nz + 1], dimension), if uneven
    proportions: Floats | None = None  # a cell's sides, if the file has them but no bounds
    top_first: bool = False  # whether the file's first row has become the largest y
    deck: DeckFacts | None = None

    @property
    def shape(self) -> Shape:
        return self.values.shape[: self.dimension]


@dataclass(frozen=True)
class Request:
    """What the caller of `read_field` says about the file."""

    shape: Shape | None = None
    layer: int | None = None
    array: str | None = None
    dtype: np.dtype[Any] | None = None
    top_first: bool | None = None
    planar: bool = False  # the field has two axes
    placed: bool = False  # its bounds or its voxel size are given
    sized: bool = False  # its voxel size is given
    partial: bool = False  # only a layer or a crop of it is wanted

    def cell_bytes(self, itemsize: int) -> int:
        """The memory for one stored value. Only the part that is wanted becomes floating point."""
        return 3 * itemsize if self.partial else 24

    def require_room(self, shape: Shape, itemsize: int) -> None:
        """Refuse an array that does not fit in memory."""
        size = self.cell_bytes(itemsize) * math.prod(map(int, shape))
        require_memory(size, f"an array of {shape_text(shape)} values", "crop or coarsen it")

    @property
    def takes_layers(self) -> bool:
        """Whether the caller chooses a layer, or says by a shape that the third axis is z."""
        return self.layer is not None or len(self.shape or ()) == 3

    def require_layers(self, kind: str, shape: list[int]) -> None:
        """Refuse a third axis of another `kind` than slices, unless the caller takes it for z."""
        if not self.takes_layers:
            raise ValueError(
                Message(
                    f"its layers are {kind}, not slices: choose one with ",
                    LAYER,
                    f", or give shape = {shape} if they are z after all",
                )
            )

    def choose(self, names: Iterable[str]) -> str:
        """The array that the caller names, or else the only one, or the one called `values`."""
        names = list(names)
        if not names:
            raise ValueError("it holds no array of numbers that could be a field")
        wanted = (self.array or "values").strip("/")
        found = (
            [name for name in names if name == wanted]
            or [name for name in names if wanted.lower() in (name.lower(), _leaf(name).lower())]
            or ([] if self.array else names)
        )
        if len(found) == 1:
            return found[0]
        listed = ", ".join(name[:60] for name in names[:20]) + (", ..." if names[20:] else "")
        if self.array and not found:
            raise ValueError(f"it has no array {self.array!r:.60}, only {listed}")
        raise ValueError(Message(f"it holds the arrays {listed}: choose one with ", ARRAY))

    def choose_grid(self, shapes: Mapping[str, Shape]) -> str:
        """Choose among arrays of these shapes. Beside a grid, a list is no rival."""
        grids = [name for name, shape in shapes.items() if math.prod(shape) > max(shape)]
        return self.choose(shapes if self.array or not grids else grids)


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def shape_text(shape: Shape) -> str:
    """A shape, as messages write it."""
    return " x ".join(map(str, shape))


def require_real(dtype: np.dtype[Any]) -> None:
    """Refuse values that are no real numbers."""
    if dtype.kind not in "biuf":
        raise ValueError(f"its values have the type {dtype}, and a field needs real numbers")


def kept_axes(shape: Shape, layer: int | None) -> list[int]:
    """The axes that remain once a layer is chosen, or the last axis one cell thick is dropped."""
    axes = list(range(len(shape)))
    thin = [axis for axis in axes if shape[axis] == 1]
    if len(shape) == 3 and (layer is not None or thin):
        axes.remove(2 if layer is not None else thin[-1])
    return axes


def box_of(shape: Shape, sides: ArrayLike, corner: ArrayLike = 0) -> Floats:
    """The bounds of `shape` cells with these sides, from the lowest corner on."""
    low = np.full(len(shape), corner, float)
    return np.column_stack([low, low + np.multiply(shape, sides)])


def from_pages(pages: NDArray[Any]) -> FileGrid:
    """The grid of `pages[page, row, column]`, whose first row is the largest y."""
    values = pages[:, ::-1].T
    if len(pages) > 1:
        return FileGrid(values, 3, top_first=True)
    return FileGrid(values[:, :, 0], 2, top_first=True)


def from_sequence(values: NDArray[Any], shape: Shape | None) -> FileGrid:
    """The grid of values listed with x fastest: one block, or one for each axis of a tensor."""
    if shape is None:
        raise ValueError(
            Message(
                f"its {len(values)} values stand in one list: give ",
                SHAPE,
                " as (nx, ny) or (nx, ny, nz)",
            )
        )
    cells = math.prod(shape)
    d = len(shape)
    if len(values) not in (cells, d * cells):
        hint = ". Is the file truncated?" if len(values) < d * cells else ""
        raise ValueError(
            f"it has {len(values)} values, but shape {shape_text(shape)} needs {cells}, "
            f"or {d * cells} for a diagonal tensor{hint}"
        )
    return FileGrid(values.reshape(shape if len(values) == cells else (*shape, d), order="F"), d)
