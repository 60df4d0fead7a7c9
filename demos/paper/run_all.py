"""Run all studies in this folder, and compare each of the paper's points with ours.

    python demos/paper/run_all.py [--full]

An interrupted run goes on where it stopped.
"""

import runpy
from pathlib import Path

from experiment import FOLDER, PaperPoint, measure, paper_points, say, write_rows

from dolfinx_slgfem.cli.study.table import Results

STUDIES = (
    "coefficients",
    "localization",
    "convergence",
    "channels",
    "higher_order",
    "other_cells",
    "singular_values",
    "error_bound",
)


def comparison(entry: PaperPoint, results: Results) -> dict[str, object]:
    """One of the paper's points beside ours."""
    point, result = entry.point, results[entry.point]
    assert result.error is not None
    return {
        "experiment": entry.experiment,
        "coefficient": point.case.split()[0],
        "cells": round(1 / result.H),
        **{key: getattr(point, key) for key in ("method", "degree", "oversampling", "num_modes")},
        "error": result.error,
        "paper": entry.error,
        "ratio": result.error / entry.error,
    }


# All at once, since the experiments share meshes, fine solutions and builds.
points = paper_points(1, 2, 3, 4)
results = measure(entry.point for entry in points)
write_rows("comparison", [comparison(entry, results) for entry in points])

for study in STUDIES:
    runpy.run_path(str(Path(__file__).with_name(f"{study}.py")))

seconds = sum(result.seconds for result in results.values())
say(f"The {len(points)} points in {FOLDER / 'comparison.csv'} took {seconds:.0f} CPU seconds.")
