"""The balance, the wells' matrix, stresses and tortuosity, against plain DOLFINx and formulas."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.plain_fem import Plain

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIDES = [slg.Dirichlet("xmin", 300.0), slg.Robin("xmax", 2.0, 602.0), slg.Neumann("ymin", 3.0)]
SQUARE = [(0, 1), (0, 1)]
PLACES = [(3 / 18, 4 / 18), (14 / 18, 6 / 18), (0.5, 16 / 18), (5 / 18, 0.5)]
VOID = (9.5 / 18, 11.5 / 18)


def holed(boundary, reaction=0):
    values = np.random.default_rng(1).uniform(1, 100, (18, 18))
    values[8:11, 10:13] = 0
    field = slg.GridField(values, SQUARE)
    return slg.Problem(slg.TwoLevelMesh.from_field(field, 6), field, boundary, reaction)


@pytest.mark.mpi
def test_the_balance_and_the_estimate_of_a_problem():
    problem = holed(SIDES, reaction=0.5)
    plain = Plain(problem, SIDES, reaction=0.5)
    load = plain.load(7.0)
    exact = plain.solve(load)
    u = problem.solve_fine(7.0)
    terms = problem.balance(u, 7.0)
    assert terms["sources"] == pytest.approx(7 * (1 - 9 / 18**2))
    assert terms["reaction"] == pytest.approx(float(0.5 * (plain.mass @ exact).sum()))
    assert terms["outflow"] == pytest.approx(sum(plain.flux(exact, load, s.where) for s in SIDES))
    assert problem.estimate_error(u, 7.0) < 1e-9


def test_the_estimate_of_a_problem_finds_another_source():
    problem = holed(None)
    assert problem.estimate_error(problem.solve_fine(1.1), 1.0) == pytest.approx(0.1, rel=0.1)


@pytest.mark.mpi
@pytest.mark.parametrize("closed", [False, True])
def test_the_well_matrix_ignores_boundary_values_and_knows_its_error(closed):
    problem = holed([slg.Neumann("ymin", 3.0)] if closed else SIDES)
    plain = Plain(problem, [] if closed else [slg.Dirichlet("xmin", 0), slg.Robin("xmax", 2.0)])
    nodes = [np.linalg.norm(plain.x - x, axis=1).argmin() for x in PLACES]
    sink = closed * plain.load(1.0) / plain.load(1.0).sum()
    loads = 2 * (np.eye(len(sink))[nodes] - sink)
    exact = np.array([plain.solve(load)[nodes] for load in loads], dtype=float)
    wells = [slg.PointSource(x, 2.0) for x in PLACES]
    matrix, error = problem.well_matrix(wells, PLACES)
    assert error is None
    np.testing.assert_allclose(matrix, exact, atol=1e-6 * exact.max())

    space = slg.build_sampled_space(problem, error=1e-2)
    matrix, error = space.well_matrix(iter(wells), [*PLACES, VOID])
    assert np.isnan(matrix[:, -1]).all()
    checked = [0, 1, 3]
    true = np.abs(matrix[:, :-1] - exact)[checked].max() / np.abs(exact[checked]).max()
    assert error == pytest.approx(true, abs=1e-6)
    matrix, error = space.well_matrix(wells, PLACES, rtol=1e-9)
    np.testing.assert_allclose(matrix, exact, atol=1e-8 * exact.max())


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["strain", "stress", "solid"])
def test_stresses_follow_hookes_law(kind):
    d = 3 if kind == "solid" else 2
    field = slg.GridField(np.random.default_rng(0).uniform(1, 9, (4,) * d), [(0, 1)] * d)
    grids = slg.TwoLevelMesh.from_field(field, 2)
    body = slg.Problem.elasticity(grids, field, 0.3, plane="strain" if d == 3 else kind)
    force = (1.0, -2.0, 0.5)[:d]
    u = body.solve_fine(force)
    strain = ufl.sym(ufl.grad(u))
    rows = [[strain[i, j] if max(i, j) < d else 0 for j in range(3)] for i in range(3)]
    if kind == "stress":
        rows[2][2] = -0.3 / 0.7 * ufl.tr(strain)
    strain = ufl.as_matrix(rows)
    sigma = body.coefficient / 1.3 * (strain + 0.3 / 0.4 * ufl.tr(strain) * ufl.Identity(3))
    mises = ufl.sqrt(1.5 * ufl.inner(ufl.dev(sigma), ufl.dev(sigma)))
    for ours, formula in ((body.stress(u), sigma), (body.von_mises_stress(u), mises)):
        exact = fem.Function(ours.function_space)
        exact.interpolate(fem.Expression(formula, ours.function_space.element.interpolation_points))
        np.testing.assert_allclose(ours.x.array, exact.x.array, atol=1e-12)
    terms = body.balance(u, force)
    np.testing.assert_allclose([terms["sources"], terms["outflow"]], [force, force], rtol=1e-7)


def test_an_island_counts_in_the_tortuosity_factor():
    values = np.zeros((12, 8))
    values[:, :2] = 3
    values[5:7, 5:7] = 3
    factors = slg.tortuosity_factor(slg.GridField(values, SQUARE))
    np.testing.assert_allclose(factors, [[28 / 24, np.inf]] * 2, rtol=1e-6)


def test_what_does_not_apply_is_refused():
    problem = holed(None)
    with pytest.raises(ValueError, match="take flux_field"):
        problem.stress(problem.solve_fine(1))
    with pytest.raises(ValueError, match="each well must be"):
        problem.well_matrix([1.0], PLACES)
    with pytest.raises(ValueError, match="one value besides its voids"):
        slg.tortuosity_factor(slg.GridField([[1, 0], [2, 0]], SQUARE))
    own = slg.Problem.from_form(
        problem.grids, lambda u, v, _: ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, {"poisson": 1}
    )
    with pytest.raises(ValueError, match="no known reaction"):
        own.balance(own.solve_fine(1), 1)
    with pytest.raises(ValueError, match="take flux_field"):
        own.stress(own.solve_fine(1))
