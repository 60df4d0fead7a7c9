"""Both kinds of space for a vector unknown."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from support.builders import CELL_TYPES, dimension, distorted, error, total, unit_box

import dolfinx_slgfem as slg

CLAMPED, GRAVITY, SQUARE = [slg.Dirichlet("xmin")], (0.0, -1.0), [(0, 1), (0, 1)]
POINTS = np.random.default_rng(0).random((3, 2))


def young(x):
    return 30 + 29 * np.sin(31 * x[0] + 5 * x[2]) * np.cos(23 * x[1])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_the_local_solvers_agree(cell_type):
    d = dimension(cell_type)
    grids = slg.TwoLevelMesh(distorted(cell_type, 6 - d), 5 - d)
    conditions = [*CLAMPED, slg.Dirichlet("ymin", components=1), slg.Robin("xmax", 2.0)]
    problem = slg.Problem.elasticity(grids, young, 0.3, conditions)
    ours, check = (
        slg.build_space(problem, oversampling=1, num_modes=9, local_solver=name)
        for name in ("condensed", "submesh")
    )
    for node in range(len(grids.nodes)):
        assert ours.eigenvalues(node)[:9] == pytest.approx(check.eigenvalues(node)[:9], 1e-6, 1e-12)
    assert np.isinf(ours.eigenvalues(grids.nearest_node([0.6] * d))).sum() == 3 * d - 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(poor on its medium|num_modes=40 is too few)")
@pytest.mark.parametrize(
    ("inclusions", "poisson", "patches", "sampled"),
    [(False, 0.3, 9.0e-4, 4.6e-5), (True, 0.45, 5.4e-3, 1.9e-5)],
)
def test_a_cantilever_under_gravity(inclusions, poisson, patches, sampled):
    """The errors of an independent prototype, with 40 modes, within a factor of three."""
    rng, x = np.random.default_rng(0), (np.indices((80, 80)).T + 0.5) / 80
    values = rng.uniform(1, 100, (80, 80))
    if inclusions:
        values = np.where(np.linalg.norm(x % 0.2 - 0.1, axis=-1) < 0.05, 1e4, 1.0)
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 8), 10)
    problem = slg.Problem.elasticity(grids, slg.GridField(values, SQUARE), poisson, CLAMPED)
    assert error(slg.build_space(problem, num_modes=40), GRAVITY) < 3 * patches
    assert error(slg.build_sampled_space(problem, error=1e-4, num_modes=40), GRAVITY) < 3 * sampled


@pytest.fixture(scope="module", params=["patches", "sampled"])
def space(request):
    grids = slg.TwoLevelMesh(distorted("quadrilateral", 5), 5)
    conditions = [slg.Dirichlet("xmin", (0, 0.01)), slg.Neumann("xmax", (0.5, 0))]
    build = slg.build_space if request.param == "patches" else slg.build_sampled_space
    return build(slg.Problem.elasticity(grids, young, 0.3, conditions))


@pytest.mark.mpi
def test_solves_estimates_and_forces(space):
    problem, f = space.problem, [GRAVITY, slg.PointSource((0.7, 0.4), (0.1, 0.2))]
    u, exact = space.solve_many([GRAVITY, f])[1], problem.solve_fine(f)
    assert (true := problem.relative_error(u, exact)) < 1e-2
    assert space.estimate_error(u, f) == pytest.approx(true, rel=0.1)
    assert np.linalg.norm(space.error_indicators(u, f)) == pytest.approx(true, rel=0.1)
    assert problem.relative_error(space.solve(f, rtol=1e-8), exact) < 1e-8
    assert space.flux(u, "xmin", f) == pytest.approx([0.6, -0.8], rel=1e-8)
    other = [slg.Dirichlet("xmin"), slg.Neumann("xmax", (0, 2))]
    assert error(space, 0, boundary=other) < 1e-2


@pytest.mark.mpi
def test_responses_and_reduced_forms(space):
    problem, V = space.problem, space.problem.function_space
    f = fem.Function(fem.functionspace(problem.grids.coarse, ("DG", 0, (2,))))
    f.interpolate(lambda x: (x[1], 1 - x[0]))
    expected = np.array([problem.probe(space.solve(source), POINTS) for source in (f, GRAVITY)])
    assert space.responses([f, GRAVITY], POINTS) == pytest.approx(expected, rel=1e-6)

    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    matrix, c = space.reduce(ufl.dot(u, v) * ufl.dx), np.cos(np.arange(space.dimension))
    x, y = matrix.createVecs()
    x.array[:] = c[slice(*x.getOwnershipRange())]
    matrix.mult(x, y)
    w = space.expand(c)
    assert x.dot(y) == pytest.approx(total(fem.assemble_scalar(fem.form(ufl.dot(w, w) * ufl.dx))))
    assert space.probe(c, POINTS) == pytest.approx(problem.probe(w, POINTS))
    assert problem.energy(space.basis_function(14, 4)) == pytest.approx(1, rel=1e-4)
    assert space.patch(14).snapshots[0].ufl_shape == (2,)


@pytest.mark.mpi
def test_saving_truncating_and_updating(space, common_path):
    problem = space.problem
    space.save(common_path / "space.h5")
    again = slg.load_space(common_path / "space.h5")
    assert again.responses([GRAVITY], POINTS) == pytest.approx(space.responses([GRAVITY], POINTS))
    assert error(space, GRAVITY) < error(space.truncated(8), GRAVITY) < 0.2
    softer = slg.Problem.elasticity(
        problem.grids, young, lambda x: 0.3 - 0.2 * (x[0] > 0.9), CLAMPED
    )
    assert error(space.updated(softer), GRAVITY) < 1e-2
    with pytest.raises(ValueError, match="unknown of the same shape"):
        space.updated(slg.Problem(problem.grids, 1.0))


def test_the_preconditioner_serves_a_users_solver(space):
    V = space.problem.function_space
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    strain = ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + 0.75 * ufl.div(u) * ufl.div(v)
    bcs = [fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)]
    options = {"ksp_type": "cg", "pc_type": "python", "ksp_rtol": 1e-10}
    a = space.problem.coefficient / 1.3 * strain * ufl.dx
    users = LinearProblem(
        a, -v[1] * ufl.dx, bcs=bcs, petsc_options=options, petsc_options_prefix="v_"
    )
    users.solver.getPC().setPythonContext(space.preconditioner())
    expected = space.problem.solve_fine(GRAVITY, boundary=CLAMPED)
    assert space.problem.relative_error(users.solve(), expected) < 1e-8
    assert users.solver.getIterationNumber() <= 25
