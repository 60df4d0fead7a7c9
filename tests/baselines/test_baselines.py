"""The SLOD and the LOD, against independent values, exact cases and dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from support.builders import (
    CELL_TYPES,
    SELF,
    dimension,
    distorted,
    error,
    random_problem,
    rough_tensor,
)

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem import paper


def collocation(problem, **options):
    return slg.build_slod_space(problem, collocation=True, **options)


BUILDERS = [slg.build_lod_space, slg.build_slod_space, collocation]


@pytest.fixture(scope="module")
def reference_problem():
    return random_problem(n=8, subdivisions=8)


@pytest.mark.mpi
@pytest.mark.filterwarnings("error:the SLOD basis is unstable")
@pytest.mark.parametrize(
    ("build", "oversampling", "expected", "tolerance"),
    [  # from an independent implementation, whose SLOD chooses its sources in the H¹ norm
        (slg.build_slod_space, 1, 4.11852441e-02, 0.1),
        (slg.build_slod_space, 2, 4.44900674e-04, 0.1),
        (slg.build_slod_space, 3, 5.99537861e-08, 0.1),
        (slg.build_lod_space, 1, 8.41588288e-01, 1e-6),
        (slg.build_lod_space, 2, 3.17296447e-01, 1e-6),
        (slg.build_lod_space, 3, 7.01100302e-02, 1e-6),
    ],
)
def test_reference_errors(reference_problem, build, oversampling, expected, tolerance):
    space = build(reference_problem, oversampling=oversampling)
    assert space.dimension == 64
    assert space.problem is reference_problem
    assert error(space, 1.0) == pytest.approx(expected, rel=tolerance)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_patches_that_cover_the_domain_are_exact_for_polynomial_sources(cell_type):
    d = dimension(cell_type)
    degree = 4 - d
    grids = slg.TwoLevelMesh(distorted(cell_type, 5 - d), 5)
    conditions = [slg.Dirichlet("xmin"), slg.Robin("ymax", 3.0)]
    problem = slg.Problem(grids, rough_tensor(d), conditions, reaction=2.0)
    f = fem.Function(fem.functionspace(grids.coarse, ("DG", degree)))
    f.x.array[:] = np.random.default_rng(0).normal(size=len(f.x.array))
    f.x.scatter_forward()
    for build in BUILDERS:
        space = build(problem, oversampling=10**9, degree=degree)
        assert space.dimension == f.function_space.dofmap.index_map.size_global
        assert error(space, f) < 1e-9
    assert space.riesz_constant == pytest.approx(1)
    assert space.sigma == 0


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:the SLOD basis is unstable")
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_ranks_give_the_serial_result(cell_type):
    n = {"tetrahedron": 3, "hexahedron": 4}.get(cell_type, 5)
    found = []
    for options in ({}, {"comm": SELF}):
        problem = random_problem(cell_type, n, 3 if cell_type == "hexahedron" else 4, **options)
        lod, slod = (build(problem, oversampling=1) for build in BUILDERS[:2])
        centre = [0.45, 0.47, 0.49][: dimension(cell_type)]
        values = slod.singular_values(centre)[:3]
        found.append([error(lod, 1.0), error(slod, 1.0), slod.riesz_constant, *values])
    assert found[0] == pytest.approx(found[1], rel=1e-4)
    assert found[0][1] < found[0][0] < 1


@pytest.mark.mpi
def test_one_cell_leaves_ranks_without_work():
    problem = random_problem(n=1, subdivisions=6)
    for build in BUILDERS:
        assert error(build(problem, oversampling=1, degree=1), lambda x: x[0] * x[1]) < 1e-10


@pytest.mark.parametrize("build", BUILDERS[:2])
@pytest.mark.filterwarnings("ignore:the SLOD basis is unstable")
def test_more_polynomials_than_fine_nodes(build):
    problem = random_problem("triangle", 2, 2)
    assert error(build(problem, oversampling=3, degree=2), paper.f1) < 1e-8


class Dense:
    """The matrices of a problem on 5×5 squares with degree 1, from plain DOLFINx."""

    def __init__(self):
        self.problem = random_problem(n=5, subdivisions=6, comm=SELF)
        V = self.problem.function_space
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        laplace = ufl.inner(ufl.grad(u), ufl.grad(v))
        self.x = V.tabulate_dof_coordinates()[:, :2]
        self.K = self.matrix(self.problem.coefficient * laplace)
        self.integrand = laplace + u * v
        Q = fem.functionspace(V.mesh, ("DG", 1))
        mixed, y = self.matrix(ufl.TrialFunction(Q) * v), Q.tabulate_dof_coordinates()[:, :2]
        self.cell = np.empty((len(y), 2), dtype=int)
        self.cell[Q.dofmap.list] = (5 * y[Q.dofmap.list].mean(axis=1, keepdims=True)).astype(int)
        s, t = (3**0.5 * (10 * y - 2 * self.cell - 1)).T
        legendre = 5 * np.column_stack([np.ones_like(s), s, t, s * t])
        self.loads = {c: mixed @ (legendre * (self.cell == c).all(1)[:, None]) for c in self.cells}

    cells = tuple(np.ndindex(5, 5))

    @staticmethod
    def matrix(integrand):
        return fem.assemble_matrix(fem.form(integrand * ufl.dx)).to_dense()

    def patch(self, cell):
        """Its cells, their loads, and which nodes are in its interior and in its closure."""
        cells = [c for c in self.cells if np.abs(np.subtract(c, cell)).max() <= 1]
        low, high = np.min(cells, axis=0) / 5, (np.max(cells, axis=0) + 1) / 5
        depth = np.minimum(self.x - low, high - self.x).min(axis=1)
        return cells, np.hstack([self.loads[c] for c in cells]), depth > 1e-9, depth > -1e-9


@pytest.fixture(scope="module")
def dense():
    return Dense()


def test_lod_of_degree_one_is_the_constrained_minimum(dense):
    basis = np.zeros((len(dense.x), 25, 4))
    for k, cell in enumerate(dense.cells):
        cells, loads, inner, _ = dense.patch(cell)
        B, n = loads[inner], inner.sum()
        saddle = np.block([[dense.K[inner][:, inner], B], [B.T, np.zeros((B.shape[1],) * 2)]])
        wanted = np.eye(len(saddle))[:, n + 4 * cells.index(cell) :][:, :4]
        basis[inner, k] = np.linalg.solve(saddle, wanted)[:n]
    basis = basis.reshape(len(basis), -1)
    fine = dense.problem.solve_fine(paper.f1).x.array
    expected = basis @ np.linalg.solve(basis.T @ dense.K @ basis, basis.T @ dense.K @ fine)
    u = slg.build_lod_space(dense.problem, oversampling=1, degree=1).solve(paper.f1)
    assert u.x.array == pytest.approx(expected, abs=1e-9 * abs(expected).max())


def test_slod_reports_what_its_definition_gives(dense):
    space = slg.build_slod_space(dense.problem, oversampling=1, degree=1)
    x = ufl.SpatialCoordinate(dense.problem.grids.fine)
    centre, free = fem.Constant(dense.problem.grids.fine, (0.0, 0.0)), dense.x * (1 - dense.x)
    inside = ufl.conditional(ufl.max_value(*(abs(x[i] - centre[i]) for i in (0, 1))) < 0.3, 1, 0)
    taken, sources = [], []
    for host in (c for c in dense.cells if 0 < min(c) <= max(c) < 4):
        cells, loads, inner, closure = dense.patch(host)
        rim = closure & ~inner & (free.min(axis=1) > 1e-9)
        harmonic = np.eye(len(rim))[:, rim]
        harmonic[inner] = -np.linalg.solve(dense.K[inner][:, inner], dense.K[inner][:, rim])
        centre.value = (np.array(host) + 0.5) / 5
        norm = harmonic.T @ dense.matrix(inside * dense.integrand) @ harmonic
        moments = loads.T @ harmonic
        values = scipy.linalg.svdvals(moments @ np.linalg.inv(scipy.linalg.sqrtm(norm)))
        values = np.pad(values, (0, 36 - len(values)))
        assert space.singular_values(centre.value) == pytest.approx(values, rel=1e-6, abs=1e-14)
        # A host in a corner of the 3×3 inner cells serves 4 cells, and one on a side 2.
        count = 4 * np.prod([1 + (i != 2) for i in host])
        taken.append(values[-count])
        source = np.zeros((25, 4, count))
        source[[dense.cells.index(c) for c in cells]] = np.linalg.svd(moments)[0][
            :, -count:
        ].reshape(9, 4, count)
        sources.append(source.reshape(100, count))
    assert space.sigma == pytest.approx(max(taken), rel=1e-6)
    values = scipy.linalg.svdvals(np.hstack(sources))
    assert space.riesz_constant == pytest.approx(max(values[0], 1 / values[-1]) ** 2, rel=1e-4)


def test_riesz_constant_of_a_large_basis(reference_problem):
    space = slg.build_slod_space(reference_problem, oversampling=1, degree=1)
    assert space.dimension == 256  # beyond the dense SVD
    smallest = scipy.linalg.svdvals(space._sources._matrix.toarray())[-1]
    assert space.riesz_constant == pytest.approx(smallest**-2, rel=1e-5)


@pytest.mark.mpi
def test_collocation_solves_for_the_projection_of_every_kind_of_source():
    problem = random_problem(n=2, subdivisions=4)
    x, square = ufl.SpatialCoordinate(problem.grids.fine), [(0, 1), (0, 1)]
    values = np.arange(16.0).reshape(4, 4)
    means = [  # over the four cells
        (lambda x: x[0] * x[1], np.outer([0.25, 0.75], [0.25, 0.75])),
        (x[0] ** 2, np.outer([1 / 12, 7 / 12], [1, 1])),
        ([slg.GridField(values, square), 2, 0], values.reshape(2, 2, 2, 2).mean(axis=(1, 3)) + 2),
    ]
    solutions = collocation(problem, oversampling=1).solve_many(f for f, _ in means)
    for u, (_, mean) in zip(solutions, means, strict=True):
        assert problem.relative_error(u, problem.solve_fine(slg.GridField(mean, square))) < 1e-11


def test_collocation_localizes_but_galerkin_is_the_best(reference_problem):
    galerkin, collocated = (error(b(reference_problem, oversampling=2), 1.0) for b in BUILDERS[1:])
    assert galerkin < collocated < 2 * galerkin


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_slod_has_the_order_of_its_degree(degree):
    errors = []
    for n in (4, 8):
        grids = random_problem(n=n, subdivisions=64 // n).grids
        problem = slg.Problem(grids, lambda x: 2 + np.sin(90 * x[0]) * np.sin(70 * x[1]))
        space = slg.build_slod_space(problem, oversampling=2, degree=degree)
        errors.append(error(space, lambda x: np.sin(3 * x[0] + 2 * x[1])))
    assert np.log2(errors[0] / errors[1]) > degree + 1.6


def test_units_change_nothing():
    found = []
    for length, unit in ((1, 1), (1e3, 1e-13), (1e-6, 1e9)):
        coarse = distorted("quadrilateral", 5)
        coarse.geometry.x[:] *= length
        values = unit * np.random.RandomState(0).uniform(1, 100, (20, 20))
        field = slg.GridField(values, [(0, length)] * 2)
        problem = slg.Problem(slg.TwoLevelMesh(coarse, 8), field)
        spaces = [build(problem, oversampling=1) for build in BUILDERS]
        found.append([*(error(s, 1.0) for s in spaces), spaces[1].sigma, spaces[1].riesz_constant])
    assert found[1] == pytest.approx(found[0], rel=1e-6)
    assert found[2] == pytest.approx(found[0], rel=1e-6)


@pytest.mark.mpi
def test_an_unstable_basis_is_reported():
    problem = random_problem("triangle", 8, 8)
    with pytest.warns(UserWarning, match="unstable, with a Riesz constant of"):
        space = slg.build_slod_space(problem, oversampling=2)
    assert space.riesz_constant > 1e12
    assert error(space, 1.0) > 0.01
    with pytest.raises(ValueError, match="collocation needs indep"):
        collocation(problem, oversampling=3)


@pytest.mark.mpi
@pytest.mark.parametrize("build", BUILDERS)
def test_refusals_name_their_cause(build):
    problem = random_problem(n=2, subdivisions=4)
    grids, space = problem.grids, build(problem, oversampling=1)
    one = [slg.Dirichlet(lambda x: x[0] > -1, 1.0)]
    refused = {
        "closed domain": lambda: build(slg.Problem(grids, 1.0, []), oversampling=1),
        "boundary values": lambda: build(slg.Problem(grids, 1.0, one), oversampling=1),
        "boundary values or fluxes": lambda: space.solve(1.0, boundary=one),
        "LOD does not support a PointSource": lambda: space.solve([1, slg.PointSource((0, 0), 1)]),
        "rtol": lambda: space.solve(1.0, rtol=1e-8),
        "oversampling must": lambda: build(problem, oversampling=0),
        "degree must": lambda: build(problem, oversampling=1, degree=1.5),
        "GB of memory": lambda: build(problem, oversampling=1, degree=10**6),
        "must be a Problem": lambda: build(grids, oversampling=1),
        "collocation must": lambda: slg.build_slod_space(problem, oversampling=1, collocation="no"),
        "outside": lambda: collocation(problem, oversampling=1).singular_values([2, 2]),
    }
    for cause, attempt in refused.items():
        with pytest.raises(ValueError, match=cause):
            attempt()
