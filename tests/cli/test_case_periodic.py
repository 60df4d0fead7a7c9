"""Periodic sides and effective tensors from case files, against closed forms."""

import numpy as np
import pytest

BOX = "mesh = { size = [1, 1], cells = [2, 2], subdivisions = 4 }\n"
LAYERS = "coefficient = { expression = '1 + 2 * (x > 0.5)' }\n"
TENSOR = "[output]\npicture = false\neffective_tensor = true\n"
RING = """
[[boundary]]
where = "xmin"
periodic = "xmax"
[[boundary]]
where = "ymin"
dirichlet = 0
"""
SPOT = """
[[source]]
point = [0.125, 0.5]
rate = 1
[output]
picture = false
probes = [[0, 1], [1, 1], [0.25, 1]]
"""


@pytest.mark.parametrize("method", ["fine", pytest.param("sampled", marks=pytest.mark.mpi)])
def test_a_well_beside_a_periodic_side(solve, method):
    case = f"method = '{method}'\ncoefficient = {{ value = 1 }}\n" + BOX + RING + SPOT
    u = solve(case)["solutions"]["u"]
    values = [probe["value"] for probe in u["probes"]]
    assert values == pytest.approx([values[0]] * 3, rel=1e-3)
    assert u["fluxes"]["ymin"] == pytest.approx(1)
    assert u["fluxes"]["xmin"] == pytest.approx(-u["fluxes"]["xmax"]) != 0
    assert u["balance"]["outflow"] == pytest.approx(1)
    if method == "sampled":
        assert solve(case)["space"]["origin"] == "reused"
        walled = case.replace('periodic = "xmax"', "neumann = 0")
        assert solve(walled)["space"]["origin"] == "built"


@pytest.mark.mpi
def test_the_conductivity_of_layers(solve, run):
    tensor = solve(BOX + LAYERS + TENSOR)["effective_tensor"]
    np.testing.assert_allclose(tensor["conductivity"], [[1.5, 0], [0, 2]])
    np.testing.assert_allclose(tensor["principal_values"], [2, 1.5])
    np.testing.assert_allclose(tensor["principal_directions"], [[0, 1], [1, 0]])
    np.testing.assert_allclose(tensor["reuss"]["principal_values"], [1.5, 1.5])
    np.testing.assert_allclose(tensor["voigt"]["principal_values"], [2, 2])
    out = run(BOX + LAYERS + TENSOR.replace("true", "'Linear'"))[1]
    assert "with linear conditions" in out
    assert "2 along (0, 1)" in out


def test_the_stiffness_of_bars_with_a_loose_grain(solve, run):
    young = "10 * (y < 0.25) + 10 * (x > 0.5 and x < 0.75 and y > 0.5 and y < 0.75)"
    body = f"elasticity = {{ young = '{young}', poisson = 0.3, plane = 'stress' }}\n"
    tensor = solve(BOX + body + TENSOR)["effective_tensor"]
    assert tensor["young"] == {"x": pytest.approx(2.5), "y": 0}
    assert (tensor["shear"], tensor["poisson"]) == ({"xy": 0}, {"xy": None})
    assert tensor["reuss"]["young"]["x"] == 0
    assert tensor["voigt"]["young"]["x"] == pytest.approx(3.125)
    assert "x: 2.5, y: 0" in run(BOX + body + TENSOR)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RING.replace('"xmax"', '"ymax"') + SPOT, "periodic sides do not match"),
        (RING.replace('"ymin"', '"xmax"') + SPOT, "[[boundary]] 2 and [[boundary]] 1 both match"),
        ("method = 'patches'\n" + RING + SPOT, 'name = "sampled"'),
        (TENSOR.replace("true", "'mixed'"), 'needs true, "periodic" or "linear"'),
    ],
)
def test_refusals(run, text, message):
    status, _, err = run(BOX + LAYERS + text)
    assert status != 0
    assert message in err
