"""Building spaces and solving in them: `python spaces.py NAME`.

Each benchmark has a process of its own, and builds first, so that the peak memory is the build's.
"""

import tempfile
from pathlib import Path
from typing import Any

import cases
import numpy as np
from cases import PAPER, cubes, first_solution, random_field, sized, squares, warm_up
from dolfinx import fem
from limits import space_work
from peers import Figures, Peers
from timing import main, peak_gb, system_seconds, timed, typical
from tolerance import to_tolerance

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

SAMPLED = {"error": 3e-4}


def offline(grids: slg.TwoLevelMesh, *medium: Any, **options: Any) -> tuple[Figures, slg.Space]:
    before = system_seconds()
    (space, _), seconds = timed(first_solution, grids, *medium, **options)
    out = {"offline": seconds, "memory": peak_gb(), "modes": space.mode_counts.mean()}
    out["system"] = system_seconds() - before
    if "error" in options:
        out |= {"samples": core(space).basis.samples.shape[1] - 1, "measured": space.measured_error}
    unknowns = space.problem.function_space.dofmap.index_map.size_global
    return out | {"unknowns": unknowns}, space


def online(space: slg.Space, *direct: str, gamg: bool = True) -> Figures:
    """One source and 50, beside the `direct` solvers, and beside multigrid at the same error."""
    sources = cases.smooth_sources(space.problem, 50)
    out = space_work(space) | {"source": typical(space.solve, sources[0])}
    out["batch"] = timed(space.solve_many, sources)[1] / len(sources)
    u = space.solve(sources[0]).x.array - space.solve(0).x.array
    peers = Peers(space.problem, sources)
    out |= {name: getattr(peers, name)() for name in direct}
    out["multigrid"] = peers.multigrid(u)
    out["error"] = peers.error(u)
    return out | ({"gamg": peers.gamg(out["error"])} if gamg else {})


def in_square(cells: int, options: dict[str, Any]) -> tuple[Figures, slg.Space]:
    """On `cells`² coarse cells, each with 8² values of the coefficient as in the paper."""
    warm_up(squares(*sized((7, 32), (4, 8))))  # large enough for samples by substructures
    grids = squares(*sized((cells, 32), (cells // 8, 16)))
    return offline(grids, random_field(8 * cells, 2), **options)


def in_cube(**options: Any) -> tuple[Figures, slg.Space]:
    warm_up(cubes(2, 4))
    return offline(cubes(*sized((8, 8), (3, 4))), random_field(64, 3), **options)


def sampled() -> Figures:
    out, space = in_square(32, SAMPLED)
    return out | online(space, "mumps", "pardiso")


def patches() -> Figures:
    out, space = in_square(32, PAPER)
    return out | online(space, "mumps", "pardiso") | responses(space) | reuse(space)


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


def sampled_alone() -> Figures:
    return in_square(32, SAMPLED)[0]


def patches_alone() -> Figures:
    return in_square(32, PAPER)[0]


def medium() -> Figures:
    return in_square(50, SAMPLED)[0]


def large() -> Figures:
    return in_square(100, SAMPLED)[0]


def sampled_cube() -> Figures:
    out, space = in_cube(error=3e-2)
    return out | online(space, "mumps", "pardiso")


def patches_cube() -> Figures:
    out, space = in_cube(oversampling=1, num_modes=20)
    return out | online(space)


def spe10() -> Figures:
    """A pressure drop across all of model 2."""
    warm_up(cubes(2, 4), np.ones(3))
    out, space = offline(*cases.spe10(), cases.DROP, error=2e-2)
    out |= online(space, gamg=False)
    return out | {"tolerance": to_tolerance(space, 0.0, 1e-6)}


if __name__ == "__main__":
    planar = sampled, patches, sampled_alone, patches_alone, medium, large
    main(*planar, sampled_cube, patches_cube, spe10)
