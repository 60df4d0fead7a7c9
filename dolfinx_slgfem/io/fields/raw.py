"""Fields that are one block of binary numbers."""

import math
from typing import Any

import numpy as np

from dolfinx_slgfem.io.fields.grid import DTYPE, SHAPE, FileGrid, Request, from_sequence, shape_text
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["checked_dtype", "read_raw"]


def checked_dtype(dtype: Any) -> np.dtype[Any]:
    """The type of a raw file's values. It is little-endian unless it says otherwise."""
    try:
        checked = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        checked = np.dtype(object)
    # C's float has four bytes and NumPy's eight, and the like holds for int.
    if checked.kind not in "biuf" or (isinstance(dtype, str) and dtype in ("float", "int")):
        raise ValueError(
            f"dtype must be a type such as uint8, int16, float32 or >u2, not {dtype!r:.40}"
        )
    return checked.newbyteorder("<") if checked.byteorder == "=" else checked


def read_raw(data: bytes, request: Request) -> FileGrid:
    """The grid of values with x fastest. With one byte a cell, their type need not be given."""
    if request.shape is None:
        raise ValueError(
            Message(f"its {len(data)} bytes have no header: give ", SHAPE, ", and ", DTYPE)
        )
    cells = math.prod(request.shape)
    dtype = request.dtype or np.dtype(np.uint8)
    if len(data) != cells * dtype.itemsize:
        fitting = {1: "uint8", 2: "uint16 or int16", 4: "float32 or int32", 8: "float64"}
        kinds = next((text for size, text in fitting.items() if size * cells == len(data)), None)
        raise ValueError(
            Message(
                f"it has {len(data)} bytes, but ",
                SHAPE,
                f" {shape_text(request.shape)} needs {cells * dtype.itemsize} as {dtype}",
                f": give dtype, such as {kinds}" if kinds else ". Is it truncated, or shape wrong?",
            )
        )
    request.require_room(request.shape, dtype.itemsize)
    return from_sequence(np.frombuffer(data, dtype), request.shape)
