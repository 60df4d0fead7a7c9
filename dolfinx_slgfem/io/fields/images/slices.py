"""Volumes that are saved as one image a slice."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

import numpy as np

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, shape_text
from dolfinx_slgfem.io.fields.images.pages import Picture
from dolfinx_slgfem.io.fields.images.read import SAME_SIDE, from_picture, is_image, read_picture
from dolfinx_slgfem.io.files import located, read_bytes
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["is_slices", "read_slices"]

_IMAGE = re.compile(r"\.(png|tiff?|bmp|gif|jpe?g)(\.gz)?$", re.IGNORECASE)
_NUMBER = re.compile("([0-9]+)")


def is_slices(path: Path) -> bool:
    """Whether the path is a folder, or a pattern such as `slices/*.png`."""
    return path.is_dir() or (bool(re.search(r"[*?[]", path.name)) and not path.exists())


def read_slices(path: Path, request: Request) -> FileGrid:
    """The images of a folder or a pattern as a stack, with `s2` before `s10`."""
    files = _files(path)
    _check_names([file.name for file in files], path.is_dir())
    pictures: list[Picture] = []
    for file in files:
        with located(file.name):
            data = read_bytes(file, compact=True)
            if not is_image(data):
                raise ValueError("a slice must be a PNG, TIFF, BMP, GIF or JPEG image")
            picture = read_picture(file, data, request)
            if pictures:
                _check_alike(picture, pictures[0], files[0].name, request)
        pixels = picture.pages[0].pixels
        shape = (*pixels.shape[1::-1], len(picture.pages) * len(files))
        request.require_room(shape, pixels[0, 0].nbytes)
        pictures.append(picture)
    pages = [page for picture in pictures for page in picture.pages]
    return from_picture(replace(pictures[0], pages=pages), request)


def _check_alike(picture: Picture, first: Picture, name: str, request: Request) -> None:
    """Refuse a slice whose pixels do not lie above those of the first, in the file `name`."""
    size = picture.pages[0].pixels.shape[1::-1]
    first_size = first.pages[0].pixels.shape[1::-1]
    if size != first_size:
        raise ValueError(
            f"it has {shape_text(size)} pixels, and {name} has {shape_text(first_size)}"
        )
    if picture.place is not None and first.place is not None:
        shifts = [
            picture.place.corner - first.place.corner,
            *(picture.place.steps - first.place.steps),
        ]
        if np.abs(shifts).max() > SAME_SIDE * np.abs(first.place.steps).max():
            raise ValueError(f"it lies elsewhere on the map than {name}: merge tiles into one file")
        return
    is_alike = np.allclose(picture.proportions, first.proportions, rtol=SAME_SIDE)
    if not request.placed and (not is_alike or picture.place or first.place):
        raise ValueError(
            f"its pixels have other proportions or another place than those of {name}: "
            "give bounds or voxel_size"
        )


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        files = [file for file in path.iterdir() if _IMAGE.search(file.name)]
    else:
        pattern = path.name.lower()
        files = [file for file in path.parent.iterdir() if fnmatchcase(file.name.lower(), pattern)]
    # macOS leaves a hidden twin of each file on other disks.
    files = [file for file in files if file.is_file() and not file.name.startswith(".")]
    if not files:
        raise FileNotFoundError(f"{path} has no PNG, TIFF, BMP, GIF or JPEG files")
    return sorted(files, key=lambda file: (_natural(file.name), file.name))


def _natural(name: str) -> list[int | str]:
    return [int(part) if k % 2 else part for k, part in enumerate(_NUMBER.split(name.lower()))]


def _check_names(names: list[str], is_folder: bool) -> None:
    """Warn of an image that seems to be no slice, and of a slice that seems to be missing."""
    kinds = {_NUMBER.sub("*", name.lower()): name for name in names}
    if len(kinds) > 1:
        if is_folder and any("*" in kind for kind in kinds):
            first, second, *_ = kinds.values()
            warn(
                f"{first} and {second} are both read as slices: "
                "if one is none, choose the slices with a pattern such as folder/slice*.png"
            )
        return
    counters = [
        column for column in zip(*map(_natural, names), strict=True) if len(set(column)) > 1
    ]
    if len(counters) == 1:
        steps = [int(after) - int(before) for before, after in pairwise(counters[0])]
        if max(steps) > min(steps):
            k = steps.index(max(steps))
            warn(f"a slice may be missing between {names[k]} and {names[k + 1]}")
