"""Cases with time, eigenvalues and wells, against exact solutions."""

import csv
import json
import os
import re
import signal

import numpy as np
import pytest
import pyvista
from support.commands import COMM

from dolfinx_slgfem.cli.case.tasks import evolution, solutions
from dolfinx_slgfem.runtime.parallel import on_root

SQUARE = """
mesh = { size = [1, 1], cells = [4, 4], subdivisions = 6 }
coefficient.value = 1
"""
CLOSED = SQUARE + "boundary = [{ where = 'all', neumann = 0 }]\n"
QUIET = "[output]\npicture = false\nsave_space = false\nprobes = [[0.5, 0.5]]\n"


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))


def write(path, text):
    on_root(COMM, lambda: path.write_text(text, "utf-8"))


@pytest.mark.mpi
def test_values_that_vary_in_time_give_the_exact_solution(solve, common_path):
    """u = 3 + x t, with a capacity of 2."""
    summary = solve(
        SQUARE
        + """
        boundary = [{ where = "xmin", dirichlet = 3 }, { where = "xmax", dirichlet = "3 + x*t" }]
        source = [{ expression = "x * (2 + t) - x*t" }]
        method = { degree = 1, error = 1e-5 }
        time = { start = 1, end = 2, steps = 4, capacity = 2, initial = "3 + x", snapshots = 2 }
        """
        + QUIET
    )
    head, *rows = table(common_path / "a_results" / "time_series.csv")
    assert head == ["time", "u at (0.5, 0.5)", "flux out of xmin", "flux out of xmax"]
    exact = [[t, 3 + t / 2, t, -t] for t in (1.25, 1.5, 1.75, 2)]
    assert np.allclose(rows, exact, atol=1e-3)
    assert summary["solutions"]["u"]["max"] == pytest.approx(5, abs=1e-3)
    series = pyvista.get_reader(common_path / "a_results" / "time_series.pvd")
    assert series.time_values == [1.5, 2]
    first = series.read()[0]
    assert np.allclose(first["u"], 3 + 1.5 * first.points[:, 0], atol=1e-3)
    assert np.allclose(first["flux"], [-1.5, 0, 0], atol=1e-2)


@pytest.mark.parametrize(
    ("source", "stored"),
    [
        ("value = [[0, 2], [0.33, -1]]", 0.66 - 0.67),
        ("value = { schedule = [[-1, 0], [0.5, 3], [2, 3]], linear = true }", 1.25 + 1.5),
        ("value = { schedule = 'rates.csv', column = 'b' }", 0.4 * 7 + 0.6 * 0.5),
        ("expression = '3'\nfactor = '2 * t'", 3),
    ],
)
def test_a_closed_domain_stores_what_its_schedule_gives(solve, common_path, source, stored):
    write(common_path / "rates.csv", "Time [d];A;B;Note\n0;1;7;open\n0,4;1;0,5\n")
    summary = solve(f"{CLOSED}time = {{ end = 1, steps = 2 }}\n[[source]]\n{source}\n{QUIET}")
    assert summary["solutions"]["u"]["probes"][0]["value"] == pytest.approx(stored, abs=1e-6)


def test_the_steps_error_is_known_and_its_advice_works(run):
    case = SQUARE + "time = { end = 0.2, steps = 1, initial = 'sin(pi*x) * sin(pi*y)' }\n" + QUIET
    _, out, err = run(case, "--json")
    rough = json.loads(out)
    error = abs(rough["solutions"]["u"]["probes"][0]["value"] - np.exp(-0.4 * np.pi**2))
    assert 0.5 < rough["time"]["probe_errors"][0] / error < 2
    _, out, err = run(case.replace("steps = 1", re.search(r"steps = \d+", err)[0]), "--json")
    assert "time steps" not in err
    value = json.loads(out)["solutions"]["u"]["probes"][0]["value"]
    assert value == pytest.approx(np.exp(-0.4 * np.pi**2), rel=0.04)


def interrupt_at(monkeypatch, module, name, call):
    """Ctrl-C, on the last rank alone, during a `call` of the function."""
    original, calls = getattr(module, name), []

    def interrupted(*arguments, **options):
        calls.append(1)
        if len(calls) == call and COMM.rank == COMM.size - 1:
            os.kill(os.getpid(), signal.SIGINT)
        return original(*arguments, **options)

    monkeypatch.setattr(module, name, interrupted)


@pytest.mark.mpi
def test_ctrl_c_keeps_the_finished_steps_and_no_older_ones(run, common_path, monkeypatch):
    case = CLOSED + "source = [{ value = 1 }]\ntime = { end = 5, steps = 5 }\n" + QUIET
    run(case)
    interrupt_at(monkeypatch, evolution, "write_fields", 3)
    status, out, _ = run(case)
    assert status == 130
    assert "after 3 of 5 steps" in out
    rows = table(common_path / "a_results" / "time_series.csv")[1:]
    assert np.allclose(rows, [[1, 1, 0], [2, 2, 0], [3, 3, 0]], atol=1e-6)
    assert len(list((common_path / "a_results").glob("time_series_*.vtu"))) == 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_keeps_the_finished_solves(run, common_path, monkeypatch):
    sources = "".join(f"[[source]]\nname = '{name}'\nvalue = 1\n" for name in "abc")
    interrupt_at(monkeypatch, solutions, "_solve", 2)
    assert run(SQUARE + "method.name = 'fine'\n" + sources + QUIET)[0] == 130
    written = pyvista.read(common_path / "a_results" / "solution.vtu")
    assert set(written.array_names) == {"a", "b", "flux of a", "flux of b", "coefficient"}


@pytest.mark.parametrize(("case", "exact"), [(SQUARE, [2, 5, 5]), (CLOSED, [0, 1, 1])])
def test_the_eigenvalues_of_a_square(solve, common_path, case, exact):
    summary = solve(case + "eigenvalues = { count = 3, capacity = 'pi**2' }\n" + QUIET)
    assert summary["solutions"] == {}
    values = [row[1] for row in table(common_path / "a_results" / "eigenvalues.csv")[1:]]
    assert values == pytest.approx(exact, rel=6e-3, abs=1e-8)


def test_an_eigenvalue_knows_its_error(run):
    case = SQUARE + "eigenvalues.count = 1\nmethod = { name = 'sampled', error = 0.03 }\n" + QUIET
    _, out, err = run(case, "--json")
    (first,) = json.loads(out)["eigenvalues"]
    fine = 2 * 6 * 24**2 * (1 - np.cos(np.pi / 24)) / (2 + np.cos(np.pi / 24))
    assert first["estimated_error"] > 1e-6
    assert first["estimated_error"] == pytest.approx(first["value"] / fine - 1, rel=0.2)
    assert "warning" not in err.lower()


@pytest.mark.parametrize("method", ["sampled", "fine"])
def test_a_case_finds_the_eigenvalues_of_a_tight_inclusion(solve, method):
    case = """
        mesh = { size = [1, 1], cells = [6, 6], subdivisions = 8 }
        coefficient.expression = "0.001 if 18 < 48*x < 22 and 18 < 48*y < 22 else 1"
        eigenvalues.count = 10
    """
    case += f"method.name = '{method}'\n"
    values = [entry["value"] for entry in solve(case + QUIET)["eigenvalues"]]
    assert values[5:] == pytest.approx([19.7, 20.8, 25.1, 25.1, 36.5], abs=0.06)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["fine", "sampled"])
def test_the_wells_matrix_is_greens_function(solve, common_path, method):
    """Wells across the whole width make the problem one-dimensional."""
    rows = "".join(f"{name},{x},0,1,2\n" for name, x in (("007", 0.25), ("=Süd()", 0.625)))
    write(common_path / "w.csv", "well,x,y,y2,rate\n" + rows)
    ends = "boundary = [{ where = 'xmin', dirichlet = 300 }, { where = 'xmax', dirichlet = 300 }]\n"
    summary = solve(f"{SQUARE}{ends}method.name = '{method}'\nwells.file = 'w.csv'\n{QUIET}")
    head, *rows = table(common_path / "a_results" / "well_pressures.csv")
    assert head[1:] == [row[0] for row in rows] == ["007", "'=Süd()"]
    green = np.array([[0.25 * 0.75, 0.25 * 0.375], [0.25 * 0.375, 0.625 * 0.375]])
    assert np.allclose([row[1:] for row in rows], green, rtol=2e-3)
    pressures = summary["solutions"]["u"]["wells"]
    assert list(pressures) == ["007", "=Süd()"]
    assert np.allclose(np.array(list(pressures.values())) - 300, 2 * green.sum(axis=1), rtol=2e-3)


TIME = "time = { end = 1, steps = 2 }\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source = [{ value = 't' }]", "[[source]] 1 varies in time, so the case needs"),
        (TIME + "source = [{ value = 'sin(x - t)' }]", "must be a sum of a few products"),
        (TIME + "source = [{ value = [[0.5, 1], [1, 2]] }]", "the schedule begins at 0.5"),
        (TIME + "source = [{ value = [[0, 1], [0, 2]] }]", "times must rise"),
        (TIME + "source = [{ point = [0.5, 0.5], rate = 'x*t' }]", "cannot depend on the position"),
        (TIME + "source = [{ value = 1 }, { value = 1, name = 'b' }]", "the same name"),
        ("time = { end = 1, steps = 900, growth = 3 }", "vanish in rounding"),
        ("wells.file = 'w.csv'", "[wells] 'far': the point source at (3, 0.5) lies outside"),
        ("wells = { file = 'w.csv', schedule = 'r.csv' }", "the column 'other' names no well"),
    ],
)
def test_faults_are_named(run, common_path, text, message):
    write(common_path / "w.csv", "name,x,y\nnear,0.5,0.5\nfar,3,0.5\n")
    write(common_path / "r.csv", "time,other\n0,1\n")
    status, _, err = run(SQUARE + text)
    assert status == 1
    assert message in err
