"""Fields in the text rasters of ESRI and GRASS: a header of keywords, then rows from the north."""

import re
from dataclasses import replace

import numpy as np

from dolfinx_slgfem.io.fields.grid import FileGrid, box_of, from_pages
from dolfinx_slgfem.io.fields.text.numbers import to_numbers
from dolfinx_slgfem.io.fields.text.rows import read_rows
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["is_raster", "read_raster"]

_KEYS = (
    "n?cols|n?rows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?|null"
    "|north|south|east|west"
)
_ENTRY = re.compile(
    rf"""^[ \t"]*({_KEYS})[ \t:=,;|"]+([^\s;|"]*[^\s,;|"])[ \t,;|"\u00a0]*$""", re.I | re.M
)
_SYNONYMS = {"cols": "ncols", "rows": "nrows", "nodata_value": "nodata", "null": "nodata"}
_HEAD = 4096
_MARK = -(2.0**62)


def _entries(text: str) -> dict[str, re.Match[str]]:
    found = _ENTRY.finditer(text[:_HEAD])
    return {_SYNONYMS.get(e[1].lower(), e[1].lower().replace("tre", "ter")): e for e in found}


def is_raster(text: str) -> bool:
    """Whether the text starts with the header of a raster."""
    keys = _entries(text).keys()
    return bool(keys & {"ncols", "nrows"}) and bool(keys - {"ncols", "nrows"})


def read_raster(text: str) -> FileGrid:
    """The grid with its bounds. Cells without data are masked."""
    entries = _entries(text)

    def number(key: str) -> float:
        if key not in entries:
            raise ValueError(f"its header has no {key}")
        return float(to_numbers([entries[key][2].replace(",", ".")], lambda _: key)[0])

    nx, ny = number("ncols"), number("nrows")
    if min(nx, ny) < 1 or nx % 1 or ny % 1:
        raise ValueError(f"ncols and nrows must be whole and positive, not {nx:g} and {ny:g}")
    shape, end = (int(nx), int(ny)), max(entry.end() for entry in entries.values())
    if "north" in entries:
        bounds = np.array([[number("west"), number("east")], [number("south"), number("north")]])
    else:
        sides = [number(f"d{axis}" if f"d{axis}" in entries else "cellsize") for axis in "xy"]
        corner = [
            number(key) - side / 2
            if (key := f"{axis}llcenter") in entries
            else number(f"{axis}llcorner")
            for axis, side in zip("xy", sides, strict=True)
        ]
        bounds = box_of(shape, sides, corner)
    # GDAL marks missing cells with nan, and GRASS with a star.
    body, marks = re.subn(r"(?i)(?<!\S)(-?nan|\*)(?!\S)", f"{_MARK:.0f}", text[end:])
    skip = text[:end].count("\n")
    values = read_rows("\n" * skip + body, shape, skip).values
    if len(values) != nx * ny:
        raise ValueError(
            f"it has {len(values)} values, but its header promises {nx:.12g} x {ny:.12g}. "
            "Is the file truncated?"
        )
    missing = (values == _MARK) & (marks > 0)
    if "nodata" not in entries:
        missing |= values == -9999
    elif entries["nodata"][2].lower() not in ("nan", "-nan", "*"):
        missing |= _is_marked(values, number("nodata"))
    pages = np.ma.array(values, mask=missing).reshape(1, *shape[::-1])
    return replace(from_pages(pages), bounds=bounds)


def _is_marked(values: Floats, mark: float) -> Mask:
    """The lowest float is a common mark, and header and rows round it differently."""
    return np.isclose(values, mark, rtol=1e-5 * (abs(mark) > 1e30), atol=0)
