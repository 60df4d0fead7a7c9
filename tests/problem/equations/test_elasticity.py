"""Elasticity, against plain DOLFINx and closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from support.builders import CELL_TYPES, WORLD, dimension, distorted, from_arrays, total, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers import fine

CLAMPED = [slg.Dirichlet("xmin")]
SQUARE = [(0, 1), (0, 1)]


def young(x):
    return 30 + 29 * np.sin(31 * x[0] + 5 * x[2]) * np.cos(23 * x[1])


def gravity(d):
    return (0.0,) * (d - 1) + (-1.0,)


def sigma(u, E, nu, plane="strain"):
    mu, lame = E / (2 * (1 + nu)), E * nu / ((1 + nu) * (1 - 2 * nu))
    lame = 2 * mu * lame / (lame + 2 * mu) if plane == "stress" else lame
    return mu * (ufl.grad(u) + ufl.grad(u).T) + lame * ufl.div(u) * ufl.Identity(len(u))


def interpolate(V, function):
    u = fem.Function(V)
    u.interpolate(function)
    return u


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("cell_type", "plane"), [*((cell, "strain") for cell in CELL_TYPES), ("triangle", "stress")]
)
def test_the_fine_solution_is_that_of_plain_dolfinx(cell_type, plane):
    d, grids = dimension(cell_type), slg.TwoLevelMesh(distorted(cell_type, 2), 3)
    pull = (0.3, -0.2, 0.1)[:d]
    conditions = [
        slg.Dirichlet("xmin", lambda x: 0.01 * x[:d] ** 2),
        slg.Neumann("xmax", pull),
        slg.Robin("ymax", 3.0),
    ]
    problem = slg.Problem.elasticity(grids, young, 0.3, conditions, plane=plane)

    V, x = problem.function_space, ufl.SpatialCoordinate(grids.fine)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    E = interpolate(fem.functionspace(grids.fine, ("DG", 0)), young)
    right, top = (ufl.conditional(x[i] > 1 - 1e-9, 1, 0) for i in (0, 1))
    a = ufl.inner(sigma(u, E, 0.3, plane), ufl.sym(ufl.grad(v))) * ufl.dx
    a += 3 * top * ufl.dot(u, v) * ufl.ds
    load = -v[d - 1] * ufl.dx + right * ufl.dot(ufl.as_vector(pull), v) * ufl.ds
    dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    bc = fem.dirichletbc(interpolate(V, lambda x: 0.01 * x[:d] ** 2), dofs)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    plain = LinearProblem(a, load, bcs=[bc], petsc_options=options, petsc_options_prefix="plain_")
    expected, solution = plain.solve(), problem.solve_fine(gravity(d))

    assert problem.relative_error(solution, expected) < 1e-10
    energy = total(fem.assemble_scalar(fem.form(ufl.replace(a, {u: expected, v: expected}))))
    assert problem.energy(solution) == pytest.approx(energy, rel=1e-10)
    forces = [problem.flux(solution, side, gravity(d)) for side in ("xmin", "xmax", "ymax")]
    assert forces[1] == pytest.approx(-np.array(pull))
    assert sum(forces) == pytest.approx(gravity(d), abs=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_the_patch_test(cell_type):
    d = dimension(cell_type)
    slope = np.array([[1, 2, 0.5], [-1, 3, 1], [0.3, 0, -2]])[:d, :d]
    strain = (slope + slope.T) / 2
    stress = 5 / 1.25 * (strain + 0.5 * np.trace(strain) * np.eye(d))

    def exact(x):
        return slope @ x[:d]

    grids = slg.TwoLevelMesh(distorted(cell_type, 2), 2)
    problem = slg.Problem.elasticity(grids, 5.0, 0.25, [slg.Dirichlet(lambda x: True, exact)])
    u = problem.solve_fine(0)
    assert problem.probe(u, [[0.4, 0.3, 0.6][:d]])[0] == pytest.approx(slope @ [0.4, 0.3, 0.6][:d])
    assert problem.flux(u, "xmax") == pytest.approx(-stress[0])
    assert np.allclose(problem.flux_field(u).x.array.reshape(-1, d, d), -stress)


@pytest.mark.mpi
def test_a_laminate_on_sliding_supports():
    layers = np.random.default_rng(0).uniform(1, 100, (24, 1))
    conditions = [
        slg.Dirichlet("xmin", components=0),
        slg.Dirichlet(lambda x: (x[1] == 0) | (x[1] == 1), components=[1]),
        slg.Dirichlet("xmax", 0.01, components=[0]),
    ]
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4), 6)
    problem = slg.Problem.elasticity(grids, slg.GridField(layers, SQUARE), 0.3, conditions)
    modulus = 0.7 / (1.3 * 0.4) / np.mean(1 / layers)
    assert problem.flux(problem.solve_fine(0), "xmin") == pytest.approx([0.01 * modulus, 0])
    space = slg.build_sampled_space(problem, error=1e-2)
    assert space.flux(space.solve(0), "xmax") == pytest.approx([-0.01 * modulus, 0], abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_the_support_of_a_solid_bears_its_weight(cell_type):
    grids = slg.TwoLevelMesh(unit_box(cell_type, 2), 3)
    problem, f = slg.Problem.elasticity(grids, young, 0.3, CLAMPED), (0, 0, -2.0)
    fine = problem.solve_fine(f)
    assert problem.flux(fine, "xmin", f) == pytest.approx(f, abs=1e-9)
    for space in (slg.build_space(problem, oversampling=2), slg.build_sampled_space(problem)):
        assert problem.relative_error(u := space.solve(f), fine) < 1e-3
        assert space.flux(u, "xmin", f) == pytest.approx(f, abs=1e-6)


def test_a_beam_bends_as_timoshenko_says():
    coarse = mesh.create_rectangle(WORLD, [(0, 0), (20, 1)], [20, 1], mesh.CellType.quadrilateral)
    conditions = [*CLAMPED, slg.Neumann("xmax", (0, -1e-3))]
    grids = slg.TwoLevelMesh(coarse, 16)
    problem = slg.Problem.elasticity(grids, 200.0, 0.3, conditions, plane="stress")
    deflection = 1e-3 * (20**3 / (3 * 200 / 12) + 20 / (5 / 6 * 200 / 2.6))
    tip = problem.probe(problem.solve_fine(0), [(20, 0.5)])[0]
    assert tip == pytest.approx([0, -deflection], rel=4e-3, abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
def test_a_free_body_has_no_rigid_motion(cell_type):
    d, grids = dimension(cell_type), slg.TwoLevelMesh(unit_box(cell_type, 2), 3)
    pull = np.eye(d)[0]
    conditions = [slg.Neumann("xmin", tuple(-pull)), slg.Neumann("xmax", pull)]
    problem = slg.Problem.elasticity(
        grids, 4.0, 0.25, conditions, plane=["stress", "strain"][d - 2]
    )
    strain = np.array([1, -0.25, -0.25])[:d, None] / 4
    exact = interpolate(problem.function_space, lambda x: strain * (x[:d] - 0.5))
    assert problem.relative_error(problem.solve_fine(0), exact, "l2") < 1e-9
    for local_solver in ("condensed", "submesh"):
        space = slg.build_space(problem, oversampling=2, num_modes=10, local_solver=local_solver)
        assert problem.relative_error(space.solve(0), exact, "l2") < 1e-5
    assert problem.relative_error(slg.build_sampled_space(problem).solve(0), exact, "l2") < 1e-3
    with pytest.raises(ValueError, match=r"no support, so its loads must balance.*forces sum to"):
        problem.solve_fine(gravity(d))
    couple = [slg.PointSource([0.3, y, 0.5][:d], tuple(s * pull)) for y, s in ((0, 1), (1, -1))]
    with pytest.raises(ValueError, match="moments do not sum to zero"):
        problem.solve_fine(couple)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("conditions", "motion"),
    [
        ([slg.Dirichlet("xmin", components=0)], "slide along y"),
        ([slg.Dirichlet("xmin", components=1), slg.Dirichlet("ymin", components=0)], "turn"),
    ],
)
def test_a_body_that_can_move_is_named(conditions, motion):
    grids = slg.TwoLevelMesh(unit_box("triangle", 2), 2)
    problem = slg.Problem.elasticity(grids, 1.0, 0.3, conditions)
    with pytest.raises(ValueError, match=f"supports leave the body free to {motion}"):
        problem.solve_fine(gravity(2))


@pytest.mark.mpi
def test_a_piece_that_hangs_on_a_vertex_is_removed():
    solid = np.zeros((8, 8))
    solid[:4, :4] = 1
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4), 2)
    alone = slg.Problem.elasticity(grids, slg.GridField(solid.copy(), SQUARE), 0.3, CLAMPED)
    solid[4:7, 4:6] = 1
    with pytest.warns(UserWarning, match=r"6 fine cells are removed.*\(0.5, 0.5\).*on a vertex"):
        problem = slg.Problem.elasticity(grids, slg.GridField(solid, SQUARE), 0.3, CLAMPED)
    u = problem.solve_fine(gravity(2))
    assert alone.relative_error(u, alone.solve_fine(gravity(2))) < 1e-12
    assert np.isnan(problem.probe(u, [(0.7, 0.6), (0.5, 0.5)])).tolist() == [[1, 1], [0, 0]]
    assert problem.flux(u, "xmin", gravity(2)) == pytest.approx([0, -0.25], abs=1e-12)
    for space in (slg.build_space(problem), slg.build_sampled_space(problem)):
        assert problem.relative_error(space.solve(gravity(2)), u) < 1e-3


def test_a_mesh_with_a_hinge_is_refused():
    x = np.array([[0, 0], [0, 1], [1, 0.5], [2, 0], [2, 1.0]])
    grids = slg.TwoLevelMesh(from_arrays("triangle", x, [[0, 1, 2], [2, 3, 4]]), 2)
    with pytest.raises(ValueError, match="hangs on a vertex or an edge"):
        slg.Problem.elasticity(grids, 1.0, 0.3, CLAMPED)


def test_bad_materials_and_loads_are_named():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 2), 2)
    with pytest.warns(UserWarning, match="degree-1 elements lock"):
        problem = slg.Problem.elasticity(grids, 1.0, 0.499)
    with pytest.raises(ValueError, match="poisson is not between -1 and 1/2"):
        slg.Problem.elasticity(grids, 1.0, 0.5)
    with pytest.raises(ValueError, match="young is not positive"):
        slg.Problem.elasticity(grids, -1.0, 0.3)
    with pytest.raises(
        ValueError, match=r"boundary\[0\].components must be an integer from 0 to 1"
    ):
        slg.Problem.elasticity(grids, 1.0, 0.3, [slg.Dirichlet("xmin", components=[2])])
    for f in (1.0, [0.0, 1.0], (1, 2, 3), lambda x: x[0]):
        with pytest.raises(ValueError, match="source must be a tuple of 2 numbers"):
            problem.solve_fine(f)
    with pytest.raises(ValueError, match="does not support a vector unknown"):
        slg.build_lod_space(problem, oversampling=1)


@pytest.mark.mpi
def test_all_forms_of_a_body_force_agree():
    grids = slg.TwoLevelMesh(distorted("quadrilateral", 2), 3)
    problem, x = slg.Problem.elasticity(grids, young, 0.3), ufl.SpatialCoordinate(grids.fine)

    def linear(x):
        return np.array([1 + x[1], 2 - 3 * x[0]])

    expected = problem.solve_fine(ufl.as_vector([1 + x[1], 2 - 3 * x[0]]))
    for f in (
        linear,
        interpolate(problem.function_space, linear),
        interpolate(fem.functionspace(grids.coarse, ("DG", 1, (2,))), linear),
        [(2, 1), np.array([-2, 0]), slg.GridField([[[1, 1]]], SQUARE), lambda x: (x[1], -3 * x[0])],
    ):
        assert problem.relative_error(problem.solve_fine(f), expected) < 1e-11


@pytest.mark.mpi
def test_multigrid_keeps_the_rigid_motions(monkeypatch):
    grids = slg.TwoLevelMesh(unit_box("hexahedron", 2), 5)
    stiff = slg.GridField(
        1 + 1e4 * (np.random.default_rng(0).random((5, 5, 5)) < 0.2), [(0, 1)] * 3
    )
    expected = slg.Problem.elasticity(grids, stiff, 0.3, CLAMPED).solve_fine(gravity(3))
    monkeypatch.setattr(fine.FineSolver, "_factor_fits", lambda *_: False)
    problem = slg.Problem.elasticity(grids, stiff, 0.3, CLAMPED)
    assert problem.relative_error(problem.solve_fine(gravity(3), rtol=1e-4), expected) < 1e-4
    assert not core(problem).operator.solver.is_direct
