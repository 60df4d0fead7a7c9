"""Fields in NIfTI files of version 1 and 2, whose header NiBabel interprets."""

import logging
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, require_real, shape_text
from dolfinx_slgfem.io.fields.marks import rescaled
from dolfinx_slgfem.io.fields.placement import from_centre
from dolfinx_slgfem.io.fields.volumes.blocks import binary_values, with_components
from dolfinx_slgfem.io.files import foreign_reader, read_bytes
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["is_nifti", "nifti_header", "read_nifti"]

_SIGN = re.compile(rb".{344}n([+i])(1)\0|.{4}n([+i])(2)\0", re.DOTALL)
_SYMMETRIC = [[0, 1, 3], [1, 2, 4], [3, 4, 5]]  # the lower triangle, row by row
_SYMMETRIC_INTENT = 1005
# NiBabel reports the slips that it mends in a header, such as a qfac of 0.
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)


def is_nifti(data: bytes) -> bool:
    """Whether the bytes start as a NIfTI file does, or the header of a pair."""
    return _SIGN.match(data) is not None


def nifti_header(path: Path) -> Path | None:
    """The header beside `path`, if that is the data file of a NIfTI pair."""
    header = _partner(path, "img", "hdr")
    return header if header and is_nifti(read_bytes(header)) else None


def read_nifti(path: Path, data: bytes, request: Request) -> FileGrid:
    """The grid of a `.nii` file, or of a `.hdr` file and the `.img` file beside it."""
    header = _header(data)
    with foreign_reader("a NIfTI file"):
        sizes = (*header.get_data_shape(), 1, 1, 1, 1)
        dtype = header.get_data_dtype()
        scale, offset = _scaling(header)
        start = header.get_data_offset()
        affine = _affine(header)
    shape = sizes[:3]
    if min(sizes) < 1:
        raise ValueError(f"its header gives the sizes {shape_text(sizes[:-4])}")
    if sizes[3] > 1:
        raise ValueError(f"it has {sizes[3]} time steps: save one")
    if not dtype.names:
        require_real(dtype)
    count = math.prod(sizes)
    request.require_room(shape, dtype.itemsize * math.prod(sizes[4:]))
    if header.is_single:
        start = max(start, header.single_vox_offset)
    else:
        data = _data_of_pair(path)
    stored = binary_values(data[start : start + count * dtype.itemsize], dtype, count)
    if dtype.names:  # colours, which are not scaled
        values = with_components(structured_to_unstructured(stored).reshape(*shape[::-1], -1))
        values = values.swapaxes(0, 2)
    else:
        values = stored.reshape(*shape, -1, order="F")
        is_symmetric = header["intent_code"] == _SYMMETRIC_INTENT
        if is_symmetric and values.shape[3] != 6:
            raise ValueError("its symmetric matrices are not 3 x 3: save their diagonals, or all 9")
        values = with_components(values, _SYMMETRIC if is_symmetric else None)
        values = rescaled(values, scale, offset)
    return from_centre(values, affine[:3, :3].T, affine[:3, 3], request)


def _header(data: bytes) -> Any:
    from nibabel import nifti1, nifti2

    classes: dict[bytes, Any] = {
        b"+1": nifti1.Nifti1Header,
        b"i1": nifti1.Nifti1PairHeader,
        b"+2": nifti2.Nifti2Header,
        b"i2": nifti2.Nifti2PairHeader,
    }
    sign = _SIGN.match(data)
    assert sign is not None
    kind = classes[b"".join(filter(None, sign.groups()))]
    with foreign_reader("a NIfTI file"):
        header = kind(data[: kind.sizeof_hdr], check=False)
        header.check_fix(_SILENT, error_level=math.inf)
    return header


def _scaling(header: Any) -> tuple[float, float]:
    """The slope and the intercept. A slope of 0 or NaN means that there is no scaling."""
    if not np.isfinite(header["scl_inter"]):
        header["scl_inter"] = 0
    slope, intercept = header.get_slope_inter()
    return (1.0, 0.0) if slope is None else (slope, intercept)


def _affine(header: Any) -> Floats:
    """The matrix from indices to space: the sform, else the qform, else only the voxel's sides."""
    if header["sform_code"] > 0 or header["qform_code"] > 0:
        return header.get_best_affine()
    return np.diag([*header["pixdim"][1:4].tolist(), 1.0])


def _data_of_pair(header: Path) -> bytes:
    path = _partner(header, "hdr", "img")
    if path is None:
        raise ValueError("its data is missing: no .img file of the same name is beside it")
    # Bare values may start as gzip does, so here the name decides.
    return read_bytes(path, compact=True) if path.suffix == ".gz" else path.read_bytes()


def _partner(path: Path, own: str, other: str) -> Path | None:
    """The file with the `other` suffix beside one with its `own`. Either may be gzipped."""
    name = re.fullmatch(rf"(.*)\.({own}|{own.upper()})(\.gz)?", path.name)
    if name is None:
        return None
    stem = f"{name[1]}.{other if name[2] == own else other.upper()}"
    return next(filter(Path.is_file, (path.with_name(stem), path.with_name(f"{stem}.gz"))), None)
