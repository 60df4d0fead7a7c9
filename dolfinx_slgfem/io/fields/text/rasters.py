"""Fields in the text rasters of ESRI and GRASS: a header of keywords, then rows from the north."""

import re
from dataclasses import replace

import numpy as np

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, Shape, box_of, from_pages
from dolfinx_slgfem.io.fields.marks import is_marked
from dolfinx_slgfem.io.fields.text.numbers import is_number, to_numbers
from dolfinx_slgfem.io.fields.text.rows import read_rows, words_of
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["is_raster", "read_raster"]

type Entries = dict[str, re.Match[str]]  # each with the key in group 1, and its value in group 2

_KEYS = (
    "n?cols|n?rows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?|null"
    "|north|south|east|west|multiplier|type|byteorder"
)
_ENTRY = re.compile(
    rf"""^[ \t"]*({_KEYS})[ \t:=,;|"]+([^\s;|"]*[^\s,;|"])[ \t,;|"\u00a0]*$""", re.I | re.M
)
_SYNONYMS = {"cols": "ncols", "rows": "nrows", "nodata_value": "nodata", "null": "nodata"}
_ANGLE = re.compile(r"[\d:.]+[NSEW]|-?\d+:[\d:.]+", re.IGNORECASE)
_HEAD = 4096
_MARK = -(2.0**62)  # stands for a word that marks a missing cell
_ESRI_MISSING = -9999


def is_raster(text: str) -> bool:
    """Whether the text starts with the header of a raster."""
    keys = _entries(text).keys() - {"multiplier", "type", "byteorder"}
    return bool(keys & {"ncols", "nrows"}) and bool(keys - {"ncols", "nrows"})


def read_raster(text: str, request: Request) -> FileGrid:
    """The grid with its bounds. Cells without data are masked."""
    entries = _entries(text)
    nx = _number(entries, "ncols")
    ny = _number(entries, "nrows")
    if min(nx, ny) < 1 or nx % 1 or ny % 1:
        raise ValueError(f"ncols and nrows must be whole and positive, not {nx:g} and {ny:g}")
    shape = (int(nx), int(ny))
    _check_keys(text, entries)
    is_grass = "north" in entries
    bounds = _grass_bounds(entries, request) if is_grass else _esri_bounds(entries, shape)
    values = _values(text, entries, shape)
    if "multiplier" in entries:
        values = values * _number(entries, "multiplier")
    if "type" in entries and entries["type"][2].lower() == "int" and (values % 1).any():
        raise ValueError("its type is int, and GRASS would cut its fractions off: make it double")
    return replace(from_pages(values.reshape(1, *shape[::-1])), bounds=bounds)


def _entries(text: str) -> Entries:
    entries = {}
    for entry in _ENTRY.finditer(text[:_HEAD]):
        key = entry[1].lower().replace("centre", "center")
        entries[_SYNONYMS.get(key, key)] = entry
    return entries


def _number(entries: Entries, key: str) -> float:
    if key not in entries:
        raise ValueError(f"its header has no {key}")
    return float(to_numbers([entries[key][2].replace(",", ".")], lambda _: key)[0])


def _check_keys(text: str, entries: Entries) -> None:
    """Refuse an entry of the header that is not applied, such as the levels of a 3D raster."""
    start = min(entry.start() for entry in entries.values())
    end = max(entry.end() for entry in entries.values())
    position = start
    for line in text[start:_HEAD].split("\n"):
        words = words_of(re.sub("[:=]", " ", line))
        is_key = bool(words) and words[0][0].isalpha() and words[0].lower() != "nan"
        if position > end and words and (not is_key or words[0] == _null_word(entries)):
            return
        if is_key and len(words) > 1 and is_number(words[1]) and not _ENTRY.match(line):
            raise ValueError(f"its header has {line.strip()!r:.40}, which is not applied")
        position += len(line) + 1


def _null_word(entries: Entries) -> str | None:
    """The mark of a missing cell, if the header gives one that is no number."""
    word = entries["nodata"][2] if "nodata" in entries else "0"
    return None if is_number(word.replace(",", ".")) else word


def _grass_bounds(entries: Entries, request: Request) -> Floats | None:
    keys = ("west", "east", "south", "north")
    if not any(key in entries and _ANGLE.fullmatch(entries[key][2]) for key in keys):
        return np.reshape([_number(entries, key) for key in keys], (2, 2))
    if not request.placed:
        raise ValueError(
            "its edges are degrees of longitude and latitude, which are no lengths: "
            "project the file, or give bounds or voxel_size"
        )
    return None


def _esri_bounds(entries: Entries, shape: Shape) -> Floats:
    sides = []
    corner = []
    for axis in "xy":
        side = _number(entries, f"d{axis}" if f"d{axis}" in entries else "cellsize")
        sides.append(side)
        if f"{axis}llcenter" in entries:
            corner.append(_number(entries, f"{axis}llcenter") - side / 2)
        else:
            corner.append(_number(entries, f"{axis}llcorner"))
    return box_of(shape, sides, corner)


def _values(text: str, entries: Entries, shape: Shape) -> Floats:
    """The values after the header, in their order. The missing ones are masked."""
    end = max(entry.end() for entry in entries.values())
    null = _null_word(entries)
    # GDAL marks missing cells with nan, and GRASS with a star or with any word.
    words = r"-?nan|\*" + (f"|{re.escape(null)}" if null else "")
    body, count = re.subn(rf"(?i)(?<!\S)({words})(?!\S)", f"{_MARK:.0f}", text[end:])
    skip = text[:end].count("\n")
    values = read_rows("\n" * skip + body, shape, skip).values
    if len(values) != shape[0] * shape[1]:
        raise ValueError(
            f"it has {len(values)} values, but its header promises "
            f"{shape[0]:.12g} x {shape[1]:.12g}. Is the file truncated?"
        )
    missing = (values == _MARK) & (count > 0)
    if "nodata" in entries and null is None:
        missing |= is_marked(values, _number(entries, "nodata"))
    if "nodata" not in entries and "north" not in entries:
        missing |= values == _ESRI_MISSING
    return np.ma.array(values, mask=missing)
