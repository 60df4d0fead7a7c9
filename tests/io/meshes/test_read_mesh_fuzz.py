"""Gmsh's views are read by their elements' numbers, and damaged mesh files are read or named."""

import random

import meshio
import numpy as np
import pytest
from support.mesh_files import GMSH, POINTS, TRIANGLES, measure, written
from support.mutants import mutants

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.meshes.arrays import read_cell_array

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COUNT = 100
# The values are out of order, and the lines have none.
VIEW = '$ElementData\n1\n"k µ"\n1\n0.0\n3\n0\n1\n4\n7 10\n4 1\n6 10\n5 1\n$EndElementData\n'
ITEM = '<DataItem Dimensions="{}" NumberType="{}" Format="XML">{}</DataItem>'.format
CELLS = '<Topology TopologyType="Triangle">{}</Topology>'.format(
    ITEM("4 3", "Int", "0 1 4 0 4 3 1 2 5 1 5 4")
)
NODES = '<Geometry GeometryType="XY">{}</Geometry>'.format(
    ITEM("6 2", "Float", "0 0 1 0 2 0 0 1 1 1 2 1")
)
XDMF = f"""<?xml version="1.0"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="mesh">{CELLS}{NODES}</Grid>
<Grid Name="k" GridType="Collection" CollectionType="Temporal"><Grid Name="k">
<Attribute Name="k µ" Center="Cell">{ITEM("4 1", "Float", "1 1 10 10")}</Attribute></Grid></Grid>
<Grid Name="walls"><Topology TopologyType="PolyLine">{ITEM("1 2", "Int", "0 3")}</Topology>
<Attribute Name="walls" Center="Cell">{ITEM("1 1", "Float", "5")}</Attribute></Grid>
<Grid Name="other">{CELLS}{NODES}</Grid>
</Domain></Xdmf>
"""


@pytest.fixture
def grids(tmp_path):
    return slg.TwoLevelMesh(
        slg.read_mesh(written(tmp_path / "g.vtu", [("triangle", TRIANGLES)])), 2
    )


def is_ten_on_the_right(k):
    x = k.function_space.tabulate_dof_coordinates()[:, 0]
    return np.array_equal(k.x.array, np.where(x > 1, 10, 1))


def with_view(path, version, binary):
    """A file as meshio writes it. In format 4.1 it can write only one block without entities."""
    cells, values = [("triangle", TRIANGLES)], [[1.0, 1, 10, 10]]
    if version == "2.2":
        cells, values = [("line", [(1, 4)]), *cells], [[0.0], *values]
    with np.printoptions(legacy="1.25"):  # meshio writes each number's repr
        meshio.gmsh.write(
            path, meshio.Mesh(POINTS, cells, cell_data={"k": values}), version, binary
        )
    return path


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_a_view_in_each_format(tmp_path, grids, version, binary):
    path = with_view(tmp_path / "a.msh", version, binary)
    assert is_ten_on_the_right(read_cell_array(path, grids))
    assert measure(slg.read_mesh(path, cell_tags="k"), 10) == pytest.approx(1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"), [("a.msh", GMSH + VIEW), ("a.xdmf", XDMF)], ids=["gmsh", "xdmf"]
)
def test_arrays_as_windows_saves_them(tmp_path, grids, name, text, encoding):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert is_ten_on_the_right(read_cell_array(tmp_path / name, grids, "k µ"))


def test_a_view_that_leaves_out_a_cell_or_is_cut_off(tmp_path, grids):
    path = tmp_path / "a.msh"
    path.write_text(GMSH + VIEW.replace("4\n7 10\n", "3\n"))
    with pytest.raises(ValueError, match=r"no value for the mesh's cell at \(1.33"):
        read_cell_array(path, grids)
    path.write_text(GMSH + VIEW[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read_cell_array(path, grids)
    assert measure(slg.read_mesh(path)) == pytest.approx(2)


def flipped(data, count):
    """The bytes with one changed after the start of the elements."""
    rng = random.Random(0)
    for _ in range(count):
        mutant = bytearray(data)
        mutant[rng.randrange(data.index(b"$Elements"), len(data))] = rng.choice([0, 1, 9, 255])
        yield bytes(mutant)


def refusals(path, files, read):
    refused = 0
    for data in files:
        path.write_bytes(data)
        try:
            read(path)
        except (ValueError, FileNotFoundError) as error:
            assert path.name in str(error), data
            refused += 1
    return refused


@pytest.mark.parametrize("use", ["mesh", "facets", "array"])
@pytest.mark.parametrize(
    ("name", "text"), [("a.msh", GMSH + VIEW), ("a.xdmf", XDMF)], ids=["gmsh", "xdmf"]
)
def test_damaged_text_is_read_or_named(tmp_path, grids, name, text, use):
    read = {
        "mesh": slg.read_mesh,
        "facets": lambda path: slg.read_mesh(tmp_path / "g.vtu", facet_file=path),
        "array": lambda path: read_cell_array(path, grids),
    }[use]
    assert 0 < refusals(tmp_path / name, map(str.encode, mutants(text, COUNT)), read) < COUNT


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_damaged_binary_views_are_read_or_named(tmp_path, grids, version):
    path = with_view(tmp_path / "a.msh", version, True)
    files = flipped(path.read_bytes(), COUNT)
    assert 0 < refusals(path, files, lambda path: read_cell_array(path, grids)) < COUNT


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
def test_a_name_in_a_code_page(tmp_path, grids, name):
    cells, arrays = [("triangle", TRIANGLES)], {"k_µ": [[1.0, 1, 10, 10]]}
    path = written(tmp_path / name, cells, options={"binary": False}, cell_data=arrays)
    path.write_bytes(path.read_bytes().decode().encode("cp1252"))
    assert is_ten_on_the_right(read_cell_array(path, grids, "k_µ"))
