"""One measurement a process, so that its peak memory is its own: `python measure.py NAME`."""

import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import cases
import numpy as np
import plain
import ufl
from cases import WORLD, cubes, first_solution, random_field, squares, warm_up
from dolfinx import fem, mesh
from timing import peak_gb, timed, typical

import dolfinx_slgfem as slg
from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.local.sweep import NodeSweep, make_solver
from dolfinx_slgfem.problem.forms import SourceForm
from dolfinx_slgfem.problem.paper import channel_coefficient
from dolfinx_slgfem.space.cost import choose_solver

Figures = dict[str, Any]
PAPER = {"oversampling": 2, "num_modes": 30}


def offline(make: Callable[..., Any], cells: int, subdivisions: int, **options: Any) -> Figures:
    warm_up(make(2, 4))
    grids = make(cells, subdivisions)
    (space, _), seconds = timed(first_solution, grids, random_field(256, 2), **options)
    unknowns = space.problem.function_space.dofmap.index_map.size_global
    return {"offline": seconds, "memory": peak_gb(), "unknowns": unknowns}


def against_fine(grids: slg.TwoLevelMesh, field: Any, **options: Any) -> tuple[Figures, Any]:
    """The offline stage and one source, beside MUMPS and GAMG."""
    (space, u), seconds = timed(first_solution, grids, field, **options)
    out, problem = {"offline": seconds, "memory": peak_gb()}, space.problem
    system, one = plain.System(problem), cases.function(problem, lambda x: 1 + 0 * x[0])
    load = system.load(1.0)
    mumps, factor = timed(system.mumps)
    exact, solve = timed(system.solve, mumps, load)
    gamg, setup = timed(system.gamg)
    out["error"] = problem.relative_error(u, exact)
    system.stop_at(gamg, load, exact, out["error"])
    out |= {
        "mumps offline": system.seconds + factor + solve,
        "gamg offline": system.seconds + setup,
        "source": typical(space.solve, one),
        "mumps source": typical(system.solver(mumps), one),
        "gamg source": typical(system.solver(gamg), one, repeats=1),
    }
    out["gamg offline"] += out["gamg source"]
    return out, (space, system, mumps)


def paper() -> Figures:
    warm_up(squares(2, 4))
    grids, seconds = timed(squares, 32, 32)
    out, (space, system, mumps) = against_fine(grids, random_field(256, 2), **PAPER)
    out["mesh"] = seconds
    out["dolfinx mesh"] = timed(
        mesh.create_unit_square, WORLD, 1024, 1024, mesh.CellType.quadrilateral
    )[1]

    problem = space.problem
    sources = [
        cases.function(problem, lambda x, k=k: np.cos(k * x[0] / 9) + x[1]) for k in range(50)
    ]
    out["50 sources"] = timed(space.solve_many, sources)[1]
    loads, before = timed(lambda: np.array([problem._loads.mass_times(f.x.array) for f in sources]))
    solutions, out["mumps 50 loads"] = timed(system.block_solve, mumps, loads.T)
    after = timed(lambda: [problem._layout.function(x) for x in solutions.T])[1]
    out["mumps 50 sources"] = before + out["mumps 50 loads"] + after
    del sources, loads, solutions

    # 1000 sources that are constant on the coarse cells, read at 100 probes and at 1000.
    rng, Q = np.random.default_rng(0), fem.functionspace(grids.coarse, ("DG", 0))
    sources = [fem.Function(Q) for _ in range(1000)]
    for f in sources:
        f.x.array[:] = rng.random(len(f.x.array))
    points = rng.random((1000, 2))
    values, out["responses"] = timed(space.responses, sources, points[:100])
    out["responses, 1000 probes"] = timed(space.responses, sources, points)[1]
    # All 1000 fine solutions would take 8 GB, so MUMPS solves for 200, and its time is scaled.
    loads = np.array([problem._loads.assemble(f)[0] for f in sources[:200]]).T
    solutions, seconds = timed(system.block_solve, mumps, loads)
    out["mumps responses"] = 5 * seconds
    exact = problem.probe(problem._layout.function(solutions[:, 0]), points[:100])
    out["responses error"] = np.abs(values[0] - exact).max() / exact.max()
    return out


def reuse() -> Figures:
    warm_up(squares(2, 4))
    grids, field = squares(32, 32), random_field(256, 2)
    space = first_solution(grids, field, **PAPER)[0]
    field.values[130:134, 130:134] = 1e3
    (rebuilt, exact), rebuild = timed(first_solution, grids, field, **PAPER)
    u, update = timed(lambda: space.updated(slg.Problem(grids, field)).solve(1.0))
    with tempfile.TemporaryDirectory() as folder:
        save = timed(rebuilt.save, path := Path(folder) / "space.h5")[1]
        load = timed(lambda: slg.load_space(path).solve(1.0))[1]
    difference = rebuilt.problem.relative_error(u, exact)
    return {
        "rebuild": rebuild,
        "update": update,
        "difference": difference,
        "save": save,
        "load": load,
    }


def patch_seconds(problem: slg.Problem, name: str, nodes: Any, oversampling: int) -> float:
    """The seconds that a local solver takes for the modes of `nodes`."""
    layout, operator = problem._layout, problem._operator
    sources, sweep = SourceForm(WORLD, layout.coarse, 0), NodeSweep(operator, nodes, oversampling)
    solver = make_solver(name, operator, sweep.assembler, sources)
    return timed(lambda: sum(1 for _ in sweep.modes(solver, Cut(20, None))))[1]


def submesh_seconds(problem: slg.Problem, oversampling: int, samples: int) -> float:
    """Those of all nodes on the submesh solver, scaled by cells from patches of every size."""
    coarse = problem._layout.coarse
    sizes = np.array([len(coarse.grow(star, oversampling)) for star in coarse.stars])
    nodes = sizes.argsort()[((np.arange(samples) + 0.5) * len(sizes) / samples).astype(int)]
    return patch_seconds(problem, "submesh", nodes, oversampling) * sizes.sum() / sizes[nodes].sum()


def cube() -> Figures:
    warm_up(cubes(2, 2))
    out, (space, *_) = against_fine(cubes(8, 8), random_field(64, 3), oversampling=1, num_modes=20)
    return out | {"submesh": submesh_seconds(space.problem, 1, 10)}


def solvers() -> Figures:
    """Both local solvers on all patches of a small mesh, by subdivisions."""
    out = {}
    for make, cells, sizes in ((squares, 4, (2, 8, 32, 128, 256)), (cubes, 3, (2, 4, 8, 16))):
        warm_up(make(2, 2))
        for subdivisions in sizes:
            problem = slg.Problem(
                make(2 if subdivisions == 16 else cells, subdivisions),
                lambda x: 2 + np.sin(99 * x[0] * x[1]),
            )
            chosen = choose_solver(problem._layout.coarse, WORLD, 1, 0, Cut(20, None), "auto")
            nodes = np.arange(len(problem.grids.nodes))
            out[f"{problem.grids.nodes.shape[1]}D, {subdivisions}"] = {
                "auto": chosen,
                "condensed": patch_seconds(problem, "condensed", nodes, 1),
                "submesh": submesh_seconds(problem, 1, 3),
            }
    return out


def to_tolerance(
    problem: slg.Problem, f: float, rtol: float, **options: Any
) -> tuple[Figures, slg.Space, fem.Function]:
    """`solve(f, rtol=rtol)` beside CG with GAMG; also the space, and the fine solution."""
    space, build = timed(slg.build_space, problem, **options)
    build += timed(attrgetter("_coarse", "_stars", "problem._operator.matrix"), space)[1]
    (u, iterations), seconds = timed(space._iterate, f, rtol, None)
    out = {"setup": build, "solve": seconds, "iterations": iterations, "memory": peak_gb()}
    system = plain.System(problem)
    (gamg, setup), load = timed(system.gamg), system.load(f)
    # The direct solve of a million unknowns in 3D would not fit beside the space.
    small = load.getSize() < 1e6
    reference = problem.solve_fine(f) if small else system.converged(gamg, load, 1e-11)
    out["error"] = problem.relative_error(u, reference)
    out["gamg error"] = system.stop_at(gamg, load, reference, rtol)
    out["gamg setup"] = system.seconds + setup
    out["gamg solve"] = timed(system.solve, gamg, load)[1]
    return out | {"gamg iterations": gamg.getIterationNumber()}, space, reference


def iterations() -> Figures:
    warm_up(squares(2, 4))
    problems = {
        "random, 512²": lambda: slg.Problem(squares(16, 32), random_field(256, 2)),
        "channels 1e7, 512²": lambda: slg.Problem(
            squares(16, 32), channel_coefficient(1e7, cells=512)
        ),
        "SPE10 layer 85": cases.spe10_layer,
        "triangles, 256²": lambda: slg.Problem(cases.triangles(16, 16), random_field(128, 2)),
        "3D random, 32³": lambda: slg.Problem(cubes(4, 8), random_field(32, 3)),
    }
    out = {}
    for name, make in problems.items():
        problem, f = make(), 0.0 if "SPE10" in name else 1.0
        options = {"oversampling": 1 if "3D" in name else 2, "num_modes": 20}
        out[name], space, reference = to_tolerance(problem, f, 1e-8, **options)
        error = problem.relative_error(u := space.solve(f), reference)
        out[name]["estimate / error"] = space.estimate_error(u, f) / error
    return out


def spe10() -> Figures:
    """A pressure drop across all of model 2, with a fine cell for each of its cells."""
    warm_up(cubes(2, 2))
    box = [[0, 0, 0], [1200, 2200, 170]]
    coarse = mesh.create_box(WORLD, box, [12, 44, 17], mesh.CellType.hexahedron)
    field = slg.read_field(cases.spe10_file())
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 5), field, cases.DROP)
    return to_tolerance(problem, 0.0, 1e-6, oversampling=1, num_modes=16)[0]


def heat() -> Figures:
    """1000 implicit Euler steps from a cold start, with f = 1."""
    warm_up(squares(2, 4))
    problem, steps, dt = slg.Problem(squares(32, 32), random_field(256, 2)), 1000, 2e-6
    mass = plain.mass(problem)
    form, unit = (
        mass + dt * plain.stiffness(problem),
        ufl.TestFunction(problem.function_space) * ufl.dx,
    )

    def march(solve: Callable[[Any], Any], M: Any, load: Any, count: int = steps) -> Any:
        x, rhs = 0 * load, load.duplicate()
        for _ in range(count):
            M.multAdd(x, load, rhs)
            x = solve(rhs)
        return x

    def reduce() -> tuple[Any, ...]:
        space = slg.build_space(problem, oversampling=2, num_modes=15)
        return (
            space,
            space.solver(space.reduce(form)).solve,
            space.reduce(mass),
            dt * space.reduce(unit),
        )

    (space, *parts), setup = timed(reduce)
    u, seconds = timed(lambda: space.expand(march(*parts)))
    system = plain.System(problem, form)
    (mumps, M), fine_setup = timed(lambda: (system.mumps(), plain.assemble(mass)))
    x = M.createVecRight()

    def fine_step(rhs: Any) -> Any:
        rhs.array[system.fixed] = 0
        mumps.solve(rhs, x)
        return x

    load = dt * system.load(1.0)
    fine_seconds = timed(march, fine_step, M, load, 50)[1]
    exact = march(fine_step, M, load)  # only for the error: all fine steps cost the same
    return {
        "setup": setup,
        "step": seconds / steps,
        "mumps setup": system.seconds + fine_setup,
        "mumps step": fine_seconds / 50,
        "error": problem.relative_error(u, system.function(exact)),
    }


MEASUREMENTS: dict[str, Callable[[], Figures]] = {
    "paper": paper,
    "two-ranks": partial(offline, squares, 32, 32, **PAPER),
    "triangles": partial(offline, cases.triangles, 32, 32, **PAPER),
    "small": partial(offline, squares, 32, 32, oversampling=2, num_modes=15),
    "large": partial(offline, squares, 100, 32, oversampling=2, num_modes=15),
    "reuse": reuse,
    "cube": cube,
    "solvers": solvers,
    "iterations": iterations,
    "heat": heat,
    "spe10": spe10,
}

if __name__ == "__main__":
    figures = MEASUREMENTS[sys.argv[1]]()
    if WORLD.rank == 0:
        print(json.dumps(figures))
