"""The block of values that follows a volume's header, or that lies in a file beside it."""

import bz2
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import Shape, shape_text
from dolfinx_slgfem.io.fields.images.pages import grey
from dolfinx_slgfem.io.fields.text.numbers import to_numbers
from dolfinx_slgfem.io.files import decode, foreign_reader
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = [
    "binary_values",
    "file_beside",
    "header_integers",
    "header_numbers",
    "on_grid",
    "text_values",
    "unpacked",
    "with_components",
]


def header_numbers(text: str, key: str, count: int | None = None) -> Floats:
    """The numbers of a header's entry, of which there must be `count` if that is given."""
    numbers = to_numbers(re.findall(r"[^\s(),]+", text), lambda _: f"'{key}' in its header")
    if count not in (None, len(numbers)):
        raise ValueError(f"'{key}' in its header has {len(numbers)} numbers, not {count}")
    return numbers


def header_integers(text: str, key: str) -> list[int]:
    """The whole numbers of a header's entry. There is at least one."""
    if not re.fullmatch(r"(-?[0-9]{1,18}(\s+|$))+", text):
        raise ValueError(f"'{key}' in its header needs whole numbers, not {text!r:.40}")
    return [int(word) for word in text.split()]


def file_beside(header: Path, name: str) -> Path:
    """The data file that a header names."""
    path = header.parent / name.replace("\\", "/")
    if not path.is_file():
        raise ValueError(f"its data is missing: {name!r:.80} is not beside it")
    return path


def unpacked(body: bytes, size: int, kind: str = "zlib") -> bytes:
    """The at most `size` bytes in a stream of bzip2, or else of zlib or gzip."""
    either_header = 32 + zlib.MAX_WBITS
    stream = bz2.BZ2Decompressor() if kind == "bzip2" else zlib.decompressobj(either_header)
    with foreign_reader(f"{kind} data"):
        body = stream.decompress(body, size + 1)
        if not stream.eof:
            raise EOFError("the data does not end where the header says")
    return body


def binary_values(body: bytes, dtype: np.dtype[Any], count: int, skip: int = 0) -> NDArray[Any]:
    """The `count` values after `skip` bytes, or at the end if that is negative."""
    size = count * dtype.itemsize
    start = max(len(body) - size, 0) if skip < 0 else skip
    # A line end may follow the data.
    if len(body) < start + size or body[start + size :].strip():
        raise ValueError(
            f"its header promises {size} bytes of data, and it has {max(len(body) - start, 0)}. "
            "Is the file truncated, or its size or type wrong?"
        )
    return np.frombuffer(body, dtype, count, start)


def text_values(body: bytes, count: int) -> Floats:
    """The `count` numbers of a text."""
    values = to_numbers(re.findall(r"[^\s,]+", decode(body)), lambda k: f"value {k + 1}")
    if len(values) != count:
        raise ValueError(f"it has {len(values)} values, not {count}. Is it truncated?")
    return values


def on_grid(rows: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """A row for each cell, with x fastest, as `[ix, iy, iz, component]`."""
    if len(rows) != np.prod(shape):
        raise ValueError(f"it has {len(rows)} values for a grid of {shape_text(shape)}")
    return rows.reshape(*shape[::-1], -1).transpose(2, 1, 0, 3)


def with_components(values: NDArray[Any], symmetric: list[list[int]] | None = None) -> NDArray[Any]:
    """`[ix, iy, iz, component]` as a grey value or a tensor for each cell.

    `symmetric` has the component for each entry of a symmetric tensor, if the format fixes that.
    """
    count = values.shape[3]
    if count == 1 or (values.dtype == np.uint8 and count <= 4):
        return grey(values)
    if count == 2 and values.shape[2] == 1:
        return values[..., [0, 1, 1]]
    if count == 3:
        return values
    if count == 6:
        if symmetric is None:
            raise ValueError("it does not say in which order its 6 components stand: save all 9")
        return values[..., symmetric]
    if count == 9:
        return values.reshape(*values.shape[:3], 3, 3)
    raise ValueError(f"its array has {count} components, and is no scalar or tensor")
