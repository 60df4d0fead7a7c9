"""The pages of a TIFF file."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import Request, Shape
from dolfinx_slgfem.io.fields.images.geotiff import is_geotiff, read_geotiff
from dolfinx_slgfem.io.fields.images.microscopes import calibrated, voxel_proportions
from dolfinx_slgfem.io.fields.images.pages import Page, Picture, strictly

__all__ = ["TIFF_SIGNS", "read_tiff"]

TIFF_SIGNS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_AXES = {"C": "channels", "T": "time steps"}


def read_tiff(path: Path, data: bytes, request: Request) -> Picture:
    """All pages, of all series. The library `imagecodecs` decodes what tifffile cannot."""
    with strictly("tifffile", "a TIFF image"):
        file = tifffile.TiffFile(io.BytesIO(data))
        stacks = _stacks(file)
        layouts = [(stack.axes, stack.shape, stack.dtype.itemsize) for stack in stacks]
        compressions = {stack.keyframe.compression for stack in stacks}
        is_mapped = is_geotiff(path, file)
    for axes, shape, itemsize in layouts:
        request.require_room((len(stacks), *shape) if len(stacks) > 1 else shape, itemsize)
        _check_axes(axes, shape, request)
    for compression in compressions:
        if compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(compression, "name", compression)
            raise ValueError(f"its compression {name} is not read: save it with LZW or Deflate")
    with strictly("tifffile", "a TIFF image"):
        pages = [page for stack in stacks for page in _pages(stack)]
    pages = calibrated(pages, file)
    picture = Picture(pages, voxel_proportions(file, len(pages), request))
    return read_geotiff(picture, path, data, file, request) if is_mapped else picture


def _stacks(file: Any) -> list[Any]:
    """The series of pages, without masks, overviews and thumbnails."""
    stacks = [stack for stack in file.series if not stack.keyframe.is_mask]
    if not stacks:
        raise OSError("it has no page")
    width = max(stack.keyframe.imagewidth for stack in stacks)
    return [
        stack
        for stack in stacks
        if not stack.keyframe.is_reduced or stack.keyframe.imagewidth == width
    ]


def _check_axes(axes: str, shape: Shape, request: Request) -> None:
    """Refuse pages that are no slices. `axes` has a letter for each entry of `shape`."""
    outer = [axis for axis, size in zip(axes, shape, strict=True) if axis not in "YXS" and size > 1]
    if len(outer) > 1:
        raise ValueError(f"it has the axes {axes}: save one channel and one time step")
    if outer and outer[0] in _OTHER_AXES:
        sizes = [shape[axes.index(axis)] for axis in ("X", "Y", *outer)]
        request.require_layers(_OTHER_AXES[outer[0]], sizes)


def _pages(stack: Any) -> list[Page]:
    first = stack.keyframe
    array = stack.asarray()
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
