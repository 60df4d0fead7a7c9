"""The error estimate, and solves to a tolerance."""

import numpy as np
import pytest
from dolfinx import fem
from support.builders import distorted, random_problem, rough_tensor, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import channel_coefficient, f1, random_coefficient
from dolfinx_slgfem.runtime.faces import core


def square(coefficient):
    return slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 16), 16), coefficient)


CASES = {
    "random": lambda: square(random_coefficient()),
    "channels": lambda: square(channel_coefficient(1e7, cells=256)),
    "triangles": lambda: slg.Problem(
        slg.TwoLevelMesh(distorted("triangle", 9, hole=True), 8), rough_tensor(2)
    ),
    "hexahedra": lambda: random_problem("hexahedron", 4, 5),
}


@pytest.mark.parametrize(
    "case", ["random", "channels", pytest.param("triangles", marks=pytest.mark.mpi), "hexahedra"]
)
def test_estimate_and_tolerance(case):
    problem = CASES[case]()
    space = slg.build_space(problem, oversampling=1 if case == "hexahedra" else 2, num_modes=20)
    for f in (1.0, f1):
        u, reference = space.solve(f), problem.solve_fine(f)
        estimate = space.estimate_error(u, f)
        assert 0.5 < estimate / problem.relative_error(u, reference) < 3
        assert np.linalg.norm(space.error_indicators(u, f)) == pytest.approx(estimate, rel=1e-4)
        assert problem.relative_error(space.solve(f, rtol=1e-8), reference) < 1e-8
        assert core(space).iterate(f, 1e-8, None).iterations <= 20
    assert problem.relative_error(space.solve(f1, rtol=1e-4), reference) < 1e-4


@pytest.fixture(scope="module")
def space():
    return slg.build_space(random_problem(n=8), num_modes=15)


def test_the_estimate_sees_a_smooth_error(space):
    u = space.solve(1.0)
    u.x.array[:] *= 1.1
    true = space.problem.relative_error(u, space.problem.solve_fine(1.0))
    assert 0.5 < space.estimate_error(u, 1.0) / true < 3


def test_indicators_point_at_the_error(space):
    problem = space.problem
    u, bump = problem.solve_fine(1.0), fem.Function(problem.function_space)
    bump.interpolate(lambda x: 1e-3 * (np.hypot(x[0] - 0.25, x[1] - 0.625) < 1e-9))
    size = problem.energy(u)
    u.x.array[:] += bump.x.array
    indicators = space.error_indicators(u, 1.0)
    assert indicators.argmax() == problem.grids.nearest_node((0.25, 0.625))
    assert indicators.max() == pytest.approx(np.sqrt(problem.energy(bump) / size))


def test_no_source_gives_no_solution_and_no_error(space):
    u = space.solve(0.0, rtol=1e-8)
    assert not u.x.array.any()
    assert space.estimate_error(u, 0.0) == 0


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-6])
def test_a_poor_space_still_meets_the_tolerance(space, rtol):
    poor, problem = space.truncated(1), space.problem
    assert problem.relative_error(poor.solve(f1, rtol=rtol), problem.solve_fine(f1)) < rtol


@pytest.mark.mpi
def test_a_tolerance_out_of_reach_raises(space):
    with pytest.raises(RuntimeError, match="rtol=1e-18 was not reached"):
        space.solve(1.0, rtol=1e-18)
    with pytest.raises(ValueError, match="rtol must be a number between 0 and 1"):
        space.solve(1.0, rtol=0)
