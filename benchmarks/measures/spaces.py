"""Building spaces and solving in them: `python spaces.py NAME`.

Each benchmark has a process of its own, and builds first, so that the peak memory is the build's.
"""

import tempfile
from pathlib import Path
from typing import Any

import cases
import numpy as np
from cases import BATCH, PAPER, cubes, first_solution, random_field, sized, squares, warm_up
from dolfinx import fem
from limits import space_work
from peers import Figures, Multigrids
from timing import main, peak_gb, system_seconds, timed, typical

import dolfinx_slgfem as slg

BLOCKS = {"error": 3e-4, "partition": "blocks"}
HATS = {"error": 3e-4}
OPEN = {"rim": "open", "num_modes": 21}


def offline(grids: slg.TwoLevelMesh, *medium: Any, **options: Any) -> tuple[Figures, slg.Space]:
    before = system_seconds()
    (space, _), seconds = timed(first_solution, grids, *medium, **options)
    out = {"offline": seconds, "memory": peak_gb(), "modes": space.mode_counts.mean()}
    out["system"] = system_seconds() - before
    unknowns = space.problem.function_space.dofmap.index_map.size_global
    return out | {"unknowns": unknowns}, space


def online(built: tuple[Figures, slg.Space]) -> Figures:
    """One source and a batch, beside multigrid at the same error."""
    out, space = built
    sources = cases.smooth_sources(space.problem, BATCH)
    out |= space_work(space)
    out["source"] = typical(space.solve, sources[0], repeats=9)
    solutions, seconds = timed(space.solve_many, sources)
    out["batch"] = seconds / BATCH
    out["reusing"] = timed(space.solve_many, sources, out=solutions)[1] / BATCH
    u = solutions[0].x.array - space.solve(0).x.array
    del solutions
    multigrids = Multigrids(space.problem, sources)
    out["error"] = multigrids.error(u)
    return out | {"multigrid": multigrids.figures(out["error"])}


def in_square(options: dict[str, Any], cells: int = 32) -> tuple[Figures, slg.Space]:
    """On `cells`² coarse cells, each with 8² values of the coefficient as in the paper."""
    # Large enough for samples by substructures, and for blocks in single precision.
    size = (24, 32) if options is BLOCKS else (7, 32)
    warm_up(squares(*sized(size, (4, 8))), random_field(8 * size[0], 2), [options])
    grids = squares(*sized((cells, 32), (cells // 8, 16)))
    return offline(grids, random_field(8 * cells, 2), **options)


def in_cube(**options: Any) -> tuple[Figures, slg.Space]:
    warm_up(cubes(3, 4), random_field(12, 3), [options])
    return offline(cubes(*sized((8, 8), (3, 4))), random_field(64, 3), **options)


def blocks() -> Figures:
    return online(in_square(BLOCKS))


def hats() -> Figures:
    return online(in_square(HATS))


def open_rims() -> Figures:
    return online(in_square(OPEN))


def zero_rims() -> Figures:
    out, space = in_square(PAPER)
    return responses(space) | reuse(space) | online((out, space))


def responses(space: slg.Space) -> Figures:
    """1000 sources that are constant on the coarse cells, read at 100 probes."""
    rng = np.random.default_rng(0)
    Q = fem.functionspace(space.problem.grids.coarse, ("DG", 0))
    sources = [fem.Function(Q) for _ in range(1000)]
    for f in sources:
        f.x.array[:] = rng.random(len(f.x.array))
    return {"responses": timed(space.responses, sources, rng.random((100, 2)))[1]}


def reuse(space: slg.Space) -> Figures:
    """Another coefficient in a few fine cells, and a space from its file."""
    field = random_field(256, 2)
    field.values[130:134, 130:134] = 100
    update = timed(lambda: space.updated(slg.Problem(space.problem.grids, field)).solve(1.0))[1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "space.h5"
        space.save(path)
        return {"update": update, "load": timed(lambda: slg.load_space(path).solve(1.0))[1]}


def blocks_alone() -> Figures:
    return in_square(BLOCKS)[0]


def open_rims_alone() -> Figures:
    return in_square(OPEN)[0]


def large() -> Figures:
    return in_square(BLOCKS, 64)[0]


def cube_blocks() -> Figures:
    return online(in_cube(error=3e-2, partition="blocks"))


def cube_hats() -> Figures:
    return online(in_cube(error=3e-2))


def spe10() -> Figures:
    """A pressure drop across all of model 2."""
    options = {"error": 2e-2, "partition": "blocks"}
    warm_up(cubes(3, 4), np.ones(3), [options])
    return online(offline(*cases.spe10(), cases.DROP, **options))


if __name__ == "__main__":
    planar = blocks, hats, open_rims, zero_rims, blocks_alone, open_rims_alone, large
    main(*planar, cube_blocks, cube_hats, spe10)
