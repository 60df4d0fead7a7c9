"""Eigenvalues, against exact ones and against plain DOLFINx with LAPACK."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from support.builders import CELL_TYPES, SELF, dimension, random_field, random_problem, unit_box

import dolfinx_slgfem as slg


def fine_values(K, M, fixed, count):
    """By the largest of 1 / (λ + 1), which LAPACK finds accurately at any contrast."""
    K, M = (fem.assemble_matrix(fem.form(form)).to_dense() for form in (K, M))
    free = np.ix_(*[~fixed & (K.diagonal() > 0)] * 2)
    return 1 / scipy.linalg.eigvalsh(M[free], (K + M)[free])[::-1][:count] - 1


def diffusion(problem):
    V, A = problem.function_space, problem.coefficient
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return A * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, ufl.conditional(
        A > 0, u * v, 0 * u
    ) * ufl.dx


@pytest.mark.mpi
@pytest.mark.parametrize("build", [slg.build_space, slg.build_sampled_space])
@pytest.mark.parametrize("closed", [False, True])
def test_the_square_has_each_multiple_value(build, closed):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 6), 6)
    problem = slg.Problem(grids, 2.0, [] if closed else None)
    values, functions = build(problem).eigenpairs(8, capacity=5)
    cosines = np.cos(np.pi * np.arange(not closed, 6) / 36)
    line = 6 * 36**2 * (1 - cosines) / (2 + cosines)  # those of degree-1 elements on an interval
    assert values == pytest.approx(0.4 * np.sort(line[:, None] + line, axis=None)[:8], rel=1e-4)
    assert [problem.energy(u) for u in functions] == pytest.approx(values, rel=1e-6, abs=1e-9)
    for u, expected in ((functions[0], 0), (functions[6], 0), (functions[7], 1)):
        product = fem.assemble_scalar(fem.form(5 * u * functions[7] * ufl.dx))
        assert grids.fine.comm.allreduce(product) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_dependent_modes_give_no_false_values(cell_type):
    d = dimension(cell_type)
    problem = random_problem(cell_type, 3, 3 if d == 2 else 2, SELF)
    space = slg.build_space(problem, oversampling=2, num_modes=40)
    fixed = (
        np.abs(problem.function_space.tabulate_dof_coordinates()[:, :d] - 0.5).max(axis=1) > 0.49
    )
    count = int((~fixed).sum())
    assert space.dimension > count
    expected = fine_values(*diffusion(problem), fixed, count)
    assert space.eigenpairs(count)[0] == pytest.approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match=f"count must be an integer from 1 to {count}"):
        space.eigenpairs(count + 1)


@pytest.mark.parametrize("closed", [False, True])
def test_voids_and_a_contrast_of_1e8(closed):
    values = np.random.default_rng(0).uniform(1, 3, (30, 30))
    values[4:26, 8], values[12:17, 17:24] = 1e8, 0
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 5, SELF), 6)
    boundary = [] if closed else [slg.Robin(lambda x: x[0] > -1, 3.0)]
    problem = slg.Problem(
        grids, slg.GridField(values, [(0, 1)] * 2), boundary, reaction=2.0 * (not closed)
    )
    K, M = diffusion(problem)
    if not closed:
        K += 2 * M + 3 * K.arguments()[0] * K.arguments()[1] * ufl.ds
    expected = fine_values(K, M, np.zeros(31**2, dtype=bool), 6)
    found = slg.build_sampled_space(problem, error=3e-4).eigenpairs(6)[0]
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("clamped", [True, False])
def test_a_solid_vibrates(clamped):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4, SELF), 5)
    problem = slg.Problem.elasticity(
        grids, random_field(20, 2), 0.25, [slg.Dirichlet("xmin")] * clamped
    )
    V = problem.function_space
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    K = problem.coefficient * (0.8 * strains + 0.4 * ufl.div(u) * ufl.div(v)) * ufl.dx
    fixed = (V.tabulate_dof_coordinates()[:, 0] < 1e-9).repeat(2) & clamped
    expected = fine_values(K, 7 * ufl.inner(u, v) * ufl.dx, fixed, 8)
    found = slg.build_sampled_space(problem, degree=1).eigenpairs(8, capacity=7)[0]
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-9)


def test_values_beyond_the_space_are_announced():
    space = slg.build_sampled_space(random_problem(n=4, subdivisions=8)).truncated(3)
    with pytest.warns(UserWarning, match="are too large by"):
        space.eigenpairs(30)
    with pytest.raises(ValueError, match="fewer independent functions with a capacity"):
        space.eigenpairs(9, capacity=lambda x: np.hypot(x[0] - 0.52, x[1] - 0.52) < 0.01)
