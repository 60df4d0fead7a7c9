"""Pins, rollers, motions that are left free, and pressure, against statics and closed forms."""

from functools import cache

import basix.ufl
import numpy as np
import pytest
from dolfinx import mesh
from support.builders import CELL_TYPES, SELF, WORLD, dimension, distorted, unit_box

import dolfinx_slgfem as slg

WEIGHT = (0.0, -1.0)
PIN_AND_ROLLER = [slg.Dirichlet((0, 0)), slg.Dirichlet((0.75, 0), components=1)]
PLATES = [slg.Dirichlet("ymin", components=1), slg.Dirichlet("ymax", -0.01, components=1)]
BUILDERS = {
    "zero rims": lambda problem: slg.build_space(problem, tolerance=1e-5),
    "open rims": lambda problem: slg.build_space(problem, rim="open"),
    "samples": slg.build_sampled_space,
    "blocks": lambda problem: slg.build_sampled_space(problem, partition="blocks"),
}


@cache
def square():
    return slg.TwoLevelMesh(unit_box("quadrilateral", 4), 4)


def young(x):
    return 3 + 2 * np.sin(17 * x[0]) * np.cos(13 * x[1])


def everywhere(x):
    return np.full(x.shape[1], True)


def at(*point):
    return lambda x: np.isclose(x[: len(point)].T, point).all(axis=1)


def sheet(conditions, degree=1, moduli=young):
    return slg.Problem.elasticity(
        square(), moduli, 0.25, conditions, plane="stress", element_degree=degree
    )


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [1, 2])
def test_a_pin_and_a_roller_carry_what_statics_says(degree, common_path):
    problem = sheet([*PIN_AND_ROLLER, slg.Neumann("ymin", (0.5, 0))], degree)
    u = problem.solve_fine(WEIGHT)
    assert problem.flux(u, (0, 0), WEIGHT) == pytest.approx([0.5, -1 / 3])
    assert problem.flux(u, at(0.75, 0), WEIGHT) == pytest.approx([0, -2 / 3])
    assert problem.flux(u, "ymin", WEIGHT) == pytest.approx([-0.5, 0])
    assert problem.balance(u, WEIGHT)["outflow"] == pytest.approx(WEIGHT, abs=1e-7)

    space = slg.build_sampled_space(problem, error=0.05)
    space.save(common_path / "pins.h5")
    loaded = slg.load_space(common_path / "pins.h5")
    settled = [slg.Dirichlet((0, 0)), slg.Dirichlet((0.75, 0), 0.03, components=1)]
    turned = loaded.solve(0, boundary=settled)
    assert loaded.problem.probe(turned, [(1, 1)])[0] == pytest.approx([-0.04, 0.04], rel=1e-5)
    force = loaded.flux(loaded.solve(WEIGHT), (0.75, 0), WEIGHT)
    assert force == pytest.approx([0, -2 / 3], abs=1e-6)


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("conditions", [PIN_AND_ROLLER, PLATES], ids=["pins", "plates"])
def test_every_kind_of_space_holds_single_components(conditions, builder):
    problem = sheet([*conditions, slg.Pressure("xmin", 0.02), slg.Pressure("xmax", 0.02)])
    space = BUILDERS[builder](problem)
    fine = problem.solve_fine(WEIGHT)
    assert problem.relative_error(space.solve(WEIGHT), fine) < 5e-3
    assert problem.relative_error(space.solve(WEIGHT), fine, "l2") < 5e-3
    expected = problem.eigenpairs(3)[0]
    assert space.eigenpairs(3)[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("degree", [1, 2])
def test_plates_without_friction_give_a_plain_compression(degree):
    problem = sheet(PLATES, degree, 4.0)
    u = problem.solve_fine(0)
    assert problem.probe(u, [(1, 1)])[0] == pytest.approx([0.25 * 0.01 / 2, -0.01])
    assert problem.flux(u, "ymax") == pytest.approx([0, 0.04], abs=1e-12)
    with pytest.raises(ValueError, match=r"free to slide along x, .* forces sum to \(2, 0\)"):
        problem.solve_fine((2, 5))


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [1, 2])
def test_a_body_turns_about_a_pin_inside_it(degree):
    centre = (0.4375, 0.5)
    problem = sheet([slg.Dirichlet(centre)], degree)
    assert problem.flux(problem.solve_fine((1, 0)), centre, (1, 0)) == pytest.approx([1, 0])
    with pytest.raises(ValueError, match=r"free to turn, .* moments do not sum to zero"):
        problem.solve_fine(WEIGHT)


@pytest.mark.parametrize("degree", [1, 2])
def test_half_a_body_has_the_symmetric_modes_of_the_whole(degree):
    def moduli(x):
        return young(np.abs(x - [[0.5], [0], [0]]))

    whole = sheet([], degree, moduli).eigenpairs(8)[0]
    right = lambda x: moduli(x) * (x[0] > 0.5)  # noqa: E731
    plane = slg.Dirichlet(lambda x: np.isclose(x[0], 0.5), components=0)
    half = sheet([plane], degree, right).eigenpairs(3)[0]
    assert half[0] == 0
    assert half[1] > 1
    assert np.abs(whole[:, None] / half[1:] - 1).min(axis=0).max() < 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [1, 2])
def test_plates_keep_the_column_that_they_press(degree):
    solid = np.zeros((16, 16))
    solid[2:6] = 4
    solid[10:12, :3] = 4  # it stands on one plate
    solid[13:15, 6:9] = 4  # it floats
    with pytest.warns(UserWarning, match="2 pieces with 12 fine cells are removed"):
        problem = sheet(PLATES, degree, slg.GridField(solid, [(0, 1), (0, 1)]))
    assert problem.flux(problem.solve_fine(0), "ymax") == pytest.approx([0, 0.01], abs=1e-12)


@pytest.mark.mpi
def test_supports_along_edges_share_their_corners():
    grids = slg.TwoLevelMesh(unit_box("tetrahedron", 2), 2)
    edges = [
        lambda x, axis=axis, end=end: np.isclose(x[axis], end) & np.isclose(x[2], 0)
        for axis in (0, 1)
        for end in (0, 1)
    ]
    rollers = [slg.Dirichlet(edge, components=2) for edge in edges]
    problem = slg.Problem.elasticity(grids, 1.0, 0.3, rollers)
    u = problem.solve_fine((0, 0, -1))
    forces = [problem.flux(u, edge, (0, 0, -1))[2] for edge in edges]
    assert sum(forces) == pytest.approx(-1)
    assert forces == pytest.approx([-0.25] * 4, rel=0.2)

    # All four together hold whole triangles in the corners, and yet are no part of facets alone.
    frame = slg.Dirichlet(lambda x: np.any([edge(x) for edge in edges], axis=0), components=2)
    framed = slg.Problem.elasticity(grids, 1.0, 0.3, [frame])
    assert problem.relative_error(framed.solve_fine((0, 0, -1)), u) < 1e-10


@pytest.mark.parametrize("overlay", [False, True])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_pressure_all_round_makes_that_stress(cell_type, overlay):
    d = dimension(cell_type)
    coarse = distorted(cell_type, 2)
    x = coarse.geometry.x
    x[:, :d] += 0.2 * np.sin(3 * x[:, :d] + 2 * x[:, :d][:, ::-1] + x[:, [1]])  # sides get warped
    grids = slg.TwoLevelMesh.overlay(coarse) if overlay else slg.TwoLevelMesh(coarse, 2)
    problem = slg.Problem.elasticity(grids, 1.0, 0.3, slg.Pressure(everywhere, 3))
    stress = problem.stress(problem.solve_fine(0)).x.array.reshape(-1, 3, 3)[:, :d, :d]
    assert WORLD.allreduce(np.abs(stress + 3 * np.eye(d)).max(initial=0), max) < 1e-9


@pytest.mark.parametrize("overlay", [False, True])
def test_a_pressure_follows_curved_cells(overlay):
    radii, angles = np.meshgrid([1, 1.5, 2], np.linspace(0, np.pi / 2, 9))
    x = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    cells = 6 * np.arange(4)[:, None] + [0, 2, 6, 8, 1, 3, 5, 7, 4]
    element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
    ring = mesh.create_mesh(SELF, cells, element, x)
    grids = slg.TwoLevelMesh.overlay(ring) if overlay else slg.TwoLevelMesh(ring, 16, curved=True)
    planes = [slg.Dirichlet("xmin", components=0), slg.Dirichlet("ymin", components=1)]
    bore = slg.Pressure(lambda x: np.hypot(x[0], x[1]) < 1.001, 1)
    problem = slg.Problem.elasticity(grids, 1, 0.3, [*planes, bore], element_degree=1 + 3 * overlay)
    widening = problem.probe(problem.solve_fine(0), [(1, 0), (0.6, 0.8)])
    assert np.linalg.norm(widening, axis=1) == pytest.approx(1.3 * 4.4 / 3, rel=2e-3)  # Lamé's


def test_a_body_floats_in_water_and_takes_other_pressures():
    problem = sheet([slg.Pressure(everywhere, lambda x: 5 - x[1])])
    space = slg.build_sampled_space(problem)
    assert problem.flux(problem.solve_fine(WEIGHT), "ymin", WEIGHT) == pytest.approx([0, -5])
    deep = [slg.Pressure(everywhere, 2)]
    fine = problem.solve_fine(0, boundary=deep)
    assert problem.relative_error(space.solve(0, boundary=deep), fine) < 5e-3


@pytest.mark.mpi
def test_bad_supports_and_pressures_are_named():
    with pytest.raises(ValueError, match=r"is no node: the nearest is \(0.3125, 0\)"):
        sheet([slg.Dirichlet((0.3, 0))])
    with pytest.raises(ValueError, match="nor any node"):
        sheet([slg.Dirichlet(at(0.3, 0))])
    with pytest.raises(ValueError, match="For a well, take a PointSource"):
        slg.Problem(square(), 1, [slg.Dirichlet((0, 0))])
    with pytest.raises(ValueError, match="pressure is for an elastic body"):
        slg.Problem(square(), 1, [slg.Pressure("xmin", 1)])
    problem = sheet(PIN_AND_ROLLER)
    with pytest.raises(ValueError, match="no condition holds them"):
        problem.flux(problem.solve_fine(0), (1, 1))
    with pytest.raises(ValueError, match="may change only values"):
        problem.solve_fine(0, boundary=[PIN_AND_ROLLER[0], slg.Dirichlet((1, 0), components=1)])
