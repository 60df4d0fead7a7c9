"""The pages of a TIFF file, and what its tags say about their geometry."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, box_of
from dolfinx_slgfem.io.fields.images.pages import Page, strictly
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["TIFF_SIGNS", "tiff_pages", "with_tiff_geometry"]

TIFF_SIGNS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def tiff_pages(data: bytes, request: Request) -> list[Page]:
    """All pages, of all series. The library `imagecodecs` decodes what tifffile cannot."""
    with strictly("tifffile", "a TIFF image"):
        stacks = tifffile.TiffFile(io.BytesIO(data)).series
        layouts = [(stack.axes, stack.shape, stack.dtype.itemsize) for stack in stacks]
        if not layouts:
            raise OSError("it has no page")
    for axes, shape, itemsize in layouts:
        request.require_room((len(stacks), *shape) if len(stacks) > 1 else shape, itemsize)
        outer = [axis for axis, n in zip(axes, shape, strict=True) if axis not in "YXS" and n > 1]
        if len(outer) > 1:
            raise ValueError(f"it has the axes {axes}: save one channel and one time step")
        if outer in (["C"], ["T"]) and request.layer is None and len(request.shape or ()) < 3:
            size = [shape[axes.index(axis)] for axis in ("X", "Y", *outer)]
            raise ValueError(
                f"its pages are {'channels' if 'C' in outer else 'time steps'}, not slices: "
                f"choose one with layer, or give shape = {size} if they are z after all"
            )
    with strictly("tifffile", "a TIFF image"):
        return [page for stack in stacks for page in _pages(stack)]


def _pages(stack: Any) -> list[Page]:
    first, array = stack.keyframe, stack.asarray()
    array = np.moveaxis(array, stack.axes.index("S"), -1) if "S" in stack.axes else array[..., None]
    palette = first.colormap if first.photometric == tifffile.PHOTOMETRIC.PALETTE else None
    if palette is not None:  # of 16 bits, though some programs fill only the lower 8
        palette = (palette.T >> (8 if palette.max() > 255 else 0)).astype(np.uint8)
    white_is_zero = first.tags.valueof("PhotometricInterpretation") == 0
    orientation = int(first.tags.valueof("Orientation", 1))
    return [
        Page(_upright(pixels, orientation), palette, white_is_zero)
        for pixels in array.reshape(-1, *array.shape[-3:])
    ]


def _upright(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    """The page as it is shown."""
    pixels = pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
    pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
    return pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels


def with_tiff_geometry(grid: FileGrid, data: bytes) -> FileGrid:
    """The grid with the voxels' proportions, and with a GeoTIFF's bounds and missing values."""
    with strictly("tifffile", "a TIFF image"):
        file = tifffile.TiffFile(io.BytesIO(data))
        tag = file.pages.first.tags.valueof
        if (missing := tag("GDAL_NODATA")) is not None:
            mask = np.isnan(grid.values) | (grid.values == float(missing.replace(",", ".")))
            grid = replace(grid, values=np.ma.array(grid.values, mask=mask))
        if grid.dimension == 2 and (scale := tag(33550)) and (tie := tag(33922)):
            # The tie point is a column and a row, and at [3:5] their place on the map.
            centred = (file.geotiff_metadata or {}).get("GTRasterTypeGeoKey") == 2
            column, row = np.add(tie[:2], 0.5 * centred)
            corner = (tie[3] - column * scale[0], tie[4] - (grid.shape[1] - row) * scale[1])
            return replace(grid, bounds=box_of(grid.shape, scale[:2], corner))
        sides = _sides(file)[: grid.dimension]
    usable = np.isfinite(sides).all() and sides.min() > 0
    if not usable or np.allclose(sides / sides[0], 1, rtol=1e-4):
        return grid
    return replace(grid, proportions=sides / sides[0])


def _sides(file: Any) -> Floats:
    """A voxel's sides, in any unit. Without a distance between pages, it is the pixel's width."""
    if file.is_ome:
        image = tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", {})
        pixels = (image[0] if isinstance(image, list) else image).get("Pixels", {})
        units = {pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
        if (width := pixels.get("PhysicalSizeX")) and len(units) == 1:
            return np.array([pixels.get(f"PhysicalSize{axis}", width) for axis in "XYZ"], float)
    tag = file.pages.first.tags.valueof
    ratios = [tag(f"{axis}Resolution", (1, 1)) for axis in "XY"]
    sides = [ratio[1] / ratio[0] if ratio[0] else np.nan for ratio in ratios]
    sides = sides[::-1] if tag("Orientation", 1) > 4 else sides
    imagej = file.imagej_metadata or {}
    # ImageJ leaves out a spacing of one unit.
    depth = imagej.get("spacing", 1 if "unit" in imagej else sides[0])
    return np.abs(np.array([*sides, depth], float))
