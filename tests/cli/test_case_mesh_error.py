"""The fine mesh's own error: its check against exact values, and the warnings of its traps."""

import csv
import json

import numpy as np
import pytest
from support.commands import COMM

from dolfinx_slgfem.runtime.parallel import on_root

QUIET = "[output]\npicture = false\nsave_space = false\n"
DROP = 'boundary = [{ where = "xmin", dirichlet = 1 }, { where = "xmax", dirichlet = 0 }]\n'
SUBDIVIDED = "size = [1, 1], cells = [2, 2], subdivisions = 4"
WAVE = """
coefficient = { value = 1 }
source = [{ name = "error", expression = "2 * pi^2 * sin(pi*x) * sin(pi*y)" }]
eigenvalues = { count = 1 }
"""
STRIP = """
elasticity = { young = 200e9, poisson = 0.3, plane = "stress" }
boundary = [{ where = "xmin", dirichlet = 0 }]
eigenvalues = { count = 1, capacity = 7850 }
"""


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param(f"{SUBDIVIDED}, check = true", marks=pytest.mark.mpi),
        f"{SUBDIVIDED}, check = 'Degree'",
        "size = [1, 1], cells = [8, 8], overlay = true, check = 'finer'",
    ],
)
def test_the_check_gives_the_true_errors_within_a_factor_of_two(solve, common_path, keys):
    summary = solve(f"mesh = {{ {keys} }}\n{WAVE}{QUIET}probes = [[0.5, 0.5]]")
    errors = summary["mesh_check"]["errors"]
    assert summary["mesh_check"]["fine_unknowns"] == 17**2
    assert set(errors) == {"solutions", "eigenvalues"}
    for pick, exact in [
        (lambda tree: tree["eigenvalues"][0]["value"], 2 * np.pi**2),
        (lambda tree: tree["solutions"]["error"]["probes"][0]["value"], 1),
        (lambda tree: tree["solutions"]["error"]["max"], 1),
        (lambda tree: tree["solutions"]["error"]["energy"], np.pi**2 / 2),
    ]:
        assert 1 < pick(errors) / abs(pick(summary) - exact) < 2
    folder = common_path / "a_results"
    assert json.loads((folder / "summary.json").read_text()) == summary
    assert sorted(map(str, folder.iterdir())) == sorted(summary["files"])


def test_the_text_has_the_errors_or_says_that_it_lacks_them(run):
    plain = run(f"mesh = {{ {SUBDIVIDED} }}\n{WAVE}{QUIET}")[1]
    assert "not measured, and left out of all estimates" in plain
    assert "±" not in plain
    checked = run(f"mesh = {{ {SUBDIVIDED}, check = true }}\n{WAVE}{QUIET}")[1]
    assert "19.9942 [± 0.38] (estimated error" in checked
    assert "not measured" not in checked


def test_a_run_in_time_gets_the_error_of_each_step(solve, common_path):
    case = f"""
        mesh = {{ {SUBDIVIDED}, check = true }}
        coefficient = {{ value = 1 }}
        time = {{ end = 0.1, steps = 10, initial = "sin(pi*x) * sin(pi*y)" }}
    """
    summary = solve(case + QUIET + "probes = [[0.5, 0.5]]")

    def table(name):
        with (common_path / "a_results" / name).open() as file:
            return np.array(list(csv.reader(file))[1:], dtype=float)

    times, values = table("time_series.csv").T
    errors = table("time_series_mesh_errors.csv")
    assert errors[:, 0] == pytest.approx(times)
    true = np.abs(values - np.exp(-2 * np.pi**2 * times))
    assert (true < errors[:, 1]).all()
    assert (errors[:, 1] < 2 * true).all()
    assert summary["mesh_check"]["errors"]["solutions"]["u"]["probes"][0]["value"] == errors[-1, 1]

    solve(case.replace("check = true", "check = false") + QUIET)
    assert not (common_path / "a_results" / "time_series_mesh_errors.csv").exists()


def test_the_check_covers_a_conductivity(solve, common_path):
    on_root(
        COMM, lambda: np.save(common_path / "k.npy", np.kron([[1, 4], [4, 1]], np.ones((4, 4))))
    )
    summary = solve('mesh = { check = true }\ncoefficient = { file = "k.npy" }\n' + QUIET)
    true = summary["effective_conductivity"]["x"] - 2  # a chequerboard has the geometric mean
    assert summary["mesh_check"]["errors"]["effective_conductivity"]["x"] == pytest.approx(
        true, rel=0.3
    )


def test_a_check_that_fails_keeps_the_results(run, common_path, monkeypatch):
    def refuse(cells, *_):
        if cells > 64:
            raise ValueError("too large")

    monkeypatch.setattr("dolfinx_slgfem.cli.case.grids.check_fine_size", refuse)
    mesh = "mesh = { size = [1, 1], cells = [8, 8], overlay = true, check = true }\n"
    status, out, err = run(mesh + WAVE + QUIET)
    assert status == 0
    assert "their check on a mesh twice as fine failed: [mesh]: too large" in err
    assert "since the check failed" in out
    assert (common_path / "a_results" / "solution.vtu").exists()


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_a_thin_strip_locks_until_it_gets_degree_two(run, solve, cell_type):
    mesh = f"size = [0.4, 0.003], cells = [5, 1], subdivisions = 8, cell_type = '{cell_type}'"
    assert "take element_degree = 2 in [mesh]" in run(f"mesh = {{ {mesh} }}\n{STRIP}{QUIET}")[2]
    (first,) = solve(f"mesh = {{ {mesh}, element_degree = 2 }}\n{STRIP}{QUIET}")["eigenvalues"]
    euler = 1.8751**4 * 200e9 * 0.003**2 / (12 * 7850 * 0.4**4)
    assert first["value"] == pytest.approx(euler, rel=5e-3)
    solve(f"mesh = {{ {mesh.replace('0.003', '0.08')} }}\n{STRIP}{QUIET}")  # with no warning


def test_only_a_finer_mesh_gives_the_largest_stress_an_error(solve):
    case = """
        mesh = { size = [4, 2], origin = [0, -1], cells = [2, 1], subdivisions = 8, check = true }
        elasticity = { young = 1, poisson = 0, plane = "stress" }
        boundary = [{ where = "xmin", dirichlet = 0 }, { where = "xmax", pressure = "y" }]
    """
    higher = solve(case + QUIET)
    assert "largest_von_mises_stress" not in higher["mesh_check"]["errors"]["solutions"]["u"]
    assert 'takes check = "finer"' in higher["mesh_error"]
    finer = solve(case.replace("true", '"finer"') + QUIET)
    error = finer["mesh_check"]["errors"]["solutions"]["u"]["largest_von_mises_stress"]
    assert finer["solutions"]["u"]["largest_von_mises_stress"] + error == pytest.approx(1, rel=0.02)


def wall(shape, rows=slice(None), width=1):
    values = np.full(shape, 100.0)
    j = np.arange(shape[1])[rows]
    for k in range(width):
        values[j + 5 + k, j] = 1e-4
    return values


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("values", "count"),
    [
        (wall((30, 20)), 19),
        (wall((30, 20), slice(15)), 14),
        (wall((12, 3, 2)), 6),
        (wall((30, 20), slice(3)), 0),
        (wall((30, 20), width=2), 0),
    ],
    ids=["sealing", "with a gap", "in 3D", "a speck", "thick"],
)
def test_a_diagonal_wall_draws_a_warning(run, common_path, values, count):
    on_root(COMM, lambda: np.save(common_path / "k.npy", values))
    table = f'coefficient = {{ file = "k.npy", shape = {list(values.shape)} }}\n'
    status, _, err = run(table + DROP + QUIET)
    assert status == 0
    assert (f"in {count} nodes" in err and "a diagonal wall leaks" in err) if count else not err


def test_two_point_volumes_seal_that_wall(solve, common_path):
    on_root(COMM, lambda: np.save(common_path / "k.npy", wall((30, 20))))
    tables = 'mesh = { discretization = "two-point" }\ncoefficient = { file = "k.npy" }\n'
    fluxes = solve(tables + DROP + QUIET)["solutions"]["u"]["fluxes"]
    assert fluxes["xmax"] == pytest.approx(39 * 1e-4, rel=0.01)  # through 39 faces and a cell each


def test_each_well_of_a_table_gets_its_errors(solve, common_path):
    wells = "name,x,y,rate\nseconds,0.25,0.25,1\ncount,0.75,0.5,0\n"
    on_root(COMM, lambda: (common_path / "w.csv").write_text(wells))
    tables = 'coefficient = { value = 1 }\nwells = { file = "w.csv" }\n'
    summary = solve(f"mesh = {{ {SUBDIVIDED}, check = true }}\n{tables}{QUIET}")
    errors = summary["mesh_check"]["errors"]["solutions"]["u"]["wells"]
    # Each halving adds ln(2) / 2π to the peak at a well, and little elsewhere.
    assert errors["seconds"] == pytest.approx(np.log(2) / np.pi, rel=0.05)
    assert errors["count"] < 1e-3
    with (common_path / "a_results" / "well_pressures_mesh_errors.csv").open() as file:
        first = list(csv.reader(file))[1]
    assert list(map(float, first[1:])) == pytest.approx(list(errors.values()), rel=1e-3)


def test_probes_near_a_well_draw_a_warning_whose_advice_works(run, solve):
    case = """
        coefficient = { value = 1 }
        source = [{ point = [0.02, 0.01], rate = 1 }]
        boundary = [{ where = "all", dirichlet = "-log((x-0.02)^2 + (y-0.01)^2) / (4*pi)" }]
        mesh = { size = [2, 2], origin = [-1, -1], cells = [2, 2], subdivisions = 8 }
    """
    case += QUIET + "probes = [[0.05, 0.05], [0.5, 0.5]]"
    err = run(case)[2]
    assert "the probe at (0.05, 0.05) lies within two cells of a well. " in err
    assert "Take cells 5 times smaller" in err
    finer = solve(case.replace("subdivisions = 8", "subdivisions = 40"))
    value = finer["solutions"]["u"]["probes"][0]["value"]
    assert value == pytest.approx(-np.log(0.05) / (2 * np.pi), rel=0.02)
