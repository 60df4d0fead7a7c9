"""Fields on the uniform lattices of Amira and Avizo, such as their labels."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, Shape
from dolfinx_slgfem.io.fields.placement import from_centre
from dolfinx_slgfem.io.fields.volumes import blocks
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["is_amira", "read_amira"]

_SIGN = re.compile(rb"#\s*(?:AmiraMesh|Avizo)\s+(?:3D\s+)?(ASCII|BINARY-LITTLE-ENDIAN|BINARY)")
_SECTION = re.compile(rb"\n@(\d+)[ \t]*\r?\n")
_ARRAY = re.compile(
    r"^\s*Lattice\s*\{\s*(?P<type>\w+)\s*(?:\[(?P<components>[1-9]\d?)\])?\s+(?P<name>\w+)\s*\}"
    r"\s*=?\s*@(?P<section>\d+)[ \t]*(?:\((?P<codec>\w+)\s*,\s*(?P<size>\d{1,18})\))?",
    re.MULTILINE,
)
_TYPES = {
    "byte": "u1",
    "sbyte": "i1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_LITERAL = 128  # the bit that marks a run of bytes that are copied


def is_amira(data: bytes) -> bool:
    """Whether the bytes start as a file of Amira or Avizo does."""
    return _SIGN.match(data) is not None


def read_amira(data: bytes, request: Request) -> FileGrid:
    """The grid of the lattice's one array. Its bounding box joins the outer voxels' centres."""
    section = _SECTION.search(data)
    if section is None:
        raise ValueError("it has the header of Amira, but no data. Is it truncated?")
    header = data[: section.start()].decode("latin-1")
    sizes = _entry(header, r"define\s+Lattice")
    arrays = list(_ARRAY.finditer(header))
    if sizes is None or _entry(header, "CoordType") not in (None, "uniform") or len(arrays) != 1:
        raise ValueError(
            "of Amira's files, only a uniform lattice with one array is read: "
            "resample it, or export it as TIFF"
        )
    array = arrays[0]
    request.choose([array["name"]])
    shape = (*blocks.header_integers(sizes, "Lattice"), 1)[:3]
    if len(shape) < 3 or min(shape) < 1 or int(array["section"]) != int(section[1]):
        raise ValueError("its lattice needs 2 or 3 sizes, and its array must be the first section")
    request.require_room(shape, 8)
    components = int(array["components"] or 1)
    values = _values(data, section.end(), array, components * math.prod(shape))
    values = blocks.with_components(blocks.on_grid(values.reshape(-1, components), shape))
    steps, origin = _geometry(header, shape)
    return from_centre(values, steps, origin, request)


def _entry(header: str, key: str) -> str | None:
    found = re.search(rf'(?:^|[{{,])\s*{key}[ \t]+"?([^",}}\r\n]*)', header, re.MULTILINE)
    return found[1].strip() if found else None


def _values(data: bytes, start: int, array: re.Match[str], count: int) -> NDArray[Any]:
    sign = _SIGN.match(data)
    assert sign is not None
    if array["type"] not in _TYPES:
        raise ValueError(f"its values have Amira's type {array['type']!r:.40}, which is not read")
    if sign[1] == b"ASCII":
        return blocks.text_values(data[start:], count)
    dtype = np.dtype((">" if sign[1] == b"BINARY" else "<") + _TYPES[array["type"]])
    codec = array["codec"]
    if codec is None:
        return blocks.binary_values(data, dtype, count, start)
    body = data[start : start + int(array["size"])]
    if codec == "HxZip":
        return blocks.binary_values(blocks.unpacked(body, count * dtype.itemsize), dtype, count)
    if codec == "HxByteRLE" and dtype.itemsize == 1:
        return blocks.binary_values(_expanded(body, count), dtype, count)
    raise ValueError(
        f"Amira's compression {codec:.40} is not read for the type {array['type']}: "
        "save it with HxZip, or with none"
    )


def _expanded(runs: bytes, size: int) -> bytes:
    """The `size` bytes of HxByteRLE. A run is a length, and a byte to repeat or all to copy."""
    expanded = bytearray()
    position = 0
    while position < len(runs) and len(expanded) < size:
        length = runs[position]
        position += 1
        if length >= _LITERAL:
            expanded += runs[position : position + length - _LITERAL]
            position += length - _LITERAL
        else:
            expanded += runs[position : position + 1] * length
            position += 1
    return bytes(expanded)


def _geometry(header: str, shape: Shape) -> tuple[Floats, Floats]:
    """The step along each axis, and the first voxel's centre."""
    steps = np.eye(3)
    origin = np.zeros(3)
    box = _entry(header, "BoundingBox")
    if box is not None:
        origin, last = blocks.header_numbers(box, "BoundingBox", 6).reshape(3, 2).T
        steps = np.diag((last - origin) / np.maximum(np.subtract(shape, 1), 1))
    entries = _entry(header, "TransformationMatrix")
    if entries is None:
        return steps, origin
    # It acts on row vectors, so its last row is the shift.
    matrix = blocks.header_numbers(entries, "TransformationMatrix", 16).reshape(4, 4)
    if matrix[:, 3].tolist() != [0, 0, 0, 1]:
        raise ValueError("its TransformationMatrix has a perspective, which is not applied")
    return steps @ matrix[:3, :3], origin @ matrix[:3, :3] + matrix[3, :3]
