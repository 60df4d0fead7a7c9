"""Fields in images and in stacks of images."""

import io
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, ImageSequence

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, from_pages
from dolfinx_slgfem.io.fields.images.geotiff import on_map
from dolfinx_slgfem.io.fields.images.pages import Page, Picture, stack_pages, strictly
from dolfinx_slgfem.io.fields.images.tiff import TIFF_SIGNS, read_tiff
from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["SAME_SIDE", "from_picture", "is_image", "read_image", "read_picture"]

SAME_SIDE = 1e-4  # the relative difference of two sides that only rounding has made
_PNG = b"\x89PNG"
_OTHERS = (_PNG, b"\xff\xd8\xff", b"GIF87a", b"GIF89a")


def is_image(data: bytes) -> bool:
    """Whether the bytes start as a TIFF, PNG, JPEG, GIF or BMP file does."""
    return data.startswith(TIFF_SIGNS + _OTHERS) or (data[:2] == b"BM" and data[6:10] == bytes(4))


def read_image(path: Path, data: bytes, request: Request) -> FileGrid:
    """The grey values of an image. Its top is the largest y, and its pages are z."""
    return from_picture(read_picture(path, data, request), request)


def from_picture(picture: Picture, request: Request) -> FileGrid:
    """The grid of a picture's pages, with its place or its proportions."""
    pages = stack_pages(picture.pages)
    if picture.place is not None:
        return on_map(pages, picture.place, request)
    grid = from_pages(pages)
    proportions = picture.proportions[: grid.dimension]
    if np.allclose(proportions, 1, rtol=SAME_SIDE):
        return grid
    return replace(grid, proportions=proportions)


def read_picture(path: Path, data: bytes, request: Request) -> Picture:
    """The pages and the geometry of the image file `path`, whose unpacked contents are `data`."""
    if data.startswith(TIFF_SIGNS):
        return read_tiff(path, data, request)
    if not request.placed:
        _refuse_world_file(path)
    # The limit on memory stands in for Pillow's warning about large images.
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        image = _opened(data)
        with foreign_reader("an image"):
            shape = (*image.size, getattr(image, "n_frames", 1))
        request.require_room(shape, 4)
        with foreign_reader("an image"):
            proportions = _proportions(image)
        # Pillow cuts a PNG of several channels from 16 bits to 8.
        if data.startswith(_PNG) and data[24] == 16 and len(image.getbands()) > 1:
            import imagecodecs

            with strictly("imagecodecs", "an image"):
                return Picture([Page(imagecodecs.png_decode(data))], proportions)
        with foreign_reader("an image"):
            frames = ImageSequence.Iterator(image)
            return Picture([_page(ImageOps.exif_transpose(page)) for page in frames], proportions)


def _refuse_world_file(path: Path) -> None:
    """Refuse an image that a file beside it would move or scale, such as a.pgw for a.png."""
    ending = path.suffix.lower()
    for suffix in (f"{ending[:2]}{ending[-1:]}w", f"{ending}w", ".wld") if ending else ():
        for beside in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if beside.is_file():
                raise ValueError(
                    f"its world file {beside.name} is applied only to a TIFF: give the bounds, or "
                    "save the image as a GeoTIFF"
                )


def _opened(data: bytes) -> Image.Image:
    with foreign_reader("an image"), suppress(Image.DecompressionBombError):
        Image.open(io.BytesIO(data)).verify()
        return Image.open(io.BytesIO(data))
    raise ValueError("it has more pixels than Pillow opens: save it as TIFF")


def _proportions(image: Image.Image) -> Floats:
    """A voxel's sides by the image's resolution, with 1 along x and between pages."""
    across, down = map(float, image.info.get("dpi") or image.info.get("aspect") or (1, 1))
    if not (across > 0 and down > 0):
        return np.ones(3)
    # These orientations show the rows as columns.
    is_turned = across != down and image.getexif().get(ExifTags.Base.Orientation, 1) > 4
    return np.array([1, down / across if is_turned else across / down, 1])


def _page(image: Image.Image) -> Page:
    pixels = np.atleast_3d(np.asarray(image.convert("RGB") if image.mode == "CMYK" else image))
    if image.mode != "P":
        return Page(pixels)
    return Page(pixels, np.array(image.getpalette("RGB") or [], np.uint8).reshape(-1, 3))
