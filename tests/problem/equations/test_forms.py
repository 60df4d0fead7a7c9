"""Forms of the user's own."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from support.builders import CELL_TYPES, dimension, distorted, error, rough_tensor, unit_box
from ufl import dS, ds, dx, grad, inner

import dolfinx_slgfem as slg


def rough(x):
    return 2 + np.sin(31 * x[0]) * np.cos(17 * x[1])


def exchange(u, v, data):
    flow = data["fast"] * inner(grad(u[0]), grad(v[0])) + inner(grad(u[1]), grad(v[1]))
    return (flow + data["rate"] * (u[0] - u[1]) * (v[0] - v[1])) * dx


@pytest.fixture(scope="module")
def grids():
    return slg.TwoLevelMesh(unit_box("quadrilateral", 4), 4)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES[1:3])
def test_diffusion_as_a_form_has_the_same_numbers(cell_type):
    grids, A = slg.TwoLevelMesh(distorted(cell_type, 3), 3), rough_tensor(dimension(cell_type))
    conditions = [slg.Dirichlet("xmin", 1), slg.Dirichlet("ymin"), slg.Robin("xmax", 2.0, 1.0)]

    def form(u, v, data):
        return (inner(data["A"] * grad(u), grad(v)) + data["c"] * u * v) * dx

    ours = slg.Problem.from_form(grids, form, {"A": A, "c": rough}, boundary=conditions)
    known = slg.Problem(grids, A, conditions, rough)
    u = ours.solve_fine(1.0)
    assert known.relative_error(u, known.solve_fine(1.0)) < 1e-12
    assert ours.flux(u, "xmin", 1.0) == pytest.approx(known.flux(u, "xmin", 1.0), rel=1e-10)
    first, second = (slg.build_space(p, oversampling=1, num_modes=8) for p in (ours, known))
    assert first.eigenvalues(5)[:8] == pytest.approx(second.eigenvalues(5)[:8], rel=1e-8)


@pytest.mark.mpi
def test_two_media_and_a_boundary_term_against_plain_dolfinx(grids):
    def form(u, v, data):
        h = ufl.CellDiameter(grids.fine)
        return exchange(u, v, data) + u[1] * v[1] / h * ds

    data = {"fast": rough, "rate": 50.0}
    problem = slg.Problem.from_form(grids, form, data, shape=(2,), boundary=[])
    V, fast = problem.function_space, fem.Function(fem.functionspace(grids.fine, ("DG", 0)))
    fast.interpolate(rough)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = form(u, v, {"fast": fast, "rate": 50.0})
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    plain = LinearProblem(a, v[0] * dx, petsc_options=options, petsc_options_prefix="plain_")
    assert problem.relative_error(problem.solve_fine((1, 0)), plain.solve()) < 1e-10
    assert error(slg.build_sampled_space(problem), (1, 0)) < 1e-3


@pytest.mark.mpi
def test_the_kernel_of_a_form_is_found(grids):
    data = {"fast": 1.0, "rate": 4.0}
    problem = slg.Problem.from_form(grids, exchange, data, shape=(2,), boundary=[])
    assert problem.probe(problem.solve_fine((2, -2)), [(0.3, 0.6)])[0] == pytest.approx(
        [0.25, -0.25]
    )
    with pytest.raises(ValueError, match="must balance"):
        problem.solve_fine((1, 0))
    one_held = [slg.Dirichlet("xmin", 3.0, components=1)]
    held = slg.Problem.from_form(grids, exchange, data, shape=(2,), boundary=one_held)
    assert held.solve_fine(0).x.array == pytest.approx(3)


@pytest.mark.mpi
def test_elasticity_as_a_form_has_its_rigid_motions_and_voids(grids):
    def form(u, v, data):
        strain = inner(ufl.sym(grad(u)), ufl.sym(grad(v))) + ufl.div(u) * ufl.div(v) / 2
        return data["E"] / 1.25 * strain * dx

    def young(x):
        return rough(x) * (np.hypot(x[0] - 0.4, x[1] - 0.5) > 0.2)

    ours = slg.Problem.from_form(grids, form, {"E": young}, shape=(2,), boundary=[])
    known = slg.Problem.elasticity(grids, young, 0.25, [])
    pinch = [slg.PointSource((0.1, 0.1), (1, 1)), slg.PointSource((0.9, 0.9), (-1, -1))]
    assert known.relative_error(ours.solve_fine(pinch), known.solve_fine(pinch), "l2") < 1e-9


@pytest.mark.mpi
def test_a_saved_space_takes_its_form_again(grids, common_path):
    fast = slg.GridField(np.ma.masked_equal([[1, 9], [0, 3]], 0), [(0, 1), (0, 1)])
    problem = slg.Problem.from_form(grids, exchange, {"fast": fast, "rate": rough}, shape=(2,))
    space, path = slg.build_space(problem, num_modes=8), common_path / "space.h5"
    space.save(path)
    again, points = slg.load_space(path, form=exchange), [(0.3, 0.6), (0.8, 0.2)]
    expected = space.responses([(1, 2)], points)
    assert np.isnan(expected[0, 1]).all()
    assert again.responses([(1, 2)], points) == pytest.approx(expected, nan_ok=True)
    with pytest.raises(ValueError, match=r"pass that as load_space\(..., form=\)"):
        slg.load_space(path)
    with pytest.raises(ValueError, match="not the one that the space was built for"):
        slg.load_space(path, form=lambda u, v, data: 1.001 * exchange(u, v, data))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda u, v, d: u * u * v * dx, "not bilinear"),
        (lambda u, v, d: inner(grad(u), grad(v)) * dx - v * dx, "not bilinear"),
        (lambda u, v, d: v * dx, "not bilinear"),
        (lambda u, v, d: u * v, "multiply it by ufl.dx"),
        (lambda u, v, d: (inner(grad(u), grad(v)) + u.dx(0) * v) * dx, "not symmetric"),
        (lambda u, v, d: (inner(grad(u), grad(v)) - u * v) * dx, "not positive"),
        (lambda u, v, d: (d["k"] - 1.2) * inner(grad(u), grad(v)) * dx, r"not positive.* at \("),
        (lambda u, v, d: u.dx(0) * v.dx(0) * dx, "not positive"),
        (lambda u, v, d: u * v * dx + ufl.jump(u) * ufl.jump(v) * dS, "interior facet integrals"),
        (lambda u, v, d: d["q"] * u * v * dx, r"asks for 'q', which is not in data \('k'\)"),
        (
            lambda u, v, d: (
                ufl.SpatialCoordinate(u.ufl_function_space().ufl_domain())[0] * u * v * dx
            ),
            "not in data",
        ),
        (lambda u, v, d: u * v * dx(3), "numbered part"),
    ],
)
def test_bad_forms_are_named(grids, form, message):
    with pytest.raises(ValueError, match=message):
        slg.Problem.from_form(grids, form, {"k": rough})


def test_a_function_that_is_not_in_the_data_is_named(grids):
    for k in (
        fem.Function(fem.functionspace(grids.fine, ("DG", 0))),
        fem.Constant(grids.fine, 1.0),
    ):
        with pytest.raises(ValueError, match="a coefficient that is not in data"):
            slg.Problem.from_form(grids, lambda u, v, data, k=k: k * u * v * dx, {})
