"""The demos' results. The tour, the case files and the paper's studies have tests of their own."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.spatial
from dolfinx import fem

import dolfinx_slgfem as slg

DEMOS = Path(__file__).parents[2] / "demos"
pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
        return runpy.run_path(str(DEMOS / f"{name}.py"))

    return run


def test_square(run):
    demo = run("square")
    assert demo["error"] < 8 * demo["space"].widths.max() < 1e-3
    assert demo["estimate"] == pytest.approx(demo["error"], rel=0.1)


def test_triangles(run, tmp_path):
    assert run("triangles")["error"] < 1e-2
    assert (tmp_path / "results" / "triangles.png").stat().st_size > 10_000


def test_cube(run):
    demo = run("cube")
    assert demo["errors"][0] < 0.1
    assert demo["errors"][1] < 1e-6
    # Under a unit drop, the heat that flows is the energy.
    assert demo["heat"] == pytest.approx(demo["problem"].energy(demo["fine"]), rel=1e-4)


def test_spe10(run, public_data):
    demo = run("spe10", public_data / "spe10" / "spe_perm.dat.gz", "--layer", 1)
    assert demo["error"] == pytest.approx(5.954802e-05, rel=1e-2)


def test_preconditioner(run):
    demo = run("preconditioner")
    assert demo["errors"]["python"] < 1e-7
    assert demo["iterations"]["python"] <= 20 < demo["iterations"]["gamg"]


def test_heat(run):
    demo = run("heat")
    problem, dt = demo["problem"], demo["dt"]
    x = problem.function_space.tabulate_dof_coordinates()
    free = np.abs(x[:, :2] - 0.5).max(axis=1) < 0.499
    M, K = (
        fem.assemble_matrix(fem.form(demo[name])).to_scipy()[free][:, free]
        for name in ("mass", "stiffness")
    )
    load = fem.assemble_vector(fem.form(demo["heater"])).array[free]
    solve, fine = (
        scipy.sparse.linalg.factorized((M + dt * K).tocsc()),
        fem.Function(problem.function_space),
    )
    for step in range(demo["steps"]):
        fine.x.array[free] = solve(M @ fine.x.array[free] + dt * (step < 150) * load)
    assert problem.relative_error(demo["temperature"], fine) < 1e-2
    assert demo["readings"][-1] == pytest.approx(problem.probe(fine, demo["sensors"]), rel=1e-3)


def test_exchange(run):
    demo = run("equations/exchange")
    assert demo["error"] < 1e-3
    assert demo["drained"] == pytest.approx([1, 0], abs=1e-8)  # all that the matrix is fed


def test_supports(run, tmp_path):
    demo = run("equations/supports")
    assert demo["sag"] == pytest.approx(demo["textbook_sag"], rel=0.015)  # shear, and the pins
    assert np.allclose(demo["reactions"], [[0, -50]] * 2, atol=1e-5)
    assert demo["widening"] == pytest.approx(demo["textbook_widening"], rel=2e-3)
    # The plates' work is the energy, and the tissue's share of its own modulus bounds the bone's.
    assert demo["modulus"] * 0.005**2 == pytest.approx(demo["bone"].energy(demo["pressed"]))
    assert 0 < demo["modulus"] < demo["glued_modulus"] < 10e3 * demo["is_bone"].mean()
    assert (tmp_path / "results" / "supports.png").stat().st_size > 10_000


def test_cables(run):
    demo = run("your_script/cables")
    problem = demo["problem"]
    assert problem.relative_error(demo["temperature"], demo["plain"]) < 1e-3
    assert problem.flux(demo["plain"], "ymax", demo["L"]) == pytest.approx(3 * 30, rel=1e-4)
    totals = 15 + demo["rises"].sum(axis=0)
    assert totals == pytest.approx(problem.probe(demo["plain"], demo["sensors"]), abs=0.01)


def test_transport(run):
    demo = run("your_script/transport")
    assert demo["error"] < 1e-3
    assert demo["plume_error"] < 1e-6
    # All of the leak leaves through the outlet, where the stream's speed is 1.
    outlet = [(2, y) for y in (np.arange(200) + 0.5) / 200]
    assert demo["problem"].probe(demo["plume"], outlet).mean() == pytest.approx(1, rel=1e-3)


def test_waves(run):
    demo = run("your_script/waves")
    assert demo["error"] < 2e-3
    assert max(demo["levels"]) == pytest.approx(demo["exact"], rel=1e-2)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"degree = 0": "degree = 1", "oversampling = 2": "oversampling = 1", "8, 8": "4, 4"},
        {"CellType.quadrilateral": "CellType.triangle", "8, 8": "4, 4"},
    ],
    ids=["as written", "degree 1", "triangles"],
)
def test_the_method_from_scratch_spans_the_librarys_space(changes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = (DEMOS / "from_scratch.py").read_text()
    assert "import dolfinx_slgfem" not in code
    for old, new in changes.items():
        assert code.count(old) == 1
        code = code.replace(old, new)
    demo = {}
    exec(code, demo)

    def coefficient(x):
        tree = scipy.spatial.KDTree(demo["A"].function_space.tabulate_dof_coordinates())
        return demo["A"].x.array[tree.query(x.T)[1]]

    subdivisions = round(np.sqrt(np.bincount(demo["parents"])[0]))
    problem = slg.Problem(slg.TwoLevelMesh(demo["coarse"], subdivisions), coefficient)
    options = {name: demo[name] for name in ("oversampling", "num_modes", "degree")}
    space = slg.build_space(problem, **options)
    assert space.dimension == demo["basis"].shape[1]

    tree = scipy.spatial.KDTree(problem.function_space.tabulate_dof_coordinates())
    dofs = tree.query(demo["V"].tabulate_dof_coordinates())[1]
    K = demo["K"]
    for x, spectrum, modes in zip(
        demo["P1"].tabulate_dof_coordinates(), demo["spectra"], demo["modes"], strict=True
    ):
        node = problem.grids.nearest_node(x[:2])
        assert space.mode_counts[node] == len(modes)
        np.testing.assert_allclose(spectrum, space.eigenvalues(node), atol=1e-10)
        ours = np.array([space.basis_function(node, i).x.array[dofs] for i in range(len(modes))]).T
        theirs = np.array([mode.x.array for mode in modes]).T
        outside = ours - theirs @ np.linalg.solve(theirs.T @ K @ theirs, theirs.T @ K @ ours)
        assert np.sqrt(np.diag(outside.T @ K @ outside)).max() < 1e-6
    error = problem.relative_error(space.solve(1.0), problem.solve_fine(1.0))
    assert demo["error"] == pytest.approx(error, rel=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
def test_monte_carlo(run):
    demo = run("families/monte_carlo")
    assert demo["outflows"][:20] == pytest.approx(demo["fine"], rel=2e-3)
    # By Keller's duality, the logarithm of a square's outflow is symmetric about the median's.
    logarithms = np.log(demo["outflows"] / (2 * demo["MEDIAN"]))
    assert abs(logarithms.mean()) < 3 * demo["standard_error"](logarithms) < 0.05
    assert demo["error"] < demo["standard_error"](demo["fine"]) / 5


@pytest.mark.filterwarnings("error::UserWarning")
def test_inversion(run):
    demo = run("families/inversion")
    assert demo["found"] == pytest.approx(demo["fine"], rel=5e-3)
    assert demo["found"] == pytest.approx(demo["truth"], rel=0.1)
