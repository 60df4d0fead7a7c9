"""The fine problem, against plain DOLFINx and exact solutions."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from support.builders import (
    CELL_TYPES,
    WORLD,
    dimension,
    distorted,
    from_arrays,
    random_problem,
    rough_tensor,
    total,
    unit_box,
)

import dolfinx_slgfem as slg
from dolfinx_slgfem.solvers import direct, fine

SQUARE = [(0, 1), (0, 1)]


@pytest.fixture(scope="module")
def grids():
    return slg.TwoLevelMesh(unit_box("quadrilateral", 2), 4)


def interpolate(domain, element, function):
    u = fem.Function(fem.functionspace(domain, element))
    u.interpolate(function)
    return u


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_fine_solution_is_that_of_plain_dolfinx(cell_type):
    d = dimension(cell_type)
    grids, tensor = slg.TwoLevelMesh(distorted(cell_type, 2), 3), rough_tensor(d)
    fine, x = grids.fine, ufl.SpatialCoordinate(grids.fine)
    conditions = [
        slg.Dirichlet("xmin", lambda x: x[1] ** 2),
        slg.Neumann(lambda x: x[0] == 1, lambda x: 1 + x[1]),
        slg.Robin("ymax", 3.0, 2.0),
    ]
    problem = slg.Problem(grids, tensor, conditions, reaction=lambda x: 5 * x[0])

    V = problem.function_space
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    A = interpolate(fine, ("DG", 0, (d, d)), lambda x: tensor(x).reshape(d * d, -1))
    c = interpolate(fine, ("DG", 0), lambda x: 5 * x[0])
    right, top = (ufl.conditional(x[i] > 1 - 1e-9, 1, 0) for i in (0, 1))
    a = (ufl.dot(A * ufl.grad(u), ufl.grad(v)) + c * u * v) * ufl.dx + 3 * top * u * v * ufl.ds
    load = x[0] * x[1] * v * ufl.dx + (right * (1 + x[1]) + 2 * top) * v * ufl.ds
    dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    values = fem.Function(V)
    values.interpolate(lambda x: x[1] ** 2)
    bc = fem.dirichletbc(values, dofs)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    plain = LinearProblem(a, load, bcs=[bc], petsc_options=options, petsc_options_prefix="plain_")
    expected = plain.solve()

    solution = problem.solve_fine(x[0] * x[1])
    assert problem.relative_error(solution, expected) < 1e-11
    energy = total(fem.assemble_scalar(fem.form(ufl.replace(a, {u: expected, v: expected}))))
    assert problem.energy(solution) == pytest.approx(energy, rel=1e-11)


@pytest.mark.mpi
def test_all_forms_of_a_coefficient_agree():
    coarse = unit_box("triangle", 2)
    cells = np.arange(coarse.topology.index_map(2).size_local, dtype=np.int32)
    tags = mesh.meshtags(
        coarse, 2, cells, np.int32(mesh.compute_midpoints(coarse, 2, cells)[:, 0] > 0.5)
    )
    names = {"right": PhysicalGroup(2, 1)}
    grids = slg.TwoLevelMesh(MeshData(coarse, tags, None, None, None, names), 3)
    x = ufl.SpatialCoordinate(grids.fine)

    def scalar(x):
        return np.where(x[0] > 0.5, 9.0, 1.0)

    values = np.array([[1.0], [9.0]])
    forms = [
        scalar,
        lambda x: np.array([scalar(x), scalar(x)]),
        lambda x: np.eye(2)[..., None] * scalar(x),
        lambda x: np.eye(2).reshape(4, 1) * scalar(x),
        slg.GridField(values, SQUARE),
        slg.GridField(values[..., None] * np.ones(2), SQUARE),
        slg.GridField(values[..., None, None] * np.eye(2), SQUARE),
        interpolate(grids.fine, ("DG", 0), scalar),
        ufl.conditional(x[0] > 0.5, 9.0, 1.0) * ufl.Identity(2),
        {0: 1, "right": 9},
        {0: [1, 1], 1: 9 * np.eye(2)},
    ]
    for coefficient in forms:
        problem = slg.Problem(grids, coefficient, [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax")])
        assert problem.energy(problem.solve_fine(0)) == pytest.approx(1.8, rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_all_forms_of_a_source_agree(cell_type):
    grids = slg.TwoLevelMesh(distorted(cell_type, 2), 3)
    problem, x = slg.Problem(grids, 1.0), ufl.SpatialCoordinate(grids.fine)

    def linear(x):
        return 1 + x[0] - 3 * x[1]

    expected = problem.solve_fine(linear(x))
    field = slg.GridField(np.full([1] * dimension(cell_type), 2), [(0, 1)] * dimension(cell_type))
    for f in (
        linear,
        interpolate(grids.fine, ("Lagrange", 1), linear),
        interpolate(grids.fine, ("DG", 1), linear),
        interpolate(grids.coarse, ("DG", 1), linear),
        interpolate(grids.coarse, ("DG", 2), linear),
        [field, -1, lambda x: x[0], [-3 * x[1]], 0 * x[0]],
    ):
        assert problem.relative_error(problem.solve_fine(f), expected) < 1e-11


def test_a_discontinuous_coarse_source_is_integrated_as_it_is(grids):
    problem, x = slg.Problem(grids, 1.0), ufl.SpatialCoordinate(grids.fine)
    step = interpolate(grids.coarse, ("DG", 0), lambda x: 1.0 * (x[0] < 0.5) * (x[1] > 0.5))
    expected = problem.solve_fine(ufl.conditional(ufl.And(x[0] < 0.5, x[1] > 0.5), 1.0, 0.0))
    assert problem.relative_error(problem.solve_fine(step), expected) < 1e-13


def test_errors_are_measured_in_both_norms(grids):
    problem = slg.Problem(grids, 3.0)
    u, reference = (
        interpolate(grids.fine, ("P", 1), f) for f in (lambda x: 1 + x[0], lambda x: x[0])
    )
    assert problem.relative_error(u, reference) < 1e-14
    assert problem.relative_error(u, reference, "l2") == pytest.approx(np.sqrt(3))
    with pytest.raises(ValueError, match="norm must be"):
        problem.relative_error(u, reference, "h1")
    with pytest.raises(ValueError, match="u must be a Function in"):
        problem.relative_error(interpolate(grids.fine, ("P", 2), lambda x: x[0]), reference)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_probes_and_wells_are_found_in_any_unit(cell_type, unit):
    coarse, d = distorted(cell_type, 3), dimension(cell_type)
    coarse.geometry.x[:] *= unit
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 3), 1.0, [slg.Dirichlet("xmin")])
    points = np.vstack([np.random.default_rng(0).random((30, d)), np.eye(d), np.ones(d)])
    u = interpolate(problem.grids.fine, ("P", 1), lambda x: (x[0] + 2 * x[d - 1]) / unit)
    assert problem.probe(u, unit * points) == pytest.approx(
        points[:, 0] + 2 * points[:, -1], abs=1e-11
    )
    # a(G, u) = u(x) for the Green's function G of the point x.
    green = problem.solve_fine(slg.PointSource(unit * points[0], 1.0))
    assert problem.energy(green) == pytest.approx(problem.probe(green, unit * points[0])[0])
    with pytest.raises(ValueError, match=r"the point source at .* lies outside the mesh"):
        problem.solve_fine(slg.PointSource(np.full(d, 1.001 * unit), 1.0))


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_probes_agree_with_dolfinx_on_a_rough_function(cell_type):
    problem = slg.Problem(slg.TwoLevelMesh(distorted(cell_type, 2), 3), 1.0)
    fine, d = problem.grids.fine, dimension(cell_type)
    u = interpolate(fine, ("P", 1), lambda x: np.sin(40 * x[0] * x[1] + 9 * x[2]))
    cells = np.arange(0, fine.topology.index_map(d).size_local, 5, dtype=np.int32)
    points = mesh.compute_midpoints(fine, d, cells)
    assert problem.probe(u, points[:, :d]) == pytest.approx(u.eval(points, cells).ravel(), abs=1e-6)


def at_one_cell(bad, good):
    def coefficient(x):
        here = np.isclose(x[0], 15 / 16) & np.isclose(x[1], 1 / 16)
        return np.where(here, np.array(bad)[..., None], np.array(good)[..., None])

    return coefficient


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        (at_one_cell(np.nan, 1), r"coefficient is not finite at \(0.9375, 0.0625\)"),
        (at_one_cell(-1, 1), r"not positive definite at \(0.9375, 0.0625\)"),
        (at_one_cell([1, 0], [1, 1]), r"not positive definite at \(0.9375, 0.0625\)"),
        (at_one_cell([1, -1], [1, 1]), r"not positive definite at \(0.9375, 0.0625\)"),
        (at_one_cell([[1e-13, 2e-13], [2e-13, 1e-13]], np.eye(2)), "not positive definite at"),
        (at_one_cell([[1e-13, 1e-14], [0, 1e-13]], np.eye(2)), r"not symmetric at \(0.9375"),
        (slg.GridField([[1.0]], [(0, 1), (0, 0.9)]), r"does not cover the mesh.*\(0, 1\)"),
        (slg.GridField([[[1.0]]], [(0, 1)] * 3), "3D field, and the mesh is 2D"),
        (lambda x: np.ones((3, x.shape[1])), r"must be a scalar, or of shape \(2,\)"),
        (lambda x: np.ones(7), "must return shape"),
        (np.ones((8, 8)), "wrap it in a GridField"),
        (1 + 1j, "real numbers"),
        ("steel", "real numbers"),
        ({1: 2.0}, "no cell has the tag 1"),
    ],
)
def test_bad_coefficients_are_refused_on_every_rank(grids, coefficient, message):
    with pytest.raises(ValueError, match=message):
        slg.Problem(grids, coefficient)


@pytest.mark.mpi
def test_bad_sources_and_reactions_are_refused_on_every_rank(grids):
    problem, x = slg.Problem(grids, 1.0), ufl.SpatialCoordinate(grids.fine)
    for f in (
        np.inf,
        lambda x: np.where((x[0] == 1) & (x[1] == 1), np.nan, 1),
        ufl.sqrt(0.9 - x[0] * x[1]),
        slg.GridField([[1, np.nan]], SQUARE),
        interpolate(grids.coarse, ("DG", 0), lambda x: np.where(x[0] > 0.5, np.nan, 1)),
    ):
        with pytest.raises(ValueError, match=r"source is not finite (at|near) \("):
            problem.solve_fine(f)
    with pytest.raises(ValueError, match="one finite rate"):
        problem.solve_fine(slg.PointSource((0.5, 0.5), np.nan))
    with pytest.raises(ValueError, match=r"source must be defined on grids\.fine"):
        problem.solve_fine(ufl.SpatialCoordinate(grids.coarse)[0])
    with pytest.raises(ValueError, match="source must be a scalar"):
        problem.solve_fine(x)
    with pytest.raises(ValueError, match=r"reaction is negative at \(0.9375, 0.0625\)"):
        slg.Problem(grids, 1.0, reaction=at_one_cell(-1, 0))
    with pytest.raises(ZeroDivisionError):
        problem.solve_fine(lambda x: 1 / (WORLD.size - 1 - WORLD.rank))


def test_a_field_finer_than_the_mesh_names_the_subdivision(grids):
    with pytest.warns(UserWarning, match="subdivisions=25 would resolve it") as caught:
        slg.Problem(grids, slg.GridField(np.ones((4, 1)) + np.arange(25) % 2, SQUARE))
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_field_that_the_mesh_resolves_gives_no_warning(cell_type):
    coefficient = random_problem(cell_type, 2, 3).coefficient.x.array
    assert len(np.unique(coefficient)) == 6 ** dimension(cell_type)


def test_a_piece_that_nothing_holds_is_named():
    x = np.array([[0, 0], [1, 0], [0, 1], [5, 0], [6, 0], [5, 1.0]])
    grids = slg.TwoLevelMesh(from_arrays("triangle", x, np.arange(6).reshape(2, 3)), 4)
    with pytest.raises(ValueError, match=r"2 separate pieces, and the one at \(5, 0\)"):
        slg.Problem(grids, 1.0, [slg.Dirichlet("xmin")])


@pytest.mark.mpi
def test_no_points_and_far_points_and_ranks_without_cells():
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 1), 4), 1.0)
    u = problem.solve_fine(interpolate(problem.grids.coarse, ("DG", 0), lambda x: 1 + 0 * x[0]))
    assert problem.relative_error(u, problem.solve_fine(1.0)) < 1e-13
    assert problem.probe(u, []).shape == (0,)
    with pytest.raises(ValueError, match=r"the probe at \(50, 0\) lies outside"):
        problem.probe(u, [(50, 0)])


@pytest.mark.mpi
def test_a_factorization_in_tiles_is_exact(monkeypatch):
    """MUMPS cuts fronts of over 1000 rows, as the plane through 37³ nodes is."""
    monkeypatch.setattr(direct, "_MANY_ENTRIES", 0)
    monkeypatch.setattr(fine.FineSolver, "_coarsen", lambda solver, _: solver._factor())
    monkeypatch.setattr(direct, "direct_libraries", lambda *_, **__: ["mumps"])
    ends = [slg.Dirichlet("xmin", 0.0), slg.Dirichlet("xmax", 1.0)]
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("hexahedron", 3), 12), 1.0, ends)
    x = problem.function_space.tabulate_dof_coordinates()[:, 0]
    assert problem.solve_fine(2.0).x.array == pytest.approx(x * (2 - x), abs=1e-11)
