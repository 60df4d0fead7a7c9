"""Time steps, against exact solutions and against plain DOLFINx on the fine mesh."""

from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.special
import ufl
from dolfinx import fem
from support.builders import CELL_TYPES, SELF, dimension, random_field, random_problem, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.space.cells import projection

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BUILDERS = [slg.build_space, slg.build_sampled_space]
FINE_PATCHES = partial(slg.build_space, degree=1)
FINE_SAMPLES = partial(slg.build_sampled_space, degree=1)
POINTS = [(0.31, 0.42), (0.5, 0.5), (0.8, 0.23)]


def interpolated(problem, values):
    u = fem.Function(problem.function_space)
    u.interpolate(values)
    return u


def wave(x):
    return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])


@pytest.fixture(scope="module")
def plain():
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 6), 8), 1.0)
    return slg.build_sampled_space(problem)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_an_eigenfunction_decays_at_its_rate(cell_type):
    d = dimension(cell_type)
    grids = slg.TwoLevelMesh(unit_box(cell_type, 4 if d == 2 else 3), 8 if d == 2 else 4)
    problem = slg.Problem(grids, 3.0, [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")], reaction=2.0)
    space = slg.build_sampled_space(problem, error=1e-2)
    times = np.linspace(1, 1.1, 11)
    states = list(space.evolve(0, times, initial=lambda x: np.sin(np.pi * x[0]), capacity=4))
    assert [state.time for state in states] == list(times[1:])
    decay = np.exp(-(3 * np.pi**2 + 2) / 4 * (times[1:] - 1))
    tolerance = 1e-3 if d == 2 else 1e-2
    assert [s.probe([0.5] * d)[0] for s in states] == pytest.approx(decay, rel=tolerance)
    assert [s.flux("xmin") for s in states] == pytest.approx(3 * np.pi * decay, rel=tolerance)


def test_the_scheme_has_second_order_and_damps_what_is_stiff(plain):
    def end(steps):
        f = slg.Varying(wave, lambda t: np.cos(30 * t))
        sides = slg.Dirichlet(lambda x: x[0] > -1, slg.Varying(0.01, lambda t: np.sin(20 * t)))
        *_, last = plain.evolve(f, np.linspace(0, 0.2, steps + 1), boundary=sides)
        return last.probe(POINTS)

    a, b, c = map(end, (16, 32, 64))
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) == pytest.approx(2, abs=0.15)
    (state,) = plain.evolve(1.0, [0, 1e9], initial=5)
    assert plain.problem.relative_error(state.function(), plain.problem.solve_fine(1.0)) < 1e-3


@pytest.mark.parametrize("build", BUILDERS)
def test_the_drawdown_of_theis_and_the_recovery(build):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 8), 24)
    space, T, S, stop = build(slg.Problem(grids, 2.0, [])), 2.0, 3.0, 0.005
    well = slg.Varying(slg.PointSource((0.5, 0.5), -7.0), lambda t: t < stop)
    r, times = np.array([0.04, 0.08]), np.linspace(0, 2 * stop, 41)

    def theis(t):
        return 7 / (4 * np.pi * T) * scipy.special.exp1(r**2 * S / (4 * T * t)) if t > 0 else 0

    states = list(space.evolve(well, times, initial=3000, capacity=S))
    for state in (states[9], states[19], states[29], states[39]):
        drawdown = 3000 - state.probe(np.column_stack([0.5 + 0.6 * r, 0.5 + 0.8 * r]))
        expected = theis(state.time) - theis(state.time - stop)
        assert drawdown == pytest.approx(expected, abs=2e-3 * theis(stop)[0])
    lost = fem.assemble_scalar(fem.form(S * (3000 - states[-1].function()) * ufl.dx))
    assert lost == pytest.approx(7 * stop, rel=1e-7)


def fine_steps(problem, K, M, load, values, times, u):
    """By the same scheme; `values(t)` is NaN at the free nodes. Returns u and its residual."""
    K, M = (fem.assemble_matrix(fem.form(form)).to_scipy().tocsr() for form in (K, M))
    free = np.isnan(values(0))
    gamma = 1 - 0.5**0.5

    @cache
    def solver(h):
        return scipy.sparse.linalg.factorized((K + M / h)[free][:, free].tocsc())

    def mean_load(start, end):
        places, weights = np.polynomial.legendre.leggauss(4)
        return weights / 2 @ [load(start + (end - start) * (1 + s) / 2) for s in places]

    def stage(known, t, load, h):
        x = np.nan_to_num(values(t))
        x[free] = solver(round(h, 15))((load + M @ (known - x) / h - K @ x)[free])
        return x

    # The first two steps are taken in quarters, and the first of these by Euler steps.
    for t, end in pairwise([*np.linspace(times[0], times[2], 9), *times[3:]]):
        h = gamma * (end - t)
        inner = (mean_load(t, end) - gamma * load(end)) / (1 - gamma)
        first = stage(u, t + h, inner, h)
        known = u + (1 - gamma) / gamma * (first - u)
        if t == times[0]:
            second = stage(first, t + 2 * h, inner, h)
            known = second + (1 / gamma - 3) * (stage(second, t + 3 * h, inner, h) - second)
        u = stage(known, end, load(end), h)
    function = fem.Function(problem.function_space)
    function.x.array[:] = u
    return function, load(end) - K @ u - M @ (u - known) / h


def rough(contrast, voids):
    values = np.random.default_rng(1).uniform(1, 100, (48, 48))
    values[6:40, 14] *= contrast
    values[30:35, 28:41] *= not voids
    return slg.GridField(values, [(0, 1)] * 2)


@pytest.mark.parametrize(
    ("build", "cell_type", "contrast", "voids"),
    [
        (FINE_PATCHES, "quadrilateral", 1, True),
        (FINE_SAMPLES, "triangle", 1, True),
        (FINE_SAMPLES, "quadrilateral", 1e8, False),
    ],
)
def test_a_rough_medium_with_wells_follows_plain_dolfinx(build, cell_type, contrast, voids):
    def conditions(value, flux):
        return [slg.Dirichlet("xmin", value), slg.Neumann("ymin", flux), slg.Robin("xmax", 20, 20)]

    def rate(t):
        return 1 + np.sin(300 * t)

    def capacity(x):
        return 2 + np.sin(40 * x[0] * x[1])

    grids = slg.TwoLevelMesh(unit_box(cell_type, 6, SELF), 8)
    problem = slg.Problem(grids, rough(contrast, voids), conditions(0, 0), reaction=5.0)
    wells = [slg.PointSource((1 / 3, 0.5), 30.0), slg.PointSource((0.75, 0.25), -20.0)]
    boundary = conditions([1, slg.Varying(lambda x: x[1], rate)], slg.Varying(40, np.cos))
    times = np.linspace(0, 0.02, 21)
    *_, state = build(problem).evolve(
        [50, slg.Varying(wells[0], rate), wells[1]],
        times,
        initial=wave,
        capacity=capacity,
        boundary=boundary,
    )

    V, A = problem.function_space, problem.coefficient
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), V.tabulate_dof_coordinates().T
    X, c = ufl.SpatialCoordinate(grids.fine), fem.Function(A.function_space)
    c.interpolate(capacity)
    solid, right, bottom = (ufl.conditional(b, 1, 0) for b in (A > 0, X[0] > 1 - 1e-9, X[1] < 1e-9))
    K = (A * ufl.dot(ufl.grad(u), ufl.grad(v)) + 5 * solid * u * v) * ufl.dx
    K += 20 * right * u * v * ufl.ds
    volume, robin, inflow = (
        fem.assemble_vector(fem.form(form)).array
        for form in (solid * v * ufl.dx, 20 * right * v * ufl.ds, 40 * bottom * v * ufl.ds)
    )
    first, second = (w.rate * np.isclose(x[:2].T, w.x).all(axis=1) for w in wells)
    fine, residual = fine_steps(
        problem,
        K,
        solid * c * u * v * ufl.dx,
        lambda t: 50 * volume + robin + np.cos(t) * inflow + rate(t) * first + second,
        lambda t: np.where(x[0] < 1e-9, 1 + x[1] * rate(t), np.where(volume > 0, np.nan, 0)),
        times,
        wave(x),
    )
    assert problem.relative_error(state.function(), fine) < 2e-3
    assert state.probe(POINTS) == pytest.approx(problem.probe(fine, POINTS), rel=3e-4)
    assert np.isnan(state.probe((0.68, 0.7))[0]) == voids
    assert state.flux("xmin") == pytest.approx(residual[x[0] < 1e-9].sum(), rel=1e-3)
    assert state.flux("ymin") == pytest.approx(-40 * np.cos(0.02))
    assert state.flux("xmax") == pytest.approx(robin @ (fine.x.array - 1), rel=1e-3)


def test_a_form_for_a_vector_follows_plain_dolfinx():
    def form(u, v, data):
        coupling = 30 * (u[0] - u[1]) * (v[0] - v[1])
        return (data["k"] * ufl.inner(ufl.grad(u), ufl.grad(v)) + coupling) * ufl.dx

    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4, SELF), 6)
    problem = slg.Problem.from_form(grids, form, {"k": random_field(24, 2)}, shape=(2,))
    f = [(5.0, 0.0), slg.Varying(slg.PointSource((0.5, 0.25), (0, 3)), lambda t: 100 * t)]
    times = np.linspace(0, 0.01, 6)
    *_, state = slg.build_sampled_space(problem).evolve(f, times, capacity=2)
    V = problem.function_space
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), V.tabulate_dof_coordinates()[:, :2]
    body = fem.assemble_vector(fem.form(5 * v[0] * ufl.dx)).array
    well = np.outer(np.isclose(x, (0.5, 0.25)).all(axis=1), [0, 3]).ravel()
    values = np.where(np.abs(x - 0.5).max(axis=1) > 0.499, 0, np.nan).repeat(2)
    K, M = form(u, v, {"k": problem.coefficient}), 2 * ufl.inner(u, v) * ufl.dx
    fine, residual = fine_steps(
        problem, K, M, lambda t: body + 100 * t * well, lambda t: values, times, 0 * body
    )
    assert problem.relative_error(state.function(), fine) < 1e-3
    assert state.probe(POINTS) == pytest.approx(problem.probe(fine, POINTS), rel=1e-3)
    assert state.flux(lambda x: x[0] > -1) == pytest.approx(
        residual.reshape(-1, 2).sum(axis=0), rel=1e-3
    )


@pytest.mark.mpi
@pytest.mark.parametrize("build", BUILDERS)
def test_neither_ranks_nor_an_offset_matter(build):
    def run(offset, **comm):
        sides = [slg.Dirichlet("xmin", offset), slg.Robin("xmax", 9.0, 9.0 * offset)]
        space = build(random_problem(boundary=sides, **comm))
        sides[0] = slg.Dirichlet("xmin", slg.Varying(1, lambda t: offset + t))
        f = slg.Varying(slg.LineSource((0.2, 0.3), (0.7, 0.6), 1.0), np.cos)
        *_, state = space.evolve(f, np.linspace(0, 0.01, 5), initial=offset, boundary=sides)
        values = space.problem.probe(state.function(), POINTS)
        assert state.probe(POINTS) == pytest.approx(values, rel=1e-12)
        return [*values - offset, state.flux("xmin")]

    assert run(300.0) == pytest.approx(run(0.0, comm=SELF), rel=1e-4)


@pytest.mark.parametrize("build", BUILDERS)
def test_a_closed_domain_stores_all_even_in_huge_steps_at_high_contrast(build):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4), 12)
    space = build(slg.Problem(grids, rough(1e8, False), []))
    halves = slg.GridField([[300.0], [302.0]], [(0, 1)] * 2)
    for state in space.evolve(2.0, [0, 1, 2, 1e3, 1e6], initial=halves):
        assert state.probe(POINTS) - 2 * state.time == pytest.approx(
            301, abs=0.03 / state.time + 1e-6
        )


def test_each_step_size_is_factored_once(plain, monkeypatch):
    made, original = [], projection.CoarseSolver
    monkeypatch.setattr(projection, "CoarseSolver", lambda *a: made.append(1) or original(*a))
    times = 1000 + np.cumsum([0, *[0.04, 0.01] * 10])  # the first is taken in quarters
    assert len(list(plain.evolve(1.0, times))) == 20
    assert len(made) == 2


def test_poor_patches_warn():
    problem = slg.Problem(
        slg.TwoLevelMesh(unit_box("quadrilateral", 6), 6), (1e4, 1.0), slg.Dirichlet("ymin")
    )
    with pytest.warns(UserWarning, match="poor on its medium"):
        slg.build_space(problem, oversampling=1, num_modes=4).evolve(1, [0, 1])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0]}, "the start and one or more later times"),
        ({"times": [0, 2, 1]}, "must increase, but 1 follows 2"),
        ({"times": [0, np.inf]}, "all finite"),
        ({"capacity": lambda x: x[0] - 0.1}, "capacity is negative at"),
        ({"capacity": 0}, "capacity is zero everywhere"),
        ({"capacity": (1, 2)}, "capacity must be a scalar"),
        ({"initial": np.nan}, "initial is not finite"),
        ({"f": slg.Varying(1, 2)}, "factor must be a function of t"),
        ({"f": slg.Varying(1, lambda t: np.nan if t > 1 else 1)}, "at t = 1 it returns nan"),
        ({"boundary": [slg.Dirichlet("xmin", slg.Varying(1, abs))]}, "may change only values"),
        ({"boundary": ["xmin"]}, "must be a Dirichlet, Neumann or Robin"),
    ],
)
def test_bad_input_is_refused(plain, change, message):
    with pytest.raises(ValueError, match=message):
        list(plain.evolve(**{"f": 1, "times": [0, 1, 2]} | change))


def test_a_steady_solve_refuses_a_varying_source(plain):
    with pytest.raises(ValueError, match=r"give it to space\.evolve"):
        plain.solve([1, slg.Varying(1, abs)])
