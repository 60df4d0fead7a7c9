"""`Problem.evolve`, `eigenpairs` and `responses`, against plain DOLFINx and dense SciPy."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from support.builders import CELL_TYPES, SELF, dimension, random_problem, unit_box
from support.plain_fem import Plain

import dolfinx_slgfem as slg
from dolfinx_slgfem.solvers.fine import FineSolver

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIDES = {
    "held": [slg.Dirichlet("xmin", 300.0), slg.Robin("xmax", 2.0, 602.0), slg.Neumann("ymin", 3.0)],
    "closed": [],
}


def channel_problem(boundary):
    """A channel of 1e8 and a void in a random medium."""
    values = np.random.default_rng(1).uniform(1, 10, (18, 18))
    values[2:15, 5] = 1e8
    values[8:11, 10:13] = 0
    field = slg.GridField(values, [(0, 1), (0, 1)])
    return slg.Problem(slg.TwoLevelMesh.from_field(field, 6), field, boundary)


def dense(plain):
    """K and M between the free nodes, and those nodes."""
    free = plain.live if plain._closed else ~plain._fixed
    K = np.array([plain.times(column) for column in np.eye(len(free))])
    return K[np.ix_(free, free)], plain.mass.toarray()[np.ix_(free, free)], free


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_eigenvalues_are_those_of_the_dense_matrices(cell_type):
    problem = random_problem(cell_type, n=2, subdivisions=5 if dimension(cell_type) == 2 else 3)
    plain = Plain(problem)
    K, M, free = dense(plain)
    values, functions = problem.eigenpairs(6, capacity=2.0)
    assert values == pytest.approx(scipy.linalg.eigvalsh(K, 2 * M)[:6], rel=1e-8)
    vectors = np.array([plain.values(u)[free] for u in functions])
    np.testing.assert_allclose(2 * vectors @ M @ vectors.T, np.eye(6), atol=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("sides", SIDES)
def test_eigenvalues_with_a_channel_and_a_void(sides):
    problem = channel_problem(SIDES[sides])
    K, M, _ = dense(Plain(problem, SIDES[sides]))
    # The largest values of the inverse problem keep their digits at this contrast.
    exact = 1 / scipy.linalg.eigvalsh(M, K + M)[::-1][:5] - 1
    assert problem.eigenpairs(5)[0] == pytest.approx(exact, rel=1e-6, abs=1e-5)


def test_a_free_body_has_three_zero_eigenvalues():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 2, SELF), 4)
    problem = slg.Problem.elasticity(grids, 2.6, 0.3, [])
    u, v = ufl.TrialFunction(problem.function_space), ufl.TestFunction(problem.function_space)
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    forms = (2 * strains + 1.5 * ufl.div(u) * ufl.div(v)) * ufl.dx, 7 * ufl.dot(u, v) * ufl.dx
    K, M = (fem.assemble_matrix(fem.form(form)).to_dense() for form in forms)
    exact = scipy.linalg.eigvalsh(K, M)[:7]
    assert problem.eigenpairs(7, capacity=7)[0] == pytest.approx(exact, rel=1e-8, abs=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_steps_converge_to_the_matrix_exponential(sides, solver, monkeypatch):
    if solver == "multigrid":
        monkeypatch.setattr(FineSolver, "_factor_fits", lambda *_: False)
    problem = channel_problem(SIDES[sides])
    plain = Plain(problem, SIDES[sides])
    K, M, free = dense(plain)
    start = np.where(free, 300.0, plain._values)
    load = (plain.load(5.0) + plain._load - plain.times(start))[free]
    # u − start solves 2 M ẇ + K w = load, which the eigenvectors turn into scalar equations.
    inverses, vectors = scipy.linalg.eigh(2 * M, K + 2 * M)
    rates = 1 / inverses - 1
    vectors /= np.sqrt(inverses)
    exact = start.copy()
    exact[free] += vectors @ (-np.expm1(-0.1 * rates) / rates * (vectors.T @ load))

    def error(steps):
        *_, last = problem.evolve(5.0, np.linspace(0, 0.1, steps + 1), initial=300, capacity=2)
        return np.abs(plain.values(last.function()) - exact)[free].max()

    coarse, fine = error(10), error(20)
    assert fine < 1e-3 * np.abs(exact - start).max()
    assert fine < coarse / 3.5 or fine < 1e-7


@pytest.mark.mpi
def test_states_read_probes_and_fluxes_and_end_in_the_steady_solution():
    problem = channel_problem(SIDES["held"])
    plain = Plain(problem, SIDES["held"])
    exact = plain.solve(plain.load(1.0))
    *_, last = problem.evolve(1.0, [0, 1e3, 2e3, 3e3], initial=300)
    points = [(0.2, 0.7), (0.53, 0.64), (0.9, 0.1)]
    expected = problem.probe(plain.function(exact), points)
    assert np.isnan(expected[1])
    assert last.probe(points) == pytest.approx(expected, rel=1e-9, nan_ok=True)
    for side in ("xmin", "xmax", "ymin"):
        assert last.flux(side) == pytest.approx(plain.flux(exact, plain.load(1.0), side), rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("sides", SIDES)
def test_responses_are_the_plain_solutions_values(sides):
    problem = channel_problem(SIDES[sides])
    plain = Plain(problem, SIDES[sides])
    nodes = [(3 / 18, 3 / 18), (15 / 18, 9 / 18)]
    places = [np.linalg.norm(plain.x - node, axis=1).argmin() for node in nodes]
    points = [(0.2, 0.7), (0.53, 0.64), (0.9, 0.1)]
    sources, expected = [], []
    for rate in range(1, 11):
        sources.append([slg.PointSource(nodes[0], rate), slg.PointSource(nodes[1], -rate)])
        load = np.bincount(places, [rate, -rate], len(plain.x))
        expected.append(problem.probe(plain.function(plain.solve(load)), points))
    np.testing.assert_allclose(problem.responses(sources, points), expected, rtol=1e-8)
