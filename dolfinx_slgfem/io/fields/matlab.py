"""Fields in MATLAB's `.mat` files."""

import io
import math
from typing import Any

from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from dolfinx_slgfem.io.fields.grid import Request, require_real
from dolfinx_slgfem.io.fields.netcdf.hdf5 import hdf5_variables
from dolfinx_slgfem.io.fields.netcdf.variables import choose_variable
from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["matlab_array"]

_NUMERIC = ("double", "single", "logical", "int", "uint")


def matlab_array(data: bytes, request: Request) -> NDArray[Any]:
    """One variable, with the axes that it has in MATLAB. A row or a column becomes a list."""
    if data.startswith(b"MATLAB 7.3"):
        with hdf5_variables(io.BytesIO(data)) as found:
            values = found[choose_variable(found, request)].load().T
    else:
        with foreign_reader("a MATLAB file"):
            variables = whosmat(io.BytesIO(data))
        shapes = {
            name: shape
            for name, shape, kind in variables
            if kind.startswith(_NUMERIC) and math.prod(shape) > 1
        }
        name = request.choose_grid(shapes)
        request.require_room(shapes[name], 8)
        with foreign_reader("a MATLAB file"):
            values = loadmat(io.BytesIO(data), variable_names=[name])[name]
        values = values.toarray() if hasattr(values, "toarray") else values
        require_real(values.dtype)
    return values.ravel() if values.size == max(values.shape) else values
