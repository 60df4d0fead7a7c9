"""Fields in images and in stacks of images."""

import io
import warnings

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, from_pages
from dolfinx_slgfem.io.fields.images.pages import Page, stack_pages, strictly
from dolfinx_slgfem.io.fields.images.tiff import TIFF_SIGNS, tiff_pages, with_tiff_geometry
from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["from_image", "image_pages", "is_image", "read_image"]

_PNG = b"\x89PNG"
_OTHERS = (_PNG, b"\xff\xd8\xff", b"GIF87a", b"GIF89a")


def is_image(data: bytes) -> bool:
    """Whether the bytes start as a TIFF, PNG, JPEG, GIF or BMP file does."""
    return data.startswith(TIFF_SIGNS + _OTHERS) or (data[:2] == b"BM" and data[6:10] == bytes(4))


def read_image(data: bytes, request: Request) -> FileGrid:
    """The grey values of an image. Its top is the largest y, and its pages are z."""
    return from_image(image_pages(data, request), data)


def from_image(pages: list[Page], data: bytes) -> FileGrid:
    """The grid of these pages, with the geometry that the file `data` gives."""
    grid = from_pages(stack_pages(pages))
    return with_tiff_geometry(grid, data) if data.startswith(TIFF_SIGNS) else grid


def image_pages(data: bytes, request: Request) -> list[Page]:
    """The pages of an image file, as they are stored."""
    if data.startswith(TIFF_SIGNS):
        return tiff_pages(data, request)
    # The limit on memory stands in for Pillow's warning about large images.
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        with foreign_reader("an image"):
            Image.open(io.BytesIO(data)).verify()
            image = Image.open(io.BytesIO(data))
            shape = (*image.size, getattr(image, "n_frames", 1))
        request.require_room(shape, 4)
        # Pillow cuts a PNG of several channels from 16 bits to 8.
        if data.startswith(_PNG) and data[24] == 16 and len(image.getbands()) > 1:
            import imagecodecs

            with strictly("imagecodecs", "an image"):
                return [Page(imagecodecs.png_decode(data))]
        with foreign_reader("an image"):
            return [_page(ImageOps.exif_transpose(page)) for page in ImageSequence.Iterator(image)]


def _page(image: Image.Image) -> Page:
    pixels = np.atleast_3d(np.asarray(image.convert("RGB") if image.mode == "CMYK" else image))
    if image.mode != "P":
        return Page(pixels)
    return Page(pixels, np.array(image.getpalette("RGB") or [], np.uint8).reshape(-1, 3))
