"""The cases in demos/, against plain DOLFINx, conservation and reference values."""

import json
import runpy
import shutil
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from PIL import Image

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.main import main

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


@pytest.fixture
def solve(tmp_path, capsys):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    (tmp_path / "demos").mkdir()
    shutil.copy(ROOT / "demos" / "micrograph.png", tmp_path / "demos")

    def solve(name, picture=False):
        text = (ROOT / "demos" / f"{name}.toml").read_text()
        text += f"picture = {str(picture).lower()}\nsave_space = false\n"
        (case := tmp_path / "demos" / f"{name}.toml").write_text(text)
        assert main(["solve", str(case), "--json", "--compare-fine"]) == 0
        summary = json.loads(capsys.readouterr().out)
        assert all(u["error"] < 1e-3 for u in summary["solutions"].values())
        return summary

    return solve


def plain_solve(V, a, conditions, load=0.0):
    L = fem.Constant(V.mesh, load) * ufl.TestFunction(V) * ufl.dx
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    return LinearProblem(
        a, L, bcs=conditions, petsc_options=options, petsc_options_prefix="plain"
    ).solve()


def test_l_shape(solve):
    uniform, spot = solve("l_shape")["solutions"].values()
    assert sum(uniform["fluxes"].values()) == pytest.approx(3, rel=1e-3)  # the area
    assert sum(spot["fluxes"].values()) == pytest.approx(1, rel=1e-3)
    # The problem is symmetric about y = -x, and the mesh nearly so.
    assert uniform["probes"][1]["value"] == pytest.approx(uniform["probes"][2]["value"], rel=1e-2)


def test_perforated_plate(solve):
    fluxes = solve("perforated_plate")["solutions"]["u"]["fluxes"]
    grids = slg.TwoLevelMesh(slg.read_mesh(ROOT / "meshes" / "perforated_plate.msh"), 8)
    V = fem.functionspace(grids.fine, ("P", 1))
    dx = ufl.Measure("dx", grids.fine, subdomain_data=grids.cell_tags)
    holes = ufl.Measure("ds", grids.fine, subdomain_data=grids.facet_tags)(6)
    # The excess over 20 degrees has a homogeneous Robin condition.
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    product = ufl.dot(ufl.grad(u), ufl.grad(v))
    a = product * dx(1) + 100 * product * dx(2) + 2 * u * v * holes
    excess = plain_solve(V, a, held_at_ends(V, 2, 80))
    assert fluxes["holes"] == pytest.approx(fem.assemble_scalar(fem.form(2 * excess * holes)), 1e-3)
    assert abs(sum(fluxes.values())) < 1e-3 * fluxes["holes"]


def held_at_ends(V, length, value):
    def at(position):
        return fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], position))

    return [fem.dirichletbc(float(value), at(0), V), fem.dirichletbc(0.0, at(length), V)]


def test_bracket(solve):
    u = solve("bracket")["solutions"]["u"]
    assert u["error"] < 1e-6
    assert u["fluxes"] == pytest.approx({"top": -360, "slot": 360}, rel=1e-5)
    # The upright alone takes 1000 * 1.2 / 20 degrees, and the foot less than a bar of its length.
    assert 20 + 60 < u["probes"][0]["value"] < 20 + 60 + 360 * 1.6 / (50 * 0.3 * 1.2)


def test_micrograph(solve, tmp_path):
    summary = solve("micrograph", picture=True)
    pixels = runpy.run_path(ROOT / "demos" / "make_micrograph.py")["micrograph"]()
    assert np.array_equal(pixels, Image.open(ROOT / "demos" / "micrograph.png"))
    box = mesh.create_rectangle(
        MPI.COMM_SELF, [(0, 0), (160, 120)], (160, 120), mesh.CellType.quadrilateral
    )
    V, k = fem.functionspace(box, ("P", 1)), fem.Function(fem.functionspace(box, ("DG", 0)))
    values = np.choose(pixels // 127, [0.025, 0.3, 30])
    k.interpolate(lambda x: values[119 - x[1].astype(int), x[0].astype(int)])
    a = k * ufl.dot(ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V))) * ufl.dx
    u = plain_solve(V, a, held_at_ends(V, 160, 1))
    flow = fem.assemble_scalar(fem.form(k * ufl.grad(u) ** 2 * ufl.dx))
    assert summary["effective_conductivity"]["x"] == pytest.approx(flow * 160 / 120, rel=1e-6)
    assert summary["solutions"]["u"]["fluxes"]["xmax"] == pytest.approx(flow, rel=1e-3)
    picture = np.asarray(Image.open(tmp_path / "demos" / "micrograph_results" / "solution.png"))
    assert len(np.unique(picture[..., 0])) > 100


def test_spe10(solve, tmp_path, public_data):
    shutil.copy(public_data / "spe10" / "spe_perm.dat.gz", tmp_path / "demos" / "spe_perm.dat")
    u = solve("spe10")["solutions"]["u"]
    # From an independent implementation. With a pressure drop of 1, the flow is the energy.
    assert u["energy"] == pytest.approx(6.4962800603e01, rel=1e-9)
    assert u["fluxes"] == pytest.approx({"ymin": -64.9628, "ymax": 64.9628}, rel=1e-5)
    assert u["error"] < 1.01 * 1.370074e-06


def run_demo(name, folder, capsys, old="", new=""):
    shutil.copytree(ROOT / "meshes", folder / "meshes")
    shutil.copytree(ROOT / "demos", folder / "demos", ignore=shutil.ignore_patterns("*results"))
    case = folder / "demos" / f"{name}.toml"
    case.write_text(case.read_text().replace(old, new))
    assert main(["solve", str(case), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_pumping_test(tmp_path, capsys):
    run_demo("reservoirs/pumping_test", tmp_path, capsys)
    results = tmp_path / "demos/reservoirs/pumping_test_results"
    time, *_, outflow = np.loadtxt(results / "time_series.csv", delimiter=",", skiprows=1).T
    stored = 1e-3 * pyvista.read(results / "solution.vtu").integrate_data()["u"][0]
    assert stored + np.trapezoid([0, *outflow], [0, *time]) == pytest.approx(-3000, rel=2e-3)
    assert (results / "time_series.png").exists()


@pytest.mark.slow
def test_fibre_composite(tmp_path, capsys):
    u = run_demo("equations/fibre_composite", tmp_path, capsys)["solutions"]["u"]
    assert u["energy"] == pytest.approx(1.6 * u["forces"]["xmin"][0])
    # The fibres stiffen the resin, but less than by the rule of mixtures.
    assert 3e-3 < u["forces"]["xmin"][0] / (120 * 0.01) < 0.742 * 3e-3 + 0.208 * 72e-3


@pytest.mark.slow
def test_loaded_bracket(tmp_path, capsys):
    u = run_demo("equations/loaded_bracket", tmp_path, capsys)["solutions"]["u"]
    weight = 0.66 * 77e3 + 0.432 * 26.5e3
    assert u["forces"]["slot"] == pytest.approx([-0.36e6, 0, -weight], abs=1e-2)
    # The upright alone bends by F L³ / (3 E I), and the foot adds to that.
    assert -u["probes"][0]["value"][0] > 0.36e6 * 1.2**3 / (3 * 70e9 * 1.2 * 0.3**3 / 12)


@pytest.mark.slow
def test_a_part_of_spe10_in_3d(tmp_path, capsys, public_data):
    path = public_data / "spe10" / "spe_perm.dat.gz"
    part = f"'{path}'\ncrop = [[20, 40], [100, 120], [34, 51]]"
    summary = run_demo("spe10_3d", tmp_path, capsys, '"spe_perm.dat"', part)
    u = summary["solutions"]["u"]
    assert summary["space"]["measured_error"] < 2e-2
    # With a pressure drop of 1, the flow is the energy.
    assert u["fluxes"]["ymax"] == pytest.approx(u["energy"], rel=1e-3)
