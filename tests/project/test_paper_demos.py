"""The paper's studies at their tiny size, and the measured results that the docs show."""

import csv
import re

import numpy as np
import pytest
from PIL import Image
from support.manual import ROOT, blocks, lay_out_clone, run_commands

pytestmark = pytest.mark.slow


def rows(path):
    return list(csv.DictReader(line for line in path.read_text().splitlines() if line[0] != "#"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The results of the manual's commands."""
    clone = lay_out_clone(tmp_path_factory.mktemp("clone"))
    commands = "".join(blocks(ROOT / "docs/paper.md", "sh"))
    run_commands(re.sub(r"\.py( --full)?", ".py --tiny", commands), clone)
    return clone / "results/paper/tiny"


def test_every_study_draws_its_figure(folder):
    scripts = {path.stem for path in (ROOT / "demos/paper").glob("*.py")}
    assert {path.stem for path in folder.glob("*.png")} == scripts - {"experiment", "run_all"}
    assert all(np.asarray(Image.open(path)).std() > 10 for path in folder.glob("*.png"))


def test_tiny_results_show_the_papers_findings(folder):
    keys = "experiment", "coefficient", "cells", "method", "degree", "oversampling", "num_modes"
    table = rows(folder / "comparison.csv")
    error = {" ".join(row[k] for k in keys).strip(): float(row["error"]) for row in table}
    assert error["1 random 8 slgfem 0 2 40"] < 1e-2 * error["1 random 8 slgfem 0 1 40"]
    assert error["1 random 8 slod 0 2"] < 0.1 * error["1 random 8 slod 0 1"]
    assert error["3 channels-1e7 8 slgfem 0 2 40"] < 1e-2 * error["3 channels-1e7 8 slod 0 2"]
    for degree, modes in enumerate((40, 70, 130)):
        coarser, finer = (error[f"4 random {n} slgfem {degree} 2 {modes}"] for n in (4, 8))
        assert np.log2(coarser / finer) > degree + 1.8
    # On the coarsest mesh, degree 0 has the error of the source's projection, whatever the fine
    # mesh. Higher degrees have about as many modes as this fine mesh has nodes, and do better.
    for row in (row for row in table if row["cells"] == "4"):
        assert (0.85 if row["degree"] == "0" else 0) < float(row["ratio"]) < 1.1


def test_the_terms_of_the_bound_lie_above_the_error(folder):
    table = rows(folder / "error_bound.csv")
    assert len(table) == 6
    assert all(0 < float(row["error"]) < float(row["bound"]) for row in table)
    assert float(table[-1]["sigma"]) < 0.1 * float(table[0]["sigma"])


def test_a_single_study_computes_nothing_again(folder):
    before = (folder / "study.csv").read_text()
    assert "localization.png" in run_commands(
        "python demos/paper/localization.py --tiny", folder.parents[2]
    )
    assert (folder / "study.csv").read_text() == before
