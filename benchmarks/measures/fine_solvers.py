"""The two multigrid cycles against each other: `python fine_solvers.py multigrid`.

They take turns, so that a change in the machine's speed meets all alike.
"""

from collections.abc import Callable
from typing import Any

import cases
import numpy as np
from cases import WORLD, sized
from petsc4py import PETSc
from timing import ROUNDS, main, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.fine import BLOCK, relative_goal
from dolfinx_slgfem.solvers.iteration import ConjugateGradients
from dolfinx_slgfem.solvers.libraries import has_library
from dolfinx_slgfem.solvers.multigrid import Multigrid
from dolfinx_slgfem.solvers.petsc_cycles import boomeramg

Figures = dict[str, Any]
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


def multigrids(problem: slg.Problem) -> list[Figures]:
    """By round: the figures of each cycle."""
    system = core(problem).operator.free
    cycles = {"classical": Multigrid} | ({"boomeramg": boomeramg} if has_library("hypre") else {})
    arguments = system, system.rows(sparser=True), noise(system)
    rounds = []
    for _ in range(ROUNDS):
        rounds.append({name: time_multigrid(make, *arguments) for name, make in cycles.items()})
        PETSc.garbage_cleanup(system.comm)
    return rounds


def paper() -> slg.Problem:
    return slg.Problem(cases.squares(*sized((32, 32), (4, 16))), cases.random_field(256, 2))


def cube() -> slg.Problem:
    return slg.Problem(cases.cubes(*sized((8, 8), (3, 4))), cases.random_field(64, 3))


def spe10() -> slg.Problem:
    values = slg.read_field(cases.public(cases.SPE10)).values
    values = sized(values, values[:12, :12, :10])
    sides = np.multiply(values.shape[:3], (20, 10, 2))
    field = slg.GridField(values, [(0, side) for side in sides])
    return slg.Problem(slg.TwoLevelMesh.from_field(field), field, cases.DROP)


def multigrid() -> list[Figures]:
    cases.warm_up(cases.squares(4, 8), kinds=[])
    problems = {"1024²": paper, "64³": cube, "SPE10": spe10}
    each = [multigrids(problem()) for problem in problems.values()]
    return [dict(zip(problems, figures, strict=True)) for figures in zip(*each, strict=True)]


if __name__ == "__main__":
    main(multigrid)
