"""The arrays and the settings of an Eclipse deck."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.runs import Runs, read_runs
from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.fields.grid import SHAPE, Shape, shape_text
from dolfinx_slgfem.io.fields.text.numbers import is_number, to_numbers
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["WHOLE", "Box", "Model", "index", "number"]

type Box = tuple[slice, ...]
WHOLE: Box = (slice(None),) * 3

# The bytes that a cell takes while the field is made, without and with corner points.
_CELL_BYTES = 300
_CORNER_POINT_BYTES = 700


@dataclass
class Model:
    """What a deck has said so far."""

    known_shape: Shape | None
    # `[i, j, k]`, with NaN in the cells that have no value yet
    arrays: dict[str, Floats] = field(default_factory=dict)
    # COORD, ZCORN and DEPTHZ, in the shapes of `_shape_of`
    points: dict[str, Floats] = field(default_factory=dict)
    # the multipliers that later keywords multiply and do not replace
    settled: dict[str, Floats] = field(default_factory=dict)
    # the arrays, such as TRANX, that hold values which were computed from the others
    computed: set[str] = field(default_factory=set)
    settings: dict[str, Record] = field(default_factory=dict)
    units: str | None = None  # the system, such as FIELD
    box: Box = WHOLE
    warnings: list[str] = field(default_factory=list)

    @property
    def shape(self) -> Shape:
        if self.known_shape is None:
            raise ValueError(
                Message("no DIMENS comes before the data: give ", SHAPE, " as (nx, ny, nz)")
            )
        return self.known_shape

    def set_shape(self, keyword: str, record: Record) -> None:
        *sizes, reservoirs, radial = record.items(5)
        with located(record.place()):
            shape = tuple(index(keyword, size) for size in sizes)
            if keyword == "SPECGRID" and (radial or "F").upper().startswith("T"):
                raise ValueError("SPECGRID declares a radial grid, which is not supported")
            if keyword == "SPECGRID" and (reservoirs or "").isdecimal() and number(reservoirs) > 1:
                raise ValueError("SPECGRID declares several reservoirs, which is not supported")
            given = self.known_shape or shape
            same = [n for n in given if n > 1] == [n for n in shape if n > 1]
            if not same or ((self.arrays or self.points) and given != shape):
                raise ValueError(f"{keyword} gives {shape_text(shape)}, not {shape_text(given)}")
            self.known_shape = shape
            self._require_memory()

    def setting(self, keyword: str, item: int, default: float) -> float:
        """A number in one of `known.SETTINGS`. Items are counted from 0."""
        if keyword not in self.settings:
            return default
        with located(f"{self.settings[keyword].place()}: {keyword}"):
            return number(self.settings[keyword].items(item + 1)[item], default)

    def array(self, name: str) -> Floats:
        if name not in self.arrays:
            self._require_memory()
            default = 1.0 if name in known.ONES else np.nan
            self.arrays[name] = np.full(self.shape, default, order="F")
        return self.arrays[name]

    def make_box(self, items: list[str | None], previous: Box) -> Box:
        """With no limit given, the previous box. Else a missing limit is that of the grid."""
        if not any(items):
            return previous
        box = []
        for axis, size in enumerate(self.shape):
            low, high = items[2 * axis : 2 * axis + 2]
            first = index("a box", low) if low else 1
            last = index("a box", high) if high else size
            if not first <= last <= size:
                raise ValueError(f"a box from {first} to {last} does not fit in {size} cells")
            box.append(slice(first - 1, last))
        return tuple(box)

    def fill(self, keyword: str, record: Record) -> None:
        """Take the record as the values of an array, in the current box."""
        runs = read_runs(record)
        hint = ". A comma separates values: write decimals with a point"
        with located(record.place()):
            self.put(keyword, runs, hint if "," in record.text else "")

    def put(self, keyword: str, runs: Runs, hint: str = "") -> None:
        """Like `fill`, from numbers. The `hint` ends the message if their count is wrong."""
        shape = self._shape_of(keyword)
        layers = runs.size / math.prod(shape[:2])
        if keyword in known.GEOMETRY and layers.is_integer() and 0 < layers < shape[2]:
            shape = (*shape[:2], int(layers))
        if runs.size != math.prod(shape):
            cells = self.shape if keyword in known.SHAPED else shape
            raise ValueError(
                f"{keyword:.40} has {runs.size:.15g} values, but {shape_text(cells)} cells "
                f"need {math.prod(shape)}{hint}"
            )
        self._require_memory(keyword)
        values = runs.expanded().reshape(shape, order="F")
        if keyword in ("COORD", "ZCORN", "DEPTHZ"):
            self.points[keyword] = values
        elif keyword in known.SHAPED:
            np.moveaxis(self.array(keyword[:2]), "XYZ".index(keyword[1]), -1)[...] = values
        else:
            target = self.array(keyword)[self.box][..., : shape[2]]
            np.copyto(target, values, where=~np.isnan(values))
            if keyword in known.FILLED_DOWN and not self.box[2].start:
                columns = self.array(keyword)[self.box[:2]]
                np.copyto(columns, values[..., :1], where=np.isnan(columns))

    def settle_multipliers(self) -> None:
        """End a section: the multipliers of the next one act on top of these."""
        for name in known.MULTIPLIERS & self.arrays.keys():
            self.settled[name] = self.settled.get(name, 1.0) * self.arrays.pop(name)

    def _shape_of(self, keyword: str) -> Shape:
        nx, ny, nz = self.shape
        box = tuple(len(range(n)[part]) for n, part in zip(self.shape, self.box, strict=True))
        return {
            "DXV": (nx,),
            "DYV": (ny,),
            "DZV": (nz,),
            "DEPTHZ": (nx + 1, ny + 1),
            "COORD": (3, 2, nx + 1, ny + 1),
            "ZCORN": (2, nx, 2, ny, 2, nz),
        }.get(keyword, box)

    def _require_memory(self, keyword: str = "") -> None:
        corners = "ZCORN" in (keyword, *self.points)
        size = (_CORNER_POINT_BYTES if corners else _CELL_BYTES) + 8 * len(self.arrays)
        what = f"a grid of {shape_text(self.shape)} cells"
        require_memory(size * math.prod(self.shape), what, "crop or coarsen it")


def index(what: str, item: str | None) -> int:
    """An item that counts from 1."""
    if item is None or not re.fullmatch(r"0*[1-9][0-9]{0,17}", item):
        raise ValueError(f"{what} needs positive integers, not {item or 'a default'!r:.40}")
    return int(item)


def number(item: str | None, default: float | None = None) -> float:
    """An item that is a finite number, or left to its default if it has one."""
    if item is None and default is not None:
        return default
    if item is None or not is_number(item):
        raise ValueError(f"a number is needed, not {item or 'a default'!r:.40}")
    return float(to_numbers([item], str)[0])
