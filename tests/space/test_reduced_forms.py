"""`reduce`, `solver` and `flux` where they could disagree with `solve`."""

import numpy as np
import pytest
import scipy.sparse.linalg
import ufl
from dolfinx import fem
from support.builders import SELF, WORLD, unit_box
from support.plain_fem import Plain

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = [(0, 1), (0, 1)]
DROP = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0)]


def rough_problem(size=24, boundary=None, pores=False, comm=WORLD):
    values = np.random.default_rng(0).uniform(1, 100, (size, size)) / 40
    if pores:
        values[(np.indices(values.shape) % 4 < 2).all(axis=0)] = 0
    field = slg.GridField(values, SQUARE)
    return slg.Problem(slg.TwoLevelMesh.from_field(field, 6, comm=comm), field, boundary)


def symbols(problem):
    V = problem.function_space
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return u, v, problem.coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


def solved(space, a, L):
    return space.expand(space.solver(space.reduce(a)).solve(space.reduce(L)))


@pytest.mark.mpi
def test_voids_count_in_no_integral():
    sides = [slg.Dirichlet("xmax")]
    problem = rough_problem(boundary=sides, pores=True)
    u, v, a = symbols(problem)
    w = solved(slg.build_space(problem, num_modes=40, degree=1), a + 3 * u * v * ufl.dx, v * ufl.dx)
    plain = Plain(problem, sides, reaction=3.0)
    assert plain.error(w, plain.solve(plain.load(1.0))) < 1e-3


def test_voids_have_no_facets():
    problem = rough_problem(boundary=[], pores=True, comm=SELF)
    space = slg.build_sampled_space(problem)
    u, v, _ = symbols(problem)
    one = space.solver(space.reduce(u * v * ufl.dx)).solve(space.reduce(v * ufl.dx))
    assert one.dot(space.reduce(v * ufl.dx)) == pytest.approx(3 / 4)
    assert one.dot(space.reduce(v * ufl.ds)) == pytest.approx(3)  # half of two sides is void
    solid = (np.indices((24, 24)) % 4 >= 2).any(axis=0)
    shared = (solid[1:] & solid[:-1]).sum() + (solid[:, 1:] & solid[:, :-1]).sum()
    assert one.dot(space.reduce(ufl.avg(v) * ufl.dS)) == pytest.approx(shared / 24)


@pytest.mark.mpi
@pytest.mark.parametrize("build", [slg.build_space, slg.build_sampled_space])
@pytest.mark.parametrize("scale", [1e-12, 1.0])
def test_a_closed_domain_has_the_level_of_solve_and_needs_a_balance(build, scale):
    problem = rough_problem(48, [])
    space = build(problem, degree=1)
    u, v, a = symbols(problem)
    x = ufl.SpatialCoordinate(problem.grids.fine)
    units = fem.Constant(problem.grids.fine, scale)
    w = solved(space, units * a, units * (x[0] - 0.5) * v * ufl.dx)
    points = [(1, 0.5), (0.2, 0.3)]
    exact = problem.probe(problem.solve_fine(x[0] - 0.5), points)
    assert problem.probe(w, points) == pytest.approx(exact, rel=1e-4)
    for f in (x[0] ** 0, x[0] - 0.49):
        with pytest.raises(ValueError, match="must balance"):
            solved(space, units * a, f * v * ufl.dx)
    # A mass term fixes the level, however unbalanced the load is.
    w = solved(space, units * (a + u * v * ufl.dx), units * 2 * v * ufl.dx)
    assert problem.probe(w, points) == pytest.approx(2, rel=1e-4)


def test_a_free_body_keeps_no_rigid_motion():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 3, SELF), 4)
    problem = slg.Problem.elasticity(grids, 2.6, 0.3, [])
    space = slg.build_sampled_space(problem, degree=1)
    u, v = ufl.TrialFunction(problem.function_space), ufl.TestFunction(problem.function_space)
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    a = (2 * strains + 1.5 * ufl.div(u) * ufl.div(v)) * ufl.dx
    x = ufl.SpatialCoordinate(grids.fine)
    f = ufl.as_vector([x[0] - 0.5, 0])
    w = solved(space, a, ufl.dot(f, v) * ufl.dx)
    assert problem.relative_error(w, problem.solve_fine(f), "l2") < 1e-3
    with pytest.raises(ValueError, match="must balance"):
        solved(space, a, (x[1] - 0.5) * v[0] * ufl.dx)  # a moment alone


def test_a_solution_is_refined_until_its_residual_is_small():
    """The space is all of V, with many dependent modes."""
    problem = rough_problem(comm=SELF)
    space = slg.build_space(problem, num_modes=60, degree=1)
    u, v, a = symbols(problem)
    a += 1e4 * u.dx(0) * v * ufl.dx
    x = problem.function_space.tabulate_dof_coordinates()[:, :2]
    free = (abs(x - 0.5) < 0.499).all(axis=1)
    matrix = fem.assemble_matrix(fem.form(a)).to_scipy().tocsc()[free][:, free]
    load = fem.assemble_vector(fem.form(v * ufl.dx)).array[free]
    exact = scipy.sparse.linalg.spsolve(matrix, load)
    error = solved(space, a, v * ufl.dx).x.array[free] - exact
    assert np.linalg.norm(error) < 1e-9 * np.linalg.norm(exact)


def test_a_system_without_a_solution_is_an_error():
    """The form holds no level, though the space's own problem does."""
    field = slg.GridField(np.ones((12, 12)), SQUARE)
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, 4, comm=SELF), field, [], reaction=1)
    _, v, a = symbols(problem)
    with pytest.raises(RuntimeError, match="residual stays"):
        solved(slg.build_sampled_space(problem), a, v * ufl.dx)


@pytest.mark.mpi
def test_a_flux_warns_of_a_function_that_solves_something_else():
    problem = rough_problem(boundary=DROP)
    space = slg.build_sampled_space(problem)
    other = slg.Problem(problem.grids, lambda x: 1 + 4 * x[0], DROP)
    for u in (other.solve_fine(0), space.solve(5.0)):
        with pytest.warns(UserWarning, match="off the solution of this space's problem"):
            space.flux(u, "xmax")
    for f in (5.0, slg.PointSource((0.4, 0.6), 3.0)):
        exact = problem.flux(problem.solve_fine(f), "xmax", f)
        assert space.flux(space.solve(f), "xmax", f) == pytest.approx(exact, rel=1e-8)


def with_exchange(u, v, data):
    return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + data["alpha"] * ufl.inner(u, v) * ufl.ds


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", [[], [slg.Dirichlet("xmin", 2.0), slg.Neumann("ymax", 1.0)]])
def test_a_forms_own_ds_term_lets_its_flux_out(boundary):
    grids = slg.TwoLevelMesh(unit_box("triangle", 3), 4)
    problem = slg.Problem.from_form(grids, with_exchange, {"alpha": 3.0}, boundary=boundary)
    u = problem.solve_fine(1.0)
    fluxes = [problem.flux(u, side, 1.0) for side in ("xmin", "xmax", "ymin", "ymax")]
    assert sum(fluxes) == pytest.approx(1)
    robin = [slg.Robin("xmax", 3.0), slg.Robin("ymin", 3.0)]
    robin += [boundary[0], slg.Robin("ymax", 3.0, 1.0)] if boundary else []
    robin += [] if boundary else [slg.Robin("xmin", 3.0), slg.Robin("ymax", 3.0)]
    plain = Plain(slg.Problem(grids, 1.0, robin), robin)
    exact = plain.solve(plain.load(1.0))
    expected = [plain.flux(exact, plain.load(1.0), s) for s in ("xmin", "xmax", "ymin", "ymax")]
    assert fluxes == pytest.approx(expected, rel=1e-9)
    space = slg.build_sampled_space(problem)
    assert space.flux(space.solve(1.0), "xmax", 1.0) == pytest.approx(expected[1], rel=1e-8)
