"""Fields in ITK's MetaImage files. VTK's reader knows no 64-bit integers, and checks no length."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, Shape, shape_text
from dolfinx_slgfem.io.fields.marks import rescaled
from dolfinx_slgfem.io.fields.placement import from_centre
from dolfinx_slgfem.io.fields.volumes import blocks
from dolfinx_slgfem.io.files import read_bytes
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["is_metaimage", "read_metaimage"]

type Header = dict[str, str]

_HEAD = 1 << 16
_LAST_LINE = re.compile(rb"\bElementDataFile\s*=[^\n]*\n?")
_TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG": "i4",
    "ULONG": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_PATTERN = re.compile(r"([^%]*%\d{0,2}[di][^%]*?)((?:\s+-?\d{1,9}){0,3})")


def is_metaimage(data: bytes) -> bool:
    """Whether the bytes start as a MetaImage does."""
    last = _LAST_LINE.search(data[:_HEAD])
    return last is not None and re.search(rb"\bDimSize\s*=", data[: last.start()]) is not None


def read_metaimage(path: Path, data: bytes, request: Request) -> FileGrid:
    """The grid of a `.mha` file, or of a `.mhd` file and the data that it names."""
    last = _LAST_LINE.search(data)
    assert last is not None
    lines = os.fsdecode(data[: last.end()]).removeprefix("\ufeff").splitlines()
    entries = (line.partition("=") for line in lines)
    header = {key.strip(): text.strip() for key, _, text in entries}
    sizes = _sizes(header)
    shape = (*sizes, 1)[:3]
    channels = max(_integer(header, "ElementNumberOfChannels", 1), 1)
    dtype = _dtype(header)
    request.require_room(shape, channels * dtype.itemsize)
    count = channels * math.prod(shape)
    if header["ElementDataFile"].upper() == "LOCAL":
        values = _values(data, last.end(), header, dtype, count)
    else:
        files = _files(path, header["ElementDataFile"], data[last.end() :], sizes[-1])
        parts = [_values(file, 0, header, dtype, count // len(files)) for file in files]
        values = np.concatenate(parts)
    values = blocks.with_components(blocks.on_grid(values.reshape(-1, channels), shape))
    scale = _numbers(header, ["ElementToIntensityFunctionSlope"], np.ones(1))[0]
    offset = _numbers(header, ["ElementToIntensityFunctionOffset"], np.zeros(1))[0]
    steps, origin = _geometry(header, len(sizes))
    return from_centre(rescaled(values, scale or 1, offset), steps, origin, request)


def _sizes(header: Header) -> Shape:
    sizes = blocks.header_integers(header.get("DimSize", ""), "DimSize")
    sizes = sizes[: _integer(header, "NDims", len(sizes))]
    if len(sizes) < 2 or min(sizes) < 1 or math.prod(sizes[3:]) > 1:
        raise ValueError(
            f"its DimSize is {shape_text(tuple(sizes))}, and a field needs 2 or 3 axes"
        )
    return tuple(sizes)


def _integer(header: Header, key: str, default: int) -> int:
    return blocks.header_integers(header[key], key)[0] if key in header else default


def _is_true(header: Header, key: str, default: bool = False) -> bool:
    return header[key].startswith(("T", "t", "1")) if key in header else default


def _numbers(header: Header, keys: list[str], default: Floats) -> Floats:
    """The numbers of the first of these keys that the header has. Any further ones are spare."""
    for key in keys:
        if key in header:
            words = header[key].split()[: default.size]
            return blocks.header_numbers(" ".join(words), key, default.size).reshape(default.shape)
    return default


def _dtype(header: Header) -> np.dtype[Any]:
    name = header.get("ElementType", "")
    code = _TYPES.get(name.removeprefix("MET_").removesuffix("_ARRAY"))
    if code is None:
        raise ValueError(f"its ElementType is {name!r:.40}, which is no type of numbers")
    is_big = _is_true(header, "BinaryDataByteOrderMSB", _is_true(header, "ElementByteOrderMSB"))
    return np.dtype((">" if is_big else "<") + code)


def _files(path: Path, entry: str, rest: bytes, slices: int) -> list[bytes]:
    """The contents of the data files: one, those listed in the `rest`, or those of a pattern."""
    pattern = _PATTERN.fullmatch(entry)
    if re.fullmatch(r"LIST(\s+\dD?)?", entry):
        names = [line.strip() for line in os.fsdecode(rest).splitlines() if line.strip()]
    elif pattern and not (path.parent / entry).is_file():
        numbers = [int(word) for word in pattern[2].split()]
        first = numbers[0] if numbers else 1
        step = numbers[2] if len(numbers) == 3 else 1
        if len(numbers) == 2:
            step = max((numbers[1] - first) // slices, 1)
        names = [pattern[1] % (first + k * step) for k in range(slices)]
    elif not (path.parent / entry).exists() and (path.parent / f"{entry}.gz").is_file():
        return [read_bytes(path.parent / f"{entry}.gz", compact=True)]
    else:
        names = [entry]
    if not names:
        raise ValueError("its list of data files is empty. Is the file truncated?")
    return [blocks.file_beside(path, name).read_bytes() for name in names]


def _values(
    file: bytes, start: int, header: Header, dtype: np.dtype[Any], count: int
) -> NDArray[Any]:
    """The values in one file, which begin at `start` unless `HeaderSize` says otherwise."""
    skip = _integer(header, "HeaderSize", 0)
    size = count * dtype.itemsize
    body = file[skip if skip > 0 else start :]
    if not _is_true(header, "BinaryData", default=True):
        return blocks.text_values(body, count)
    if _is_true(header, "CompressedData"):
        return blocks.binary_values(blocks.unpacked(body, size), dtype, count)
    # A foreign file, whose header is skipped, may also have a trailer.
    return blocks.binary_values(body[:size] if skip > 0 else body, dtype, count, min(skip, 0))


def _geometry(header: Header, d: int) -> tuple[Floats, Floats]:
    """The step along each of three axes, and the first voxel's centre."""
    sides = _numbers(header, ["ElementSpacing", "ElementSize"], np.ones(d))
    directions = _numbers(header, ["TransformMatrix", "Rotation", "Orientation"], np.eye(d))
    centre = _numbers(header, ["Origin", "Offset", "Position"], np.zeros(d))
    if not directions.any():  # as old writers leave it
        directions = np.eye(d)
    kept = min(d, 3)
    steps = np.eye(3)
    steps[:kept, :kept] = (sides[:, None] * directions)[:kept, :kept]
    return steps, np.append(centre, 0)[:3]
