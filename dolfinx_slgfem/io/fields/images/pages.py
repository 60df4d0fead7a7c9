"""The pages of an image as they are stored, and the one rule by which they become grey values."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import require_real, shape_text
from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["MapPlace", "Page", "Picture", "grey", "stack_pages", "strictly"]


@dataclass(frozen=True)
class Page:
    """One picture of an image or a stack."""

    pixels: NDArray[Any]  # [row, column, channel]
    palette: NDArray[Any] | None = None  # [index, (red, green, blue)], from 0 to 255
    white_is_zero: bool = False
    missing: Mask | None = None  # [row, column]

    @property
    def inverted(self) -> bool:
        """Whether viewers show the negative of the stored values."""
        if self.palette is None or len(self.palette) != 256:
            return self.white_is_zero
        return bool((np.arange(255, -1, -1) == self.palette.T).all())

    def shows_colours(self) -> bool:
        """Whether its palette gives any pixel another colour than a grey."""
        if self.palette is None:
            return False
        coloured = np.flatnonzero(np.ptp(self.palette, axis=1))
        return bool(np.isin(self.pixels, coloured).any() or self.pixels.max() >= len(self.palette))


@dataclass(frozen=True)
class MapPlace:
    """Where a picture lies: a pixel's corner is at `corner + (column, row) @ steps`."""

    corner: Floats  # (2,)
    steps: Floats  # (2, 2)
    in_degrees: bool


@dataclass(frozen=True)
class Picture:
    """What one image file holds."""

    pages: list[Page]
    proportions: Floats  # (3,): a voxel's sides, with 1 along x
    place: MapPlace | None = None


@contextmanager
def strictly(library: str, kind: str) -> Iterator[None]:
    """Raise the errors that a library only logs: after one, it goes on with pages missing."""
    logger = logging.getLogger(library)
    handler = BufferingHandler(1000)
    logger.addHandler(handler)
    try:
        with foreign_reader(kind):
            yield
            errors = [entry for entry in handler.buffer if entry.levelno >= logging.ERROR]
            if errors:
                raise OSError(errors[0].getMessage())
    finally:
        logger.removeHandler(handler)


def stack_pages(pages: list[Page]) -> NDArray[Any]:
    """The stored values as `[page, row, column]`.

    Programs shrink a picture by storing indices into a palette of its greys, and those greys are
    its values. Once any page shows a colour, the indices of all are labels.
    """
    sizes = {page.pixels.shape[1::-1] for page in pages}
    if len(sizes) > 1:
        raise ValueError(f"its pages differ in size: {', '.join(map(shape_text, sorted(sizes)))}")
    if any(page.inverted for page in pages):
        warn(
            "viewers show this image inverted, with 0 as white. Its stored values are read: "
            "check which phase is which"
        )
    labels = any(page.shows_colours() for page in pages)
    values = np.stack(
        [
            grey(page.pixels)
            if page.palette is None or labels or page.inverted
            else page.palette[:, 0].take(page.pixels[..., 0])
            for page in pages
        ]
    )
    if all(page.missing is None for page in pages):
        return values
    complete = np.zeros(values.shape[1:], bool)
    masks = [complete if page.missing is None else page.missing for page in pages]
    return np.ma.array(values, mask=np.stack(masks))


def grey(pixels: NDArray[Any]) -> NDArray[Any]:
    """The pixels without their last axis, whose channels must say nothing but one grey value."""
    require_real(pixels.dtype)
    has_alpha = pixels.shape[-1] in (2, 4)
    colours = pixels[..., :-1] if has_alpha else pixels
    if colours.shape[-1] > 1 and (colours != colours[..., :1]).any():
        raise ValueError("the image has colours: convert it to grey values, one for each phase")
    if has_alpha and (pixels[..., -1] != pixels.flat[pixels.shape[-1] - 1]).any():
        raise ValueError("the image is partly transparent: give those pixels a grey value")
    return colours[..., 0]
