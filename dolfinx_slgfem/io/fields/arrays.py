"""Fields in NumPy's `.npy` and `.npz` files."""

import io
import zipfile
from dataclasses import replace
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, from_sequence, require_real
from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["from_array", "read_npy", "read_npz"]


def read_npy(data: bytes, request: Request) -> FileGrid:
    """The grid `values[ix, iy(, iz)]`."""
    return from_array(_load(io.BytesIO(data), request), request)


def read_npz(data: bytes, request: Request) -> FileGrid:
    """The grid in one array of the archive, with the array `bounds` if it exists."""
    with foreign_reader("a .npz file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("it is a zip archive with no arrays: unpack it, or save a workbook as CSV")

    def load(name: str) -> NDArray[Any]:
        with foreign_reader("a .npz file"):
            member = archive.open(f"{name}.npy")
        return _load(member, request)

    values = load(request.choose(name for name in names if name != "bounds"))
    if "bounds" not in names:
        return from_array(values, request)
    bounds = load("bounds").astype(float)
    grid = from_array(values, replace(request, planar=bounds.shape == (2, 2)))
    if bounds.shape != (grid.dimension, 2):
        raise ValueError(f"its array 'bounds' has shape {bounds.shape}, not ({grid.dimension}, 2)")
    return replace(grid, bounds=bounds)


def from_array(values: NDArray[Any], request: Request) -> FileGrid:
    """The grid `values[ix, iy(, iz)]`. In a planar field, a third axis of 2 is a tensor's."""
    tail = values.shape[2:]
    if values.ndim == 1:
        return from_sequence(values, request.shape)
    if values.ndim == 2 or tail == (2, 2) or (request.planar and tail == (2,)):
        return FileGrid(values, 2)
    if values.ndim < 3 or values.shape[3:] not in ((), (3,), (3, 3)):
        raise ValueError(
            f"an array of shape {values.shape} is no field: it needs d = 2 or 3 grid axes, "
            "and for a tensor one or two more of length d"
        )
    return FileGrid(values, 3)


def _load(file: IO[bytes], request: Request) -> NDArray[Any]:
    with foreign_reader("a NumPy array"):
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    require_real(dtype)
    request.require_room(shape, dtype.itemsize)
    with foreign_reader("a NumPy array"):
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
