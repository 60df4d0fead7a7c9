"""Eigenvalues, against exact ones and against plain DOLFINx with LAPACK."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from support.builders import (
    CELL_TYPES,
    SELF,
    WORLD,
    dimension,
    random_field,
    random_problem,
    unit_box,
)
from support.plain_fem import Plain

import dolfinx_slgfem as slg
from dolfinx_slgfem.space.dynamics import eigenpairs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BUILDS = [slg.build_space, slg.build_sampled_space]


@pytest.fixture
def in_space(monkeypatch):
    """The space's own values must pass the check."""
    monkeypatch.setattr(eigenpairs, "fine_space", lambda _: pytest.fail("went to the fine mesh"))


def fine_values(K, M, fixed, count):
    """By the largest of 1 / (λ + 1), which LAPACK finds accurately at any contrast."""
    K, M = (fem.assemble_matrix(fem.form(form)).to_dense() for form in (K, M))
    free = np.ix_(*[~fixed & (K.diagonal() > 0)] * 2)
    return 1 / scipy.linalg.eigvalsh(M[free], (K + M)[free])[::-1][:count] - 1


def diffusion(problem):
    V = problem.function_space
    A = problem.coefficient
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    K = A * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    M = ufl.conditional(A > 0, u * v, 0 * u) * ufl.dx
    return K, M


@pytest.mark.mpi
@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.usefixtures("in_space")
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
@pytest.mark.usefixtures("in_space")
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
@pytest.mark.usefixtures("in_space")
def test_voids_and_a_contrast_of_1e8(closed):
    values = np.random.default_rng(0).uniform(1, 3, (30, 30))
    values[4:26, 8] = 1e8
    values[12:17, 17:24] = 0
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
@pytest.mark.usefixtures("in_space")
def test_a_solid_vibrates(clamped):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4, SELF), 5)
    problem = slg.Problem.elasticity(
        grids, random_field(20, 2), 0.25, [slg.Dirichlet("xmin")] * clamped
    )
    V = problem.function_space
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    K = problem.coefficient * (0.8 * strains + 0.4 * ufl.div(u) * ufl.div(v)) * ufl.dx
    fixed = (V.tabulate_dof_coordinates()[:, 0] < 1e-9).repeat(2) & clamped
    expected = fine_values(K, 7 * ufl.inner(u, v) * ufl.dx, fixed, 8)
    found = slg.build_sampled_space(problem, degree=1).eigenpairs(8, capacity=7)[0]
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-9)


def inclusion(value, n=32, d=2, place=slice(10, 14)):
    values = np.ones([n] * d)
    values[(place,) * d] = value
    return values


def on_grid(values, subdivisions=8, boundary=None, size=1.0, comm=WORLD):
    field = slg.GridField(values, [(0, size)] * values.ndim)
    return slg.Problem(slg.TwoLevelMesh.from_field(field, subdivisions, comm=comm), field, boundary)


def dense_values(problem, count, boundary=None):
    """By LAPACK, in parallel too."""
    plain = Plain(problem, boundary)
    free = plain.live if plain._closed else ~plain._fixed
    K = plain._couplings.toarray()[np.ix_(free, free)]
    M = plain.mass.toarray()[np.ix_(free, free)]
    last = len(K) - 1
    inverses = scipy.linalg.eigvalsh(M, K + M, subset_by_index=(last - count + 1, last))
    return 1 / inverses[::-1] - 1


def on_boundary(problem):
    x = problem.function_space.tabulate_dof_coordinates()[:, :2]
    return np.abs(x - 0.5).max(axis=1) > 0.499


@pytest.mark.mpi
@pytest.mark.parametrize("build", BUILDS)
def test_values_inside_a_tight_inclusion_are_found(build):
    problem = on_grid(inclusion(1e-3, 48, place=slice(18, 22)))
    values, _ = build(problem).eigenpairs(10)
    assert values == pytest.approx(dense_values(problem, 10), rel=1e-8)
    assert values[5:] == pytest.approx([19.7, 20.8, 25.1, 25.1, 36.5], abs=0.06)


def media():
    """Each with its subdivisions, its boundary and a count."""
    inside = np.isin(np.arange(32) % 4, (1, 2))
    with_void = inclusion(1e-3)
    with_void[20:25, 18:23] = 0
    return {
        "a cut through a cluster of 64": (np.where(np.outer(inside, inside), 1e-3, 1), 8, None, 5),
        "a cut through a double value": (inclusion(1e-3), 8, None, 7),
        "a contrast of 1e8": (inclusion(1e-8), 8, None, 14),
        "closed, with a void": (with_void, 8, [], 8),
        "3D": (inclusion(1e-4, 10, 3, slice(1, 5)), 5, None, 12),
    }


@pytest.mark.mpi
@pytest.mark.parametrize("name", media())
def test_no_value_is_missed(name):
    values, subdivisions, boundary, count = media()[name]
    problem = on_grid(values, subdivisions, boundary)
    found, _ = slg.build_sampled_space(problem).eigenpairs(count)
    assert found == pytest.approx(dense_values(problem, count, boundary), rel=1e-6, abs=1e-11)


def test_no_value_is_missed_in_real_units():
    expected = dense_values(on_grid(inclusion(1e-3), comm=SELF), 8) * 1e-13 / 1e-9 / 5e3**2
    problem = on_grid(1e-13 * inclusion(1e-3), size=5e3, comm=SELF)
    found, _ = slg.build_sampled_space(problem).eigenpairs(8, capacity=1e-9)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("coefficient", "capacity", "count"), [(1, 1e4, 12), (1, 1e8, 30), (1e-11, 1e-8, 10)]
)
def test_no_value_is_missed_in_a_heavy_or_light_inclusion(coefficient, capacity, count):
    problem = on_grid(inclusion(coefficient), comm=SELF)
    weight = on_grid(inclusion(capacity), comm=SELF).coefficient
    same = fem.Function(problem.coefficient.function_space)
    same.x.array[:] = weight.x.array
    K, _ = diffusion(problem)
    v, u = K.arguments()
    expected = fine_values(K, same * u * v * ufl.dx, on_boundary(problem), count)
    field = slg.GridField(inclusion(capacity), [(0, 1)] * 2)
    found, _ = slg.build_sampled_space(problem).eigenpairs(count, capacity=field)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-11)


def test_a_free_solid_has_the_values_of_its_soft_inclusion():
    field = slg.GridField(inclusion(1e-4, 24, place=slice(9, 15)), [(0, 1)] * 2)
    grids = slg.TwoLevelMesh.from_field(field, 8, comm=SELF)
    problem = slg.Problem.elasticity(grids, field, 0.25, [])
    u = ufl.TrialFunction(problem.function_space)
    v = ufl.TestFunction(problem.function_space)
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    K = problem.coefficient * (0.8 * strains + 0.4 * ufl.div(u) * ufl.div(v)) * ufl.dx
    expected = fine_values(K, ufl.inner(u, v) * ufl.dx, np.zeros(2 * 25**2, dtype=bool), 20)
    found, _ = slg.build_sampled_space(problem).eigenpairs(20)
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-10)


def test_values_beyond_a_poor_space_are_the_fine_ones():
    problem = random_problem(n=4, subdivisions=8)
    space = slg.build_sampled_space(problem).truncated(3)
    assert space.eigenpairs(30)[0] == pytest.approx(dense_values(problem, 30), rel=1e-8)
    with pytest.raises(ValueError, match="fewer independent functions with a capacity"):
        space.eigenpairs(9, capacity=lambda x: np.hypot(x[0] - 0.52, x[1] - 0.52) < 0.01)


def test_a_warning_remains_where_the_fine_search_does_not_fit(monkeypatch):
    space = slg.build_sampled_space(on_grid(inclusion(1e-3)))
    monkeypatch.setattr(eigenpairs, "machine_memory", lambda: 10**6)
    with pytest.warns(UserWarning, match="may lack smaller ones"):
        space.eigenpairs(10)


@pytest.mark.mpi
@pytest.mark.usefixtures("in_space")
@pytest.mark.parametrize("boundary", [None, []])
def test_errors_are_estimated(boundary):
    problem = random_problem(n=4, subdivisions=8, boundary=boundary)
    space = slg.build_sampled_space(problem, error=1e-2)
    values, functions = space.eigenpairs(4, capacity=3)
    exact = dense_values(problem, 4, boundary) / 3
    errors = np.where(values > 0, values / exact - 1, 0)
    estimates = space.eigenvalue_errors(values, functions, capacity=3)
    assert errors.max() > 1e-6
    assert estimates == pytest.approx(errors, rel=0.15)
    with pytest.raises(ValueError, match="the two lists that eigenpairs returns"):
        space.eigenvalue_errors(values[:2], functions)


def test_rounding_in_a_slender_beam_is_announced():
    def beam(length):
        corners = [[0, 0], [length, 1]]
        coarse = mesh.create_rectangle(SELF, corners, [length // 4, 1], mesh.CellType.quadrilateral)
        return slg.Problem.elasticity(slg.TwoLevelMesh(coarse, 4), 1, 0, [slg.Dirichlet("xmin")])

    scaled = beam(100).eigenpairs(1)[0] * 100**4  # which hardly depends on the length
    long = beam(2000)
    with pytest.warns(UserWarning, match="rounding leaves an error of about .* in the eigenvalues"):
        values, functions = long.eigenpairs(1)
    error = abs(values * 2000**4 / scaled - 1)
    assert error < 10 * long.eigenvalue_errors(values, functions) < 0.5
    with pytest.warns(UserWarning, match="rounding leaves an error") as caught:
        long.responses([(0, 1.0), (0, 2.0)], [(2000, 0.5)])
    assert len(caught) == 1
