"""Writers of NetCDF files, from `{name: (dimensions, array, attributes)}`."""

import h5py
from scipy.io import netcdf_file

BARE = "This is a netCDF dimension but not a netCDF variable."


def sizes_of(variables):
    return {
        dimension: size
        for dimensions, array, _ in variables.values()
        for dimension, size in zip(dimensions.split(), array.shape, strict=True)
    }


def write_classic(path, variables):
    with netcdf_file(path, "w") as file:
        for dimension, size in sizes_of(variables).items():
            file.createDimension(dimension, size)
        for name, (dimensions, array, attributes) in variables.items():
            variable = file.createVariable(name, array.dtype, dimensions.split())
            variable[:] = array
            for key, value in attributes.items():
                setattr(variable, key, value)


def write_netcdf4(path, variables):
    """The layout in HDF5 that the NetCDF library gives a file."""
    with h5py.File(path, "w") as file:
        for name, (_, array, attributes) in variables.items():
            fill = attributes.get("_FillValue", -32767 if array.dtype == "i2" else None)
            file.create_dataset(name, data=array, fillvalue=fill).attrs.update(attributes)
        for dimension, size in sizes_of(variables).items():
            if dimension in variables:
                file[dimension].make_scale(dimension)
            else:
                file.create_dataset(dimension, (size,), "f4").make_scale(BARE)
        for name, (dimensions, _, _) in variables.items():
            for axis, dimension in zip(file[name].dims, dimensions.split(), strict=True):
                if dimension != name:
                    axis.attach_scale(file[dimension])
