"""The place, the missing cells, the bands and the scaling of a GeoTIFF, as rasterio finds them."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, from_pages
from dolfinx_slgfem.io.fields.images.pages import MapPlace, Page, Picture
from dolfinx_slgfem.io.fields.marks import is_marked, rescaled
from dolfinx_slgfem.io.fields.placement import (
    follows_axes,
    oriented,
    warn_of_degrees,
    warn_of_thickness,
)
from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.runtime.arrays import Mask

__all__ = ["is_geotiff", "on_map", "read_geotiff"]

_SCALE = 33550
_TIE_POINTS = 33922
_MATRIX = 34264
_GDAL_METADATA = 42112
_GDAL_NODATA = 42113
_POLYNOMIALS = 50844
_TAGS = (_SCALE, _TIE_POINTS, _MATRIX, _GDAL_METADATA, _GDAL_NODATA, _POLYNOMIALS)
_WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")


def is_geotiff(path: Path, file: Any) -> bool:
    """Whether a TIFF has the tags of GeoTIFF or of GDAL, a mask, or a file of theirs beside it."""
    if any(tag in file.pages.first.tags for tag in _TAGS):
        return True
    if any(stack.keyframe.is_mask for stack in file.series):
        return True
    names = [path.stem + suffix for suffix in (*_WORLD_FILES, *map(str.upper, _WORLD_FILES))]
    names += [f"{path.name}.aux.xml", f"{path.name}.msk"]
    return any(path.with_name(name).exists() for name in names)


def read_geotiff(picture: Picture, path: Path, data: bytes, file: Any, request: Request) -> Picture:
    """The picture of a TIFF with what GDAL's rules add to it. `file` is tifffile's view of it."""
    if file.pages.first.tags.valueof("Orientation", 1) != 1:
        raise ValueError("its tag Orientation turns a GeoTIFF, and map programs differ on that")
    if len(picture.pages) > 1 and any(stack.keyframe.is_mask for stack in file.series):
        raise ValueError("it has masks and several pages: mark its missing cells with nodata")
    with _opened(path, data) as dataset:
        bands = _bands(picture.pages, dataset, request)
        with foreign_reader("a GeoTIFF"):
            hidden = [dataset.read_masks(band + 1) == 0 for band in bands]
        pages = [
            _band(page, dataset, band, mask if page is picture.pages[0] else None)
            for page in picture.pages
            for band, mask in zip(bands, hidden, strict=True)
        ]
        return replace(picture, pages=pages, place=_place(dataset, file.pages.first.tags, request))


def on_map(pages: NDArray[Any], place: MapPlace, request: Request) -> FileGrid:
    """The grid of `pages[page, row, column]` at its place."""
    if request.placed and not follows_axes(place.steps):
        return from_pages(pages)
    if place.in_degrees:
        warn_of_degrees(request)
    if len(pages) == 1:
        return oriented(pages[0].T, place.steps, place.corner)
    warn_of_thickness(request)
    steps = np.linalg.norm(place.steps[0]) * np.eye(3)
    steps[:2, :2] = place.steps
    return oriented(pages.T, steps, np.append(place.corner, 0))


@contextmanager
def _opened(path: Path, data: bytes) -> Iterator[Any]:
    import rasterio

    with ExitStack() as stack:
        no_place = rasterio.errors.NotGeoreferencedWarning
        stack.enter_context(warnings.catch_warnings(action="ignore", category=no_place))
        # By the specification, a negative scale means that the first row is the southern one.
        stack.enter_context(rasterio.Env(GTIFF_HONOUR_NEGATIVE_SCALEY="YES"))
        with path.open("rb") as file:
            is_packed = file.read(4) != data[:4]
        with foreign_reader("a GeoTIFF"):
            if is_packed:
                dataset = stack.enter_context(rasterio.MemoryFile(data)).open(driver="GTiff")
            else:  # by its name, so that GDAL finds the files beside it
                dataset = rasterio.open(path.absolute(), driver="GTiff")
        yield stack.enter_context(dataset)


def _bands(pages: list[Page], dataset: Any, request: Request) -> list[int]:
    """The bands that are layers, counted from 0. Those of a grey picture are all the same."""
    bands = [band for band, role in enumerate(dataset.colorinterp) if role.name != "alpha"] or [0]
    if any(page.pixels.shape[2] != dataset.count for page in pages):
        raise ValueError("its pages differ in their number of bands")
    if len(bands) == 1 or (len(pages) == 1 and request.takes_layers):
        return bands
    for page in pages:
        first = page.pixels[..., bands[0]]
        if all(np.array_equal(page.pixels[..., band], first, equal_nan=True) for band in bands):
            continue
        if len(pages) > 1:
            raise ValueError("it has several pages of several bands: save one band")
        request.require_layers("bands", [dataset.width, dataset.height, len(bands)])
    return bands[:1]


def _band(page: Page, dataset: Any, band: int, hidden: Mask | None) -> Page:
    """One band of a page, scaled and with its missing cells. GDAL has found the `hidden` ones."""
    stored = page.pixels[..., band]
    missing = is_marked(stored, np.nan)
    if dataset.nodatavals[band] is not None:
        missing |= is_marked(stored, dataset.nodatavals[band])
    if hidden is not None:
        missing |= hidden
    values = rescaled(stored, dataset.scales[band], dataset.offsets[band])
    palette = page.palette if values is stored else None
    return replace(page, pixels=values[..., None], palette=palette, missing=missing)


def _place(dataset: Any, tags: Any, request: Request) -> MapPlace | None:
    transform = dataset.transform
    has_control_points = bool(dataset.gcps[0])
    # GDAL gives the identity for a file that has no transform.
    is_tagged = _MATRIX in tags or (_SCALE in tags and _TIE_POINTS in tags)
    if transform.is_identity and (has_control_points or not is_tagged):
        is_warped = has_control_points or _POLYNOMIALS in tags or _SCALE in tags
        if is_warped and not request.placed:
            raise ValueError(
                "it is placed by control points, by polynomials or by a scale alone, which are "
                "not applied: warp it onto a grid, or give bounds or voxel_size"
            )
        return None
    steps = np.array([[transform.a, transform.d], [transform.b, transform.e]])
    corner = np.array([transform.c, transform.f])
    return MapPlace(corner, steps, bool(dataset.crs and dataset.crs.is_geographic))
