"""The demos of wells, which compare themselves with solves on the fine mesh."""

import runpy

import numpy as np
import pytest
from support.manual import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def run(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    demo = runpy.run_path(str(ROOT / "demos" / "reservoirs" / f"{name}.py"))
    assert (folder / "results" / f"{name}.png").stat().st_size > 10_000
    assert (
        20 * demo["space"].dimension < demo["problem"].function_space.dofmap.index_map.size_global
    )
    return demo


def test_well_test(tmp_path, monkeypatch):
    demo = run("well_test", tmp_path, monkeypatch)
    assert demo["error"] < 1e-3
    assert demo["drawdown"][:, 0].argmax() == 239  # the last step before the well is shut in


def test_well_placement(tmp_path, monkeypatch):
    demo = run("well_placement", tmp_path, monkeypatch)
    assert demo["error"] < 1e-4
    assert np.argmin(demo["fine"]) == 0
    drawdown = demo["drawdown"]
    assert np.abs(drawdown - drawdown.T).max() < 1e-3 * drawdown.max()
