"""Cases on a mesh as it is, and with elements of a higher degree, against exact solutions."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import fem
from support.builders import unit_box
from support.commands import COMM

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.init import templates
from dolfinx_slgfem.cli.main import main
from dolfinx_slgfem.cli.study.table import load_results, rates
from dolfinx_slgfem.io.results import write_results

PLATE = Path(__file__).parents[2] / "meshes" / "perforated_plate.msh"
ENDS = "boundary = [{ where = 'xmin', dirichlet = 0 }, { where = 'xmax', dirichlet = 0 }]\n"
QUIET = "output.picture = false\n"
OVERLAY = "size = [2, 1], cells = [16, 8], cell_type = 'triangle', overlay = [4, 2]"
SUBDIVIDED = "size = [2, 1], cells = [4, 2], cell_type = 'triangle', subdivisions = 4"
RIGHT = "coefficient.value = 1\nsource.value = 1\n"


def quadratic(mesh):
    return f"mesh = {{ {mesh}, element_degree = 2 }}\n{QUIET}"


@pytest.mark.parametrize("mesh", [OVERLAY, SUBDIVIDED])
def test_a_parabola_is_exact_and_its_space_is_kept(solve, common_path, mesh):
    def case(k, method):
        rest = f"coefficient.value = {k}\nsource.value = 6\noutput.probes = [[0.3, 0.4]]\n"
        return quadratic(mesh) + ENDS + rest + method

    summary = solve(case(3, ""))  # u = x (2 − x)
    assert (summary["method"], summary["mesh"]["fine_unknowns"]) == ("fine", 33 * 17)
    found = summary["solutions"]["u"]
    assert found["probes"][0]["value"] == pytest.approx(0.51)
    assert found["fluxes"] == pytest.approx({"xmin": 6, "xmax": 6})
    assert found["balance"]["sources"] == pytest.approx(12)
    grid = pyvista.read(common_path / "a_results" / "solution.vtu")
    assert np.allclose(grid["u"], grid.points[:, 0] * (2 - grid.points[:, 0]))
    assert np.allclose(grid["flux"][:, 0], 6 * (grid.cell_centers().points[:, 0] - 1))
    deferred = slg.load_space(common_path / "a_results" / "space.h5")
    assert deferred.problem.probe(deferred.solve(6), [(0.3, 0.4)]) == pytest.approx(0.51, rel=1e-3)

    sampled = "method.name = 'sampled'"
    for k, method, origin in [(3, sampled, "built"), (3, "", "reused"), (6, sampled, "built")]:
        summary = solve(case(k, method), "--compare-fine")
        assert summary["space"]["origin"] == origin
        assert summary["solutions"]["u"]["error"] < 3e-3
        assert summary["solutions"]["u"]["max"] == pytest.approx(3 / k, rel=3e-3)


def test_time_and_eigenvalues_follow_a_sine(solve):
    rest = (
        "coefficient.value = 1\neigenvalues.count = 1\noutput.probes = [[1, 0.5]]\n"
        "time = { end = 0.2, steps = 20, initial = 'sin(pi*x/2)', snapshots = 1 }\n"
        "method.rim = 'open'"
    )
    summary = solve(quadratic(OVERLAY) + ENDS + rest)
    assert summary["eigenvalues"][0]["value"] == pytest.approx(np.pi**2 / 4, rel=1e-4)
    value = summary["solutions"]["u"]["probes"][0]["value"]
    assert value == pytest.approx(np.exp(-0.2 * np.pi**2 / 4), rel=5e-3)


def test_a_beam_bends_exactly(solve):
    rest = (
        "elasticity = { young = 2e9, poisson = 0 }\noutput.probes = [[2, 0.5]]\n"
        "boundary = [{ where = 'xmin', dirichlet = 0 }, "
        "{ where = 'xmax', neumann = ['1e6 * (y - 0.5)', 0] }]"
    )
    found = solve(quadratic(OVERLAY) + rest)["solutions"]["u"]
    assert found["probes"][0]["value"] == pytest.approx([0, -1e6 / 2e9 * 2**2 / 2], abs=1e-10)


@pytest.mark.parametrize("mesh", [OVERLAY, SUBDIVIDED])
def test_the_conductivity_of_layers_with_a_gap(solve, mesh):
    medium = "coefficient.expression = '(1 + 2 * (x > 1)) * (y < 0.5 or y > 0.75)'\n"
    summary = solve(quadratic(mesh) + medium + "output.effective_conductivity = true")
    assert summary["effective_conductivity"] == pytest.approx({"x": 0.75 * 1.5, "y": 0})
    assert summary["no_flow"] == {"y": "no path of conducting cells joins ymin and ymax"}
    assert summary["voids"]["conducting_share"] == pytest.approx(0.75)


@pytest.mark.mpi
def test_an_array_of_the_mesh_file_and_saved_patches(solve, common_path):
    if COMM.rank == 0:
        points = [(x, y, 0.0) for x in range(9) for y in range(5)]
        low = np.array([5 * i + j for i in range(8) for j in range(4)])
        cells = {"quad": low[:, None] + [0, 5, 6, 1]}
        k = 1.0 + low // 5
        meshio.write_points_cells(common_path / "m.vtu", points, cells, cell_data={"k": [k]})
    case = "mesh = { file = 'm.vtu', overlay = 2 }\ncoefficient.file = 'm.vtu'\n"
    case += QUIET + ENDS.replace("0", "1", 1) + "method.rim = 'open'"
    for origin in ("built", "reused"):
        summary = solve(case)
        assert summary["space"]["origin"] == origin
        flux = summary["solutions"]["u"]["fluxes"]["xmax"]
        assert flux == pytest.approx(4 / (1 / np.arange(1, 9)).sum())


def test_the_library_gives_the_conductivity_on_an_overlay():
    grids = slg.TwoLevelMesh.overlay(unit_box("triangle", 8), 2)
    layers = slg.GridField([[1, 1], [3, 3]], [(0, 1), (0, 1)])
    for options in ({}, {"rim": "open"}):
        assert slg.effective_conductivity(grids, layers, **options) == pytest.approx([1.5, 2])


def test_init_leaves_a_large_mesh_as_it_is(solve, common_path, monkeypatch):
    monkeypatch.setattr(templates, "_FINE_CELLS", 1000)
    text = templates.case_text(PLATE, common_path).replace("[output]", "[output]\npicture = false")
    summary = solve(text.replace("overlay = true", "overlay = true\ncells = [3, 2]"))
    assert summary["mesh"]["overlay"] == [3, 2]
    assert summary["mesh"]["fine_unknowns"] == len(meshio.read(PLATE).points)


def test_a_study_refines_the_overlay(tmp_path):
    case = tmp_path / "a.toml"
    case.write_text(quadratic(OVERLAY) + RIGHT)
    assert not main(["study", str(case), "--refine", "1", "2", "--rim", "open"])
    results = load_results(tmp_path / "a_results" / "study.csv")
    coarse, fine = results.values()
    assert (coarse.H, fine.H) == (0.5, 0.25)
    assert max(coarse.error, fine.error) < 2e-3
    assert list(rates(results).values()) == pytest.approx([np.log2(coarse.error / fine.error)])


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_vtk_interpolates_a_higher_degree_exactly(tmp_path, cell_type, degree):
    def formula(x):
        return (1 + x[0] + 2 * x[1] - 3 * x[2]) ** degree

    box = unit_box(cell_type, 2)
    box.geometry.x[:, 0] *= -2  # which mirrors the cells
    u = fem.Function(fem.functionspace(box, ("P", degree)))
    u.interpolate(formula)
    write_results(tmp_path / "a.vtu", {"u": u}, degree=degree)
    grid = pyvista.read(tmp_path / "a.vtu")
    d = box.topology.dim
    assert grid.compute_cell_sizes()["Area" if d == 2 else "Volume"].sum() == pytest.approx(2)
    for cell in map(grid.GetCell, range(grid.n_cells)):
        x = np.zeros(3)
        weights = np.zeros(cell.GetNumberOfPoints())
        cell.EvaluateLocation(pyvista._vtk.reference(0), (0.1, 0.2, 0.3), x, weights)
        nodes = [cell.GetPointId(k) for k in range(len(weights))]
        assert weights @ grid["u"][nodes] == pytest.approx(formula(x))


@pytest.mark.parametrize(
    ("mesh", "rest", "message"),
    [
        (f"{OVERLAY}, subdivisions = 2", "", "leave out subdivisions, or overlay"),
        ("size = [1, 1], cells = [2, 2]", "", "set overlay = true"),
        ("size = [1, 1], cells = [2, 2], overlay = 'yes'", "", "needs true, a count"),
        ("size = [1, 1], cells = [2, 2], overlay = [1, 1, 1]", "", "3 counts of cells"),
        ("overlay = true", "", "overlay goes with file or size"),
        ("file = 'a.msh', overlay = 2, cells = [2, 2]", "", "leave out cells"),
        (f"{OVERLAY}, element_degree = 0", "", "element_degree: should be greater"),
        (OVERLAY, "method.local_solver = 'condensed'", "needs subdivisions"),
    ],
)
def test_faults_are_named(run, mesh, rest, message):
    status, _, err = run(f"mesh = {{ {mesh} }}\n{RIGHT}{rest}")
    assert status == 1
    assert message in err
