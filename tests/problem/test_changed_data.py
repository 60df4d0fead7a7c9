"""Data that is changed in place, after a problem has copied it."""

import numpy as np
import pytest
from dolfinx import fem
from support.builders import WORLD, unit_box

import dolfinx_slgfem as slg

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("error::UserWarning")]
DROP = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0)]


@pytest.fixture(scope="module")
def grids():
    return slg.TwoLevelMesh(unit_box("quadrilateral", 3), 4)


def outflow(problem, **options):
    return problem.flux(problem.solve_fine(0, **options), "xmax", **options)


def test_every_way_to_a_result_notices_a_changed_function(grids):
    A = fem.Function(fem.functionspace(grids.fine, ("DG", 0)))
    A.x.array[:] = 1
    problem = slg.Problem(grids, A, DROP)
    space = slg.build_sampled_space(problem)
    if WORLD.rank == 0:
        A.x.array[3] = 7
    for use in [
        lambda: problem.solve_fine(0),
        lambda: space.solve(0),
        lambda: space.responses([0], [0.5, 0.5]),
        lambda: space.eigenpairs(1),
        lambda: list(problem.evolve(0, [0, 1e3], initial=lambda x: 1 - x[0])),
        lambda: space.updated(problem),
        lambda: slg.build_space(problem),
    ]:
        with pytest.warns(UserWarning, match="coefficient was changed in place.*new Problem"):
            use()
    A.x.array[:] = 7
    new = space.updated(slg.Problem(grids, A, DROP))
    assert new.flux(new.solve(0), "xmax") == pytest.approx(7)


def test_a_constant_in_an_expression_and_a_shuffled_array_are_noticed(grids):
    c = fem.Constant(grids.fine, 1.0)
    values = np.arange(1.0, 145).reshape(12, 12)
    problem = slg.Problem(grids, lambda x: values[0, 0] + values[5, 5] * x[0], DROP, 2 * c)
    problem.solve_fine(0)
    c.value = 3
    with pytest.warns(UserWarning, match="reaction was changed"):
        problem.solve_fine(0)
    c.value = 1
    np.random.default_rng(0).shuffle(values)
    with pytest.warns(UserWarning, match="coefficient was changed"):
        problem.solve_fine(0)


class Inlet:
    level = None

    def __call__(self, x):
        return self.level + 0 * x[0]


def test_changed_boundary_values_are_noticed_and_the_remedy_works(grids):
    drop = fem.Constant(grids.fine, 1.0)
    inlet = Inlet()
    inlet.level = 1.0
    sides = [
        [slg.Dirichlet("xmin", value), slg.Dirichlet("xmax", 0)]
        for value in (lambda x: float(drop.value) + 0 * x[0], inlet, inlet.__call__)
    ]
    problems = [slg.Problem(grids, 1.0, conditions) for conditions in sides]
    drop.value = inlet.level = 3.0
    for problem, conditions in zip(problems, sides, strict=True):
        with pytest.warns(UserWarning, match="boundary was changed in place.*boundary="):
            assert outflow(problem) == pytest.approx(1)
        assert outflow(problem, boundary=conditions) == pytest.approx(3)


def test_a_loops_variable_and_a_random_callable_are_no_change(grids):
    random = np.random.default_rng(0)
    problems = [slg.Problem(grids, lambda x: c + 0 * x[0], DROP) for c in (1.0, 2.0)]  # noqa: B023
    assert list(map(outflow, problems)) == pytest.approx([1, 2])
    assert 1 < outflow(slg.Problem(grids, lambda x: random.uniform(1, 2, x.shape[1]), DROP)) < 2
