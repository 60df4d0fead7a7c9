"""What each reader of fields returns, and the rules on shapes that they share."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

__all__ = ["FileGrid", "Shape", "from_pages", "from_sequence", "kept_axes", "shape_text"]

type Shape = tuple[int, ...]


@dataclass(frozen=True)
class FileGrid:
    """A field as its file has it, before a layer is chosen or an axis dropped."""

    values: NDArray[np.float64]  # `dimension` grid axes, then up to two tensor axes
    dimension: int
    bounds: NDArray[np.float64] | None = None  # (dimension, 2), if the file has them
    nodes: NDArray[np.float64] | None = None  # (nx + 1, ny + 1[, nz + 1], dimension), if uneven

    @property
    def shape(self) -> Shape:
        return self.values.shape[: self.dimension]


def shape_text(shape: Shape) -> str:
    """A shape, as messages write it."""
    return " x ".join(map(str, shape))


def kept_axes(shape: Shape, layer: int | None) -> list[int]:
    """The axes that remain once a layer is chosen, or the last axis one cell thick is dropped."""
    axes = list(range(len(shape)))
    thin = [axis for axis in axes if shape[axis] == 1]
    if len(shape) == 3 and (layer is not None or thin):
        axes.remove(2 if layer is not None else thin[-1])
    return axes


def from_pages(pages: NDArray[np.float64]) -> FileGrid:
    """The grid of `pages[page, row, column]`, whose first row is the largest y."""
    values = pages[:, ::-1].T
    return FileGrid(values, 3) if len(pages) > 1 else FileGrid(values[:, :, 0], 2)


def from_sequence(values: NDArray[np.float64], shape: Shape | None) -> FileGrid:
    """The grid of values listed with x fastest: one block, or one for each axis of a tensor."""
    if shape is None:
        raise ValueError(
            f"its {len(values)} values stand in one list: give shape as (nx, ny) or (nx, ny, nz)"
        )
    cells, d = math.prod(shape), len(shape)
    if len(values) not in (cells, d * cells):
        hint = ". Is the file truncated?" if len(values) < d * cells else ""
        raise ValueError(
            f"it has {len(values)} values, but shape {shape_text(shape)} needs {cells}, "
            f"or {d * cells} for a diagonal tensor{hint}"
        )
    return FileGrid(values.reshape(shape if len(values) == cells else (*shape, d), order="F"), d)
