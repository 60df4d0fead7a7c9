"""What a TIFF's resolution, and the descriptions of ImageJ and OME, say of voxels and values."""

from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from dolfinx_slgfem.io.fields.grid import Request
from dolfinx_slgfem.io.fields.images.pages import Page, strictly
from dolfinx_slgfem.io.fields.placement import unit_factors
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["calibrated", "voxel_proportions"]

# Descriptions that give the distance between pages in ways of their own, by tifffile's flags.
_OTHER_DESCRIPTIONS = {"lsm": "Zeiss LSM", "stk": "MetaMorph STK", "fluoview": "Olympus FluoView"}
_DEGREES = {0: 1, 1: 2, 2: 3, 3: 4}  # of ImageJ's calibration functions that are polynomials
_UNCALIBRATED = 20
_ODD_RATIO = 10  # of a voxel's depth and width: beyond it, a depth of 1 was likely never set


def calibrated(pages: list[Page], file: Any) -> list[Page]:
    """The pages with the values that ImageJ shows. It also stores signed 16-bit values this way."""
    with strictly("tifffile", "a TIFF image"):
        imagej = file.imagej_metadata or {}
    function = imagej.get("cf", _UNCALIBRATED)
    if function == _UNCALIBRATED or pages[0].pixels.dtype.kind == "f":
        return pages
    if function not in _DEGREES:
        raise ValueError(
            f"ImageJ's calibration function {function} is no polynomial, and is not applied: "
            "convert the image to 32-bit in ImageJ"
        )
    with strictly("tifffile", "a TIFF image"):
        coefficients = [float(imagej[f"c{k}"]) for k in range(_DEGREES[function] + 1)]
    lowest = 0 if imagej.get("zeroclip") else -np.inf
    polynomial = np.polynomial.Polynomial(coefficients)
    return [
        replace(page, pixels=np.maximum(polynomial(page.pixels), lowest), palette=None)
        for page in pages
    ]


def voxel_proportions(file: Any, count: int, request: Request) -> Floats:
    """A voxel's sides in a file of `count` pages, with 1 along x, and along z if it gives none."""
    if request.placed:
        return np.ones(3)
    is_volume = count > 1 and request.layer is None
    with strictly("tifffile", "a TIFF image"):
        sides, units = _ome_sides(file) or _imagej_sides(file, is_volume)
        others = [name for flag, name in _OTHER_DESCRIPTIONS.items() if flag in file.flags]
    if others and is_volume:
        raise ValueError(f"its voxel size in the format {others[0]} is not read: give voxel_size")
    sides = np.abs(sides) * unit_factors(units)
    known = np.isfinite(sides) & (sides > 0)
    if not known[:2].all():
        return np.ones(3)
    return np.where(known, sides / sides[0], 1)


def _ome_sides(file: Any) -> tuple[Floats, list[str]] | None:
    """A voxel's sides, with NaN for an unknown one, and their units."""
    if not file.is_ome:
        return None
    image = tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", {})
    pixels = (image[0] if isinstance(image, list) else image).get("Pixels", {})
    if not pixels.get("PhysicalSizeX"):
        return None
    keys = [f"PhysicalSize{axis}" for axis in "XYZ"]
    keys = [key if key in pixels else keys[0] for key in keys]
    units = [str(pixels.get(f"{key}Unit", "µm")) for key in keys]
    return np.array([pixels[key] for key in keys], float), units


def _imagej_sides(file: Any, is_volume: bool) -> tuple[Floats, list[str]]:
    """A voxel's sides and their units, by the resolution and by ImageJ's description."""
    tag = file.pages.first.tags.valueof
    ratios = [tag(f"{axis}Resolution", (1, 1)) for axis in "XY"]
    sides = [length / pixels if pixels else np.nan for pixels, length in ratios]
    if tag("Orientation", 1) > 4:
        sides.reverse()
    imagej = file.imagej_metadata or {}
    unit = str(imagej.get("unit", ""))
    units = [unit, str(imagej.get("yunit", unit)), str(imagej.get("zunit", unit))]
    if "spacing" in imagej:
        return np.array([*sides, imagej["spacing"]], float), units
    # ImageJ leaves out a spacing of one unit. But inches come from a resolution for printing.
    if not is_volume or unit in ("", "inch"):
        return np.array([*sides, np.nan]), [*units[:2], unit]
    if units[2] == unit and (sides[0] > _ODD_RATIO or sides[0] < 1 / _ODD_RATIO):
        warn(
            f"its pixels are {sides[0]:.3g} {unit} wide, and it gives no spacing, so its slices "
            f"are 1 {unit} apart as in ImageJ: give voxel_size",
        )
    return np.array([*sides, 1]), units
