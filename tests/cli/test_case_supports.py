"""Supports and pressure in case files, and what a run says of them."""

import meshio
import numpy as np
import pytest
from support.commands import COMM

from dolfinx_slgfem.runtime.parallel import on_root

QUIET = "[output]\npicture = false\nsave_space = false\n"
PLATE = """
mesh = { size = [1, 0.2], cells = [5, 2], subdivisions = 8 }
elasticity = { young = 210e9, poisson = 0.3, plane = "stress" }
eigenvalues = { count = 4, capacity = 7850 }
"""


def eigenvalues(summary):
    return [entry["value"] for entry in summary["eigenvalues"]]


@pytest.mark.mpi
def test_a_beam_on_a_pin_and_a_roller(solve):
    case = """
        mesh = { size = [10, 1], cells = [10, 2], subdivisions = 8 }
        elasticity = { young = 1000, poisson = 0.3, plane = "stress" }
        source = [{ value = [0, -0.01] }]
        boundary = [
            { where = "x == 0 and y == 0", dirichlet = 0 },
            { where = "x == 10 and y == 0", dirichlet = 0, components = "y" },
        ]
    """
    summary = solve(case + QUIET + "probes = [[5, 0.5]]")
    u = summary["solutions"]["u"]
    assert u["probes"][0]["value"][1] == pytest.approx(-0.01615, rel=1e-3)
    assert np.allclose(list(u["forces"].values()), [[0, -0.05]] * 2, atol=1e-9)
    assert "boundary" not in summary["inputs"]


def test_a_block_on_two_points_is_told_to_spread_them(run, solve):
    case = """
        mesh = { size = [1, 1], cells = [2, 2], subdivisions = 16 }
        elasticity = { young = 1, poisson = 0.3, plane = "stress" }
        source = [{ value = [0, -1] }]
        boundary = [{ where = "y == 0 and abs(x - 0.5) >= 0.5", dirichlet = 0 }]
    """
    assert "spread that support or load over its true width" in run(case + QUIET)[2]
    solve(case.replace(">= 0.5", ">= 0.375") + QUIET)  # with no warning


@pytest.mark.parametrize("keys", ["subdivisions = 6", "overlay = true, element_degree = 2"])
def test_a_pipe_under_pressure_widens_as_lame_says(solve, common_path, keys):
    radii, angles = np.meshgrid([1, 1.5, 2], np.linspace(0, np.pi / 2, 17))
    points = np.stack([radii * np.cos(angles), radii * np.sin(angles), 0 * radii], -1).round(12)
    n = np.arange(radii.size).reshape(radii.shape)
    quads = np.stack([n[:-1, :-1], n[:-1, 1:], n[1:, 1:], n[1:, :-1]], -1).reshape(-1, 4)
    cells = [("line", np.column_stack([n[:-1, 0], n[1:, 0]])), ("quad", quads)]
    tags = dict.fromkeys(["gmsh:physical", "gmsh:geometrical"], ([1] * 16, [2] * 32))
    tags = {name: list(values) for name, values in tags.items()}
    ring = meshio.Mesh(points.reshape(-1, 3), cells, cell_data=tags, field_data={"bore": [1, 1]})
    on_root(COMM, lambda: ring.write(common_path / "ring.msh", "gmsh22", binary=False))
    case = f"""
        mesh = {{ file = "ring.msh", {keys} }}
        elasticity = {{ young = 1000, poisson = 0.3 }}
        boundary = [
            {{ where = "xmin", dirichlet = 0, components = "x" }},
            {{ where = "ymin", dirichlet = 0, components = "y" }},
            {{ where = "bore", pressure = 1 }},
        ]
    """
    u = solve(case + QUIET + "probes = [[1, 0]]")["solutions"]["u"]
    assert u["probes"][0]["value"] == pytest.approx([1.3e-3 * 4.4 / 3, 0], rel=5e-3)
    assert u["loads"] == pytest.approx([1, 1])
    assert np.allclose(list(u["forces"].values()), np.eye(2), atol=1e-7)


def test_a_run_without_boundary_says_how_to_free_the_body(solve, run):
    clamped = run(PLATE + QUIET)[1]
    assert "the body is clamped all round" in clamped
    assert 'where = "all" and neumann = 0' in clamped
    free = solve(PLATE + 'boundary = [{ where = "all", neumann = 0 }]\n' + QUIET)
    assert eigenvalues(free) == pytest.approx([0, 0, 0, 3.51e7], rel=1e-2)  # the mesh's error
    assert "free to slide along x and y, and to turn" in free["inputs"]["boundary"]

    plane = 'boundary = [{ where = "xmin", dirichlet = 0, components = "x" }]\n'
    half = solve(PLATE.replace("[1, 0.2]", "[0.5, 0.2]") + plane + QUIET)
    assert eigenvalues(half)[:3] == pytest.approx([0, 3.51e7, 2.63e8], rel=5e-3)
    assert "free to slide along y." in half["inputs"]["boundary"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("{ where = 'x == 0.3 and y == 0.001', dirichlet = 0 }", "nor any node"),
        ("{ where = 'x == 0 and y == 0', pressure = 1 }", "[[boundary]] 1: where="),
        ("{ where = 'xmin', pressure = [1, 0] }", "needs a finite number or an expression"),
        ("{ where = 'xmin', pressure = 1 }", "no support, so its loads must balance"),
    ],
)
def test_bad_supports_are_named(run, tables, message):
    status, _, err = run(f"{PLATE}boundary = [{tables}]\n{QUIET}")
    assert status == 1
    assert message in err
