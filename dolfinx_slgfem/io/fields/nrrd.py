"""Fields in NRRD files. VTK's reader takes a first axis of up to nine voxels for channels."""

import bz2
import math
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, from_scan, shape_text
from dolfinx_slgfem.io.fields.text.numbers import to_numbers
from dolfinx_slgfem.io.files import decode, foreign_reader
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["read_nrrd"]

_SIZES = {"char": 1, "short": 2, "int": 4, "longlong": 8}
_SIZES |= {f"int{8 * size}": size for size in (1, 2, 4, 8)}


def read_nrrd(path: Path, data: bytes, request: Request) -> FileGrid:
    """The grid of a `.nrrd` file, or of a `.nhdr` file and the data that it names."""
    end = re.search(rb"\r?\n\r?\n|\Z", data)
    assert end is not None
    lines = (line.partition(":") for line in decode(data[: end.start()]).split("\n"))
    header = {key.replace(" ", "").lower(): text.strip() for key, _, text in lines}
    for key in ("type", "sizes", "encoding"):
        if key not in header:
            raise ValueError(f"its header has no '{key}'. Is the file truncated?")
    shape = tuple(_whole(header, "sizes"))
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise ValueError(f"its sizes are {shape_text(shape)}, and a field needs 2 or 3 axes")
    if not set(header.get("kinds", "").lower().split()) <= {"domain", "space", "???", "none"}:
        raise ValueError(f"it has the axes {header['kinds']:.60}: save one channel and one time")
    dtype = _dtype(header)
    request.require_room(shape, dtype.itemsize)
    body = data[end.end() :]
    if name := header.get("datafile"):
        if not (source := path.parent / name.replace("\\", "/")).is_file():
            raise ValueError(f"its data must be in one file, and {name!r:.80} is not beside it")
        body = source.read_bytes()
    values = _values(body, header, dtype, math.prod(shape)).reshape(shape, order="F")
    return from_scan(values, *_geometry(header, len(shape)), request)


def _numbers(header: dict[str, str], key: str) -> Floats:
    return to_numbers(re.findall(r"[^\s(),]+", header[key]), lambda _: f"'{key}' in its header")


def _whole(header: dict[str, str], key: str) -> list[int]:
    if not re.fullmatch(r"(-?[0-9]{1,18}(\s+|$))+", text := header.get(key, "0")):
        raise ValueError(f"'{key}' in its header needs whole numbers, not {text!r:.40}")
    return [int(word) for word in text.split()]


def _dtype(header: dict[str, str]) -> np.dtype[Any]:
    name = header["type"].lower().replace(" ", "").replace("unsigned", "u")
    name = re.sub(r"^signed|_t$|(?<=short)int|(?<=long)int", "", name)
    code = {"float": "f4", "double": "f8"}.get(name)
    if size := _SIZES.get(name.removeprefix("u")):
        code = f"{'u' if name[0] == 'u' else 'i'}{size}"
    if code is None:
        raise ValueError(f"its values have the unknown type {header['type']!r:.40}")
    return np.dtype((">" if header.get("endian", "").lower() == "big" else "<") + code)


def _values(body: bytes, header: dict[str, str], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    encoding, size = header["encoding"].lower(), count * dtype.itemsize
    skip, lines = _whole(header, "byteskip")[0], _whole(header, "lineskip")[0]
    body = body.split(b"\n", max(lines, 0))[-1]
    if encoding in ("ascii", "text", "txt"):
        values = to_numbers(re.findall(r"[^\s,]+", decode(body)), lambda k: f"value {k + 1}")
        if len(values) != count:
            raise ValueError(f"it has {len(values)} values, not {count}. Is it truncated?")
        return values
    if encoding in ("gzip", "gz", "bzip2", "bz2"):
        stream = zlib.decompressobj(32 + 15) if encoding[0] == "g" else bz2.BZ2Decompressor()
        with foreign_reader(f"{encoding} data"):
            body = stream.decompress(body, size + max(skip, 0) + 1)
            if not stream.eof:
                raise EOFError("the data does not end where the header says")
    elif encoding != "raw":
        raise ValueError(f"its encoding is {encoding!r:.40}, not raw, gzip, bzip2 or text")
    start = max(len(body) - size, 0) if skip < 0 else skip
    # A line end may follow the data.
    if len(body) < start + size or body[start + size :].strip():
        raise ValueError(
            f"its header promises {size} bytes of data, and it has {max(len(body) - start, 0)}. "
            "Is the file truncated?"
        )
    return np.frombuffer(body, dtype, count, start)


def _geometry(header: dict[str, str], d: int) -> tuple[Floats, Floats]:
    """The step along each axis, and the first voxel's centre."""
    steps = np.eye(d).ravel()
    if "spacedirections" in header:
        steps = _numbers(header, "spacedirections")
    elif "nan" not in header.get("spacings", "nan").lower():
        steps = np.diag(_numbers(header, "spacings")).ravel()
    origin = _numbers(header, "spaceorigin") if "spaceorigin" in header else np.zeros(d)
    if len(steps) not in (d * d, 3 * d) or len(origin) < d:
        raise ValueError(f"the spacing or the origin in its header does not fit {d} axes")
    return steps.reshape(d, -1), origin
