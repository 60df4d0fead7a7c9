"""The input of Abaqus and Nastran: sets, instances, coordinate systems and continuation lines."""

import h5py
import meshio
import numpy as np
import pytest
from support.mesh_files import GMSH, measure
from support.mutants import mutants
from support.solver_input import NODES, abaqus, card, nastran

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.meshes.formats import read_file

KINDS = {"triangle": 3, "triangle6": 6, "quad": 4, "quad8": 8, "quad9": 9, "tetra": 4}
KINDS |= {"tetra10": 10, "hexahedron": 8, "hexahedron20": 20}
SETS = """*ELSET, ELSET=A
1,
*Elset, elset=B, generate
2, 3
*ELSET, ELSET=Soft
a
** A set grows when it is named again.
*ELSET, ELSET=SOFT
B
*ELSET, ELSET=Hard
4
*ELSET, ELSET=Every
Soft, Hard
*ELSET, ELSET=Right
3, 4
*NSET, NSET=Wall
1, 6, 11, 16
*NSET, NSET=Corner
1
*SURFACE, NAME=Tip
Hard, S4
*SURFACE, NAME=Top
Every, S2
*SURFACE, NAME=Skin
Every,
*MATERIAL, NAME=Steel
*ELASTIC
210e9, 0.3
"""


@pytest.fixture
def read(tmp_path):
    def read(text, suffix=".inp"):
        (tmp_path / f"a{suffix}").write_text(text)
        return slg.read_mesh(tmp_path / f"a{suffix}")

    return read


def box(data):
    x = data.mesh.geometry.x
    return np.concatenate([x.min(axis=0), x.max(axis=0)])


def test_overlapping_sets_keep_all_their_members(read, tmp_path):
    grids = slg.TwoLevelMesh(read(abaqus() + SETS), 2)
    for name, area in {"Wall": 100, "Tip": 100, "Top": 400, "Skin": 1800}.items():
        problem = slg.Problem(grids, 1, [slg.Neumann(name, 1)], reaction=1)
        assert problem.flux(problem.solve_fine(0), name) == pytest.approx(-area)
    ends = [slg.Dirichlet("Wall", 1), slg.Dirichlet("Tip", 0)]
    for values in ({"Soft": 1, "Hard": 4}, {"Every": 1, "Hard": 4}, {"Hard": 4, "A": 1, "B": 1}):
        problem = slg.Problem(grids, values, ends)
        assert problem.flux(problem.solve_fine(0), "Tip") == pytest.approx(100 / 32.5)
    with pytest.raises(ValueError, match="two values to what 'Right' and 'Soft' share"):
        slg.Problem(grids, {"Soft": 1, "Right": 2})
    with pytest.raises(ValueError, match=r"no value for the cell tag 'Hard'"):
        slg.Problem(grids, {"Soft": 1})
    with pytest.raises(ValueError, match="'Corner' makes no part of the boundary"):
        slg.Problem(grids, 1, [slg.Dirichlet("Corner", 0)])
    slg.build_space(problem, num_modes=2, oversampling=1).save(tmp_path / "space.h5")
    loaded = slg.load_space(tmp_path / "space.h5").problem.grids
    again = slg.Problem(loaded, {"Soft": 1, "Hard": 4}, ends)
    assert again.flux(again.solve_fine(0), "Tip") == pytest.approx(100 / 32.5)


@pytest.mark.parametrize(
    "kind", ["CPS4", "CPE4RH", "DC2D4", "S4R", "CPE4T", "C3D8I", "DC3D8", "AC3D8R", "C3D8RT"]
)
def test_the_usual_types(read, kind):
    assert box(read(abaqus(kind))).tolist() == [0, 0, 0, 40, 10, 10 * ("3D" in kind)]


@pytest.mark.parametrize("suffix", [".inp", ".bdf"])
@pytest.mark.parametrize("kind", KINDS)
def test_what_meshio_writes(tmp_path, suffix, kind):
    count = KINDS[kind]
    points = np.random.default_rng(0).random((count, 3)).round(5)
    meshio.Mesh(points, [(kind, [np.arange(count)])]).write(tmp_path / f"a{suffix}")
    file = read_file(tmp_path / f"a{suffix}")
    assert file.blocks[0].kind == kind
    assert file.points[file.blocks[0].nodes[0]] == pytest.approx(points)


def test_instances_are_shifted_and_then_turned(read):
    part = f"*Part, name=Bar\n{abaqus()}*Elset, elset=End\n4\n*End Part\n"
    first = "*Instance, name=One, part=Bar\n*End Instance\n"
    second = "*Instance, name=Two, part=BAR\n100, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
    foot = "*Nset, nset=Foot, instance=Two\n1, 6, 11, 16\n"
    data = read(f"{part}*Assembly, name=A\n{first}{second}{foot}*End Assembly\n")
    assert box(data) == pytest.approx([-10, 0, 0, 40, 140, 10])
    assert measure(data, "Two.End") == pytest.approx(1000)
    assert len(data.physical_groups["End"].tag) == 2
    assert measure(data, "Foot", "ds") == pytest.approx(100)


def test_local_systems_of_abaqus(read):
    turned = "*System\n1, 2, 3, 1, 3, 3\n0, 2, 3\n"
    assert box(read(turned + abaqus())) == pytest.approx([-9, 2, 3, 1, 42, 13])
    ring = NODES[:, [1, 0, 2]] * [1, 2.25, 1] + [10, 0, 0]
    assert box(read(abaqus(nodes=ring, options=", system=C"))) == pytest.approx(
        [0] * 3 + [20, 20, 10]
    )


def test_includes_and_continued_lines(read, tmp_path):
    nodes, elements = abaqus().split("*Element, type=C3D8R\n")
    (tmp_path / "Nodes.inp").write_text(nodes)
    broken = elements.replace(", 7, 6, ", ", 7, 6,\n")
    data = read(f"*INCLUDE, INPUT=nodes.inp\n*Element,\n type=C3D8\n{broken}")
    assert measure(data) == pytest.approx(4000)


@pytest.mark.parametrize("form", [{}, {"mark": ""}, {"width": 16}, {"width": 0}], ids=str)
@pytest.mark.parametrize("suffix", [".bdf", ".dat"])
def test_the_forms_of_bulk_data(read, form, suffix):
    data = read(nastran(card("SET1", 7, 1, "THRU", 10, **form), **form), suffix)
    assert [measure(data, 1), measure(data, 2)] == pytest.approx([3000, 1000])
    assert measure(data, "SET 7", "ds") == pytest.approx(400)


def test_local_systems_of_nastran(read):
    turned = card("CORD2R", 7, 8, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0)
    shifted = card("CORD2R", 8, "", "1.+2", 0.0, 0.0, "1.E2", 0.0, 1.0, "10.1+1", 0.0, 0.0)
    expected = pytest.approx([90, 0, 0, 100, 40, 10])
    assert box(read(nastran(turned + shifted, system=7), ".bdf")) == expected
    assert box(read(nastran(turned + shifted + card("GRDSET", "", 7)), ".bdf")) == expected
    ring = NODES[:, [1, 0, 2]] * [1, 2.25, 1] + [10, 0, 0]
    axis = card("CORD2C", 3, "", 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0)
    assert box(read(nastran(axis, ring, 3), ".bdf")) == pytest.approx([0, 0, 0, 20, 20, 10])


@pytest.mark.parametrize(
    ("text", "suffix", "message"),
    [
        (abaqus("CAX4R"), ".inp", "CAX4R are axisymmetric"),
        (abaqus("COH3D8"), ".inp", "COH3D8 are not supported"),
        (abaqus() + "*NGEN\n1, 5\n", ".inp", r"line 27: \*NGEN generates nodes"),
        (abaqus() + "*Nmap, nset=a, type=scale\n", ".inp", r"\*Nmap moves nodes"),
        (abaqus(options=", system=S"), ".inp", "SYSTEM=S are not supported"),
        (abaqus(options=", scale=2"), ".inp", "the parameter SCALE"),
        (abaqus() + "*Elset, elset=a\nb\n", ".inp", "no set 'b' is defined"),
        (nastran(system=4), ".bdf", "the coordinate system 4"),
        (nastran("BEGIN SUPER=1\n"), ".bdf", "superelement"),
        (nastran("GRID,99,,0.,0.,0.\n=,*1,=,*1.\n"), ".bdf", "replication"),
        (nastran(card("CQUADX", 9, 1, 1, 2, 7, 6)), ".bdf", "axisymmetric"),
        ('<VTKFile type="UnstructuredGrid" compressor="vtkLZ4DataCompressor">', ".vtu", "LZ4"),
        ("# vtk DataFile Version 3.0\na\nASCII\nDATASET POLYDATA\n", ".vtk", "type POLYDATA"),
        ("VARIABLES = X, Y\nZONE N=3\n0 0\nZONE N=3\n", ".tec", "a second ZONE"),
        (GMSH.replace("2 1 0 6", "2 1 1 6"), ".msh", "parametric nodes: save it"),
        ("NZONE= 2\n", ".su2", "NZONE= 2"),
        ("$COOR RSYS=4\n", ".dato", "nodes in a system RSYS"),
        ('<Xdmf><Topology TopologyType="Triangle" BaseOffset="1"/></Xdmf>', ".xdmf", "BaseOffset"),
        ('<Xdmf><Topology TopologyType="2DCoRectMesh"/></Xdmf>', ".xdmf", "2DCoRectMesh"),
        ('<Xdmf><Geometry Origin="0 5 0"/></Xdmf>', ".xdmf", "an Origin"),
        ('<Xdmf><Geometry><DataItem ItemType="Function"/></Geometry></Xdmf>', ".xdmf", "Function"),
    ],
)
def test_what_is_not_applied_is_refused_by_name(read, text, suffix, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read(text, suffix)
    assert "damaged" not in str(refusal.value)


def test_hidden_cells_and_curvilinear_coordinates_are_refused(tmp_path):
    cells = [("triangle", [(0, 1, 5), (1, 6, 5)])]
    ghosts = {"vtkGhostType": [np.array([0, 32], np.uint8)]}
    meshio.Mesh(NODES, cells, cell_data=ghosts).write(tmp_path / "a.vtu")
    with pytest.raises(ValueError, match="vtkGhostType hides some cells"):
        slg.read_mesh(tmp_path / "a.vtu")
    meshio.Mesh(NODES, cells).write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file["ENS_MAA/mesh"].attrs["REP"] = 1
    with pytest.raises(ValueError, match="cylindrical or spherical"):
        slg.read_mesh(tmp_path / "a.med")


def test_what_joins_cells_gives_a_warning(read):
    with pytest.warns(UserWarning, match=r"stiffens them: T3D2, \*TIE"):
        read(abaqus() + "*Element, type=T3D2\n9, 1, 20\n*Tie, name=a\nb, c\n")
    with pytest.warns(UserWarning, match="stiffens them: RBE2"):
        read(nastran(card("RBE2", 9, 1, 123, 20)), ".bdf")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["a.inp", "a.bdf"])
def test_damaged_input_is_read_or_named(tmp_path, name):
    axis = card("CORD2R", 3, "", 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0)
    text = abaqus() + SETS if name == "a.inp" else nastran(axis + card("SET1", 7, 1, 2), system=3)
    path = tmp_path / name
    messages = []
    for mutant in mutants(text, 200):
        path.write_text(mutant, "utf-8")
        try:
            slg.read_mesh(path)
        except ValueError as error:
            messages.append(str(error))
    assert 0 < len(messages) < 200
    assert all(message.startswith(str(path)) for message in messages)
