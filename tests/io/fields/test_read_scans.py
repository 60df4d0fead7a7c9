"""What the headers of NIfTI, NRRD, MetaImage, VTK and Amira say of place, scale and gaps."""

import struct
import zlib

import nibabel
import nrrd
import numpy as np
import pytest
import pyvista
from scipy.spatial.transform import Rotation
from support.sample_files import LISTED_VOXELS, NRRD, VOXELS

from dolfinx_slgfem import read_field

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning:nrrd"),
]

RAW = VOXELS.tobytes(order="F")
SIDES = np.array([0.5, 2, 3])
ORIGIN = np.array([10.25, 21, 31.5])
BOUNDS = ((10, 11), (20, 26), (30, 42))
META = "ObjectType = Image\nNDims = 3\nDimSize = 2 3 4\n"
AMIRA = """# Avizo {} 2.1

define Lattice 2 3 4

Parameters {{
    Materials {{ Exterior {{ Id 1 }} }}
    BoundingBox 10.25 10.75 21 25 31.5 40.5,
    CoordType "uniform"
}}

Lattice {{ {} Labels }} @1{}

# Data section follows
@1
"""
TURNS = {
    "mirrored": np.diag([-1.0, 1, -1]),
    "swapped": np.array([[0.0, 1, 0], [0, 0, -1], [1, 0, 0]]),
    "oblique": Rotation.from_rotvec([0.3, -2, 0.5]).as_matrix(),
}


@pytest.fixture
def read(tmp_path):
    def read(header, body=b"", **options):
        (tmp_path / "volume").write_bytes(header.encode() + body)
        return read_field(tmp_path / "volume", **options)

    return read


def affine_of(steps):
    affine = np.eye(4)
    affine[:3] = np.column_stack([*steps, ORIGIN])
    return affine


def spaced(numbers):
    return " ".join(map(str, np.ravel(numbers)))


def write_turned(path, turn):
    """A file whose voxel `index` has its centre at `ORIGIN + index @ (SIDES[:, None] * turn)`."""
    steps = SIDES[:, None] * turn
    if path.suffix == ".nii":
        kind = nibabel.Nifti2Image if path.stem == "second" else nibabel.Nifti1Image
        image = kind(VOXELS, None)
        (image.set_qform if path.stem == "qform" else image.set_sform)(affine_of(steps), 1)
        image.to_filename(path)
    elif path.suffix == ".nrrd":
        header = {"space dimension": 3, "space directions": steps, "space origin": ORIGIN}
        nrrd.write(str(path), VOXELS, header)
    elif path.suffix == ".mha":
        header = (
            f"{META}TransformMatrix = {spaced(turn)}\nOffset = {spaced(ORIGIN)}\n"
            f"ElementSpacing = {spaced(SIDES)}\nElementType = MET_USHORT\nElementDataFile = LOCAL\n"
        )
        path.write_bytes(header.encode() + RAW)
    else:
        on_cells = path.stem == "cells"
        grid = pyvista.ImageData(dimensions=np.add(VOXELS.shape, on_cells), spacing=SIDES)
        grid.origin = ORIGIN - on_cells * steps.sum(axis=0) / 2
        grid.direction_matrix = turn.T
        (grid.cell_data if on_cells else grid.point_data)["k"] = VOXELS.ravel(order="F")
        grid.save(path)
    return steps


@pytest.mark.parametrize("turn", TURNS)
@pytest.mark.parametrize(
    "name", ["sform.nii", "qform.nii", "second.nii", "a.nrrd", "a.mha", "cells.vti", "points.vti"]
)
def test_each_voxel_lies_where_its_header_says(tmp_path, name, turn):
    steps = write_turned(tmp_path / name, TURNS[turn])
    field = read_field(tmp_path / name)
    nodes = field.nodes
    assert (nodes is None) == (turn != "oblique")
    if nodes is None:
        sides = zip(field.bounds, field.values.shape, strict=True)
        lines = [np.linspace(*ends, n + 1) for ends, n in sides]
        nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    centres = (nodes[:-1, :-1, :-1] + nodes[1:, 1:, 1:]) / 2
    stored = np.unravel_index(field.values.astype(int) - 300, VOXELS.shape)
    assert np.allclose(centres, ORIGIN + np.stack(stored, axis=-1) @ steps, atol=1e-5)


def test_a_tilted_layer_keeps_its_lengths(tmp_path):
    write_turned(tmp_path / "a.nrrd", TURNS["oblique"])
    with pytest.warns(UserWarning, match="turns or mirrors"):
        field = read_field(tmp_path / "a.nrrd", layer=2)
    assert np.array_equal(field.values, VOXELS[..., 1])
    assert np.allclose(field.bounds, [(0, 1), (0, 6)])


@pytest.mark.parametrize(
    ("slope", "intercept", "expected"),
    [(0, 5, VOXELS), (np.nan, np.nan, VOXELS), (2, -1, 2 * VOXELS - 1), (2, np.nan, 2 * VOXELS)],
)
def test_the_slope_of_nifti(read, slope, intercept, expected):
    data = bytearray(nibabel.Nifti1Image(VOXELS, np.eye(4)).to_bytes())
    struct.pack_into("<2f", data, 112, slope, intercept)
    assert np.array_equal(read("", bytes(data)).values, expected)


def test_the_sform_wins_over_a_qform_of_the_other_hand(read):
    image = nibabel.Nifti1Image(VOXELS, affine_of(np.diag(SIDES)))
    image.set_qform(affine_of(np.diag(SIDES * [1, 1, -1])), 1, update_affine=False)
    field = read("", image.to_bytes())
    assert np.array_equal(field.values, VOXELS)
    assert field.bounds == BOUNDS


def test_further_axes_of_nifti(read):
    image = nibabel.Nifti1Image(np.ones((2, 3, 4, 1, 1)) * [11, 21, 22, 31, 32, 33], np.eye(4))
    with pytest.raises(ValueError, match="order its 6 components"):
        read("", image.to_bytes())
    image.header.set_intent("symmetric matrix", (3,))
    tensor = read("", image.to_bytes()).values[1, 2, 3]
    assert tensor.tolist() == [[11, 21, 31], [21, 22, 32], [31, 32, 33]]
    with pytest.raises(ValueError, match="5 time steps"):
        read("", nibabel.Nifti1Image(np.ones((2, 3, 4, 5)), np.eye(4)).to_bytes())
    greys = (VOXELS - 300).astype("u1")
    colours = np.rec.fromarrays([greys] * 3, names=["R", "G", "B"])
    assert np.array_equal(
        read("", nibabel.Nifti1Image(colours, np.eye(4)).to_bytes()).values, greys
    )


@pytest.mark.parametrize(
    "fields",
    [
        "axis mins: 10 20 30\naxis maxs: 11 26 42",
        "axis mins: 10.25 20 31.5\naxis maxs: 10.75 26 40.5\ncenters: node cell node",
        "axis mins: 10 20 nan\naxismaxs: nan nan 42\nspacings: 0.5 2 3",
        'axis mins: 10 20 3e4\naxis maxs: 11 26 42e3\nunits: "mm" "mm" "um"',
        "axis mins: 10 20 30\nspacings: 0.5 2 3\nspacings:=7 7 7\ntype:=sandstone\nsizes:=big",
    ],
)
def test_the_axes_of_nrrd(read, fields):
    field = read(f"{NRRD}{fields}\nencoding: hex\n\n{RAW.hex()}")
    assert np.array_equal(field.values, VOXELS)
    assert np.allclose(field.bounds, BOUNDS)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("spacing: 1 2 3", "'spacing', which is no field"),
        ("spacings: 1 2 nan", "only some of its axes"),
        ("space directions: none (1,0,0) (0,1,0)", "no direction in space"),
        ("space directions: (1,0,0) (1,0,0) (0,1,0)", "span no cell"),
        ("data file: s%02d.raw 1 4 1", "list of files"),
    ],
)
def test_what_nrrd_may_have_and_is_not_applied(read, fields, cause):
    with pytest.raises(ValueError, match=cause):
        read(f"{NRRD}{fields}\nencoding: raw\n\n", RAW)


@pytest.mark.parametrize(
    ("fields", "body"),
    [
        ("ElementType = MET_LONG_LONG", VOXELS.astype("<i8").tobytes(order="F")),
        ("ElementType = MET_ULONG_LONG", VOXELS.astype("<u8").tobytes(order="F")),
        ("ElementType = MET_LONG", VOXELS.astype("<i4").tobytes(order="F")),
        ("ElementType = MET_INT\nBinaryData = False", LISTED_VOXELS.encode()),
        ("ElementType = MET_USHORT\nHeaderSize = -1", b"other" + RAW),
        (
            "ElementType = MET_USHORT\nElementToIntensityFunctionSlope = 0.5\n"
            "ElementToIntensityFunctionOffset = 100",
            (2 * VOXELS - 200).tobytes(order="F"),
        ),
    ],
    ids=range(6),
)
def test_the_values_of_metaimage(read, fields, body):
    place = f"Position = {spaced(ORIGIN)}\nElementSize = {spaced(SIDES)}"
    field = read(f"{META}{place}\n{fields}\nElementDataFile = LOCAL\n", body)
    assert np.array_equal(field.values, VOXELS)
    assert field.bounds == BOUNDS


@pytest.mark.parametrize("files", ["LIST\ns02.raw\ns04.raw\ns06.raw\ns08.raw", "s%02d.raw 2 8 2"])
def test_a_metaimage_with_a_file_for_each_slice(read, tmp_path, files):
    for k in range(4):
        (tmp_path / f"s{2 * k + 2:02d}.raw").write_bytes(VOXELS[..., k].tobytes(order="F"))
    field = read(f"{META}ElementType = MET_USHORT\nElementDataFile = {files}\n")
    assert np.array_equal(field.values, VOXELS)


def test_flat_cell_data_without_a_third_spacing(read):
    field = read(
        "# vtk DataFile Version 3.0\nflat\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 3 1\n"
        "ORIGIN 10 20 0\nSPACING 0.5 2 0\nCELL_DATA 4\n"
        "SCALARS k int\nLOOKUP_TABLE default\n1 2 3 4\n"
    )
    assert field.values.tolist() == [[1, 3], [2, 4]]
    assert field.bounds == ((10, 11), (20, 24))


@pytest.mark.parametrize(
    ("place", "marks", "name", "hidden"),
    [
        ("point", np.array([0, 2, 1, 0, 0, 0, 0, 0, 0], "u1"), "vtkGhostType", [1]),
        ("point", np.array([1, 0, 1, 1, 1, 1, 1, 1, 1], "i1"), "vtkValidPointMask", [1]),
        ("cell", np.array([0, 2, 0, 0, 0, 0, 0, 0, 0], "u1"), "vtkGhostType", [0, 1]),
        ("cell", np.array([0, 1, 32, 0], "u1"), "vtkGhostType", [2]),
    ],
)
def test_what_vtk_hides_is_masked(tmp_path, place, marks, name, hidden):
    grid = pyvista.ImageData(dimensions=(3, 3, 1))
    grid[name] = marks
    grid["k"] = np.ones(9 if place == "point" else 4)
    grid.save(tmp_path / "a.vti")
    mask = read_field(tmp_path / "a.vti").values.mask
    assert np.flatnonzero(mask.ravel(order="F")).tolist() == hidden


def test_amira(read):
    labels = np.ones((2, 3, 4), int)
    labels[:, 2, 3] = [7, 200]
    packed = zlib.compress(RAW)
    files = [
        (("BINARY-LITTLE-ENDIAN", "ushort", ""), RAW, VOXELS),
        (("BINARY", "float", ""), VOXELS.astype(">f4").tobytes(order="F"), VOXELS),
        (("3D ASCII", "int", ""), LISTED_VOXELS.encode(), VOXELS),
        (("BINARY-LITTLE-ENDIAN", "short", f"(HxZip,{len(packed)})"), packed, VOXELS),
        (("BINARY", "byte", "(HxByteRLE,5)"), bytes([22, 1, 130, 7, 200]), labels),
    ]
    for words, body, expected in files:
        field = read(AMIRA.format(*words), body + b"\n")
        assert np.array_equal(field.values, expected)
        assert field.bounds == BOUNDS
        with pytest.raises(ValueError, match="truncated"):
            read(AMIRA.format(*words), body[:-4])
    header = AMIRA.format(*files[0][0])
    shift = "TransformationMatrix 1 0 0 0 0 1 0 0 0 0 1 0 5 0 0 1,\n    CoordType"
    assert read(header.replace("CoordType", shift), RAW).bounds[0] == (15, 16)
    with pytest.raises(ValueError, match="Amira's files, only a uniform lattice"):
        read(header.replace("uniform", "rectilinear"), RAW)


@pytest.mark.parametrize(
    ("contents", "name"),
    [
        (b"CDF\x05" + bytes(60), "CDF-5"),
        (bytes(128) + b"DICM" + bytes(60), "DICOM"),
        (nibabel.AnalyzeHeader().binaryblock, "Analyze"),
        (b"DSAA\n2 2\n0 1\n0 1\n1 4\n1 2\n3 4\n", "Surfer"),
        (bytes(range(99)), "unknown format"),
    ],
    ids=range(5),
)
def test_another_format_is_named_and_not_called_damaged(tmp_path, contents, name):
    (tmp_path / "a").write_bytes(contents)
    with pytest.raises(ValueError, match=name) as refusal:
        read_field(tmp_path / "a")
    assert "damaged" not in str(refusal.value).removeprefix(str(tmp_path))
