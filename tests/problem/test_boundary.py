"""Boundary conditions, wells, fluxes and closed domains, against exact solutions."""

import numpy as np
import pytest
from dolfinx import fem
from support.builders import CELL_TYPES, dimension, distorted, error, random_problem, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import f1

SIDES = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]
WELLS = [slg.PointSource((0.21, 0.3), 2.0), slg.PointSource((0.8, 0.75), -2.0)]


def mixed(scale=1.0):
    return [
        slg.Dirichlet("xmin", lambda x: scale * np.sin(3 * x[1])),
        slg.Dirichlet("ymin"),
        slg.Neumann("xmax", scale * 20),
        slg.Robin("ymax", 30.0, lambda x: scale * 50 * x[0]),
    ]


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_linear_solution_under_all_three_conditions(cell_type):
    d = dimension(cell_type)
    A = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 4]])[:d, :d]
    slope = np.array([1, 2, -1])[:d]
    flux = A @ slope

    def exact(x):
        return 1 + slope @ x[:d]

    conditions = [
        slg.Dirichlet("xmin", exact),
        slg.Dirichlet("ymin", exact),
        slg.Neumann("xmax", flux[0]),
        slg.Robin("ymax", 2.0, lambda x: flux[1] + 2 * exact(x)),
        *([slg.Neumann("zmin", -flux[2]), slg.Neumann("zmax", flux[2])] if d == 3 else []),
    ]
    coarse = distorted(cell_type, 8 if d == 2 else 4)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 6 if d == 2 else 2), A, conditions)
    reference = fem.Function(problem.function_space)
    reference.interpolate(exact)
    space = slg.build_space(problem, oversampling=2)
    for u, tolerance in ((problem.solve_fine(0), 1e-10), (space.solve(0), 1e-3)):
        assert problem.relative_error(u, reference) < tolerance
        fluxes = [problem.flux(u, side) for side in SIDES[: 2 * d]]
        assert fluxes == pytest.approx(np.outer(flux, [1, -1]).ravel(), rel=tolerance)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES[:2])
def test_fluxes_balance_the_sources(cell_type):
    problem = random_problem(cell_type, 8, 8, boundary=mixed())
    f = [40.0, slg.PointSource((0.4, 0.55), 7.0)]
    space = slg.build_space(problem, oversampling=2)
    for u, tolerance in ((problem.solve_fine(f), 1e-10), (space.solve(f), 1e-3)):
        fluxes = [problem.flux(u, side, f) for side in SIDES[:4]]
        assert sum(fluxes) == pytest.approx(47, rel=tolerance)
        assert fluxes[1] == pytest.approx(-20)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_laminate_conducts_by_its_two_means(cell_type):
    d = dimension(cell_type)
    n, s = (8, 6) if d == 2 else (4, 2)
    coarse = unit_box(cell_type, n)
    coarse.geometry.x[:] *= [3, 2.5, 2]
    layers = np.random.default_rng(0).uniform(1, 100, n * s)
    field = slg.GridField(layers.reshape(-1, *[1] * (d - 1)), [(0, 3), (0, 2.5), (0, 2)][:d])
    grids, exact = (
        slg.TwoLevelMesh(coarse, s),
        [1 / np.mean(1 / layers), *[layers.mean()] * (d - 1)],
    )
    assert slg.effective_conductivity(grids, field, fine=True) == pytest.approx(exact, rel=1e-10)
    assert slg.effective_conductivity(grids, field, oversampling=2) == pytest.approx(
        exact, rel=1e-3
    )


@pytest.mark.mpi
def test_one_space_serves_other_boundary_values():
    problem = random_problem(n=8, subdivisions=6, boundary=mixed(), reaction=f1_squared)
    space = slg.build_space(problem, oversampling=2)
    other = slg.Problem(problem.grids, problem.coefficient, mixed(-2), f1_squared)
    expected = other.solve_fine(1.0)
    assert problem.relative_error(problem.solve_fine(1.0, boundary=mixed(-2)), expected) < 1e-12
    u = space.solve(1.0, boundary=mixed(-2)[::-1])
    assert (
        0.5
        < space.estimate_error(u, 1.0, boundary=mixed(-2)) / problem.relative_error(u, expected)
        < 3
    )
    assert problem.relative_error(u, expected) < 1e-3
    assert error(space, 1.0) < 1e-3
    with pytest.raises(ValueError, match="does not have the Dirichlet values"):
        space.estimate_error(u, 1.0)
    for changed in (mixed()[1:], [*mixed()[:3], slg.Robin("ymax", 31.0)]):
        with pytest.raises(ValueError, match="parts, kinds or alpha differ"):
            space.solve(1.0, boundary=changed)


def f1_squared(x):
    return 100 * f1(x) ** 2


def test_the_later_dirichlet_value_holds_in_a_corner():
    grids = slg.TwoLevelMesh(unit_box("triangle", 2), 2)
    problem = slg.Problem(grids, 1.0, [slg.Dirichlet("xmin", 1), slg.Dirichlet("ymin", 5)])
    values = problem.probe(problem.solve_fine(0), [(0, 0), (0, 0.25), (0.25, 0)])
    assert values == pytest.approx([5, 1, 5])


@pytest.mark.mpi
@pytest.mark.parametrize("local_solver", ["condensed", "submesh"])
@pytest.mark.parametrize(
    ("n", "oversampling", "limit"), [(1, 1, 1e-7), (2, 1, 1e-7), (4, 3, 1e-7), (4, 1, 3e-2)]
)
def test_closed_domains_with_singular_patches(n, oversampling, limit, local_solver):
    problem = random_problem(n=n, subdivisions=6, boundary=[])
    space = slg.build_space(
        problem, oversampling=oversampling, num_modes=30, local_solver=local_solver
    )
    assert space.eigenvalues(problem.grids.nearest_node((0.5, 0.5)))[0] == np.inf
    for f in (WELLS, [WELLS[0], -2.0]):
        assert error(space, f) < limit
        u, reference = space.solve(f), problem.solve_fine(f)
        assert problem.relative_error(u, reference, "l2") < limit
        assert problem.relative_error(space.solve(f, rtol=1e-8), reference) < 1e-8


@pytest.mark.mpi
def test_a_closed_domain_gives_the_solution_of_zero_mean():
    grids = slg.TwoLevelMesh(distorted("triangle", 6), 8)
    problem = slg.Problem(grids, 1.0, [slg.Neumann("xmin", -1.0), slg.Neumann("xmax", 1.0)])
    exact = fem.Function(problem.function_space)
    exact.interpolate(lambda x: x[0] - 0.5)
    assert problem.relative_error(problem.solve_fine(0), exact, "l2") < 1e-10
    assert problem.relative_error(slg.build_space(problem).solve(0), exact, "l2") < 1e-3
    # This source balances, though its interpolant does not quite.
    exact.interpolate(lambda x: x[0] - 0.5 + (x[0] ** 2 / 2 - x[0] ** 4 / 4 - 7 / 60) / 3)
    assert (
        problem.relative_error(problem.solve_fine(lambda x: x[0] ** 2 - 1 / 3), exact, "l2") < 1e-3
    )
    with pytest.raises(ValueError, match=r"must balance, but they sum to 0\.002"):
        problem.solve_fine([WELLS[0], slg.PointSource((0.5, 0.5), -1.998)])


def test_the_snapshots_of_a_singular_patch_answer_sources_of_zero_mean():
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 2), 4), 1.0, [])
    snapshot = slg.build_space(problem).patch(4).snapshots[0]
    expected = problem.solve_fine([slg.GridField([[1, 0], [0, 0]], [(0, 1), (0, 1)]), -0.25])
    x = snapshot.function_space.tabulate_dof_coordinates()
    assert snapshot.x.array == pytest.approx(problem.probe(expected, x), abs=1e-13)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ([slg.Dirichlet(lambda x: x[0] > 2)], "matches no facet of the boundary"),
        ([slg.Dirichlet(lambda x: (x[0] == 0) & (x[1] == 0))], "all its vertices"),
        ([slg.Dirichlet("zmin")], "its sides are: xmin, xmax, ymin, ymax"),
        ([slg.Dirichlet(3)], "no facet has the tag 3"),
        ([slg.Dirichlet(lambda x: x[0])], "one truth value"),
        (
            [slg.Dirichlet("xmax"), slg.Neumann(lambda x: x[0] > 0.9, 1)],
            r"\[0\] and boundary\[1\] both",
        ),
        ([slg.Robin("xmax", -1)], r"boundary\[0\].alpha is negative at \(1, "),
        ([slg.Neumann("xmax", np.nan)], r"boundary\[0\].flux is not finite"),
        (["xmin"], "must be a Dirichlet, Neumann or Robin"),
    ],
)
def test_bad_conditions_are_refused_on_every_rank(boundary, message):
    with pytest.raises(ValueError, match=message):
        random_problem(n=2, subdivisions=2, boundary=boundary)


@pytest.mark.mpi
@pytest.mark.parametrize("held", [True, False])
def test_the_zero_of_the_scale_does_not_matter(held):
    def conditions(level):
        cooled = slg.Robin("xmax", 30.0, 30.0 * level)
        return [slg.Dirichlet("xmin", level + 0.01) if held else slg.Neumann("xmin", 1.0), cooled]

    space = slg.build_space(random_problem(boundary=conditions(0)), oversampling=1, num_modes=6)
    levels = (0, 273.15, 273.15)  # the last is served from what the space has kept
    celsius, _, kelvin = (space.solve(1.0, boundary=conditions(level)) for level in levels)
    kelvin.x.array[:] -= 273.15
    assert space.problem.relative_error(kelvin, celsius) < 1e-7


def test_dolfinx_objects_in_a_condition_are_refused_by_name():
    grids = slg.TwoLevelMesh.from_field(slg.GridField(np.ones((4, 4)), [(0, 1), (0, 1)]), 2)
    function = fem.Function(fem.functionspace(grids.fine, ("Lagrange", 1)))
    for given in (function, fem.Constant(grids.fine, 1.0), 2 * function, (function, 0)):
        conditions = {
            "value": slg.Dirichlet("xmin", given),
            "where": slg.Dirichlet(given),
            "flux": slg.Neumann("xmin", given),
            "alpha": slg.Robin("xmin", given),
        }
        for key, condition in conditions.items():
            with pytest.raises(ValueError, match=rf"boundary\[0\]\.{key} cannot be a Function"):
                slg.Problem(grids, 1, [condition])
