"""Fields in HDF5 files, which those of NetCDF-4 and of MATLAB 7.3 are too."""

from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import Request
from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["hdf5_array"]

_AXES = {"x": 0, "lon": 0, "longitude": 0, "y": 1, "lat": 1, "latitude": 1, "z": 2}


def hdf5_array(source: IO[bytes], request: Request) -> NDArray[Any]:
    """One data set. Where the file names its axes, they are put in the order x, y, z."""
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str, item: Any) -> None:
        real = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
        text = item.attrs.get("MATLAB_class") == b"char"
        if real and not text and not name.startswith("#") and (item.size or 0) > 1:
            found[name] = item

    with foreign_reader("an HDF5 file"):
        file = h5py.File(source, "r")
    with file:
        with foreign_reader("an HDF5 file"):
            file.visititems(visit)
        shapes = {name: item.shape for name, item in found.items()}
        dataset = found[request.choose_grid(shapes)]
        request.require_room(dataset.shape, dataset.dtype.itemsize)
        with foreign_reader("an HDF5 file"):
            return _in_order(_unpacked(dataset), dataset)


def _unpacked(dataset: h5py.Dataset) -> NDArray[Any]:
    """The values, by NetCDF's conventions on missing and on packed ones."""
    values, attributes = dataset[()], dataset.attrs
    for key in {"_FillValue", "missing_value"}.intersection(attributes):
        values = np.ma.masked_where(np.isin(values, attributes[key]) | np.isnan(values), values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return values


def _in_order(values: NDArray[Any], dataset: h5py.Dataset) -> NDArray[Any]:
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    names = [
        axis.label or ("" if scale is None else scale.name.rpartition("/")[2])
        for axis, scale in zip(dataset.dims, scales, strict=True)
    ]
    # An axis of another name, such as depth, comes after x and y.
    order = [_AXES.get(name.lower(), 2) for name in names]
    if not {0, 1} <= set(order):
        return values
    falling = [k for k, scale in enumerate(scales) if scale is not None and scale[0] > scale[-1]]
    return np.flip(values, tuple(falling)).transpose(np.argsort(order, kind="stable"))
