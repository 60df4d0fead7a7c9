"""Solving to a tolerance, and knowing an error: `python tolerance.py tolerance`."""

import warnings
from typing import Any

import cases
from cases import cold, cubes, random_field, sized, squares, warm_up
from timing import main, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import channel_coefficient
from dolfinx_slgfem.runtime.faces import core


def to_tolerance(space: slg.Space, f: float, rtol: float) -> dict[str, Any]:
    """Both ways to `rtol`, from a problem that has no fine matrix yet."""
    problem = space.problem
    cold(problem)
    u, ours = timed(space.solve, f, rtol=rtol)
    fine = timed(cold(problem).solve_fine, f, rtol=rtol)[1]
    error = problem.relative_error(u, problem.solve_fine(f, rtol=rtol / 100))
    return {"rtol": ours, "fine": fine, "error": error}


def in_patches(problem: slg.Problem, f: float) -> dict[str, Any]:
    """`to_tolerance` in a space of patches, with the cost of its check and its estimate."""
    oversampling = 4 - problem.grids.nodes.shape[1]
    space, build = timed(slg.build_space, problem, oversampling=oversampling, num_modes=20)
    build += timed(lambda: core(space).galerkin.solver)[1]
    build += timed(
        lambda: core(problem).data.is_zero or core(space).lifting.part(core(problem).data)
    )[1]
    with warnings.catch_warnings(action="ignore"):
        check = timed(core(space).check, core(problem).data)[1]
    u = space.solve(f)
    estimate = space.estimate_error(u, f) / problem.relative_error(u, problem.solve_fine(f))
    return to_tolerance(space, f, 1e-8) | {"offline": build, "check": check, "estimate": estimate}


def tolerance() -> dict[str, Any]:
    for tiny in (squares(4, 8), cases.triangles(4, 8), cubes(2, 4)):
        warm_up(tiny)
    warm_up(squares(4, 8), [1.0, 1.0])
    n = sized(16, 4)
    channels = channel_coefficient(1e7, cells=512)
    problems = {
        "random, 512²": lambda: slg.Problem(squares(n, 2 * n), random_field(256, 2)),
        "channels 1e7, 512²": lambda: slg.Problem(squares(n, 2 * n), channels),
        "SPE10 layer 85": cases.spe10_layer,
        "triangles, 256²": lambda: slg.Problem(cases.triangles(n, n), random_field(128, 2)),
        "3D random, 32³": lambda: slg.Problem(cubes(*sized((4, 8), (2, 4))), random_field(32, 3)),
    }
    return {name: in_patches(make(), float("SPE10" not in name)) for name, make in problems.items()}


if __name__ == "__main__":
    main(tolerance)
