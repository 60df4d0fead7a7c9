"""Cases with jumps and pulses in time, their printed errors, and the advice of their warnings."""

import json
import re

import numpy as np
import pytest

BOX = "mesh = { size = [1, 1], cells = [4, 4], subdivisions = 6 }\ncoefficient.value = 1\n"
CLOSED = BOX + "boundary = [{ where = 'all', neumann = 0 }]\n"
OUTPUT = "[output]\npicture = false\nsave_space = false\nprobes = [[0.5, 0.5]]\n"
QUENCH = """
mesh = { size = [0.05, 0.0125], cells = [8, 2], subdivisions = 4 }
coefficient.value = 1.4
boundary = [{ where = "xmin", dirichlet = 0 }]
time = { end = 60, steps = 6, capacity = 2e6, initial = 50, snapshots = 1 }
output = { picture = false, save_space = false, probes = [[0.005, 0.005]] }
"""


def series(folder):
    return np.loadtxt(folder / "a_results" / "time_series.csv", delimiter=",", skiprows=1).T


def probe(summary):
    return summary["solutions"]["u"]["probes"][0]["value"]


@pytest.mark.parametrize(
    ("expression", "start", "integral"),
    [
        ("100 * (0.5 < t < 0.51)", 0, 1),
        ("t < 0.41", 0, 0.41),
        ("t < 2020.5", 2020, 0.5),
        ("t <= 2020.5", 2020, 0.5),
        ("1e7 * (abs(t - 0.4321) < 1e-7)", 0, 2),
        ("1e5 * exp(-((t - 0.4321) / 1e-5)^2)", 0, np.sqrt(np.pi)),
        ("1e5 * ((t + 0.01) % 0.37 < 1e-5)", 0, 2),
    ],
)
def test_no_pulse_is_lost(solve, expression, start, integral):
    time = f"time = {{ start = {start}, end = {start + 1}, steps = 10, snapshots = 1 }}\n"
    summary = solve(f"{CLOSED}{time}source = [{{ expression = '{expression}' }}]\n{OUTPUT}")
    assert probe(summary) == pytest.approx(integral, rel=1e-6)


@pytest.mark.mpi
def test_the_flux_of_a_quench_is_right_from_the_first_step(solve, common_path):
    summary = solve(QUENCH)
    times, _, fluxes = series(common_path)
    assert fluxes == pytest.approx(0.0125 * 50 * np.sqrt(2.8e6 / np.pi / times), rel=0.01)
    assert 0 < summary["time"]["flux_errors"]["xmin"] < 0.01 * fluxes[0]


def test_a_finer_mesh_ends_an_overshoot_as_advised(run, solve):
    case = QUENCH.replace("end = 60", "end = 0.6")
    factor = re.search(r"end at 50.* (\d+) times as many subdivisions in \[mesh\]", run(case)[2])
    summary = solve(case.replace("subdivisions = 4", f"subdivisions = {4 * int(factor[1])}"))
    assert summary["solutions"]["u"]["max"] < 50.05


def test_a_method_of_its_own_keeps_a_case_in_its_space(run, solve):
    case = BOX + "source = [{ value = 1 }]\ntime = { end = 0.004, steps = 2 }\n"
    status, _, err = run(case + "method.name = 'sampled'\n" + OUTPUT)
    assert status == 0
    assert "the space is off by" in err
    assert 'Without [method], or with name = "fine"' in err
    summary = solve(case + OUTPUT.replace("save_space = false", "save_space = true"))
    assert summary["method"] == "sampled"
    assert summary["time"]["fine_steps"] == 2
    assert probe(summary) == pytest.approx(0.004, rel=1e-3)


def test_the_step_error_is_that_of_the_probes_between_the_snapshots(run, common_path):
    def drawdowns(steps):
        _, out, err = run(
            f"""
            mesh = {{ size = [2, 2], cells = [4, 4], subdivisions = 8 }}
            coefficient.value = 1
            source = [{{ point = [1, 1], rate = "-sin(40 * t) * (t < 0.3)" }}]
            time = {{ end = 1, steps = {steps}, snapshots = 1 }}
            output = {{ picture = false, save_space = false, probes = [[1.2, 1]] }}
            """,
            "--json",
        )
        return series(common_path)[1], json.loads(out)["time"], err

    values, time, err = drawdowns(20)
    error = np.abs(values - drawdowns(160)[0][7::8]).max()
    assert time["probe_errors"][0] == pytest.approx(error, rel=0.4)
    assert time["step_error"] >= 0.6 * error / np.ptp(values)
    assert drawdowns(int(re.search(r"steps = (\d+)", err)[1]))[2] == ""
