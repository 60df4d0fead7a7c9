"""Elastic bodies from case files, against closed forms and the balance of forces."""

import json

import numpy as np
import pytest
import pyvista
from PIL import Image
from support.commands import COMM, MESHES

from dolfinx_slgfem.runtime.parallel import on_root

BAR = "mesh = { size = [4, 2], cells = [2, 2], subdivisions = 3 }\n"
SLIDING = """
[[boundary]]
where = "xmin"
dirichlet = 0
components = "x"
[[boundary]]
where = "ymin"
dirichlet = 0
components = [1]
"""
PULL = "[[boundary]]\nwhere = 'xmax'\nneumann = [10, '0*y']\n"
QUIET = "[output]\npicture = false\nprobes = [[4, 2]]\n"


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("plane", "strains", "along_z"),
    [("stress", [0.1, -0.025], 0), ("strain", [0.09375, -0.03125], 2.5)],
)
def test_a_bar_in_tension(solve, common_path, plane, strains, along_z):
    body = f"elasticity = {{ young = 100, poisson = 0.25, plane = '{plane}' }}\n"
    u = solve(BAR + body + SLIDING + PULL + QUIET)["solutions"]["u"]
    assert u["probes"][0]["value"] == pytest.approx(np.multiply(strains, [4, 2]))
    assert u["loads"] == pytest.approx([20, 0])
    assert list(u["forces"]) == ["xmin", "ymin"]
    assert np.allclose(list(u["forces"].values()), [[20, 0], [0, 0]], atol=1e-7)
    grid = pyvista.read(common_path / "a_results" / "solution.vtu")
    assert np.allclose(grid["displacement"], grid.points * [*strains, 0])
    assert np.allclose(grid["stress"], [10, 0, along_z, 0, 0, 0])
    assert np.allclose(grid["von Mises stress"], np.sqrt(100 - 10 * along_z + along_z**2))


def test_the_phases_of_an_image_are_springs_side_by_side(solve, common_path):
    rows = np.uint8([[255] * 4, [128] * 4, [0] * 4])
    on_root(COMM, lambda: Image.fromarray(rows[::-1]).save(common_path / "k.png"))
    body = """
        [elasticity]
        file = "k.png"
        phases = { 0 = 0, 128 = 3, 255 = { young = 5, poisson = 0.3 } }
        poisson = 0.1
        plane = "stress"
    """
    stretch = "[[boundary]]\nwhere = 'xmax'\ndirichlet = 4\ncomponents = 0\n"
    summary = solve(body + SLIDING + stretch + QUIET)
    u = summary["solutions"]["u"]
    assert u["forces"]["xmin"][0] == pytest.approx(8)
    assert u["probes"][0]["value"] == pytest.approx([4, -0.4])
    assert summary["voids"]["solid_share"] == pytest.approx(2 / 3)


def test_the_support_carries_weight_and_point_load(run):
    _, out, err = run(
        f"""
        mesh = {{ file = '{MESHES / "bracket.msh"}', subdivisions = 2 }}
        elasticity = {{ tags = {{ foot = 9, upright = 3 }}, poisson = 0.3 }}
        boundary = [{{ where = "slot", dirichlet = 0 }}]
        source = [
            {{ tags = {{ foot = [0, 0, -1], upright = [0, 0, -2] }} }},
            {{ point = [0.1, 0.6, 1.5], force = [1, 2, 0] }},
        ]
        output.picture = false
        """,
        "--json",
    )
    assert "the body comes out too stiff" in err  # on so coarse a mesh
    assert json.loads(out)["solutions"]["u"]["forces"]["slot"] == pytest.approx(
        [1, 2, -0.66 - 0.864]
    )


def test_a_space_is_kept_only_for_its_own_equation(solve):
    case = BAR + "method.name = 'sampled'\nelasticity = { young = 1, poisson = 0.2 }\n"
    case += SLIDING + PULL + QUIET
    texts = (case, case, case.replace("0.2", "0.2, plane = 'stress'"))
    summaries = [solve(text) for text in texts]
    assert [s["space"]["origin"] for s in summaries] == ["built", "reused", "built"]
    assert summaries[2]["solutions"]["u"]["probes"][0]["value"] == pytest.approx([40, -4], 1e-2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("elasticity.young = 1\n" + SLIDING, "poisson is missing"),
        ("elasticity = { young = 1, poisson = 0.7 }\n" + SLIDING, "between -1 and 1/2"),
        ("elasticity = { young = 1, poisson = 0 }\ncoefficient.value = 1", "does not go with"),
        ("elasticity.tags.steel.yung = 1", "did you mean 'young'"),
        (
            "elasticity = { young = 1, poisson = 0 }\nboundary = [{ where = 'all', neumann = 5 }]",
            "[[boundary]] 1 neumann must be a list of 2 numbers",
        ),
        ("coefficient.value = 1\n" + SLIDING, "components is for [elasticity]"),
        ("coefficient.value = 1\n" + PULL, "[[boundary]] 1: its value is a scalar"),
        ("elasticity = { young = 1, poisson = 0 }\n" + PULL, "balance"),
    ],
)
def test_faults_are_named(run, text, message):
    status, _, err = run(BAR + text)
    assert status == 1
    assert message in err


def test_a_fault_in_a_condition_names_its_table(run):
    box = "mesh = { size = [1, 1], cells = [2, 2], subdivisions = 2 }\n"
    body = "elasticity = { young = 1, poisson = 0.3 }\n"
    first = "[[boundary]]\nwhere = 'xmin'\ndirichlet = 0\n[[boundary]]\nwhere = 'xmax'\n"
    err = run(box + body + first + "robin = { alpha = 'y - 0.5' }")[2]
    assert "[[boundary]] 2 alpha is negative at" in err
    err = run(box + body + first + "dirichlet = 0\ncomponents = 'z'")[2]
    assert "each of [[boundary]] 2 components must be" in err
