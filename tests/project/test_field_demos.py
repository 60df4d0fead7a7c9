"""The demos on the faulted field, against OPM Flow and the fine solver."""

import json
import runpy

import numpy as np
import pytest
from support.manual import ROOT

from dolfinx_slgfem.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
FOLDER = ROOT / "demos" / "reservoirs"
# After the deck's 30 days in OPM Flow 2022.10, with 120 steps and water of almost no density.
PRESSURES = {"I1": 230, "I2": 212.468, "P1": 204.182, "P2": 193.183, "P3": 184.577}
INJECTED = 1055.97  # by I1, at the surface


def solved(case, folder, capsys):
    capsys.readouterr()
    assert main(["solve", str(case), "--json", "--output", str(folder / "results")]) == 0
    return json.loads(capsys.readouterr().out)["solutions"]["u"]["bores"]


def test_the_script_writes_the_deck():
    text = runpy.run_path(str(ROOT / "demos" / "make_faulted_field.py"))["deck_text"]()
    assert text == (FOLDER / "faulted.DATA").read_text()


def test_the_first_case_agrees_with_a_simulator(tmp_path, capsys):
    case = tmp_path / "case.toml"
    assert main(["init", str(FOLDER / "faulted.DATA"), "--output", str(case)]) == 0
    bores = solved(case, tmp_path, capsys)
    assert {name: bore["pressure"] for name, bore in bores.items()} == pytest.approx(
        PRESSURES, abs=0.02
    )
    assert bores["I1"]["rate"] == pytest.approx(INJECTED, rel=2e-3)


def test_the_case_stores_what_its_wells_leave(tmp_path, capsys):
    pyvista = pytest.importorskip("pyvista")
    solved(FOLDER / "faulted_field.toml", tmp_path, capsys)
    results = tmp_path / "results"
    series = np.loadtxt(results / "time_series.csv", delimiter=",", skiprows=1)
    first, last = (pyvista.read(results / f"time_series_000{k}.vtu")["u"] for k in (1, 3))
    stored = 9e-5 * pyvista.read(results / "solution.vtu")["pore volume"] @ (last - first)
    injected = np.trapezoid(series[9:, 6], series[9:, 0])  # by I1, from day 10 on
    assert stored == pytest.approx(injected + 20 * (500 - 600 - 400) - 10 * 700, rel=2e-3)
    effect = np.loadtxt(
        results / "well_pressures.csv", delimiter=",", skiprows=1, usecols=range(1, 6)
    )
    assert effect == pytest.approx(effect.T, rel=1e-4)


def test_the_best_share_levels_the_injectors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo = runpy.run_path(str(FOLDER / "faulted_field.py"))
    assert demo["highest"][demo["best"]] == pytest.approx(demo["checked"], rel=1e-5)
    first, second = (demo["problem"].well_readings(demo["u"], w).pressure for w in demo["held"][:2])
    assert first == pytest.approx(second, rel=0.02)
    assert (tmp_path / "results/faulted_field.png").stat().st_size > 10_000
