"""Fields and lines as the arrays that the page draws, and the bytes in which they travel."""

import json
import zlib
from typing import Any

import matplotlib
import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.blocks import SHIFT, VALUES, Blocks
from dolfinx_slgfem.view.datasets import in_space, segments
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.shapes import Shape, deformed
from dolfinx_slgfem.view.stage import Stage
from dolfinx_slgfem.view.volumes import VolumeCells

__all__ = [
    "Answer",
    "axes",
    "dot",
    "in_view",
    "lines",
    "pack",
    "palette",
    "picture",
    "scale_of",
    "tiled_picture",
]

Answer = dict[str, Any]

_TEXELS = 1_200_000
_RIM = 2
_CURVED_FACES = 20_000


def pack(answer: Answer) -> bytes:
    """Deflated: the length of a JSON text, the text, and its arrays, each at a multiple of 8."""
    data = bytearray()

    def refer(array: Any) -> Any:
        if not isinstance(array, np.ndarray):
            return array.item()
        start = len(data)
        data.extend(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
        data.extend(bytes(-len(data) % 8))
        return {"array": array.dtype.name, "start": start, "size": array.size}

    text = json.dumps(answer, default=refer, allow_nan=False).encode()
    text += b" " * (-len(text) % 8)
    return zlib.compress(len(text).to_bytes(8, "little") + text + data, 1)


def scale_of(stage: Stage) -> Floats:
    """(3,): the factors that stretch the domain and make its longest side 1."""
    return stage.stretch / (np.ptp(stage.box, axis=0) * stage.stretch).max()


def in_view(stage: Stage, points: Floats) -> Any:
    """Points (..., 3) as the page has them, where single precision is enough in any units."""
    return np.asarray((points - stage.box[0]) * scale_of(stage), dtype=np.float32)


def palette(cmap: str) -> Any:
    """(256, 4): a colour map's bytes."""
    return matplotlib.colormaps[cmap](np.linspace(0, 1, 256), bytes=True)


def picture(stage: Stage, field: Field, blocks: Blocks, shapes: list[Shape]) -> Answer:
    """A field as these `shapes`, which were made from `blocks`: its own, or thinner ones."""
    by_cell = not blocks.at_points or isinstance(blocks.coarse, VolumeCells)
    return {
        "title": field.title,
        "note": field.note or stage.note,
        "remark": field.remark,
        "colours": _colour_scale(field),
        "digits": field.digits,
        "exact": by_cell and blocks is field.blocks,  # whether the layers' values are the field's
        "readable": field.function is not None,  # whether the server can tell those
        "box": in_view(stage, field.blocks.box).tolist(),
        "layers": [_layer(stage, shape) for shape in shapes if shape.surface.n_cells],
    }


def tiled_picture(stage: Stage, field: Field) -> Answer:
    """A 2D field as an image, which draws fast however fine the field is."""
    fine = field.blocks.thinned(_TEXELS)
    return picture(stage, field, fine, []) | {"layers": [_tiled(stage, field.blocks, fine)]}


def lines(stage: Stage, edges: pv.PolyData, colour: str, body: Blocks | None = None) -> Answer:
    """Segments, and where they lie once their own shifts, or those of a `body`, deform them."""
    ends = segments(edges)
    found = {"ends": in_view(stage, ends), "colour": colour}
    if body is not None and body.shifts is not None:
        found["shifted"] = in_view(stage, deformed(ends, body))
    elif SHIFT in edges.point_data:
        found["shifted"] = in_view(stage, segments(edges.warp_by_vector(SHIFT)))
    return found


def dot(stage: Stage, x: Floats, body: Blocks | None) -> Answer:
    """The point `x` (dim,), and where it lies once a `body` that holds it is deformed."""
    x = in_space(x)
    found = {"point": in_view(stage, x).tolist()}
    if body is not None and body.shifts is not None:
        (moved,) = body.shifted(x[None])
        if np.isfinite(moved).all():
            found["shifted"] = in_view(stage, moved).tolist()
    return found


def axes(stage: Stage, box: Floats, *, is_flat: bool) -> list[Answer]:
    """The edges of a `box` (2, 3) along which the page writes coordinates."""
    return [
        {"number": number, "ends": in_view(stage, ends).tolist(), "side": side}
        for number, ends, side in stage.axes(box, is_flat=is_flat)
    ]


def _colour_scale(field: Field) -> Answer:
    """How values become colours."""
    digits = max(field.digits, 6)
    ticks = [{"text": f"{t:.{digits}g}", "share": float(field.norm(t))} for t in field.ticks]
    return {
        "limits": field.limits,
        "log": field.log,
        "palette": palette(field.cmap),
        "ticks": ticks,
    }


def _layer(stage: Stage, shape: Shape) -> Answer:
    """A surface as triangles, with a value for each point or each triangle."""
    surface = shape.surface.triangulate()
    at = "points" if VALUES in surface.point_data else "triangles"
    return _triangles(stage, surface) | {
        "name": shape.name,
        "shaded": shape.shaded,
        "at": at,
        "values": np.asarray(surface[VALUES], dtype=np.float32),
    }


def _tiled(stage: Stage, blocks: Blocks, fine: Blocks) -> Answer:
    """An image with a tile for each coarse cell, on few triangles.

    A texel has the mean of a cell of `fine`, which are the thinned `blocks`, or NaN in a void.
    """
    coarse = stage.coarse
    lattice = fine.lattice
    count = len(fine.cells)
    values = fine.values[:, lattice.cells].mean(axis=2) if fine.at_points else fine.values
    values = values if fine.shown is None else np.where(fine.shown, values, np.nan)
    tile = np.array(lattice.shape) * (2 if lattice.is_simplex else 1)
    # A rim repeats each tile's border, since the pixels on a triangle's edge read a little beyond.
    inner = tile
    tile = tile + 2 * _RIM
    texels = np.indices(tile[::-1]).reshape(2, -1)[::-1].T - _RIM
    centres = (texels.clip(0, inner - 1) + 0.499) / inner
    nearest = KDTree(lattice.points[lattice.cells].mean(axis=1)).query(centres * lattice.shape)[1]
    columns = int(np.ceil(np.sqrt(count * tile[1] / tile[0])))
    rows = -(-count // columns)
    image = np.zeros((rows * columns, tile.prod()), dtype=np.float32)
    image[:count] = values[:, nearest]
    image = image.reshape(rows, columns, *tile[::-1]).swapaxes(1, 2)

    affine = coarse.is_straight and (lattice.is_simplex or coarse.lines is not None)
    flat = blocks.thinned(0 if affine and blocks.shifts is None else _CURVED_FACES)
    inside = (_RIM + inner * coarse.lattice.points[flat.picked] / coarse.lattice.shape) / tile
    places = np.transpose(np.divmod(np.arange(count), columns)[::-1])[:, None] + inside
    sheet = Blocks(
        coarse, flat.cells, in_space(places / (columns, rows)), True, None, flat.shifts, flat.sample
    )
    surface = sheet.hull.triangulate()
    return _triangles(stage, surface) | {
        "name": "field",
        "shaded": False,
        "at": "texels",
        "values": image,
        "size": (tile * (columns, rows)).tolist(),
        "places": np.asarray(surface[VALUES][:, :2], dtype=np.float32),
    }


def _triangles(stage: Stage, surface: pv.PolyData) -> Answer:
    found = {
        "points": in_view(stage, surface.points),
        "triangles": surface.regular_faces.astype(np.uint32),
    }
    if SHIFT in surface.point_data:
        found["shifts"] = np.asarray(surface[SHIFT] * scale_of(stage), dtype=np.float32)
    return found
