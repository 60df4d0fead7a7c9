"""Which reader takes a file. Its contents decide, and its suffix only marks raw data."""

import io
import math
import re
from pathlib import Path
from typing import IO

from dolfinx_slgfem.io.fields.arrays import from_array, read_npy, read_npz
from dolfinx_slgfem.io.fields.eclipse.read import is_deck, read_deck_field
from dolfinx_slgfem.io.fields.grid import DTYPE, SHAPE, FileGrid, Request
from dolfinx_slgfem.io.fields.images.read import is_image, read_image
from dolfinx_slgfem.io.fields.images.slices import is_slices, read_slices
from dolfinx_slgfem.io.fields.matlab import matlab_array
from dolfinx_slgfem.io.fields.netcdf.axes import read_variable
from dolfinx_slgfem.io.fields.netcdf.classic import CLASSIC_SIGNS, classic_variables
from dolfinx_slgfem.io.fields.netcdf.hdf5 import HDF5_SIGN, hdf5_variables
from dolfinx_slgfem.io.fields.raw import read_raw
from dolfinx_slgfem.io.fields.text.gslib import gslib_header, read_gslib
from dolfinx_slgfem.io.fields.text.rasters import is_raster, read_raster
from dolfinx_slgfem.io.fields.text.rows import NoRows
from dolfinx_slgfem.io.fields.text.tables import read_table
from dolfinx_slgfem.io.fields.volumes.amira import is_amira, read_amira
from dolfinx_slgfem.io.fields.volumes.metaimage import is_metaimage, read_metaimage
from dolfinx_slgfem.io.fields.volumes.nifti import is_nifti, nifti_header, read_nifti
from dolfinx_slgfem.io.fields.volumes.nrrd import is_nrrd, read_nrrd
from dolfinx_slgfem.io.fields.volumes.vtk import read_vtk, vtk_kind
from dolfinx_slgfem.io.files import decode, is_binary, is_text, read_bytes
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["read_grid"]

_RAW_SUFFIXES = {".raw", ".bin", ".vol", ".img"}
_FORMATS = Message(
    "Fields are read from images (PNG, TIFF, BMP, GIF, JPEG) and folders of them, NumPy, HDF5, "
    "NetCDF, MATLAB, MetaImage, NRRD, NIfTI, Amira, VTK's images and grids, text tables, lists of "
    "points, GSLIB, ESRI and GRASS rasters, Eclipse decks, and raw data with ",
    SHAPE,
    " and ",
    DTYPE,
)
# Formats that are not read, by what their first bytes match.
_OTHER_FORMATS = {
    "NetCDF's 64-bit data format (CDF-5)": rb"CDF\x05",
    "HDF4": rb"\x0e\x03\x13\x01",
    "GRIB": rb"GRIB...[\x01\x02]",
    "DICOM": rb".{128}DICM",
    "MRC": rb".{208}MAP [\x44\x11]",
    "FITS": rb"SIMPLE  = ",
    "Analyze 7.5": rb"(\x5c\x01\0\0|\0\0\x01\x5c).{344}\Z",
    "JPEG 2000": rb"\0\0\0\x0cjP  ",
    "WebP": rb"RIFF.{4}WEBP",
    "ERDAS Imagine": rb"EHFA_HEADER_TAG",
    "Surfer's grids": rb"DSAA\s|DSBB|DSRB",
    "Amira's surfaces": rb"# HyperSurface",
}


def read_grid(path: Path, request: Request) -> FileGrid:
    """The grid in a file of any known format."""
    if is_slices(path):
        return read_slices(path, _single(request))
    if request.shape is None and request.dtype is None:
        path = nifti_header(path) or path
    if path.is_file() and request.dtype is None:
        with path.open("rb") as file:
            if file.read(len(HDF5_SIGN)) == HDF5_SIGN:  # its other data sets may be of any size
                return _read_hdf5(file, request)
    data = read_bytes(path, compact=True)
    grid = _read_marked(path, data, request)
    if grid is not None:
        if request.dtype is not None:
            raise ValueError("dtype is for raw data, and this file has a header with its type")
        return grid
    if request.dtype is None:
        _refuse_other_formats(data)
    named_raw = bool(_RAW_SUFFIXES.intersection(map(str.lower, path.suffixes)))
    if request.dtype is not None or (named_raw and not _has_digits(data)):
        return read_raw(data, _single(request))
    if is_text(data):
        try:
            return _read_text(path, decode(data), request)
        except NoRows as error:
            if not is_binary(data):
                raise ValueError(Message(error, ". ", _FORMATS)) from None
    if request.shape is not None and len(data) % math.prod(request.shape) == 0:
        return read_raw(data, _single(request))
    raise ValueError(Message("it is binary, and of an unknown format. ", _FORMATS))


def _refuse_other_formats(data: bytes) -> None:
    for name, sign in _OTHER_FORMATS.items():
        if re.match(sign, data, re.DOTALL):
            raise ValueError(f"it has the format of {name}, which is not read. {_FORMATS}")


def _read_hdf5(file: IO[bytes], request: Request) -> FileGrid:
    with hdf5_variables(file) as variables:
        return read_variable(variables, request)


def _single(request: Request) -> Request:
    """The request for a file that has only one array."""
    if request.array is not None:
        raise ValueError("array chooses among named arrays, and this file has none")
    return request


def _one_array(request: Request) -> Request:
    """The request for a volume whose only array may be chosen by the name that VTK gives it."""
    return request if (request.array or "").lower() in ("nifti", "metaimage") else _single(request)


def _has_digits(data: bytes) -> bool:
    """Whether the bytes start as a text with numbers does."""
    return is_text(data) and not is_binary(data) and bool(re.search(rb"[0-9]\0*\s", data[:4096]))


def _read_marked(path: Path, data: bytes, request: Request) -> FileGrid | None:
    """The grid of a file whose first bytes tell its format."""
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, _single(request))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(data, request)
    if data.startswith(HDF5_SIGN):
        return _read_hdf5(io.BytesIO(data), request)
    if data.startswith(CLASSIC_SIGNS):
        return read_variable(classic_variables(data), request)
    if re.match(rb"MATLAB \d\.\d MAT-file", data):
        return from_array(matlab_array(data, request), request)
    if is_nrrd(data):
        return read_nrrd(path, data, _single(request))
    if is_amira(data):
        return read_amira(data, request)
    if is_image(data):
        return read_image(path, data, _single(request))
    if is_nifti(data):
        return read_nifti(path, data, _one_array(request))
    if is_metaimage(data):
        return read_metaimage(path, data, _one_array(request))
    kind = vtk_kind(data)
    return None if kind is None else read_vtk(data, kind, request)


def _read_text(path: Path, text: str, request: Request) -> FileGrid:
    if text.lstrip()[:1] == "<":
        raise NoRows("it is XML, but no image or structured grid of VTK")
    if is_raster(text):
        _single(request)
        return read_raster(text, request)
    header = gslib_header(text)
    # A variable may be called PERMX, but a deck has slashes after its header too.
    if header and "/" not in text.split("\n", header.length)[-1]:
        return read_gslib(text, header, request)
    if is_deck(path, text):
        return read_deck_field(path, text, request.shape, request.layer, request.array)
    return read_table(text, request)
