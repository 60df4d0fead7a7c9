"""Patches in 3D, with open and zero rims, beside samples: `python rims.py cube`."""

from typing import Any

import cases
from cases import cubes, first_solution, random_field, sized, warm_up
from timing import main, timed, typical

BUILDS = {
    "Samples on hats": {"error": 3e-2},
    "Patches, zero rims": {"oversampling": 1, "num_modes": 20},
    "Patches, open rims": {"rim": "open", "tolerance": 1e-2},
}


def measured(options: dict[str, Any]) -> dict[str, float]:
    warm_up(cubes(2, 4), 1.0, [options])
    grids = cubes(*sized((4, 8), (3, 3)))
    (space, _), seconds = timed(first_solution, grids, random_field(32, 3), **options)
    (source,) = cases.smooth_sources(space.problem, 1)
    return {
        "Modes a node": space.mode_counts.mean(),
        "Error": space.estimate_error(space.solve(source), source),
        "Offline, s": seconds,
        "One source, s": typical(space.solve, source),
    }


def cube() -> dict[str, dict[str, float]]:
    rows = {name: measured(options) for name, options in BUILDS.items()}
    samples = rows["Samples on hats"]["Offline, s"]
    return {
        name: row | {"Offline ÷ samples": row["Offline, s"] / samples} for name, row in rows.items()
    }


if __name__ == "__main__":
    main(cube)
