"""The solvers of the fine mesh against each other: `python fine_solvers.py NAME`.

They take turns, so that a change in the machine's speed meets all alike.
"""

from collections.abc import Callable
from statistics import median
from typing import Any

import cases
import numpy as np
import tifffile
from cases import WORLD, sized
from petsc4py import PETSc
from timing import main, peak_gb, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.direct import FINE_PREFIX, factor_stiffness
from dolfinx_slgfem.solvers.fine import BLOCK, relative_goal
from dolfinx_slgfem.solvers.iteration import ConjugateGradients
from dolfinx_slgfem.solvers.libraries import has_library, petsc_options
from dolfinx_slgfem.solvers.multigrid import Multigrid
from dolfinx_slgfem.solvers.petsc_cycles import boomeramg
from dolfinx_slgfem.solvers.sparse import as_petsc

Figures = dict[str, Any]
ROUNDS = 3
LONG = 15  # seconds of a set-up that is timed only once
SOURCE_RTOL = 1e-6
SAMPLE_RTOL = 4e-3  # that of the samples of a space with error=2e-2


def noise(system: Any) -> Any:
    """A block of loads: ones with as much noise, and zero where the system is held."""
    values = 1 + np.random.default_rng(WORLD.rank).standard_normal((len(system.diagonal), BLOCK))
    return values * (system.diagonal > 0)[:, None]


def time_multigrid(make: Callable[..., Any], system: Any, rows: Any, loads: Any) -> Figures:
    cycle, setup = timed(make, system.comm, rows)
    iteration = ConjugateGradients(system.comm, system.times, cycle.apply, 1.0, False)
    one, source = timed(iteration.solve, loads[:, :1].copy(), relative_goal(SOURCE_RTOL), 200)
    all_, block = timed(iteration.solve, loads, relative_goal(SAMPLE_RTOL), 200)
    assert one.converged and all_.converged
    return {"setup": setup, "source": source, "block": block / BLOCK, "iterations": one.iterations}


def time_direct(library: str, system: Any, rows: Any, loads: Any) -> Figures:
    matrix = as_petsc(system.comm, rows)
    options = {"pc_factor_mat_solver_type": "mumps"} if library == "mumps" else {}
    with petsc_options(FINE_PREFIX, options):
        solver, setup = timed(factor_stiffness, matrix, system.dim)
    assert solver.library == library
    source = median(timed(solver.solve, loads[:, :1])[1] for _ in range(3))
    solutions, block = timed(solver.solve, loads)
    products = np.empty(loads.shape)
    system.times(np.ascontiguousarray(solutions), products)
    assert np.abs(products - loads).max() < 1e-6 * np.abs(loads).max()
    solver.destroy()
    matrix.destroy()
    return {"setup": setup, "source": source, "block": block / BLOCK}


def in_turns(work: Callable[..., Figures], solvers: dict[str, Any], *args: Any) -> Figures:
    """The medians of each solver's figures."""
    runs: dict[str, list[Figures]] = {name: [] for name in solvers}
    for _ in range(ROUNDS):
        for name, solver in solvers.items():
            runs[name].append(work(solver, *args))
            PETSc.garbage_cleanup(args[0].comm)
        if WORLD.bcast(max(done[0]["setup"] for done in runs.values())) > LONG:
            break
    return {
        name: {key: median(run[key] for run in done) for key in done[0]}
        for name, done in runs.items()
    }


def multigrids(problem: slg.Problem) -> Figures:
    system = core(problem).operator.free
    solvers: dict[str, Any] = {"classical": Multigrid}
    if has_library("hypre"):
        solvers["boomeramg"] = boomeramg
    figures = in_turns(time_multigrid, solvers, system, system.rows(sparser=True), noise(system))
    return figures | {"memory": WORLD.allreduce(peak_gb())}


def factorizations(problem: slg.Problem) -> Figures:
    system = core(problem).operator.free
    names = ["mumps", "cholmod"] if has_library("cholmod") and WORLD.size == 1 else ["mumps"]
    solvers = {name: name for name in names}
    figures = in_turns(time_direct, solvers, system, system.rows(sparser=False), noise(system))
    return figures | {"memory": WORLD.allreduce(peak_gb())}


def paper() -> slg.Problem:
    return slg.Problem(cases.squares(*sized((32, 32), (4, 16))), cases.random_field(256, 2))


def cube() -> slg.Problem:
    return slg.Problem(cases.cubes(*sized((8, 8), (3, 4))), cases.random_field(64, 3))


def spe10(layers: slice = slice(None)) -> slg.Problem:
    values = slg.read_field(cases.public(cases.SPE10)).values[:, :, layers]
    values = sized(values, values[:12, :12, :10])
    sides = np.multiply(values.shape[:3], (20, 10, 2))
    return drop_across(slg.GridField(values, [(0, side) for side in sides]))


def scan(voxels: int = 100) -> slg.Problem:
    n = sized(voxels, 40)
    greys = tifffile.imread(cases.public("images/seg_stack.tiff")).T[:n, :n, :n]
    return drop_across(slg.GridField(1.0 * (greys == 0), [(0, 1)] * 3))


def drop_across(field: slg.GridField) -> slg.Problem:
    return slg.Problem(slg.TwoLevelMesh.from_field(field), field, cases.DROP)


def multigrid() -> Figures:
    problems = {"1024²": paper, "64³": cube, "SPE10": spe10, "Scan": scan}
    return {name: multigrids(problem()) for name, problem in problems.items()}


def direct() -> Figures:
    """All of SPE10 and of the scan would need factors of 10 GB and more, so these are parts."""
    problems = {
        "1024²": paper,
        "64³": cube,
        "SPE10, 10 layers": lambda: spe10(slice(30, 40)),
        "Scan, 60³": lambda: scan(60),
    }
    return {name: factorizations(problem()) for name, problem in problems.items()}


if __name__ == "__main__":
    main(multigrid, direct)
