"""The variables of an HDF5 file, which those of NetCDF-4 and of MATLAB 7.3 are too."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import h5py
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.netcdf.variables import DEFAULT_FILLS, Dimension, Variable
from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["HDF5_SIGN", "hdf5_variables"]

HDF5_SIGN = b"\x89HDF\r\n\x1a\n"
# Formats that keep their geometry in HDF5 by rules of their own, by a group that marks them.
_OTHER_FORMATS = {
    "VTKHDF": "a VTKHDF file, which is not read: save it as .vti",
    "minc-2.0": "a MINC file, which is not read: convert it to NIfTI",
    "ITKImage": "an HDF5 image of ITK, which is not read: save it as .mha",
}
# NetCDF-4 keeps a dimension without coordinates as an empty data set with this name.
_NO_COORDINATES = b"This is a netCDF dimension but not a netCDF variable"


@contextmanager
def hdf5_variables(source: IO[bytes]) -> Iterator[dict[str, Variable]]:
    """The data sets of real numbers, by their paths. They can be loaded inside the block."""
    variables: dict[str, Variable] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and _has_numbers(item) and not name.startswith("#"):
            variables[name] = _variable(item)

    with foreign_reader("an HDF5 file"):
        file = h5py.File(source, "r")
    with file:
        with foreign_reader("an HDF5 file"):
            file.visititems(visit)
            groups = set(file)
        for group in groups.intersection(_OTHER_FORMATS):
            raise ValueError(f"it is {_OTHER_FORMATS[group]}")
        yield variables


def _has_numbers(dataset: h5py.Dataset) -> bool:
    if dataset.dtype.kind not in "biuf" or not dataset.size:
        return False
    name = dataset.attrs.get("NAME")
    is_empty = isinstance(name, bytes) and name.startswith(_NO_COORDINATES)
    return not is_empty and dataset.attrs.get("MATLAB_class") != b"char"


def _variable(dataset: h5py.Dataset) -> Variable:
    paths = [axis[0].name.lstrip("/") if len(axis) else "" for axis in dataset.dims]
    dimensions = [
        Dimension(axis.label or path.rpartition("/")[2], path)
        for axis, path in zip(dataset.dims, paths, strict=True)
    ]
    fill = DEFAULT_FILLS.get(dataset.dtype.str[1:])
    # In plain HDF5, an integer such as 65535 is a grey value.
    if dataset.dtype.kind != "f" and dataset.fillvalue != fill:
        fill = None
    return Variable(
        dataset.shape, dataset.dtype, dimensions, dataset.attrs, lambda: _load(dataset), fill
    )


def _load(dataset: h5py.Dataset) -> NDArray[Any]:
    try:
        with foreign_reader("an HDF5 file"):
            return dataset[...]
    except ValueError:
        _check_filters(dataset)
        raise


def _check_filters(dataset: h5py.Dataset) -> None:
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(number)
        if not h5py.h5z.filter_avail(code):
            label = name.decode(errors="replace").partition(";")[0] or code
            raise ValueError(
                f"it is packed with the HDF5 filter {label}, which h5py lacks: "
                "save it with gzip, or uncompressed"
            ) from None
