"""Patches with open rims, beside zero rims and samples on the same problem."""

import gc
from statistics import median
from typing import Any

import cases
import numpy as np
from cases import PAPER, cubes, first_solution, random_field, sized, squares, warm_up
from timing import main, peak_gb, timed, typical

import dolfinx_slgfem as slg

Rows = dict[str, dict[str, float]]


def measured(grids: slg.TwoLevelMesh, field: slg.GridField, **options: Any) -> dict[str, float]:
    (space, _), seconds = timed(first_solution, grids, field, **options)
    (source,) = cases.smooth_sources(space.problem, 1)
    return {
        "Peak, GB": peak_gb(),
        "Modes a node": space.mode_counts.mean(),
        "Offline, s": seconds,
        "One source, s": typical(space.solve, source),
        "Error": space.estimate_error(space.solve(source), source),
    }


def compared(builds: dict[str, tuple[Any, Any, dict[str, Any]]], rounds: int = 1) -> Rows:
    """The medians of alternating runs. The first build is the one with open rims."""
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in builds}
    for _ in range(rounds):
        for name, (grids, field, options) in builds.items():
            runs[name].append(measured(grids, field, **options))
            gc.collect()
    rows = {
        name: {key: median(run[key] for run in own) for key in own[0] if key != "Peak, GB"}
        for name, own in runs.items()
    }
    first = next(iter(rows))
    for row in rows.values():
        row["Offline, open rims ÷ this"] = rows[first]["Offline, s"] / row["Offline, s"]
    rows[first]["Peak, GB"] = runs[first][0]["Peak, GB"]  # later peaks may be this one's
    return rows


def square() -> Rows:
    """The paper's case, with as many modes as give both kinds of rim the same error."""
    warm_up(squares(*sized((7, 32), (4, 8))))
    medium = squares(*sized((32, 32), (4, 16))), random_field(256, 2)
    builds = {
        "1024², open rims": (*medium, {"rim": "open", "num_modes": 29}),
        "1024², zero rims": (*medium, PAPER),
    }
    return compared(builds, sized(3, 1))


def cube() -> Rows:
    warm_up(cubes(2, 4))
    medium = cubes(*sized((8, 8), (3, 3))), random_field(64, 3)
    builds = {
        "64³, open rims": (*medium, {"rim": "open", "tolerance": 1e-2}),
        "64³, sampled": (*medium, {"error": 3e-2}),
    }
    return compared(builds)


def spe10() -> Rows:
    """All of model 2. Patches take smaller coarse cells than samples do."""
    warm_up(cubes(2, 4), np.ones(3))
    builds = {
        "SPE10, open rims": (*cases.spe10((6, 10, 5)), {"rim": "open", "num_modes": 16}),
        "SPE10, sampled": (*cases.spe10(), {"error": 2e-2}),
    }
    return compared(builds)


if __name__ == "__main__":
    main(square, cube, spe10)
