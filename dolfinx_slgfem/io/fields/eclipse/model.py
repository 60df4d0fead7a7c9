"""The arrays of an Eclipse deck, the operations on them, and the field that they make."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.fields.grid import FileGrid, Shape, kept_axes, shape_text
from dolfinx_slgfem.io.fields.numbers import to_numbers
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.memory import require_memory

__all__ = ["OPERATIONS", "WHOLE", "Model"]

OPERATIONS: dict[str, Callable[..., NDArray[np.float64]]] = {
    "EQUALS": lambda _, b: b,
    "COPY": lambda _, b: b,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
}

type Box = tuple[slice, ...]
WHOLE: Box = (slice(None),) * 3


@dataclass
class Model:
    """The arrays of a deck, `[i, j, k]`, with NaN in the cells that have no value yet."""

    known_shape: Shape | None
    arrays: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    box: Box = WHOLE

    @property
    def shape(self) -> Shape:
        if self.known_shape is None:
            raise ValueError("no DIMENS comes before the data: give shape as (nx, ny, nz)")
        return self.known_shape

    def set_shape(self, keyword: str, record: Record) -> None:
        *sizes, _, radial = record.items(5)
        with located(record.place()):
            shape = tuple(_index(keyword, size) for size in sizes)
            if keyword == "SPECGRID" and (radial or "F").upper().startswith("T"):
                raise ValueError("SPECGRID declares a radial grid, which is not supported")
            given = self.known_shape or shape
            same = [n for n in given if n > 1] == [n for n in shape if n > 1]
            if not same or (self.arrays and given != shape):
                raise ValueError(f"{keyword} gives {shape_text(shape)}, not {shape_text(given)}")
        self.known_shape = shape

    def array(self, name: str) -> NDArray[np.float64]:
        if name not in self.arrays:
            what = f"a grid of {shape_text(self.shape)} cells"
            require_memory(120 * math.prod(self.shape), what, "crop or coarsen it")
            self.arrays[name] = np.full(self.shape, 1.0 if name in known.FACTORS else np.nan)
        return self.arrays[name]

    def make_box(self, items: list[str | None], default: Box) -> Box:
        box = []
        for axis, size in enumerate(self.shape):
            start, stop, _ = default[axis].indices(size)
            low, high = items[2 * axis : 2 * axis + 2]
            first = _index("a box", low) if low else start + 1
            last = _index("a box", high) if high else stop
            if not first <= last <= size:
                raise ValueError(f"a box from {first} to {last} does not fit in {size} cells")
            box.append(slice(first - 1, last))
        return tuple(box)

    def fill(self, keyword: str, record: Record) -> None:
        values, counts = record.runs()
        with located(record.place()):
            if keyword in known.VECTORS:
                target = np.moveaxis(self.array(keyword[:2]), "XYZ".index(keyword[1]), -1)
                shape: Shape = target.shape[-1:]
            else:
                target = self.array(keyword)[self.box]
                # The geometry may be given for the top layer alone.
                if keyword in known.GEOMETRY and sum(counts) == target[..., 0].size:
                    target = target[..., :1]
                shape = target.shape
            if sum(counts) != math.prod(shape):
                raise ValueError(
                    f"{keyword} has {sum(counts)} values, but {shape_text(shape)} cells need "
                    f"{math.prod(shape)}"
                )
        target[...] = np.repeat(values, counts).reshape(shape, order="F")

    def operate(self, keyword: str, record: Record, box: Box) -> Box:
        """Apply one record of EQUALS, COPY, ADD or MULTIPLY. Its box is the next one's default."""
        first, second, *limits = record.items(8)
        with located(record.place()):
            if first is None or second is None:
                raise ValueError(f"a record of {keyword} needs at least two items")
            box = self.make_box(limits, box)
            name = (second if keyword == "COPY" else first).upper()
            if name in known.UNUSED:
                return box
            if name not in known.ARRAYS:
                raise ValueError(known.refusal(name, "GRID") or f"{keyword} cannot set {name}")
            source = first.upper()
            if keyword != "EQUALS" and source not in self.arrays.keys() | known.FACTORS:
                raise ValueError(f"{keyword} uses {source}, for which no values were read")
            operand = (
                self.array(source)[box]
                if keyword == "COPY"
                else to_numbers([second], lambda _: keyword)
            )
            with np.errstate(over="ignore", invalid="ignore"):
                self.array(name)[box] = OPERATIONS[keyword](self.array(name)[box], operand)
        return box

    def grid(self, layer: int | None) -> FileGrid:
        names = [f"PERM{axis}" for axis in "XYZ"]
        if not (given := [name for name in names if name in self.arrays]):
            raise ValueError("it has none of the keywords PERMX, PERMY and PERMZ")
        axes = kept_axes(self.shape, layer)
        cells = (
            np.s_[...] if layer is None or layer > self.shape[2] else np.s_[..., layer - 1 : layer]
        )
        for name in known.FACTORS & self.arrays.keys():
            if (self.arrays[name][cells] != 1).any():
                raise ValueError(f"{name} is not 1 everywhere: {known.factor_refusal(name)}")
        for name in given if len(given) == 1 else [names[axis] for axis in axes]:
            if missing := np.isnan(self.array(name)[cells]).sum():
                raise ValueError(f"{name} has no value in {missing} cells: give it, or COPY it")
        if 2 in axes and "TOPS" in self.arrays and not _is_uniform(self.arrays["TOPS"][..., 0]):
            raise ValueError("TOPS varies, so the layers are not flat: choose one layer")
        bounds = self._bounds(axes)
        if len(given) == 1:
            return FileGrid(self.arrays[given[0]], 3, bounds)
        return FileGrid(np.stack([self.array(name) for name in names], axis=-1), 3, bounds)

    def _bounds(self, axes: list[int]) -> NDArray[np.float64] | None:
        names = {axis: f"D{'XYZ'[axis]}" for axis in axes}
        if not self.arrays.keys() & names.values():
            return None
        bounds = np.array([(0.0, 1.0)] * 3)
        for axis, name in names.items():
            if np.isnan(sizes := self.array(name)).all():
                raise ValueError(f"{name} is missing, while other cell sizes are given")
            if not _is_uniform(sizes) or np.nanmin(sizes) <= 0:
                remedy = ": choose one layer" if axis == 2 else ""
                raise ValueError(f"{name} must be one positive size for all cells{remedy}")
            bounds[axis, 1] = self.shape[axis] * float(np.nanmax(sizes))
        return bounds


def _is_uniform(values: NDArray[np.float64]) -> bool:
    given = values[~np.isnan(values)]
    return np.allclose(given, given[:1], rtol=1e-5, atol=0)


def _index(what: str, item: str | None) -> int:
    if item is None or not re.fullmatch(r"0*[1-9][0-9]{0,17}", item):
        raise ValueError(f"{what} needs positive integers, not {item or 'a default'!r:.40}")
    return int(item)
