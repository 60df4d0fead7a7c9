"""Volumes that are saved as one image a slice."""

import re
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, shape_text
from dolfinx_slgfem.io.fields.images.pages import Page
from dolfinx_slgfem.io.fields.images.read import from_image, image_pages, is_image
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
    pages: list[Page] = []
    for file in files:
        with located(file.name):
            if not is_image(data := read_bytes(file, compact=True)):
                raise ValueError("a slice must be a PNG, TIFF, BMP, GIF or JPEG image")
            new = image_pages(data, request)
            size = new[0].pixels.shape[1::-1]
            if pages and size != (first := pages[0].pixels.shape[1::-1]):
                raise ValueError(
                    f"it has {shape_text(size)} pixels, and {files[0].name} has {shape_text(first)}"
                )
        request.require_room((*size, len(new) * len(files)), new[0].pixels[0, 0].nbytes)
        pages += new
    return from_image(pages, data)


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
