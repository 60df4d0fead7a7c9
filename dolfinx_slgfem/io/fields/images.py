"""Fields in images and in stacks of images."""

import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from dolfinx_slgfem.io.fields.grid import FileGrid, Shape, from_pages, shape_text
from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.runtime.memory import require_memory

__all__ = ["is_image", "read_image"]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHERS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a")


def is_image(data: bytes) -> bool:
    """Whether the bytes start as a TIFF, PNG, JPEG, GIF or BMP file does."""
    return data.startswith(_TIFF + _OTHERS) or (data[:2] == b"BM" and data[6:10] == bytes(4))


def read_image(data: bytes) -> FileGrid:
    """The grey values of an image. Its top is the largest y, and its pages are z."""
    pages = _read_tiff(data) if data.startswith(_TIFF) else None
    pages = _read_with_pillow(data) if pages is None else pages
    if len(sizes := {page.shape for page in pages}) > 1:
        found = ", ".join(shape_text(size[1::-1]) for size in sorted(sizes))
        raise ValueError(f"its pages differ in size or in colours: {found}")
    return from_pages(_grey(np.stack(pages)).astype(np.float64))


def _require_room(shape: Shape) -> None:
    require_memory(24 * math.prod(shape), f"{shape_text(shape)} pixels", "crop or bin the image")


@contextmanager
def _strictly() -> Iterator[None]:
    """Raise the errors that tifffile only logs: after one, it goes on with pages missing."""
    logger, handler = logging.getLogger("tifffile"), BufferingHandler(1000)
    logger.addHandler(handler)
    try:
        with foreign_reader("a TIFF image"):
            yield
            if errors := [entry for entry in handler.buffer if entry.levelno >= logging.ERROR]:
                raise OSError(errors[0].getMessage())
    finally:
        logger.removeHandler(handler)


def _read_tiff(data: bytes) -> list[NDArray[Any]] | None:
    """Pages `[row, column, channel]`, or None if their compression or layout needs Pillow."""
    with _strictly():
        file = tifffile.TiffFile(io.BytesIO(data))
        stacks, first = file.series, file.pages.first
        plain = first.compression in tifffile.TIFF.DECOMPRESSORS
        plain &= first.tags.valueof("Orientation", 1) == 1
        plain &= first.photometric != tifffile.PHOTOMETRIC.PALETTE
        layouts = [(stack.axes, stack.shape) for stack in stacks]
    for axes, shape in layouts:
        _require_room((len(stacks), *shape) if len(stacks) > 1 else shape)
        outer = [axis for axis, n in zip(axes, shape, strict=True) if axis not in "YXS" and n > 1]
        if len(outer) > 1 or "C" in outer:
            raise ValueError(f"it has the axes {axes}: save one channel and one time step")
    if not plain:
        return None
    pages: list[NDArray[Any]] = []
    with _strictly():
        for stack in stacks:
            array = stack.asarray()
            array = (
                np.moveaxis(array, stack.axes.index("S"), -1)
                if "S" in stack.axes
                else array[..., None]
            )
            pages.extend(array.reshape(-1, *array.shape[-3:]))
    return pages


def _read_with_pillow(data: bytes) -> list[NDArray[Any]]:
    # The limit on memory stands in for Pillow's warning about large images.
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        with foreign_reader("an image"):
            Image.open(io.BytesIO(data)).verify()
            image = Image.open(io.BytesIO(data))
            shape = (*image.size, getattr(image, "n_frames", 1))
        _require_room(shape)
        with foreign_reader("an image"):
            return [
                _pixels(ImageOps.exif_transpose(page)) for page in ImageSequence.Iterator(image)
            ]


def _pixels(page: Image.Image) -> NDArray[Any]:
    """The page as `[row, column, channel]`. A palette of colours gives its indices, the labels."""
    if page.mode == "P":
        colours = np.asarray(page.convert("RGBA"))[..., :3]
        if (colours == colours[..., :1]).all():
            return colours[..., :1]
    return np.atleast_3d(np.asarray(page.convert("RGB") if page.mode == "CMYK" else page))


def _grey(pixels: NDArray[Any]) -> NDArray[Any]:
    """`[page, row, column]` from pixels whose channels say nothing but one grey value."""
    if pixels.dtype.kind not in "biuf":
        raise ValueError(f"its pixels have the type {pixels.dtype}, and a field needs real numbers")
    has_alpha = pixels.shape[-1] in (2, 4)
    colours = pixels[..., :-1] if has_alpha else pixels
    if colours.shape[-1] > 1 and (colours != colours[..., :1]).any():
        raise ValueError("the image has colours: convert it to grey values, one for each phase")
    if has_alpha and np.ptp(pixels[..., -1]) > 0:
        raise ValueError("the image is partly transparent: give those pixels a grey value")
    return colours[..., 0]
