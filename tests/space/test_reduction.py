"""The space as a building block: reduced forms, their solves, and the preconditioner."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from petsc4py import PETSc
from support.builders import distorted, random_problem, rough_tensor, total

import dolfinx_slgfem as slg

POINTS = np.random.default_rng(0).random((5, 2))


@pytest.fixture(scope="module")
def space():
    return slg.build_space(random_problem(n=6, subdivisions=6), num_modes=14)


def forms(problem):
    u, v = ufl.TrialFunction(problem.function_space), ufl.TestFunction(problem.function_space)
    return u, v, problem.coefficient * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, u * v * ufl.dx


def check_reduction(space, form, u, v):
    matrix = space.reduce(form)
    c, d = np.random.default_rng(0).standard_normal((2, space.dimension))
    x, y = matrix.createVecs()
    rows = slice(*x.getOwnershipRange())
    x.array[:] = c[rows]
    matrix.mult(x, y)
    expected = fem.form(ufl.replace(form, {u: space.expand(c), v: space.expand(d)}))
    assert total(y.array @ d[rows]) == pytest.approx(
        total(fem.assemble_scalar(expected)), rel=1e-10
    )
    load = space.reduce(ufl.replace(form, {u: space.expand(x)}))
    assert (load - y).norm() < 1e-11 * y.norm()


@pytest.mark.mpi
def test_any_form_is_reduced(space):
    u, v, stiffness, _ = forms(space.problem)
    check_reduction(space, stiffness + 50 * u.dx(0) * v * ufl.dx + u.dx(1) * v.dx(0) * ufl.ds, u, v)


def test_forms_on_inner_facets_are_reduced(space):
    u, v, _, mass = forms(space.problem)
    check_reduction(space, mass + ufl.dot(ufl.jump(ufl.grad(u)), ufl.grad(v)("+")) * ufl.dS, u, v)


@pytest.mark.mpi
@pytest.mark.parametrize("modes", [14, 36], ids=["independent", "dependent"])
@pytest.mark.parametrize("velocity", [0.0, 30.0])
def test_reduced_systems_give_the_fine_solution(modes, velocity):
    problem = random_problem(n=6, subdivisions=3 if modes == 36 else 6)
    space, V = slg.build_space(problem, num_modes=modes), problem.function_space
    u, v, stiffness, mass = forms(problem)
    a = stiffness + 100 * mass + fem.Constant(V.mesh, velocity) * u.dx(0) * v * ufl.dx
    coefficients = space.solver(space.reduce(a)).solve(space.reduce(v * ufl.dx))
    edge = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.abs(x[:2] - 0.5).max(0), 0.5))
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    bcs = [fem.dirichletbc(0.0, edge, V)]
    fine = LinearProblem(a, v * ufl.dx, bcs=bcs, petsc_options=options, petsc_options_prefix="a_")
    solution = space.expand(coefficients)
    assert problem.relative_error(solution, fine.solve()) < (1e-6 if modes == 36 else 1e-2)
    assert space.probe(coefficients, POINTS) == pytest.approx(problem.probe(solution, POINTS))


@pytest.mark.parametrize(("subdivisions", "modes", "limit"), [(6, 20, 1e-3), (3, 36, 1e-9)])
def test_the_lowest_eigenvalues_match_the_fine_ones(subdivisions, modes, limit):
    problem = random_problem(n=6, subdivisions=subdivisions)
    space = slg.build_space(problem, num_modes=modes)
    assert (space.dimension > (6 * subdivisions - 1) ** 2) == (modes == 36)
    stiffness, mass = forms(problem)[2:]
    x = problem.function_space.tabulate_dof_coordinates()
    free = np.ix_(*[np.abs(x[:, :2] - 0.5).max(axis=1) < 0.499] * 2)
    K, M = (fem.assemble_matrix(fem.form(a)).to_dense()[free] for a in (stiffness, mass))
    expected = scipy.linalg.eigh(K, M, eigvals_only=True, subset_by_index=(0, 3))

    # Subspace iteration finds the largest μ = 1/λ of Mx = μKx, where dependent modes give μ = 0.
    K, M = space.reduce(stiffness), space.reduce(mass)
    solver, vectors = space.solver(K), [K.createVecRight() for _ in range(10)]
    for vector, values in zip(
        vectors, np.random.default_rng(0).normal(size=(10, space.dimension)), strict=True
    ):
        vector.array[:] = values
    for _ in range(25):
        vectors = [solver.solve(M @ vector) for vector in vectors]
        k, m = ([[(A @ a).dot(b) for b in vectors] for a in vectors] for A in (K, M))
        values, rotation = scipy.linalg.eigh(k, m)
        block = rotation.T @ np.array([vector.array for vector in vectors])
        for vector, row in zip(vectors, block, strict=True):
            vector.array[:] = row
    assert values[:4] == pytest.approx(expected, rel=limit)


@pytest.mark.mpi
def test_the_preconditioner_serves_a_users_solver(space):
    problem, V = space.problem, space.problem.function_space
    _, v, stiffness, _ = forms(problem)
    edge = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.abs(x[:2] - 0.5).max(0), 0.5))
    options = {"ksp_type": "cg", "pc_type": "python", "ksp_rtol": 1e-11}
    bcs = [fem.dirichletbc(0.01, edge, V)]
    users = LinearProblem(
        stiffness, v * ufl.dx, bcs=bcs, petsc_options=options, petsc_options_prefix="b_"
    )
    users.solver.getPC().setPythonContext(space.preconditioner())
    expected = problem.solve_fine(1.0, boundary=[slg.Dirichlet(lambda x: True, 0.01)])
    assert problem.relative_error(users.solve(), expected) < 1e-9
    assert users.solver.getIterationNumber() <= 20


@pytest.mark.mpi
@pytest.mark.parametrize(("degree", "count"), [(0, 8), (1, 3)])
def test_responses_are_the_probed_solutions(degree, count):
    grids = slg.TwoLevelMesh(distorted("quadrilateral", 4), 5)
    problem = slg.Problem(grids, rough_tensor(2), [slg.Dirichlet("xmin", lambda x: 0.01 * x[1])])
    space, Q = (
        slg.build_space(problem, num_modes=8),
        fem.functionspace(grids.coarse, ("DG", degree)),
    )
    sources = [fem.Function(Q) for _ in range(count)]
    for k, source in enumerate(sources):
        source.interpolate(lambda x, k=k: np.sin(k * x[0] + 5 * x[1]))
    expected = np.array([problem.probe(space.solve(f), POINTS) for f in [*sources, 1.0]])
    assert space.responses(sources, POINTS) == pytest.approx(expected[:-1], rel=1e-8)
    assert space.responses([*sources, 1.0], POINTS) == pytest.approx(expected, rel=1e-8)


@pytest.mark.mpi
def test_bad_forms_and_coefficients_are_refused(space):
    with pytest.raises(ValueError, match="linear or bilinear"):
        space.reduce(space.solve(1.0) * ufl.dx)
    with pytest.raises(ValueError, match="arguments in problem"):
        space.reduce(
            ufl.TestFunction(fem.functionspace(space.problem.grids.fine, ("P", 2))) * ufl.dx
        )
    with pytest.raises(ValueError, match=f"must have {space.dimension} rows"):
        space.expand(np.ones(3))
    with pytest.raises(ValueError, match="PETSc matrix in the space"):
        space.solver(np.eye(3))
    u, v = forms(space.problem)[:2]
    with pytest.raises(RuntimeError, match="factorization failed"):
        space.solver(space.reduce(fem.Constant(space.problem.grids.fine, 0.0) * u * v * ufl.dx))


def test_petsc_options_replace_the_coarse_solver():
    options = PETSc.Options("slgfem_coarse_")
    options["ksp_type"], options["pc_type"], options["ksp_max_it"] = "cg", "none", 2
    try:
        with pytest.raises(RuntimeError, match="the sparse solve failed"):
            slg.build_space(random_problem()).solve(1.0)
    finally:
        for name in ("ksp_type", "pc_type", "ksp_max_it"):
            del options[name]
