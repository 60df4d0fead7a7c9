"""Runs with jumps, pulses and slow parts, against solutions that are exact in time."""

import re

import numpy as np
import pytest
import scipy.linalg
from support.builders import SELF, unit_box
from support.plain_fem import Plain

import dolfinx_slgfem as slg
from dolfinx_slgfem.space.dynamics.checks import Checks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LEFT = [slg.Dirichlet("xmin", 1.0)]
INSIDE = (0.44, 0.44)


def on_pixels(values, boundary):
    field = slg.GridField(values, [(0, 1), (0, 1)])
    return slg.Problem(slg.TwoLevelMesh.from_field(field, 8), field, boundary)


def step_response(problem, conditions):
    """A function from t to u, after the Dirichlet values have been switched on at t = 0."""
    plain = Plain(problem, conditions)
    free = ~plain._fixed
    K = np.array([plain.times(column) for column in np.eye(len(free))])
    M = plain.mass.toarray()
    steady = plain.solve(plain.load(0.0))
    rates, modes = scipy.linalg.eigh(K[np.ix_(free, free)], M[np.ix_(free, free)])
    weights = modes.T @ (M @ steady)[free]

    def response(t):
        u = steady.copy()
        u[free] -= modes @ (weights * np.exp(-rates * t))
        return u

    return plain, response


@pytest.fixture(scope="module")
def tight():
    values = np.ones((32, 32))
    values[11:17, 11:17] = 1e-4
    problem = on_pixels(values, LEFT)
    return slg.build_sampled_space(problem), *step_response(problem, LEFT)


@pytest.fixture(scope="module")
def rough():
    sides = [*LEFT, slg.Dirichlet("xmax")]
    problem = on_pixels(np.random.default_rng(0).uniform(1, 100, (32, 32)), sides)
    return slg.build_sampled_space(problem), *step_response(problem, sides)


@pytest.fixture(scope="module")
def closed():
    return slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 2), 4), 1.0, [])


def left_side(factor):
    return [slg.Dirichlet("xmin", slg.Varying(1.0, factor)), slg.Dirichlet("xmax")]


@pytest.mark.mpi
@pytest.mark.parametrize("steps", [20, 200])
def test_a_tight_inclusion_keeps_its_value(tight, steps):
    space, plain, response = tight
    # Its cells are too slow for these steps, and the fine solution itself dips below 0 there.
    with pytest.warns(UserWarning, match="to cross a fine cell") as caught:
        states = list(space.evolve(0, np.linspace(0, 1, steps + 1), estimate=steps == 20))
    assert len(caught) == 1
    for state in states:
        assert np.abs(plain.values(state.function()) - response(state.time)).max() < 0.04
    exact = space.problem.probe(plain.function(response(1)), INSIDE)
    assert states[-1].probe(INSIDE) == pytest.approx(exact, abs=5e-3)


def test_a_space_that_may_not_fall_back_names_its_error(tight):
    space, plain, response = tight
    with pytest.warns(UserWarning) as caught:
        states = list(space.evolve(0, np.linspace(0, 1, 21), fallback=False))
    named = re.search(
        r"t = 0.05 the space is off by about (\d+)%.*fallback", str(caught[0].message)
    )
    error = np.abs(plain.values(states[0].function()) - response(0.05)).max()
    assert int(named[1]) / 100 == pytest.approx(error, rel=0.3)
    assert not any(state.on_fine_mesh for state in states)


@pytest.mark.mpi
def test_a_late_jump_is_followed_on_the_fine_mesh_and_then_in_the_space(rough):
    space, plain, response = rough
    times = np.r_[0, 0.5, 1 + 2e-5 * np.arange(60)]
    boundary = left_side(lambda t: 1 if t < 1 else 2)
    states = list(space.evolve(0, times, boundary=boundary))
    for state in states[2:]:
        exact = plain.function(response(state.time) + response(state.time - 1))
        assert space.problem.relative_error(state.function(), exact) < 0.03
    assert [states[i].on_fine_mesh for i in (1, 2, -1)] == [False, True, False]
    with pytest.warns(UserWarning, match="t = 1.00002 the space is off"):
        list(space.evolve(0, times, boundary=boundary, fallback=False))


@pytest.mark.parametrize(
    "data",
    [
        {"f": 1},
        {"f": 0, "initial": 300},
        {"f": 0, "boundary": left_side(lambda t: np.sin(100 * t))},
        {"f": slg.Varying(slg.PointSource((0.4, 0.55), 100), lambda t: t % 0.01 < 0.005)},
    ],
)
def test_mild_runs_stay_in_the_space_with_few_checks(rough, data, monkeypatch):
    checks = []
    accept = Checks.accept
    monkeypatch.setattr(Checks, "accept", lambda *a: checks.append(accept(*a)))
    states = rough[0].evolve(times=np.linspace(0, 0.2, 201), **data)
    assert not any(state.on_fine_mesh for state in states)
    assert 3 <= len(checks) <= 10


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("factor", "integral"),
    [
        (lambda t: 100 * (0.52 < t < 0.53), 1),
        (lambda t: t < 0.41, 0.41),
        (lambda t: t <= 0.4 + 1e-8, 0.4 + 1e-8),
        (lambda t: np.exp(-(((t - 0.5) / 1e-3) ** 2)), 1e-3 * np.sqrt(np.pi)),
        (lambda t: t % 0.004 < 0.001, 0.25),
        (lambda t: np.sin(777 * t) ** 2, 0.5 - np.sin(1554) / 3108),
        (lambda t: max(0, t - 0.333), 0.667**2 / 2),
    ],
)
def test_a_closed_domain_stores_the_integral_of_any_factor(closed, factor, integral):
    *_, last = closed.evolve(slg.Varying(1.0, factor), np.linspace(0, 1, 11))
    assert last.probe(INSIDE) == pytest.approx(integral, rel=1e-7)


def test_a_factor_that_cannot_be_integrated_is_named(closed):
    with pytest.warns(UserWarning, match="changes thousands of times"):
        list(closed.evolve(slg.Varying(1.0, lambda t: np.sin(1e7 * t)), [0, 1]))


def test_a_factor_may_depend_on_the_states_before(closed):
    heating = [True]
    for state in closed.evolve(slg.Varying(1.0, lambda t: heating[0]), np.linspace(0, 1, 11)):
        heating[0] = bool(state.probe(INSIDE) < 0.25)
    assert state.probe(INSIDE) == pytest.approx(0.3)


@pytest.mark.parametrize("jump", [0.0, 20.0, 23.0])
@pytest.mark.parametrize("times", [np.arange(0, 70, 10), [0, 20, 20.1, 60]])
def test_the_fluxes_after_a_quench_are_those_of_a_half_space(jump, times):
    field = slg.GridField(np.full((256, 2), 1.4), [(0, 0.05), (0, 0.1)])
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, 2), field, slg.Dirichlet("xmin"))
    boundary = slg.Dirichlet("xmin", slg.Varying(50.0, lambda t: t < jump))
    for state in problem.evolve(0, times, initial=50, capacity=2e6, boundary=boundary):
        age = state.time - jump
        exact = 0.1 * 50 * np.sqrt(1.4 * 2e6 / np.pi / age) if age > 0 else 0
        assert state.flux("xmin") == pytest.approx(exact, rel=0.03 if age < 1 else 0.01, abs=1e-6)
        values = state.function().x.array
        assert values.min() > -0.01
        assert values.max() < 50.01


@pytest.mark.parametrize(
    ("f", "side"),
    [
        (0, slg.Dirichlet("xmin")),
        (0, slg.Robin("xmin", 1e4, 0)),
        (slg.PointSource((0.5, 0.5), -1), slg.Dirichlet("xmin", 50)),
    ],
)
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_both_remedies_for_an_overshoot_work(f, side, cell_type):
    def excess(subdivisions, size):
        grids = slg.TwoLevelMesh(unit_box(cell_type, 2, SELF), subdivisions)
        states = slg.Problem(grids, 1.0, side).evolve(f, size * np.arange(4), initial=50)
        values = np.array([state.function().x.array for state in states])
        return (values.max() - 50) / np.ptp(values)

    with pytest.warns(UserWarning, match="though its data end at 50") as caught:
        assert excess(4, 3e-4) > 0.02
    time, factor = re.search(r"about (\S+) to.* (\d+) times", str(caught[0].message)).groups()
    assert excess(4 * int(factor), 3e-4) < 0.01
    assert excess(4, float(time)) < 0.01


def readings(states):
    return np.array([[*state.probe([(0.05, 0.5)]), state.flux("xmin")] for state in states])


@pytest.mark.mpi
def test_the_step_errors_are_those_of_the_probes_and_fluxes(rough):
    def run(parts, **options):
        times = np.linspace(0, 8e-3, 8 * parts + 1)
        boundary = left_side(lambda t: np.sin(900 * t) + (t > 1.5e-3))
        states = rough[0].problem.evolve(0, times, boundary=boundary, **options)
        return list(states)[parts - 1 :: parts]

    states = run(1, estimate=True)
    estimates = np.abs(readings(state.step_error for state in states)).max(axis=0)
    errors = np.abs(readings(states) - readings(run(16))).max(axis=0)
    assert estimates == pytest.approx(errors, rel=0.3)
    with pytest.raises(ValueError, match="estimate=True"):
        _ = run(1)[0].step_error


@pytest.mark.mpi
def test_the_step_errors_outlast_a_change_between_the_space_and_the_fine_mesh(rough):
    space = rough[0]
    times = 3e-5 * np.arange(20)
    states = list(space.evolve(0, times, estimate=True))
    assert [states[0].on_fine_mesh, states[-1].on_fine_mesh] == [True, False]
    errors = readings(state.step_error for state in states)
    fine = readings(state.step_error for state in space.problem.evolve(0, times, estimate=True))
    assert errors[:, 0] == pytest.approx(fine[:, 0], rel=0.2, abs=1e-5)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_a_well_on_any_node_has_one_sign(cell_type):
    """Rounding gives the node's neighbours loads of either sign, which must not hide the limit."""
    grids = slg.TwoLevelMesh(unit_box(cell_type, 3, SELF), 3)
    problem = slg.Problem(grids, 1.0, slg.Dirichlet("xmin", 50))
    for i in range(2, 8):
        well = slg.PointSource((i / 9, 4 / 9), -1)
        with pytest.warns(UserWarning, match="though its data end at 50"):
            list(problem.evolve(well, [0, 1e-4], initial=50))
