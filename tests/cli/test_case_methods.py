"""Which method a case gets, and its tasks on the fine mesh against dense SciPy."""

import csv
import json

import h5py
import numpy as np
import pytest
import scipy.linalg
from support.commands import COMM

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.case import choice
from dolfinx_slgfem.cli.case.choice import choose_method
from dolfinx_slgfem.cli.case.model import make_problem
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.runtime.parallel import on_root

QUIET = "output.picture = false\n"
LARGE = "mesh = { size = [1, 1], cells = [8, 8], subdivisions = 32 }\ncoefficient.value = 1\n"
ONE = "source.value = 1\n"
SWITCHING = f"source.value = {[[(k / 20) ** 2, k % 2] for k in range(20)]}\n"
MANY = "".join(f"[[source]]\nname = 's{k}'\nvalue = {k}\n" for k in range(300))

N = 12
SMALL = "mesh = { size = [1, 1], cells = [3, 3], subdivisions = 4 }\ncoefficient.value = [3, 1]\n"


def dense():
    """K and M of SMALL between its inner nodes, as Kronecker products of the line's."""
    beside = np.eye(N - 1, k=1) + np.eye(N - 1, k=-1)
    stiffness = N * (2 * np.eye(N - 1) - beside)
    mass = (4 * np.eye(N - 1) + beside) / (6 * N)
    return 3 * np.kron(stiffness, mass) + np.kron(mass, stiffness), np.kron(mass, mass)


def node(i, j):
    return (i - 1) * (N - 1) + j - 1


@pytest.mark.parametrize(
    ("text", "method"),
    [
        (ONE, "fine"),
        (MANY, "sampled"),
        ("method.rtol = 1e-6\n" + MANY, "fine"),
        ("method = 'fine'\n" + MANY, "fine"),
        (ONE + "method.num_modes = 3", "patches"),
        (ONE + "method.rim = 'open'", "patches"),
        (ONE + "method.error = 1e-2", "sampled"),
        (ONE + "output.save_space = true", "patches"),
        ("eigenvalues.count = 1", "fine"),
        ("eigenvalues.count = 1\noutput.save_space = true", "sampled"),
        (ONE + "time = { end = 1, steps = 2 }", "fine"),
        (SWITCHING + "time = { end = 1, steps = 2 }", "sampled"),
        (ONE + "time = { end = 1, steps = 200 }", "sampled"),
        (ONE + "time = { end = 1, steps = 8, estimate = false }", "fine"),
        (ONE + "time = { end = 1, steps = 8, estimate = false, growth = 2 }", "sampled"),
    ],
)
def test_the_method_suits_the_case(tmp_path, text, method):
    (tmp_path / "a.toml").write_text(LARGE + text)
    case = read_case(tmp_path / "a.toml")
    assert choose_method(case, make_problem(case, COMM), None).name == method


def test_a_run_says_what_it_chose_and_takes_a_saved_space(run, solve):
    case = SMALL + ONE + QUIET
    assert "fine, since a space would not pay for 1 solve\n" in run(case)[1]
    assert solve(case + "output.save_space = true")["space"]["origin"] == "built"
    again = solve(case)
    assert (again["method"], again["space"]["origin"]) == ("patches", "reused")
    assert "space" not in solve(case + "method = 'fine'")


def test_the_rim_decides_the_oversampling_and_which_space_is_reused(run, solve):
    def space(keys):
        found = solve(SMALL + ONE + QUIET + f"method = {{ {keys} }}")["space"]
        return found["rim"], found["oversampling"], found["origin"]

    assert space("name = 'patches'") == ("zero", 2, "built")
    assert space("rim = 'zero', oversampling = 2") == ("zero", 2, "reused")
    assert space("rim = 'open', oversampling = 2") == ("open", 2, "built")
    assert space("rim = 'Open'") == ("open", 1, "built")
    assert space("rim = 'OPEN', oversampling = 1") == ("open", 1, "reused")
    assert "open rims, oversampling 1" in run(SMALL + ONE + QUIET)[1]


def test_a_case_with_zero_rims_keeps_the_options_of_released_files(solve, common_path):
    """They make the fingerprint of a saved space, in this order."""
    released = {"oversampling": 2, "num_modes": None, "tolerance": None, "degree": 0}
    released["local_solver"] = "auto"
    solve(SMALL + ONE + QUIET)
    assert repr(read_case(common_path / "a.toml").method.build_options()) == repr(released)
    with h5py.File(common_path / "a_results" / "space.h5") as file:
        assert json.loads(file["settings"][:].tobytes())["deferred"]["arguments"] == released


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("rim = 'free'", "'zero' or 'open'"),
        ("rim = 'open', name = 'sampled'", 'rim goes with name = "patches"'),
        ("rim = 'open', error = 1e-2", 'rim goes with name = "patches"'),
    ],
)
def test_a_wrong_rim_is_named(run, keys, cause):
    status, _, err = run(SMALL + ONE + f"method = {{ {keys} }}")
    assert status == 1
    assert cause in err


def test_many_ranks_get_open_rims_and_later_runs_reuse_them(solve, monkeypatch):
    case = LARGE.replace("32", "8") + ONE + QUIET
    case += "time = { end = 1, steps = 20, estimate = false }"
    fastest = choice._fastest
    with monkeypatch.context() as patch:
        patch.setattr("dolfinx_slgfem.solvers.costs._LOADING_KERNELS", 0)  # as on a large mesh
        patch.setattr(choice, "_fastest", lambda work, problem, _: fastest(work, problem, 512))
        first = solve(case)
    assert (first["method"], first["space"]["rim"]) == ("patches", "open")
    assert "on 512 ranks open rims cost less than samples" in first["method_reason"]
    again = solve(case.replace("steps = 20", "steps = 10"))["space"]
    assert (again["rim"], again["origin"]) == ("open", "reused")


@pytest.mark.mpi
@pytest.mark.parametrize("task", [ONE, "eigenvalues.count = 1\n"], ids=["patches", "sampled"])
def test_a_case_without_a_space_still_leaves_one_to_load(solve, common_path, task):
    path = common_path / "a_results" / "space.h5"
    summary = solve(SMALL + task + QUIET)
    assert summary["method"] == "fine"
    assert str(path) in summary["files"]
    deferred = slg.load_space(path, COMM)
    assert solve(SMALL + task + QUIET)["method"] == "fine"
    solve(SMALL + task + QUIET + "output.save_space = true")
    built = slg.load_space(path, COMM)
    assert np.array_equal(deferred.mode_counts, built.mode_counts)
    assert deferred.oversampling == built.oversampling
    K, _ = dense()
    exact = np.linalg.solve(K, np.full(len(K), 1 / N**2))[node(6, 6)]
    assert deferred.responses([1.0], [0.5, 0.5]) == pytest.approx(exact, rel=1e-4)


@pytest.mark.mpi
def test_eigenvalues_and_wells_on_the_fine_mesh(solve, common_path):
    wells = "name,x,y\na,0.25,0.5\nb,0.75,0.25\n"
    on_root(COMM, lambda: (common_path / "w.csv").write_text(wells))
    summary = solve(SMALL + QUIET + "method = 'fine'\neigenvalues.count = 4\nwells.file = 'w.csv'")
    K, M = dense()
    values = [entry["value"] for entry in summary["eigenvalues"]]
    assert values == pytest.approx(scipy.linalg.eigvalsh(K, M)[:4], rel=1e-8)
    with (common_path / "a_results" / "well_pressures.csv").open(encoding="utf-8-sig") as file:
        _, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    nodes = [node(3, 6), node(9, 3)]
    exact = np.linalg.inv(K)[np.ix_(nodes, nodes)]
    np.testing.assert_allclose([row[1:] for row in rows], exact, rtol=1e-6)


@pytest.mark.mpi
def test_time_steps_on_the_fine_mesh(solve):
    steps = "method = 'fine'\ntime = { end = 0.02, steps = 40 }\noutput.probes = [[0.25, 0.5]]"
    summary = solve(SMALL + ONE + QUIET + steps)
    K, M = dense()
    steady = np.linalg.solve(K, np.full(len(K), 1 / N**2))
    exact = steady - scipy.linalg.expm(-0.02 * np.linalg.solve(M, K)) @ steady
    value = summary["solutions"]["u"]["probes"][0]["value"]
    assert value == pytest.approx(exact[node(3, 6)], rel=1e-4)
