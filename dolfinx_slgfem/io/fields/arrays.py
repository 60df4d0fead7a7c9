"""Fields in NumPy's `.npy` and `.npz` files."""

import io
import math
import zipfile
from dataclasses import replace
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Shape, from_sequence
from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.runtime.memory import require_memory

__all__ = ["read_npy", "read_npz"]


def read_npy(data: bytes, shape: Shape | None, planar: bool) -> FileGrid:
    """The grid `values[ix, iy(, iz)]`. If `planar`, a third axis of length 2 is a tensor's."""
    return _arrange(_load(io.BytesIO(data)), shape, planar)


def read_npz(data: bytes, shape: Shape | None, planar: bool) -> FileGrid:
    """The same from the array `values` or the only array, with the array `bounds` if it exists."""
    with foreign_reader("a .npz file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("it is a zip archive with no arrays: unpack it, or save a workbook as CSV")
    fields = ["values"] if "values" in names else [name for name in names if name != "bounds"]
    if len(fields) != 1:
        raise ValueError(f"it holds the arrays {', '.join(names)}: call the field 'values'")

    def load(name: str) -> NDArray[np.float64]:
        with foreign_reader("a .npz file"):
            member = archive.open(f"{name}.npy")
        return _load(member)

    if "bounds" not in names:
        return _arrange(load(fields[0]), shape, planar)
    bounds = load("bounds")
    grid = _arrange(load(fields[0]), shape, bounds.shape == (2, 2))
    if bounds.shape != (grid.dimension, 2):
        raise ValueError(f"its array 'bounds' has shape {bounds.shape}, not ({grid.dimension}, 2)")
    return replace(grid, bounds=bounds)


def _load(file: IO[bytes]) -> NDArray[np.float64]:
    with foreign_reader("a NumPy array"):
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.kind not in "biuf":
        raise ValueError(f"its array has the type {dtype}, and a field needs real numbers")
    require_memory(24 * math.prod(shape), f"an array of shape {shape}", "crop or coarsen it")
    with foreign_reader("a NumPy array"):
        file.seek(0)
        return npy.read_array(file, allow_pickle=False).astype(np.float64, copy=False)


def _arrange(values: NDArray[np.float64], shape: Shape | None, planar: bool) -> FileGrid:
    if values.ndim == 1:
        return from_sequence(values, shape)
    if values.ndim == 2 or values.shape[2:] == (2, 2) or (planar and values.shape[2:] == (2,)):
        return FileGrid(values, 2)
    if values.ndim < 3 or values.shape[3:] not in ((), (3,), (3, 3)):
        raise ValueError(
            f"an array of shape {values.shape} is no field: it needs d = 2 or 3 grid axes, "
            "and for a tensor one or two more of length d"
        )
    return FileGrid(values, 3)
