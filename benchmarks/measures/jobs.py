"""Wells, time steps and eigenvalues in a built space, beside a direct solver with its factor.

`python jobs.py [--small | CELLS]` prints a table as JSON. CELLS is the coarse cells along a side,
each of 32² fine ones.
"""

import json
import sys
import warnings
from collections.abc import Callable
from statistics import median
from time import process_time
from typing import Any

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it first)

import numpy as np
import plain
from cases import random_field, squares
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, eigsh

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

Row = tuple[float, float, float]  # our seconds, the direct solver's, and our error
GAMMA = 1 - np.sqrt(0.5)


def timed(work: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = process_time()
    return work(*args, **options), process_time() - start


def new_well(space: slg.Space, system: plain.System, direct: Any, points: Any) -> Row:
    """Medians over wells, of which the first is not counted; but the largest error."""
    rows = []
    for well in (slg.PointSource(x, 1.0) for x in points):
        u, ours = timed(space.solve, well)
        load = system.load(well)
        x = load.duplicate()
        theirs = timed(direct.solve, load, x)[1]
        rows.append((ours, theirs, space.problem.relative_error(u, system.function(x))))
    ours, theirs, errors = zip(*rows[1:], strict=True)
    return median(ours), median(theirs), max(errors)


def many_wells(space: slg.Space, system: plain.System, direct: Any, points: Any) -> Row:
    """All fine solutions would take 4 GB, so the peer solves for 64, and its time is scaled."""
    wells = [slg.PointSource(x, 1.0) for x in points]
    values, ours = timed(space.responses, wells, points)
    loads = np.array([system.load(well).array for well in wells[:64]]).T
    solutions, theirs = timed(system.block_solve, direct, loads)
    problem = space.problem
    exact = np.array([problem.probe(core(problem).layout.function(x), points) for x in solutions.T])
    error = np.abs(values[: len(exact)] - exact).max() / exact.max()
    return ours, theirs * len(wells) / len(exact), error


def eigenvalues(space: slg.Space, system: plain.System, direct: Any, count: int) -> Row:
    """ARPACK gets the mass matrix ready made, and a tolerance of 1e-4 on its residuals."""
    (values, _), ours = timed(space.eigenpairs, count)
    M = scipy_mass(system)
    x, b = system.matrix.createVecs()

    def solve(load: Any) -> Any:
        b.array[:] = load
        b.array[system.fixed] = 0
        direct.solve(b, x)
        return x.array.copy()

    inverse = LinearOperator(M.shape, solve, dtype=float)
    (exact, _), theirs = timed(eigsh, M, count, M, sigma=0, OPinv=inverse, tol=1e-4, rng=0)
    return ours, theirs, np.abs(values / np.sort(exact) - 1).max()


def scipy_mass(system: plain.System) -> csr_array:
    return csr_array(plain.assemble(plain.mass(system.problem)).getValuesCSR()[::-1])


def time_step(space: slg.Space, points: Any, steps: int = 12, size: float = 1e-4) -> Row:
    """From a cold start with f = 1. Neither side counts its set-up or its first step."""
    problem = space.problem
    ours = []
    theirs = []
    states = space.evolve(1.0, size * np.arange(steps + 1))

    def advance() -> Any:
        state = next(states)
        state.probe(points)
        return state

    for _ in range(steps):
        state, seconds = timed(advance)
        ours.append(seconds)

    system = plain.System(problem, plain.mass(problem) + GAMMA * size * plain.stiffness(problem))
    direct = system.direct()
    M = plain.assemble(plain.mass(problem))
    load = system.load(GAMMA * size)
    u = 0 * load
    inner = load.duplicate()
    b = load.duplicate()

    def stage(out: Any) -> None:
        M.multAdd(u, load, b)
        b.array[system.fixed] = 0
        direct.solve(b, out)

    def step() -> None:
        stage(inner)
        u.axpby((1 - GAMMA) / GAMMA, 2 - 1 / GAMMA, inner)
        stage(u)

    theirs = [timed(step)[1] for _ in range(steps)]
    error = problem.relative_error(state.function(), system.function(u))
    return median(ours[1:]), median(theirs[1:]), error


def jobs(cells: int = 32, subdivisions: int = 32, wells: int = 500) -> dict[str, dict[str, float]]:
    """Each job in a sampled space, which is smaller where more error is allowed."""
    problem = slg.Problem(squares(cells, subdivisions), random_field(256, 2))
    points = np.random.default_rng(0).uniform(0.02, 0.98, (wells, 2))
    system = plain.System(problem)
    direct = system.direct()
    rows = {}
    for partition in ("hats", "blocks"):
        space = slg.build_sampled_space(problem, error=1e-3, partition=partition)
        rows[f"A new well, on {partition}"] = new_well(space, system, direct, points[:8])
    space = slg.build_sampled_space(problem, error=1e-2)
    rows[f"{wells} wells at each other"] = many_wells(space, system, direct, points)
    rows["20 eigenvalues"] = eigenvalues(space, system, direct, 20)
    del direct, system
    rows["A time step, read at probes"] = time_step(space.truncated(10), points[:10])
    return {
        name: {"Ours, s": ours, "Direct, s": theirs, "Times as fast": theirs / ours, "Error": error}
        for name, (ours, theirs, error) in rows.items()
    }


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        toy = jobs(8, 8, 20)  # which also loads the compiled kernels
    print(json.dumps(toy if "--small" in sys.argv else jobs(*map(int, sys.argv[1:]))))
