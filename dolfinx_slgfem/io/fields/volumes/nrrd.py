"""Fields in NRRD files, by Teem's "Definition of NRRD File Format".

VTK's reader takes a first axis of up to nine voxels for channels, and pynrrd takes the pairs
`key:=value` for fields. Neither places a grid by `axis mins` and `axis maxs`.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, shape_text
from dolfinx_slgfem.io.fields.placement import from_centre, from_corner, unit_factors
from dolfinx_slgfem.io.fields.volumes import blocks
from dolfinx_slgfem.io.files import decode, foreign_reader
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["is_nrrd", "read_nrrd"]

type Header = dict[str, str]  # by the fields' names, in lower case and without spaces

_SIZES = {"char": 1, "short": 2, "int": 4, "longlong": 8}
_SIZES |= {f"int{8 * size}": size for size in (1, 2, 4, 8)}
_FIELDS = re.compile(
    "dimension|type|sizes|encoding|endian|datafile|(line|byte)skip|kinds|spacings|axis(mins|maxs)"
    "|center(ing)?s|units|space(|dimension|units|origin|directions)"
    # These only describe a scalar field.
    "|content|number|blocksize|(old)?(min|max)|sampleunits|thicknesses|labels|measurementframe"
)
_SPATIAL = {"domain", "space", "???", "none"}
_PACKINGS = {"gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}


def is_nrrd(data: bytes) -> bool:
    """Whether the bytes start as a NRRD file does."""
    return re.match(rb"(\xef\xbb\xbf)?NRRD000", data) is not None


def read_nrrd(path: Path, data: bytes, request: Request) -> FileGrid:
    """The grid of a `.nrrd` file, or of a `.nhdr` file and the data that it names."""
    end = re.search(rb"\r?\n\r?\n|\Z", data)
    assert end is not None
    header = _header(decode(data[: end.start()]))
    shape = tuple(blocks.header_integers(header["sizes"], "sizes"))
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise ValueError(f"its sizes are {shape_text(shape)}, and a field needs 2 or 3 axes")
    if not set(header.get("kinds", "").lower().split()) <= _SPATIAL:
        raise ValueError(f"it has the axes {header['kinds']:.60}: save one channel and one time")
    if "none" in header.get("spacedirections", "").lower():
        raise ValueError("one of its axes has no direction in space: save one channel and one time")
    dtype = _dtype(header)
    request.require_room(shape, dtype.itemsize)
    body = _body(path, header, data[end.end() :])
    values = _values(body, header, dtype, math.prod(shape)).reshape(shape, order="F")
    if "spacedirections" in header:
        return _in_space(values, header, request)
    return _along_axes(values, header, request)


def _header(text: str) -> Header:
    header = {}
    unknown = []
    for line in text.split("\n")[1:]:
        name, colon, entry = line.partition(":")
        key = name.replace(" ", "").lower()
        if key.startswith("#") or entry.startswith("=") or not colon:
            continue
        header[key] = entry.strip()
        if not _FIELDS.fullmatch(key):
            unknown.append(name)
    for key in ("type", "sizes", "encoding"):
        if key not in header:
            raise ValueError(f"its header has no '{key}'. Is the file truncated?")
    if unknown:
        raise ValueError(
            f"its header has {unknown[0]!r:.40}, which is no field of NRRD: "
            "put # before it if it is a remark"
        )
    return header


def _dtype(header: Header) -> np.dtype[Any]:
    name = header["type"].lower().replace(" ", "").replace("unsigned", "u")
    name = re.sub(r"^signed|_t$|(?<=short)int|(?<=long)int", "", name)
    code = {"float": "f4", "double": "f8"}.get(name)
    size = _SIZES.get(name.removeprefix("u"))
    if size:
        code = f"{'u' if name[0] == 'u' else 'i'}{size}"
    if code is None:
        raise ValueError(f"its values have the unknown type {header['type']!r:.40}")
    endian = header.get("endian", "little").lower()
    if endian not in ("little", "big"):
        raise ValueError(f"its endian is {endian!r:.40}, not little or big")
    return np.dtype((">" if endian == "big" else "<") + code)


def _body(path: Path, header: Header, attached: bytes) -> bytes:
    name = header.get("datafile")
    if not name:
        return attached
    if re.fullmatch(r"LIST( \d)?|.*%\d*d.*( -?\d+){3,4}", name):
        raise ValueError("its data is in a list of files, which is not read: save it as one .nrrd")
    return blocks.file_beside(path, name).read_bytes()


def _values(body: bytes, header: Header, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    encoding = header["encoding"].lower()
    skip = blocks.header_integers(header.get("byteskip", "0"), "byte skip")[0]
    lines = blocks.header_integers(header.get("lineskip", "0"), "line skip")[0]
    body = body.split(b"\n", max(lines, 0))[-1]
    if encoding in ("ascii", "text", "txt"):
        return blocks.text_values(body[max(skip, 0) :], count)
    if encoding == "hex":
        with foreign_reader("hex data"):
            body = bytes.fromhex("".join(decode(body[max(skip, 0) :]).split()))
        return blocks.binary_values(body, dtype, count)
    if encoding in _PACKINGS:
        body = blocks.unpacked(body, count * dtype.itemsize + max(skip, 0), _PACKINGS[encoding])
    elif encoding != "raw":
        raise ValueError(f"its encoding is {encoding!r:.40}, not raw, gzip, bzip2, hex or text")
    return blocks.binary_values(body, dtype, count, skip)


def _numbers(header: Header, name: str, count: int) -> Floats:
    """The `count` numbers of a field, with NaN for each that it does not know."""
    words = re.findall(r"[^\s(),]+", header.get(name.replace(" ", ""), "nan " * count))
    unknown = [word.lower().lstrip("+-") == "nan" for word in words]
    known = " ".join(np.where(unknown, "0", words)) if words else ""
    return np.where(unknown, np.nan, blocks.header_numbers(known, name, count))


def _factors(header: Header, name: str, count: int, request: Request) -> Floats:
    """The factors that bring the lengths along `count` axes to one unit."""
    units = re.findall(r'"([^"]*)"', header.get(name.replace(" ", ""), ""))
    if request.placed or not units:
        return np.ones(count)
    if len(units) != count:
        raise ValueError(f"'{name}' in its header has {len(units)} units, not {count}")
    return unit_factors(units)


def _in_space(values: NDArray[Any], header: Header, request: Request) -> FileGrid:
    """The grid that `space directions` and `space origin` place."""
    d = values.ndim
    steps = blocks.header_numbers(header["spacedirections"], "space directions")
    if len(steps) not in (d * d, 3 * d):
        raise ValueError(f"the space directions in its header do not fit {d} axes")
    steps = steps.reshape(d, -1)
    space = steps.shape[1]
    origin = np.nan_to_num(_numbers(header, "space origin", space))
    factors = _factors(header, "space units", space, request)
    if space > d:  # a slice of a volume
        values = values[..., None]
        steps = np.vstack([steps, np.zeros(space)])
    return from_centre(values, steps * factors, origin * factors, request)


def _along_axes(values: NDArray[Any], header: Header, request: Request) -> FileGrid:
    """The grid that `spacings`, `axis mins` and `axis maxs` place."""
    d = values.ndim
    factors = _factors(header, "units", d, request)
    sides = factors * _numbers(header, "spacings", d)
    low = factors * _numbers(header, "axis mins", d)
    high = factors * _numbers(header, "axis maxs", d)
    centres = header.get("centers", header.get("centerings", "cell " * d)).lower().split()
    if len(centres) != d or not set(centres) <= {"cell", "node", "???", "none"}:
        raise ValueError(f"'centers' in its header needs cell or node for each of {d} axes")
    # The ends of an axis are its first and last sample if those are nodes, and otherwise faces.
    on_nodes = np.array([centre == "node" for centre in centres])
    intervals = np.maximum(np.subtract(values.shape, on_nodes), 1)
    sides = np.where(np.isnan(high - low), sides, (high - low) / intervals)
    unknown = np.isnan(sides)[np.greater(values.shape, 1)]
    if unknown.any() and not unknown.all() and not request.placed:
        raise ValueError(
            "it gives a spacing for only some of its axes: give bounds or voxel_size, "
            "or save one channel"
        )
    sides = np.nan_to_num(sides, nan=1.0)
    low = np.where(np.isnan(low), high - intervals * sides, low)
    if not np.isnan(low).all():
        corner = np.nan_to_num(low - on_nodes * sides / 2)
        return from_corner(values, np.diag(sides), corner, request)
    space = 3 if header.get("spaceorigin", "").count(",") == 2 else d
    origin = np.nan_to_num(_numbers(header, "space origin", space))
    return from_centre(values, np.diag(sides), origin[:d], request)
