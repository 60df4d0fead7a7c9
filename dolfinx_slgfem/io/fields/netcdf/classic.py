"""The variables of a NetCDF-3 file, which SciPy reads."""

import io
from typing import Any

from scipy.io import netcdf_file

from dolfinx_slgfem.io.fields.netcdf.variables import DEFAULT_FILLS, Dimension, Variable
from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["CLASSIC_SIGNS", "classic_variables"]

CLASSIC_SIGNS = (b"CDF\x01", b"CDF\x02")


def classic_variables(data: bytes) -> dict[str, Variable]:
    """The variables that hold numbers, by their names."""
    with foreign_reader("a NetCDF-3 file"), netcdf_file(io.BytesIO(data)) as file:
        stored = dict(file.variables)
    if "image" in stored and "xspace" in stored["image"].dimensions:
        raise ValueError("it is a MINC file, which is not read: convert it to NIfTI")
    if {"x_range", "y_range", "spacing", "z"} <= stored.keys():
        raise ValueError("it is a grid of GMT's old layout, which is not read: convert it to CF")
    return {name: _variable(item) for name, item in stored.items() if item.data.dtype.kind in "if"}


def _variable(item: Any) -> Variable:
    array = item.data
    fill = DEFAULT_FILLS.get(array.dtype.str[1:])
    dimensions = [Dimension(name, name) for name in item.dimensions]
    # SciPy makes each attribute of the file one of the object.
    return Variable(array.shape, array.dtype, dimensions, vars(item), lambda: array, fill)
