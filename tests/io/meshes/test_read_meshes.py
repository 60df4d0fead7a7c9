"""Mesh files, with the faults that real ones have."""

import gzip
import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from dolfinx import io, mesh
from support.mesh_files import COMM, GMSH, POINTS, TRIANGLES, measure, written

from dolfinx_slgfem import read_mesh
from dolfinx_slgfem.runtime.parallel import on_root

MESHES = Path(__file__).parents[3] / "meshes"


@pytest.mark.mpi
def test_our_meshes_have_their_measures():
    shape, plate, bracket = (
        read_mesh(MESHES / f"{n}.msh") for n in ("l_shape", "perforated_plate", "bracket")
    )
    assert [measure(shape), measure(shape, "notch", "ds")] == pytest.approx([3, 2])
    # Each circle is a polygon of twelve sides, whose area is 3 r².
    assert measure(plate) == pytest.approx(2 - 9 * 0.15**2)
    assert measure(plate, "inclusions") == pytest.approx(3 * (2 * 0.13**2 + 0.12**2 + 0.11**2))
    assert [measure(bracket, "foot"), measure(bracket, "upright")] == pytest.approx([0.66, 0.432])
    assert [measure(bracket, "slot", "ds"), measure(bracket, "top", "ds")] == pytest.approx(
        [0.54, 0.36]
    )


@pytest.mark.mpi
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_gmsh_groups_that_overlap_or_are_missing(common_path, encoding):
    path = common_path / "a.msh.gz"
    on_root(
        COMM, lambda: path.write_bytes(gzip.compress(GMSH.replace("\n", "\r\n").encode(encoding)))
    )
    with pytest.warns(UserWarning, match="'all' overlaps 'left half'"):
        data = read_mesh(path)
    assert data.mesh.geometry.dim == 2
    assert [measure(data, "left half"), measure(data, "all")] == pytest.approx([1, 1])
    assert [measure(data, name, "ds") for name in ("entrée", "inlet", "fault")] == pytest.approx(
        [1, 1, 0]
    )
    assert COMM.allreduce(len(data.facet_tags.find(3))) >= 1


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "file_format", "options"),
    [
        ("a.msh", "gmsh22", {"binary": False}),
        ("a.MSH", "gmsh22", {"binary": True}),
        ("a.vtu", None, {}),
        ("a.vtk", None, {}),
        ("a.xdmf", None, {}),
        ("a.mesh", None, {}),
    ],
)
def test_formats_keep_tags(common_path, name, file_format, options):
    cells = [("line", [(1, 4), (3, 6), (0, 1)]), ("triangle", TRIANGLES)]
    tags = {"gmsh:physical": [np.array([7, 8, 7]), np.array([1, 2, 2, 2])]}
    data = read_mesh(
        written(common_path / name, cells, POINTS, file_format, options, cell_data=tags)
    )
    assert data.mesh.geometry.dim == 2
    assert data.mesh.topology.index_map(0).size_global == 6
    assert [measure(data, 1), measure(data, 2), measure(data, 7, "ds")] == pytest.approx(
        [0.5, 1.5, 1]
    )


def test_cells_listed_twice_or_in_no_group(tmp_path):
    cells, tags = (
        [("triangle", [*TRIANGLES, (5, 1, 2)])],
        {"gmsh:physical": [np.array([1, 1, 1, 0, 2])]},
    )
    with pytest.warns(UserWarning, match="group 1 overlaps 2"):
        data = read_mesh(written(tmp_path / "a.msh", cells, POINTS, "gmsh22", cell_data=tags))
    assert [measure(data, tag) for tag in (0, 1, 2)] == pytest.approx([0.5, 1, 0.5])


def test_a_med_group_is_all_its_families(tmp_path):
    file = meshio.Mesh(
        POINTS, [("triangle", TRIANGLES)], cell_data={"cell_tags": [[-1, -2, -3, -3]]}
    )
    file.cell_tags = {-1: ["steel"], -2: ["foam"], -3: ["foam"]}
    file.write(tmp_path / "a.med")
    data = read_mesh(tmp_path / "a.med")
    assert [measure(data, "steel"), measure(data, "foam")] == pytest.approx([0.5, 1.5])


def test_named_sets_are_tags(tmp_path):
    sets = {"steel": [np.array([0])], "foam": [np.array([1, 2, 3])], "Surface7": [np.array([1])]}
    data = read_mesh(written(tmp_path / "a.inp", [("triangle", TRIANGLES)], cell_sets=sets))
    assert [measure(data, "steel"), measure(data, "foam")] == pytest.approx([0.5, 1.5])


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_xdmf_as_dolfinx_writes_it(common_path, cell_type):
    kind, d = mesh.CellType[cell_type], 3 if "hedron" in cell_type else 2
    box = (
        mesh.create_unit_square(COMM, 4, 2, kind)
        if d == 2
        else mesh.create_unit_cube(COMM, 4, 2, 1, kind)
    )
    box.topology.create_connectivity(d - 1, d)
    with io.XDMFFile(COMM, common_path / "a.xdmf", "w") as file:
        file.write_mesh(box)
        for k in (d, d - 1):
            tags = mesh.meshtags(box, k, mesh.locate_entities(box, k, lambda x: x[0] < 0.3), k)
            tags.name = f"marks{k}"
            file.write_meshtags(tags, box.geometry)
    data = read_mesh(common_path / "a.xdmf")
    assert data.mesh.topology.cell_type == kind
    assert [measure(data), measure(data, d), measure(data, d - 1, "ds")] == pytest.approx(
        [1, 0.25, d / 2 + 0.5]
    )


@pytest.mark.parametrize("name", ["a.xdmf", "a_p0_000000.vtu"])
def test_dolfinx_text_files_keep_the_digits_of_map_coordinates(tmp_path, name):
    box = mesh.create_rectangle(COMM, [[5e5, 6e6], [5e5 + 10, 6e6 + 10]], [3, 3])
    with io.XDMFFile(COMM, tmp_path / "a.xdmf", "w", io.XDMFFile.Encoding.ASCII) as file:
        file.write_mesh(box)
    with io.VTKFile(COMM, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(box)
    data = read_mesh(tmp_path / name)
    assert np.unique(data.mesh.geometry.x[:, 1]) - 6e6 == pytest.approx(np.linspace(0, 10, 4))
    assert data.cell_tags is None


def test_binary_xdmf_data_lies_beside_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(Path("a.xdmf"), [("triangle", TRIANGLES)], options={"data_format": "Binary"})
    monkeypatch.chdir(tmp_path.parent)
    path = tmp_path / "a.xdmf"
    assert measure(read_mesh(path)) == pytest.approx(2)
    path.write_text(path.read_text().replace('Format="Binary"', 'Format="Binary" Endian="Big"'))
    with pytest.raises(ValueError, match="big-endian"):
        read_mesh(path)


def test_no_piece_of_a_vtu_file_is_lost(tmp_path):
    path = written(tmp_path / "a.vtu", [("triangle", TRIANGLES)])
    path.write_text(re.sub("(?s)<Piece .*</Piece>", r"\g<0>\g<0>", path.read_text()))
    with pytest.raises(ValueError, match="2 pieces"):
        read_mesh(path)


@pytest.mark.mpi
def test_fewer_cells_than_ranks(common_path):
    data = read_mesh(written(common_path / "a.vtu", [("quad", [(1, 3, 6, 4)])]))
    assert (data.cell_tags, data.facet_tags) == (None, None)
    assert measure(data) == pytest.approx(2)


@pytest.mark.mpi
def test_second_order_cells_are_straightened(common_path):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.5, -0.1, 0), (0.7, 0.7, 0), (0, 0.5, 0)]
    cells, tags = [("line3", [(0, 1, 3)]), ("triangle6", [range(6)])], {"cell_tags": [[4], [1]]}
    with pytest.warns(UserWarning, match="straightened"):
        data = read_mesh(written(common_path / "a.vtu", cells, points, cell_data=tags))
    assert [measure(data), measure(data, 4, "ds")] == pytest.approx([0.5, 1])


@pytest.mark.parametrize("turn", range(2))
def test_quadrilaterals_among_triangles_are_split_inside_themselves(tmp_path, turn):
    points = [(0, 0, 0), (2, 0, 0), (0.5, 0.5, 0), (0, 2, 0), (-1, 0, 0)]  # a dart, and a triangle
    cells = [("quad", [np.roll(range(4), turn)]), ("triangle", [(0, 3, 4)])]
    with pytest.warns(UserWarning, match="split into triangles"):
        data = read_mesh(written(tmp_path / "a.vtu", cells, points, cell_data={"tags": [[1], [2]]}))
    assert [measure(data, 1), measure(data, 2)] == pytest.approx([1, 1])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("triangle", [(0, 1, 2), (1, 2, 5)])], "surface in space"),
        ([("line", [(1, 2)])], "no 2D or 3D cells"),
        ([("pyramid", [(1, 2, 5, 4, 0)])], "pyramid"),
        ([("triangle", [(1, 2, 4), (1, 2, 5), (1, 2, 6)])], "overlap"),
        ([("triangle", [(1, 2, 70)])], "nodes that it does not list"),
        ([("quad", [(1, 2, 5, 5)])], "collapsed"),
    ],
)
def test_unusable_meshes_are_refused_by_name(common_path, cells, message):
    with pytest.raises(ValueError, match=rf"a\.vtu: .*{message}"):
        read_mesh(written(common_path / "a.vtu", cells))


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.vtk"])
def test_a_truncated_file_is_named(tmp_path, capfd, name):
    path = written(
        tmp_path / name, [("triangle", TRIANGLES)], file_format="gmsh" if "msh" in name else None
    )
    assert measure(read_mesh(path)) == pytest.approx(2)
    path.write_bytes(path.read_bytes()[:-30])
    capfd.readouterr()
    with pytest.raises(ValueError, match=f"{name}: .*truncated"):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.mpi
def test_files_that_are_no_meshes():
    with pytest.raises(FileNotFoundError, match=r"none\.msh"):
        read_mesh(MESHES / "none.msh")
    with pytest.raises(ValueError, match="mesh it first"):
        read_mesh(MESHES / "l_shape.geo")
    with pytest.raises(ValueError, match="known mesh format"):
        read_mesh(MESHES.parent / "pyproject.toml")
