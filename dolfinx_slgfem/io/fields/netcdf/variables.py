"""A variable of a NetCDF or HDF5 file, and the values that its attributes make of the stored ones.

The rules are those of the CF conventions, sections 2.5.1 and 8.1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import Request, Shape
from dolfinx_slgfem.io.fields.marks import is_marked, rescaled
from dolfinx_slgfem.io.fields.text.numbers import to_numbers
from dolfinx_slgfem.runtime.arrays import Mask

__all__ = ["DEFAULT_FILLS", "Dimension", "Variable", "choose_variable"]

# What NetCDF leaves in cells that were never written, by type. Bytes have no such mark.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@dataclass(frozen=True)
class Dimension:
    """What a file calls one axis of a variable. Either text may be empty."""

    name: str
    coordinate: str  # the variable that holds its coordinates, if that exists


@dataclass(frozen=True)
class Variable:
    """An array of real numbers, which is loaded on request."""

    shape: Shape
    dtype: np.dtype[Any]
    dimensions: list[Dimension]
    attributes: Mapping[str, Any]
    load: Callable[[], NDArray[Any]]
    default_fill: float | None  # marks missing values if there is no `_FillValue`

    def text(self, key: str) -> str:
        """An attribute as text. It is empty if the variable has none of that name."""
        words = np.ravel(self.attributes.get(key, "")).tolist()
        texts = (w.decode(errors="replace") if isinstance(w, bytes) else w for w in words)
        return " ".join(text for text in texts if isinstance(text, str)).strip()

    def numbers(self, key: str) -> NDArray[Any]:
        """An attribute as a list of numbers. It is empty if the variable has none of that name."""
        numbers = np.ravel(self.attributes.get(key, []))
        if numbers.dtype.kind not in "biuf":
            words = self.text(key).lower().replace("nan", "").split()
            return to_numbers(words, lambda _: f"its attribute {key}")
        return self._with_sign(numbers) if numbers.dtype.str[1:] == self.dtype.str[1:] else numbers

    def values(self) -> NDArray[Any]:
        """The unpacked values, as a masked array if some are missing."""
        stored = self._with_sign(self.load())
        scale = next(iter(self.numbers("scale_factor")), 1)
        offset = next(iter(self.numbers("add_offset")), 0)
        values = rescaled(stored, scale, offset)
        missing = self._is_marked(stored) | self._is_invalid(stored, values)
        return np.ma.array(values, mask=missing) if missing.any() else values

    def _with_sign(self, array: NDArray[Any]) -> NDArray[Any]:
        """NetCDF-3 has no unsigned types, and marks their values with `_Unsigned`."""
        if array.dtype.kind == "i" and self.text("_Unsigned").lower() == "true":
            return array.view(array.dtype.str.replace("i", "u"))
        return array

    def _is_marked(self, stored: NDArray[Any]) -> Mask:
        marks = [*self.numbers("_FillValue").tolist(), *self.numbers("missing_value").tolist()]
        if marks or any(dimension.name for dimension in self.dimensions):
            marks.append(np.nan)
        missing = np.zeros(stored.shape, bool)
        for mark in marks:
            missing |= is_marked(stored, mark)
        if "_FillValue" not in self.attributes and self.default_fill is not None:
            missing |= stored.view(self.dtype) == self.dtype.type(self.default_fill)
        return missing

    def _is_invalid(self, stored: NDArray[Any], values: NDArray[Any]) -> Mask:
        """Where the values leave their valid range."""
        ends = self.numbers("valid_range")
        limits = [
            (np.less, ends[:1] if len(ends) == 2 else self.numbers("valid_min")),
            (np.greater, ends[1:] if len(ends) == 2 else self.numbers("valid_max")),
        ]
        invalid = np.zeros(stored.shape, bool)
        for is_beyond, limit in limits:
            if len(limit) == 0:
                continue
            if stored.dtype.kind == "f":
                with np.errstate(over="ignore"):
                    invalid |= is_beyond(stored, limit.astype(stored.dtype)[0])
            else:  # floats beside packed integers are in the unpacked unit
                invalid |= is_beyond(values if limit.dtype.kind == "f" else stored, limit[0])
        return invalid


def choose_variable(variables: Mapping[str, Variable], request: Request) -> str:
    """The name of the field. The coordinates and cell bounds of other variables are no rivals."""
    helpers = {
        name
        for variable in variables.values()
        for key in ("bounds", "coordinates", "climatology")
        for name in variable.text(key).split()
    }
    shapes = {
        name: variable.shape
        for name, variable in variables.items()
        if np.prod(variable.shape, dtype=float) > 1
        and (request.array or name.rpartition("/")[2] not in helpers)
    }
    name = request.choose_grid(shapes)
    request.require_room(shapes[name], variables[name].dtype.itemsize)
    return name
