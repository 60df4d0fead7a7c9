"""NetCDF files of version 3 and 4, by the CF conventions."""

import h5py
import numpy as np
import pytest
from support.netcdf_files import write_classic, write_netcdf4

from dolfinx_slgfem import read_field

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = np.arange(1, 13, dtype="f4").reshape(4, 3)
ROWS = VALUES.T[::-1]
X = np.array([11.0, 13, 15, 17])
Y = np.array([32.5, 27.5, 22.5])
BOUNDS = ((10, 18), (20, 35))
MAP = {"x": ("x", X, {}), "y": ("y", Y, {})}
LAYERS = np.stack([ROWS, 2 * ROWS, 3 * ROWS])


@pytest.fixture(params=[write_classic, write_netcdf4])
def read(request, tmp_path):
    def read(variables, **options):
        request.param(tmp_path / "a.nc", variables)
        return read_field(tmp_path / "a.nc", **options)

    return read


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ({"axis": "X"}, {"axis": "Y"}),
        (
            {"standard_name": "projection_x_coordinate"},
            {"standard_name": "projection_y_coordinate"},
        ),
    ],
)
def test_coordinates_give_the_bounds(read, x, y):
    named = {"k": ("y x", ROWS, {}), **MAP}
    described = {"k": ("b a", ROWS, {}), "a": ("a", X, x), "b": ("b", Y, y)}
    for variables in (named, described):
        field = read(variables)
        assert np.array_equal(field.values, VALUES)
        assert field.bounds == BOUNDS
    assert np.array_equal(read(named, top_first=True, voxel_size=1).values, VALUES)


def test_indices_and_bare_dimensions_give_no_bounds(read):
    indices = {"x": ("x", np.arange(4, dtype="i4"), {}), "y": ("y", np.arange(3, dtype="i4"), {})}
    for coordinates in ({}, indices):
        field = read({"k": ("y x", VALUES.T, {}), **coordinates})
        assert np.array_equal(field.values, VALUES)
        assert field.bounds == ((0, 4), (0, 3))


def test_coordinates_in_single_precision_are_even(read):
    y = (5.4e6 + 10.1 * np.arange(3)).astype("f4")
    assert read({"k": ("y x", ROWS, {}), **MAP, "y": ("y", y, {})}).nodes is None


@pytest.mark.parametrize(
    ("dtype", "stored", "attributes"),
    [
        ("f4", 9.969209968386869e36, {}),
        ("f8", 9.969209968386869e36, {}),
        ("i2", -32767, {}),
        ("f4", np.nan, {}),
        ("i2", -1, {"_FillValue": np.int16(-1)}),
        ("f4", -999.9, {"missing_value": np.array([-1, -999.9])}),
        ("f4", -3, {"valid_min": np.float32(0)}),
        ("i2", 101, {"valid_range": np.array([1, 100], "i2")}),
    ],
)
def test_missing_values(read, dtype, stored, attributes):
    rows = np.where(ROWS == 5, stored, ROWS).astype(dtype)
    packing = {"scale_factor": np.float32(0.5), "add_offset": np.float32(200)}
    field = read({"k": ("y x", rows, attributes | packing), **MAP})
    assert field.values.tolist() == (np.ma.masked_equal(VALUES, 5) / 2 + 200).tolist()


def test_unsigned_bytes(read):
    rows = (ROWS + 243).astype("u1").view("i1")
    field = read({"k": ("y x", rows, {"_Unsigned": "true", "_FillValue": np.int8(-1)}), **MAP})
    assert field.values.tolist() == np.ma.masked_equal(VALUES + 243, 255).tolist()


def test_in_plain_hdf5_the_largest_grey_is_a_value(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["k"] = np.array([[0, 65535], [65535, 0]], "u2")
    assert read_field(tmp_path / "a.h5").values.tolist() == [[0, 65535], [65535, 0]]


def test_uneven_layers_in_another_unit(read):
    variables = {
        "k": ("time depth y x", LAYERS[None], {}),
        "x": ("x", X, {"units": "km"}),
        "y": ("y", Y, {"units": "km"}),
        "depth": ("depth", np.array([50.0, 200, 500]), {"units": "m", "bounds": "edges"}),
        "edges": ("depth two", np.array([[0.0, 100], [100, 300], [300, 700]]), {}),
    }
    field = read(variables)
    assert np.array_equal(field.values, VALUES[..., None] * [1, 2, 3])
    assert np.allclose(field.nodes[0, 0], [[10, 20, z] for z in (0, 0.1, 0.3, 0.7)])
    layer = read(variables, layer=2)
    assert layer.bounds == BOUNDS
    assert layer.nodes is None
    variables["edges"][1][1, 1] = 250
    with pytest.raises(ValueError, match="leave gaps"):
        read(variables)
    del variables["edges"]
    with pytest.warns(UserWarning, match="depth is uneven.*midway"):
        assert np.allclose(read(variables).nodes[0, 0, :, 2], [-0.025, 0.125, 0.35, 0.65])
    variables["depth"][2]["units"] = "hPa"
    with pytest.raises(ValueError, match="units km, km, hpa"):
        read(variables)


def test_a_vertical_section(read):
    field = read({"k": ("z x", ROWS, {}), "x": MAP["x"], "z": ("z", Y, {})})
    assert np.array_equal(field.values, VALUES)
    assert field.bounds == BOUNDS


def test_time_is_z_only_on_request(read):
    variables = {"k": ("time y x", LAYERS, {}), **MAP}
    with pytest.raises(ValueError, match=r"time steps.*layer.*shape = \[4, 3, 3\]"):
        read(variables)
    field = read(variables, layer=2)
    assert np.array_equal(field.values, 2 * VALUES)
    assert field.bounds == BOUNDS
    with pytest.raises(ValueError, match="2 time steps: save one"):
        read({"k": ("time z y x", np.stack([LAYERS, LAYERS]), {}), **MAP})


def test_what_gives_no_lengths(read):
    with pytest.warns(UserWarning, match="no thickness"):
        read({"k": ("layer y x", LAYERS, {}), **MAP})
    angles = {"a": ("a", X, {"units": "degrees_east"}), "b": ("b", Y, {"units": "degrees_north"})}
    with pytest.warns(UserWarning, match="degrees"):
        assert np.array_equal(read({"k": ("b a", ROWS, {}), **angles}).values, VALUES)
    curved = {"k": ("y x", VALUES.T, {"coordinates": "lon"}), "lon": ("y x", ROWS, {})}
    unnamed = {"k": ("a b", VALUES, {}), "a": ("a", X, {}), "b": ("b", Y, {})}
    mapped = {
        "k": ("y x", VALUES.T, {"grid_mapping": "crs"}),
        "crs": ("one", np.zeros(1), {"GeoTransform": "10 2 0 20 0 5"}),
    }
    for variables in (curved, unnamed, mapped):
        with pytest.raises(
            ValueError, match=r"coordinates (lon|a, b|GeoTransform) are not applied"
        ):
            read(variables)
        assert np.array_equal(read(variables, voxel_size=1).values, VALUES)


def test_a_truncated_classic_file(tmp_path):
    path = tmp_path / "a.nc"
    write_classic(path, {"k": ("y x", ROWS, {}), **MAP})
    data = path.read_bytes()
    for size in range(4, len(data), 13):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match="truncated"):
            read_field(path)


def test_sound_hdf5_files_that_are_not_read(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["VTKHDF/CellData/k"] = LAYERS
    with pytest.raises(ValueError, match="VTKHDF file, which is not read"):
        read_field(path)
    with h5py.File(path, "w") as file:
        options = {"compression": 32015, "allow_unknown_filter": True, "chunks": (2, 2)}
        file.create_dataset("k", (2, 2), "u1", **options).id.write_direct_chunk((0, 0), b"abcd")
    with pytest.raises(ValueError, match="filter 32015, which h5py lacks"):
        read_field(path)
