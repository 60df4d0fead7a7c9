"""Errors against the fine solution, with no clock: `python accuracy.py NAME`."""

from typing import Any

from cases import random_field, sized, squares
from timing import main

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import f1


def modes() -> dict[str, Any]:
    """(dimension, error) for modes by tolerance and by count, at degrees 0 and 1."""
    problem = slg.Problem(squares(*sized((16, 16), (4, 8))), random_field(256, 2))
    curves = {}
    exact = problem.solve_fine(f1)
    for degree, counts in ((0, (6, 9, 12, 16, 20, 25, 30)), (1, (10, 20, 30, 40, 50, 60, 80))):
        full = slg.build_space(problem, num_modes=counts[-1], degree=degree)
        tolerances = (0.3, 1e-1, 3e-2, 1e-2, 1e-3, 1e-4)
        for name, spaces in (
            ("count", (full.truncated(n) for n in counts)),
            (
                "tolerance",
                (slg.build_space(problem, tolerance=t, degree=degree) for t in tolerances),
            ),
        ):
            points = [(s.dimension, problem.relative_error(s.solve(f1), exact)) for s in spaces]
            curves[f"degree {degree}, by {name}"] = points
    return curves


def parameters() -> dict[str, Any]:
    """One parameter changed at a time, on 256² fine cells."""
    rows = []
    usual = {"cells": 16, "oversampling": 2, "tolerance": 1e-4, "degree": 0}
    changes = {"cells": (8, 32), "oversampling": (1, 3), "tolerance": (1e-2, 1e-6), "degree": (1,)}
    for row in [usual, *(usual | {k: v} for k, values in changes.items() for v in values)]:
        grids = squares(sized(row["cells"], row["cells"] // 4), 256 // row["cells"])
        problem = slg.Problem(grids, random_field(256, 2))
        space = slg.build_space(problem, **{k: v for k, v in row.items() if k != "cells"})
        errors = [problem.relative_error(space.solve(f), problem.solve_fine(f)) for f in (1.0, f1)]
        rows.append(row | {"dimension": space.dimension, "errors": errors})
    return {"rows": rows}


if __name__ == "__main__":
    main(modes, parameters)
