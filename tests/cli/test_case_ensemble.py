"""Ensembles of files and of log-normal fields, against layered media and the fine solver."""

import csv
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.commands import COMM

from dolfinx_slgfem.cli.case.ensemble.gaussian import GaussianField
from dolfinx_slgfem.cli.case.tasks import ensemble
from dolfinx_slgfem.cli.main import main

DROP = "boundary = [{ where = 'xmin', dirichlet = 1 }, { where = 'xmax', dirichlet = 0 }]\n"
QUIET = "output.picture = false\n"
BOX = "mesh = { size = [1, 1], cells = [3, 3], subdivisions = 8 }\n"
OVERLAY = "mesh = { size = [1, 1], cells = [8, 8], overlay = 2, element_degree = 2 }\n"
FILES = "coefficient.file = 'k1.npy'\nensemble.files = '*k*.npy'\n"
SAMPLED = "method.name = 'sampled'\n"
PULLED = (
    "boundary = [{ where = 'xmin', dirichlet = 0 }, { where = 'xmax', dirichlet = [1e-3, 0] }]\n"
)


def random(count, length=0.7, more=""):
    return f"ensemble = {{ count = {count}, sigma = 1, length = {length}{more} }}\n"


def rows(folder, name="ensemble.csv"):
    with (folder / "a_results" / name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def column(folder, label):
    return np.array([float(row[label]) for row in rows(folder)])


def write_layers(folder, count):
    """Fields of four layers across the unit square. Gives their harmonic means."""
    layers = np.random.default_rng(0).uniform(1, 9, (count, 4))
    for number, values in enumerate(layers, 1):
        np.save(folder / f"k{number}.npy", np.tile(values[:, None], 4))
    return 1 / (1 / layers).mean(axis=1)


def test_files_give_their_harmonic_means_and_a_histogram(solve, common_path):
    exact = write_layers(common_path, 11)
    found = solve(BOX + DROP + FILES + "output.fluxes = ['xmax']")["ensemble"]
    assert found["method_reason"] == "a space would not pay for 11 members"
    assert column(common_path, "flux out of xmax") == pytest.approx(exact)
    (written,) = rows(common_path, "ensemble_statistics.csv")
    assert float(written["median"]) == pytest.approx(np.median(exact))
    outflow = found["statistics"]["flux out of xmax"]
    assert outflow["mean"] == pytest.approx(exact.mean())
    assert outflow["sampling_error"] == pytest.approx(exact.std(ddof=1) / np.sqrt(11))
    assert np.asarray(Image.open(common_path / "a_results" / "ensemble.png")).std() > 10

    solve(BOX + DROP + QUIET + "coefficient.value = 1")
    assert not list((common_path / "a_results").glob("ensemble*"))


def test_the_checked_files_do_not_train_the_space(run, common_path):
    exact = write_layers(common_path, 12)
    status, out, _ = run(BOX + DROP + FILES + SAMPLED + QUIET)
    assert status == 0
    assert "from 7 of the members, which were too few to measure its error" in out
    assert column(common_path, "flux out of xmax") == pytest.approx(exact, rel=1e-3)
    checked = [row["solver"] for row in rows(common_path) if row["error in energy"]]
    assert checked == ["space"] * 5
    assert sum("trained" in row["solver"] for row in rows(common_path)) == 7


@pytest.mark.parametrize("has_void", [False, True])
def test_an_unlike_file_goes_to_the_fine_solver(solve, run, common_path, has_void):
    write_layers(common_path, 4)
    odd = np.where(np.random.default_rng(1).random((24, 24)) < 0.5, 1, 100)
    odd[4:8, 4:8] *= not has_void
    np.save(common_path / "k2.npy", odd)  # the first to be checked, and so no training's
    found = solve(BOX + DROP + FILES + SAMPLED + QUIET)["ensemble"]
    assert found["strangers"] == 1
    second = rows(common_path)[1]
    _, out, err = run(BOX + DROP + QUIET + "coefficient.file = 'k2.npy'", "--json")
    assert "cells touch only at corners" in err  # as those of noise do
    alone = json.loads(out)["solutions"]["u"]
    assert float(second["flux out of xmax"]) == pytest.approx(alone["fluxes"]["xmax"])


def test_a_files_name_stays_text(common_path, monkeypatch):
    monkeypatch.chdir(common_path)
    write_layers(common_path, 2)
    (common_path / "k2.npy").rename('=k,"é".npy')
    (common_path / "a.toml").write_text(BOX + DROP + FILES + QUIET)
    assert main(["solve", "a.toml"]) == 0
    assert [row["file"] for row in rows(common_path)] == ['\'=k,"é".npy', "k1.npy"]


def test_files_of_moduli_give_the_force_on_a_bar(solve, common_path):
    exact = write_layers(common_path, 3)
    solid = "elasticity = { file = 'k1.npy', poisson = 0 }\nensemble.files = 'k?.npy'\n"
    solve(BOX + PULLED + solid + QUIET)
    assert column(common_path, "force on xmin along x") == pytest.approx(1e-3 * exact)


def test_a_force_that_equilibrium_fixes_gets_no_histogram(solve, common_path):
    solid = "elasticity = { young = 2e9, poisson = 0.3 }\nsource.value = [0, -5]\n"
    solve(BOX + solid + "boundary = { where = 'xmin', dirichlet = 0 }\n" + random(3))
    assert column(common_path, "force on xmin along y") == pytest.approx([-5] * 3)
    assert not (common_path / "a_results" / "ensemble.png").exists()


def test_the_field_has_its_covariance_and_none_around_the_back():
    x = np.array([[0, 0], [0.1, 0], [0.2, 0], [0, 0.4], [1, 0], [0.525, 0.55]])
    lengths = np.array([0.2, 0.4])
    field = GaussianField(np.array([[0, 0], [1, 1]]), lengths, x)
    generator = np.random.default_rng(0)
    draws = np.array([field.draw(generator) for _ in range(4000)])
    exact = np.exp(-(((x[:, None] - x) / lengths) ** 2).sum(axis=2))
    assert draws.T @ draws / len(draws) == pytest.approx(exact, abs=0.07)  # 3 standard errors


@pytest.mark.mpi
def test_a_uniform_factor_is_log_normal_on_any_number_of_ranks(solve, common_path):
    case = BOX + DROP + QUIET + "coefficient.value = 3\n" + random(4, 1e6, ", seed = 7")
    solve(case)
    logarithms = np.log(column(common_path, "flux out of xmax") / 3)
    field = GaussianField(np.array([[0, 0], [1, 1]]), np.full(2, 1e6), np.full((1, 2), 0.5))
    seeds = [np.random.SeedSequence(7, spawn_key=(0x656E73, k)) for k in range(1, 5)]
    draws = [field.draw(np.random.default_rng(seed))[0] for seed in seeds]
    assert logarithms == pytest.approx(draws, abs=1e-6)


@pytest.mark.parametrize(
    ("case", "label"),
    [
        (BOX + DROP + "coefficient.value = [2, 1]\nsource.value = 1\n", "flux out of xmax"),
        (
            OVERLAY + PULLED + "elasticity = { young = 2e9, poisson = 0.3 }\n",
            "force on xmin along x",
        ),
    ],
)
def test_a_space_gives_the_fine_rows_and_its_checks_are_true(solve, common_path, case, label):
    case += QUIET + random(6, 1.5, ", checks = 2")
    solve(case + "method = 'fine'")
    exact = column(common_path, label)
    found = solve(case + SAMPLED)["ensemble"]
    assert found["method"] == "sampled"
    values = column(common_path, label)
    assert values == pytest.approx(exact, rel=1e-2)
    assert 0 < found["checks"]["largest_error"] < 1e-2
    miss = abs(values - exact)[:2].max()
    assert found["statistics"][label]["check_error"] == pytest.approx(miss, rel=1e-2)


def test_the_demo_has_the_symmetry_and_about_the_geometric_mean(solve):
    text = (Path(__file__).parents[2] / "demos" / "uncertain_outflow.toml").read_text()
    text = text.replace("count = 400", "count = 50").replace(
        "subdivisions = 16", "subdivisions = 3"
    )
    found = solve(text + "picture = false")["ensemble"]["statistics"]
    for label, expected in [("u at (100, 50)", 1), ("flux out of xmax", 5 * 10 * 100 * 2 / 200)]:
        assert (
            abs(found[label]["mean"] - expected) < 3 * found[label]["sampling_error"] < expected / 3
        )


def test_a_poor_space_is_dropped(solve):
    case = BOX + DROP + QUIET + "coefficient.value = 1\nmethod = { num_modes = 1, error = 0.01 }\n"
    found = solve(case + random(2, 0.2))["ensemble"]
    assert found["method"] == "fine"
    assert "no small space" in found["method_reason"]


def test_rows_are_written_at_once_and_outlast_ctrl_c(run, common_path, monkeypatch):
    exact = write_layers(common_path, 6)
    original = ensemble._solve
    seen = []

    def interrupted(*arguments):
        seen.append(len(rows(common_path)))
        if len(seen) == 3 and COMM.rank == 0:
            os.kill(os.getpid(), signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(ensemble, "_solve", interrupted)
    status, out, _ = run(BOX + DROP + FILES + QUIET, "--json")
    assert (status, seen, len(rows(common_path))) == (130, [0, 1, 2], 3)
    outflow = json.loads(out)["ensemble"]["statistics"]["flux out of xmax"]
    assert outflow["mean"] == pytest.approx(exact[:3].mean())


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("ensemble.count = 9", "count needs sigma"),
        ("ensemble = { count = 9, sigma = 1, lenght = 1 }", "did you mean 'length'"),
        ("ensemble.files = 'none*.npy'", "no file matches"),
        ("ensemble.files = ['k1.npy', 'k?.npy']", "k1.npy is listed twice"),
        ("ensemble.files = 'k?.npy'", "give it one of them"),
        (random(9, [1, 1, 1]), "length has 3 entries"),
        (random(9, 1e-9), "raise length"),
        (random(9) + "method.rim = 'open'", "does not go with patches"),
        (random(9) + "eigenvalues.count = 1", "does not go with [eigenvalues]"),
        (random(9) + "output.fluxes = []", "nothing to report"),
    ],
)
def test_faults_are_named(run, common_path, rest, message):
    write_layers(common_path, 2)
    status, _, err = run(BOX + DROP + "coefficient.value = 1\n" + rest)
    assert status == 1
    assert message in err
