"""Volumes in the formats of scanners, VTK, HDF5 and MATLAB, and folders of slices."""

import bz2
import gzip
import struct
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image
from support.sample_files import LISTED_VOXELS, NRRD, VOXELS

from dolfinx_slgfem import read_field

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RAW = VOXELS.tobytes(order="F")
BIG = VOXELS.astype(">u2").tobytes(order="F")
META = "ObjectType = Image\nNDims = 3\nDimSize = 2 3 4\nElementType = MET_USHORT\n"
LEGACY = "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET "
SCALARS = f"SCALARS k int\nLOOKUP_TABLE default\n{LISTED_VOXELS}\n"
UNIT = ((0, 2), (0, 3), (0, 4))
SCALED = ((0, 1), (0, 6), (0, 12))
MOVED = ((10, 11), (20, 26), (30, 42))


def nifti(qfac=1, slope=0, shape=(2, 3, 4)):
    header = bytearray(352)
    struct.pack_into("<i", header, 0, 348)
    struct.pack_into("<8h", header, 40, 3, *shape, 1, 1, 1, 1)
    struct.pack_into("<2h", header, 70, 512, 16)
    struct.pack_into("<11f", header, 76, qfac, 0.5, 2, 3, 1, 1, 1, 1, 352, slope, slope)
    struct.pack_into("<h", header, 252, qfac < 0)
    header[344:347] = b"n+1"
    return bytes(header) + RAW


def vti(arrays, extent="0 2 0 3 0 4", place="Cell"):
    body = "".join(
        f'<DataArray type="Float64" Name="{name}" NumberOfComponents="{a[0, 0, 0].size}" '
        f'format="ascii">{" ".join(map(str, a.swapaxes(0, 2).ravel()))}</DataArray>'
        for name, a in arrays.items()
    )
    return (
        f'<VTKFile type="ImageData" version="0.1"><ImageData WholeExtent="{extent}" '
        f'Origin="10 20 30" Spacing="0.5 2 3"><Piece Extent="{extent}">'
        f"<{place}Data>{body}</{place}Data></Piece></ImageData></VTKFile>"
    ).encode()


FILES = {
    "raw.nrrd": (f"{NRRD}endian: little\nencoding: raw\n\n".encode() + RAW, UNIT),
    "gzip.nrrd": (
        f"{NRRD}endian: big\nspacings: 0.5 2 3\nencoding: gzip\n\n".encode() + gzip.compress(BIG),
        SCALED,
    ),
    "bzip2.nrrd": (
        f"{NRRD}space directions: (0.5,0,0) (0,2,0) (0,0,3)\nspace origin: (10.25,21,31.5)\n"
        "encoding: bz2\n\n".encode()
        + bz2.compress(RAW),
        MOVED,
    ),
    "text.nrrd": (f"{NRRD}encoding: ascii\n\n{LISTED_VOXELS}".replace("\n", "\r\n").encode(), UNIT),
    "plain.mha": (
        f"{META}ElementSpacing = 0.5 2 3\nOffset = 10.25 21 31.5\nElementByteOrderMSB = True\n"
        "ElementDataFile = LOCAL\n".encode()
        + BIG,
        MOVED,
    ),
    "packed.mha": (
        f"{META}CompressedData = True\nCompressedDataSize = {len(zlib.compress(RAW))}\n"
        "ElementDataFile = LOCAL\n".encode()
        + zlib.compress(RAW),
        UNIT,
    ),
    "a.nii": (nifti(), SCALED),
    "a.vti": (vti({"k": VOXELS}), MOVED),
    "points.vtk": (
        f"{LEGACY}STRUCTURED_POINTS\nDIMENSIONS 2 3 4\nSPACING .5 2 3\nORIGIN 10.25 21 31.5\n"
        f"POINT_DATA 24\n{SCALARS}".encode(),
        MOVED,
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(name, contents, **options):
        (tmp_path / name).write_bytes(contents)
        return read_field(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("name", FILES)
def test_values_and_bounds(read, name):
    contents, bounds = FILES[name]
    field = read(name + ".gz", gzip.compress(contents))
    assert np.array_equal(field.values, VOXELS)
    assert field.bounds == bounds


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_volume_is_refused_quietly(read, name, capfd):
    with pytest.raises(ValueError, match=f"{name}: .*truncated"):
        read(name, FILES[name][0][:-12])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("a.nrrd", FILES["gzip.nrrd"][0].replace(b"2 3 4", b"90000 90000 90000")),
        ("a.mha", FILES["plain.mha"][0].replace(b"2 3 4", b"90000 90000 90000")),
        ("a.vtk", FILES["points.vtk"][0].replace(b"2 3 4", b"90000 90000 90000")),
        ("a.nii", nifti(shape=(30000,) * 3)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_header_that_promises_too_much(read, name, contents):
    with pytest.raises(ValueError, match=r"0000 x .*GB of memory"):
        read(name, contents)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a.nhdr", f"{NRRD}encoding: raw\nbyte skip: 3\ndata file: a b.raw\n"),
        ("a.mhd", f"{META}HeaderSize = 3\nElementDataFile = a b.raw\n"),
    ],
    ids=["nhdr", "mhd"],
)
def test_a_header_beside_its_data(read, tmp_path, name, header):
    with pytest.raises(ValueError, match=r"missing|not beside"):
        read(name, header.encode())
    (tmp_path / "a b.raw").write_bytes(b"abc" + RAW)
    assert np.array_equal(read(name, header.encode()).values, VOXELS)


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("packed.mha", b"2 3 4", b"2 3 5"),
        ("plain.mha", b"USHORT", b"UCHAR"),
        ("gzip.nrrd", b"2 3 4", b"2 3 5"),
        ("raw.nrrd", b"short", b"char"),
    ],
)
def test_a_header_that_does_not_fit_its_data(read, name, right, wrong):
    with pytest.raises(ValueError, match="header promises"):
        read(name, FILES[name][0].replace(right, wrong))


def test_mirrored_axes_keep_their_stored_order_without_an_origin(read):
    with pytest.warns(UserWarning, match="a.nii: .*mirrors.*voxel_size"):
        assert np.array_equal(read("a.nii", nifti(qfac=-1, slope=2)).values, 2 * VOXELS + 2)
    mirrored = FILES["plain.mha"][0].replace(
        b"Offset", b"TransformMatrix = -1 0 0 0 1 0 0 0 1\nOffset"
    )
    with pytest.warns(UserWarning, match="mirrors"):
        assert read("a.mha", mirrored.replace(b"10.25 21 31.5", b"0 0 0")).bounds == SCALED
    field = read("a.mha", mirrored, voxel_size=1)
    assert np.array_equal(field.values, VOXELS)
    assert field.bounds == UNIT


def test_arrays_of_vtk(read):
    tensor = VOXELS[..., None] * [1, 2, 3]
    contents = vti({"poro": VOXELS, "Perm": tensor})
    with pytest.raises(ValueError, match="arrays Perm, poro: choose one with array"):
        read("a.vti", contents)
    assert np.array_equal(read("a.vti", contents, array="perm").values, tensor)
    flat = read("a.vti", vti({"k": VOXELS[..., :1]}, "2 4 0 3 0 0"))
    assert np.array_equal(flat.values, VOXELS[..., 0])
    assert flat.bounds == ((11, 12), (20, 26))


def test_an_uneven_grid_keeps_its_nodes(read):
    axes = {"X": [0, 1, 3], "Y": [0, 2, 3, 7], "Z": [0, 1, 2, 4, 8]}
    lines = "".join(
        f"{axis}_COORDINATES {len(x)} float\n{' '.join(map(str, x))}\n" for axis, x in axes.items()
    )
    text = f"{LEGACY}RECTILINEAR_GRID\nDIMENSIONS 3 4 5\n{lines}CELL_DATA 24\n{SCALARS}".encode()
    nodes = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    field = read("a.vtk", text, crop=[(1, 2), (0, 3), (2, 4)])
    assert np.array_equal(field.values, VOXELS[1:, :, 2:])
    assert np.array_equal(field.nodes, nodes[1:, :, 2:])
    field = read("a.vtk", text, layer=2, bounds=[(0, 6), (0, 14)])
    assert np.array_equal(field.values, VOXELS[..., 1])
    assert np.allclose(field.nodes, 2 * nodes[:, :, 0, :2])


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", ["a.vtr", "a.vts", "a.vtk"])
def test_uneven_grids_as_vtk_writes_them(tmp_path, name, binary):
    pv = pytest.importorskip("pyvista")
    axes = [0.0, 1, 3], [0.0, 2, 3, 7], [0.0, 1, 2, 4, 8]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    if name == "a.vtr":
        grid = pv.RectilinearGrid(*axes)
    else:
        nodes[..., 2] += nodes[..., 0] / 4
        grid = pv.StructuredGrid(*np.moveaxis(nodes, -1, 0))
    grid.cell_data["k"] = VOXELS.ravel(order="F")
    grid.save(tmp_path / name, binary=binary)
    field = read_field(tmp_path / name)
    assert np.array_equal(field.values, VOXELS)
    assert np.array_equal(field.nodes, nodes)
    grid.cell_data_to_point_data().save(tmp_path / name, binary=binary)
    with pytest.raises(ValueError, match="save them as cell data"):
        read_field(tmp_path / name)


@pytest.mark.parametrize("names", [("a.hdr", "a.img"), ("A.HDR", "A.IMG"), ("a.hdr", "a.img.gz")])
def test_a_nifti_pair_opens_by_either_name(read, tmp_path, names):
    header = bytearray(nifti()[:348].replace(b"n+1", b"ni1"))
    struct.pack_into("<f", header, 108, 0)  # the data starts its own file
    with pytest.raises(ValueError, match="missing"):
        read(names[0], header)
    (tmp_path / names[1]).write_bytes(gzip.compress(RAW) if names[1].endswith("gz") else RAW)
    for name in names:
        field = read_field(tmp_path / name)
        assert np.array_equal(field.values, VOXELS)
        assert field.bounds == SCALED


def test_raw_data(read):
    assert np.array_equal(read("a.raw", RAW, shape=(2, 3, 4), dtype="uint16").values, VOXELS)
    assert np.array_equal(read("a.dat", BIG, shape=(2, 3, 4), dtype=">u2").values, VOXELS)
    for name in ("a.raw", "a.dat"):
        assert read(name, bytes([1, 2, 2, 1]), shape=(2, 2)).values.tolist() == [[1, 2], [2, 1]]
    assert read("a.raw", b"1 2\n3 4\n").values.tolist() == [[3, 1], [4, 2]]
    causes = {
        "give shape": {},
        "give dtype, such as uint16": {"shape": (2, 3, 4)},
        "48 bytes.*needs 60.*truncated": {"shape": (2, 3, 5), "dtype": "u2"},
        "dtype must be": {"shape": (2, 3, 4), "dtype": "float"},
    }
    for cause, options in causes.items():
        with pytest.raises(ValueError, match=cause):
            read("a.raw", RAW, **options)


def test_hdf5(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["scan/phase"] = VOXELS
        file["spacing"] = [1, 1, 1]
        file["note"] = "text"
    assert np.array_equal(read_field(path).values, VOXELS)
    with h5py.File(path, "a") as file:
        file.create_dataset("huge", (10**5,) * 3, "u1", chunks=(8, 8, 8))
    assert np.array_equal(read_field(path, array="/scan/phase").values, VOXELS)
    for array, cause in {None: "huge, scan/phase", "huge": "GB of", "k": "no array 'k'"}.items():
        with pytest.raises(ValueError, match=cause):
            read_field(path, array=array)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match="truncated"):
        read_field(path)


def test_named_axes_and_missing_values_as_in_netcdf(tmp_path):
    path = tmp_path / "a.nc"
    with h5py.File(path, "w") as file:
        file["k"] = VOXELS.T[:, ::-1]
        file["k"].attrs.update(_FillValue=[300], scale_factor=[0.5])
        for axis, (name, x) in enumerate({"z": [0, 1, 2, 3], "y": [2, 1, 0], "x": [0, 1]}.items()):
            file[name] = x
            file[name].make_scale()
            file["k"].dims[axis].attach_scale(file[name])
    assert read_field(path).values.tolist() == (np.ma.masked_equal(VOXELS, 300) / 2).tolist()


def test_matlab(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"K": VOXELS, "dx": 2, "x": [1, 2], "name": "rock"}, do_compression=True)
    assert np.array_equal(read_field(path).values, VOXELS)
    scipy.io.savemat(path, {"K": VOXELS.ravel(order="F")})
    assert np.array_equal(read_field(path, shape=(2, 3, 4)).values, VOXELS)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["K"] = VOXELS.T
        file["name"] = np.ones((4, 2), "u2")
        file["name"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(read_field(path).values, VOXELS)


@pytest.mark.parametrize("contents", [bytes(range(99)), b"only words", b"<VTKFile>\n1 2\n3 4\n"])
def test_an_unknown_format_gets_the_known_ones(read, contents):
    with pytest.raises(ValueError, match=r"TIFF.*NRRD.*GSLIB"):
        read("a.xyz", contents)


def test_slices_in_natural_order(tmp_path):
    folder = tmp_path / "scan [1]"
    folder.mkdir()
    with pytest.raises(FileNotFoundError, match="no PNG"):
        read_field(folder)
    for k in range(4):
        Image.fromarray(VOXELS[:, ::-1, k].T).save(folder / f"S{k + 8}.PNG")
    for name in ("._S8.PNG", "Thumbs.db", "log.txt"):
        (folder / name).write_text("no image")
    assert np.array_equal(read_field(folder).values, VOXELS)
    Image.new("L", (2, 3)).save(folder / "preview.png")
    with pytest.warns(UserWarning, match="preview.png and S11.PNG.*pattern"):
        read_field(folder)
    assert np.array_equal(read_field(folder / "s*.png").values, VOXELS)
    (folder / "S9.PNG").unlink()
    with pytest.warns(UserWarning, match="missing between S8.PNG and S10.PNG"):
        read_field(folder / "s*.png")
    Image.new("L", (5, 5)).save(folder / "S9.PNG")
    with pytest.raises(ValueError, match=r"S9\.PNG: it has 5 x 5 pixels"):
        read_field(folder / "s*.png")


def test_crop_and_voxel_size(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, VOXELS)
    crop = [(0, 2), (1, 3), (1, 2)]
    field = read_field(path, crop=crop, voxel_size=[0.5, 2, 3])
    assert np.array_equal(field.values, VOXELS[:, 1:, 1:2])
    assert field.bounds == ((0, 1), (0, 4), (0, 3))
    assert read_field(path, crop=crop, bounds=MOVED).bounds == ((10, 11), (22, 26), (33, 36))
    assert read_field(path, crop=crop[:2], layer=1, voxel_size=2).bounds == ((0, 4), (0, 4))
    for options in (
        {"crop": [(0, 2), (0, 3), (0, 5)]},
        {"crop": [(0, 2), (1, 1), (0, 4)]},
        {"crop": [(0, 2), (0, 3)]},
        {"voxel_size": 0},
        {"voxel_size": 1, "bounds": UNIT},
        {"array": "k"},
        {"dtype": "u1"},
        {"top_first": "yes"},
    ):
        with pytest.raises(ValueError, match=f"a.npy: .*{next(iter(options))}"):
            read_field(path, **options)


def test_a_large_stack_takes_little_more_memory_than_its_field(tmp_path):
    stack = np.random.default_rng(0).integers(0, 2, (128,) * 3, np.uint8)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stack)
    tracemalloc.start()
    try:
        field = read_field(path, phases={0: 0, 1: 5})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(field.values, 5 * stack[:, ::-1].T)
    assert peak < 1.5 * field.values.nbytes
