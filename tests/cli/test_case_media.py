"""Cases on images, barriers and channels: right numbers, and advice that works."""

import json
import re

import numpy as np
import pytest

QUIET = "output.picture = false\noutput.save_space = false\n"
FIELD = "coefficient.file = 'k.npz'\n"
ENDS = "boundary = [{ where = 'xmin', dirichlet = 1 }, { where = 'xmax', dirichlet = 0 }]\n"


@pytest.fixture
def field(common_path):
    return lambda values: np.savez(common_path / "k.npz", values=values)


def case(*lines):
    return "\n".join([FIELD, *lines, QUIET])


def test_a_straight_pore_and_an_island(solve, run, field):
    values = np.zeros((12, 8))
    values[:, :2], values[5:7, 5:7] = 3, 3
    field(values)
    summary = solve(case())
    assert summary["effective_conductivity"] == pytest.approx({"x": 0.75, "y": 0})
    assert summary["conductivity_bounds"]["x"] == pytest.approx([0.75, 0.75])
    assert summary["voids"]["islands"] == 1
    assert summary["tortuosity_factor"]["x"] == pytest.approx([28 / 24] * 2)
    assert "y: nothing flows" in run(case())[1]


@pytest.mark.parametrize("mesh", ["", "mesh = { size = [8, 8], cells = [2, 2], subdivisions = 4 }"])
def test_the_advice_on_a_checkerboard_narrows_its_bounds(run, field, mesh):
    field(np.kron([[1, 100], [100, 1]], np.ones((4, 4))))
    wanted = "output.effective_conductivity = true"
    _, out, err = run(case(mesh, wanted), "--json")
    low, high = json.loads(out)["conductivity_bounds"]["x"]
    advised = err.strip().rpartition("set ")[2]
    finer = mesh.replace("subdivisions = 4", advised) or f"mesh.{advised}"
    lower, upper = json.loads(run(case(finer, wanted), "--json")[1])["conductivity_bounds"]["x"]
    assert low < lower < 10 < upper < high


def test_both_remedies_for_a_misaligned_crack_work(run, solve, field):
    values = np.ones((10, 10))
    values[4] = 1e-4
    field(values)
    mesh = "mesh = { size = [10, 10], cells = [2, 2], subdivisions = 6 }"
    err = run(case(mesh, ENDS))[2]
    assert "from_field" not in err
    assert "without [mesh]" in err
    advised = mesh.replace("subdivisions = 6", re.search(r"(subdivisions = \d+) in .mesh", err)[1])
    for remedy in (advised, ""):
        fluxes = solve(case(remedy, ENDS, "method.name = 'fine'"))["solutions"]["u"]["fluxes"]
        assert fluxes["xmax"] == pytest.approx(10 / (9 + 1e4))


HARD = {
    "barrier": ("[1, 1]", "1e-8 if 0.53 < x < 0.56 else 1", 0),
    "channels": ("[1, 1]", "1e8 if y % 0.3 < 0.04 and 0.05 < x < 0.95 else 1", 1),
    "flat cells": ("[100, 1]", "10 ** (sin(0.4*x) * sin(30*y))", 0.01),
}


@pytest.mark.parametrize("medium", HARD)
def test_patches_that_fail_are_finished_or_advised(run, solve, medium):
    size, coefficient, source = HARD[medium]
    text = f"""
        mesh = {{ size = {size}, cells = [8, 8], subdivisions = 4 }}
        coefficient.expression = "{coefficient}"
        source = [{{ value = {source} }}]
        {ENDS}{QUIET}"""
    fine = solve(text + "method.name = 'fine'")["solutions"]["u"]
    assert fine["balance"]["outflow"] == pytest.approx(float(source > 0), rel=1e-6, abs=1e-13)
    _, out, err = run(text + "method.oversampling = 1", "--json")
    poor = json.loads(out)["solutions"]["u"]
    assert poor["estimated_error"] > 1e-2
    assert poor["fluxes"] == pytest.approx(fine["fluxes"], rel=1e-5)
    for advice in ('rim = "open"', 'name = "sampled"', "rtol = 1e-3"):
        assert advice in err
        assert solve(f"{text}method.{advice}", "--compare-fine")["solutions"]["u"]["error"] < 3e-3
    in_space = text.replace("save_space = false", "save_space = true")
    summary = json.loads(run(in_space, "--json", "--compare-fine")[1])
    assert summary["method"] == "patches"
    assert summary["solutions"]["u"]["error"] < 1e-2


CHANNELS = f"""
    mesh = {{ size = [1, 1], cells = [6, 6], subdivisions = 6 }}
    coefficient.expression = "{HARD["channels"][1]}"
    {QUIET}"""


@pytest.mark.parametrize(
    ("source", "keys", "remedy", "better"),
    [
        ("1", "method.num_modes = 3", "leave out num_modes", ""),
        ("sin(25*x) * sin(25*y)", "", "raise degree to 1", "method.degree = 1"),
    ],
)
def test_the_advice_for_open_rims_helps(run, source, keys, remedy, better):
    case = f"{CHANNELS}\nsource.expression = '{source}'\nmethod.rim = 'open'\n"
    errors = []
    for setting in (better, keys):
        _, out, err = run(case + setting, "--json", "--compare-fine")
        errors.append(json.loads(out)["solutions"]["u"]["error"])
    assert remedy in err
    assert errors[0] < errors[1] / 2


def test_a_loose_tolerance_of_open_rims_draws_no_advice(solve):
    summary = solve(f"{CHANNELS}\nsource.value = 1\nmethod = {{ rim = 'open', tolerance = 0.3 }}")
    assert 1e-2 < summary["solutions"]["u"]["estimated_error"] < 0.6


def test_the_trial_of_a_space_names_keys_that_work(run):
    case = f"{CHANNELS}\nsource.value = 1\ntime = {{ end = 1, steps = 2, estimate = false }}\n"
    assert 'rim = "open" or name = "sampled"' in run(case + "method.num_modes = 3")[2]
    case += "method.rim = 'open'\n"
    assert "tolerance = 0.001 in place of num_modes" in run(case + "method.num_modes = 3")[2]
    assert "poor" not in run(case + "method.tolerance = 0.001")[2]
