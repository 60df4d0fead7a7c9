"""Periodic sides, against closed forms and against the same medium shifted."""

import numpy as np
import pytest
import ufl
from support.builders import CELL_TYPES, dimension, distorted, error, from_arrays, unit_box
from support.hard_media import field

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y, Z = (slg.Periodic(f"{axis}min", f"{axis}max") for axis in "xyz")
TURN = 2 * np.pi
N = 16
POINTS = np.random.default_rng(0).random((12, 2))


@pytest.fixture(scope="module")
def grids():
    return slg.TwoLevelMesh(unit_box("quadrilateral", 4), N // 4)


def rough(seed=0, contrast=100):
    return contrast ** np.random.default_rng(seed).random((N, N))


def shifted(values, cells):
    return field(np.roll(values, cells, axis=(0, 1)))


def moved(points, cells):
    return (points + np.divide(cells, N)) % 1


def wave(x):
    return np.sin(TURN * (x[0] + x[1]) + 1)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_wave_converges_on_each_cell_type(cell_type):
    d = dimension(cell_type)
    points = np.random.default_rng(0).random((40, d))

    def exact(x):
        return np.sin(TURN * x[:d] + 1).mean(axis=0)

    errors = []
    for n in (4, 8):
        problem = slg.Problem(slg.TwoLevelMesh(unit_box(cell_type, 2), n), 1, [X, Y, Z][:d])
        u = problem.solve_fine(lambda x: TURN**2 * exact(x))
        errors.append(np.abs(problem.probe(u, points) - exact(points.T)).mean())
    assert errors[1] < min(0.02, errors[0] / 3)


@pytest.mark.mpi
def test_degree_two_on_a_skewed_overlay():
    """The sides of a parallelogram are joined by a shift along no axis."""
    x = np.indices((9, 9)).reshape(2, -1).T / 8
    corners = (9 * np.arange(8)[:, None] + np.arange(8)).reshape(-1, 1) + np.array([0, 9, 1, 10])
    skewed = from_arrays("quadrilateral", x @ [[1, 0], [0.5, 1]], corners)
    left, right = (lambda x, end=end: np.isclose(x[0] - x[1] / 2, end) for end in (0, 1))
    sides = [slg.Periodic(left, right), Y]
    problem = slg.Problem(slg.TwoLevelMesh.overlay(skewed), 1, sides, 1, element_degree=2)

    def exact(x):
        return np.cos(TURN * (x[0] - x[1] / 2) + 1)

    u = problem.solve_fine(lambda x: (1 + 1.25 * TURN**2) * exact(x))
    points = POINTS @ [[1, 0], [0.5, 1]]
    np.testing.assert_allclose(problem.probe(u, points), exact(points.T), atol=6e-3)


@pytest.mark.mpi
def test_a_shifted_medium_has_the_shifted_solution(grids, either_solver):
    values = rough(contrast=1e6)
    source = rough(1) - rough(1).mean()
    found = []
    for cells in ((0, 0), (5, 11)):
        problem = slg.Problem(grids, shifted(values, cells), [X, Y])
        u = problem.solve_fine(shifted(source, cells))
        assert u.function_space.mesh is grids.fine
        found.append(problem.probe(u, moved(POINTS, cells)))
    np.testing.assert_allclose(*found, 1e-7)


@pytest.mark.mpi
def test_beside_other_conditions(grids):
    """u = e^{2πy} sin 2πx + y, with each kind of condition on the other sides."""

    def exact(x):
        return np.exp(TURN * (x[1] - 1)) * np.sin(TURN * x[0]) + x[1]

    def slope(x):
        return TURN * (exact(x) - x[1]) + 1

    for top in (
        slg.Neumann("ymax", slope),
        slg.Robin("ymax", 2, lambda x: slope(x) + 2 * exact(x)),
    ):
        problem = slg.Problem(grids, 1, [X, slg.Dirichlet("ymin", exact), top], element_degree=2)
        u = problem.solve_fine(0)
        np.testing.assert_allclose(problem.probe(u, POINTS), exact(POINTS.T), atol=1e-3)
        assert problem.flux(u, "ymin") == pytest.approx(1, 1e-6)
        assert problem.flux(u, "xmin") == pytest.approx(1 - np.exp(-TURN), 1e-3)
        assert problem.flux(u, "xmax") == pytest.approx(-problem.flux(u, "xmin"), 1e-12)


@pytest.mark.mpi
def test_fluxes_balance_and_a_space_reads_the_fine_ones(grids):
    problem = slg.Problem(
        grids, field(rough()), [X, slg.Dirichlet("ymin", 2), slg.Dirichlet("ymax")]
    )
    u = problem.solve_fine(wave)
    sides = ["xmin", "xmax", "ymin", "ymax"]
    fluxes = np.array([problem.flux(u, side, wave) for side in sides])
    assert fluxes.sum() == pytest.approx(problem.balance(u, wave)["sources"], abs=1e-9)
    assert abs(fluxes[0]) > 0.1
    space = slg.build_sampled_space(problem, error=1e-2)
    rough_u = space.solve(wave)
    np.testing.assert_allclose([space.flux(rough_u, side, wave) for side in sides], fluxes, 1e-6)
    other = [X, slg.Dirichlet("ymin", 1), slg.Dirichlet("ymax", 3)]
    assert error(space, 0, boundary=other) < 1e-2
    with pytest.raises(ValueError, match="may change only values"):
        problem.solve_fine(0, boundary=other[1:])


@pytest.mark.mpi
def test_parts_that_meet_only_across_the_sides_are_no_islands(grids):
    values = np.zeros((N, N))
    values[:2, :12] = values[-8:, 10:12] = 1  # a hook, whose arm lies beyond xmin
    values[5:7, 3:5] = 1
    held = [X, slg.Dirichlet("ymin")]
    found = []
    for cells in ((0, 0), (9, 0)):
        problem = slg.Problem(grids, shifted(values, cells), held)
        assert core(problem).islands.cells == 4
        found.append(problem.probe(problem.solve_fine(1), moved(np.array([(0.55, 0.7)]), cells)))
    assert found[0] > 0
    np.testing.assert_allclose(*found, 1e-9)


@pytest.mark.mpi
def test_a_porous_solid_shifts_too(grids, either_solver):
    values = rough()
    values[3:8, 3:8] = values[-1, 9:12] = 0
    values[4:6, 4:6] = values[3, 3] = 1  # which hangs on a corner
    found = []
    for cells in ((0, 0), (11, 12)):
        with pytest.warns(UserWarning, match="1 pieces with 4 fine cells are removed"):
            problem = slg.Problem.elasticity(grids, shifted(values, cells), 0.3, [X, Y])
        ends = moved(np.array([(0.1, 0.8), (0.7, 0.1)]), cells)
        u = problem.solve_fine(
            [slg.PointSource(ends[0], (1, 2)), slg.PointSource(ends[1], (-1, -2))]
        )
        found.append(problem.probe(u, moved(POINTS, cells)))
    np.testing.assert_allclose(*found, 1e-6)


@pytest.mark.mpi
def test_a_rod_that_the_sides_cut_in_two_still_turns_about_its_axis():
    values = np.zeros((4, 6, 4))
    values[:, :2, 1:3] = 1
    meshes = slg.TwoLevelMesh.from_field(field(values), 2)
    found = []
    for cells in (0, -1):
        rod = slg.Problem.elasticity(meshes, field(np.roll(values, cells, 1)), 0.3, [X, Y, Z])
        found.append(rod.eigenpairs(6)[0])
    assert np.count_nonzero(found[0]) == 2
    np.testing.assert_allclose(*found, 1e-7)


@pytest.mark.mpi
def test_eigenvalues_and_time_steps(grids):
    """Waves are the elements' own eigenfunctions, with a known value."""
    problem = slg.Problem(grids, 1, [X, Y])
    cosine = np.cos(TURN / N)
    value = 6 * N**2 * (1 - cosine) / (2 + cosine)
    nodes = np.array([(0, 0.25), (1, 0.25), (0.5, 0.125)])
    for model in (problem, slg.build_sampled_space(problem)):
        np.testing.assert_allclose(
            model.eigenpairs(6)[0], value * np.array([0, 1, 1, 1, 1, 2]), 1e-4
        )
        *_, last = model.evolve(0, np.linspace(0, 0.01, 21), initial=lambda x: 3 + wave(x))
        decayed = 3 + np.exp(-0.02 * value) * wave(nodes.T)
        np.testing.assert_allclose(last.probe(nodes), decayed, atol=1e-3)


@pytest.mark.parametrize("build", [lambda problem: problem, slg.build_sampled_space])
def test_the_flux_through_a_periodic_side_in_time(grids, build):
    model = build(slg.Problem(grids, 1, [X, Y]))
    *_, last = model.evolve(0, np.linspace(0, 0.01, 11), initial=lambda x: np.sin(TURN * x[0]))
    assert last.flux("xmin") == pytest.approx(TURN * np.exp(-0.01 * TURN**2), 1e-2)


def test_an_initial_value_that_jumps_at_the_sides_is_joined(grids):
    problem = slg.Problem(grids, 1, [X, slg.Robin("ymin", 1)])
    boundary = [X, slg.Robin("ymin", 1, slg.Varying(2, lambda t: t))]
    *_, last = problem.evolve(0, [0, 0.01, 0.02], initial=lambda x: x[0], boundary=boundary)
    x = problem.function_space.tabulate_dof_coordinates().round(9)
    rows = last.function().x.array[np.lexsort(x.T)].reshape(N + 1, N + 1)
    np.testing.assert_array_equal(rows[:, 0], rows[:, -1])
    assert last.probe([(0, 0.8), (1, 0.8)]) == pytest.approx(0.5, 1e-3)


@pytest.mark.mpi
def test_a_space_of_a_solid_is_periodic_and_is_saved(grids, common_path):
    sides = [X, slg.Dirichlet("ymin"), slg.Neumann("ymax", (1, 0))]
    problem = slg.Problem.elasticity(grids, field(rough()), 0.3, sides)
    space = slg.build_sampled_space(problem, error=1e-2)
    assert error(space, (3, -5)) < 1e-2
    points = [(0, 0.6), (1, 0.6), (0.3, 0.9)]
    values = space.responses([(3, -5)], points)
    np.testing.assert_allclose(values[0, 0], values[0, 1], 1e-12)
    space.save(common_path / "space.h5")
    loaded = slg.load_space(common_path / "space.h5")
    np.testing.assert_allclose(loaded.responses([(3, -5)], points), values, 1e-8)
    assert error(loaded, (3, -5)) < 1e-2
    walled = slg.Problem.elasticity(
        slg.TwoLevelMesh.overlay(grids.fine), field(rough()), 0.3, sides[1:]
    )
    with pytest.raises(ValueError, match="periodic sides differ"):
        space.reused(walled)
    with pytest.raises(ValueError, match="saved for another problem"):
        slg.load_space(common_path / "space.h5", problem=walled)


def test_a_pin_holds_its_images_and_rollers_leave_a_slide(grids):
    pinned = slg.Problem.elasticity(grids, field(rough()), 0.3, [X, Y, slg.Dirichlet((0, 0))])
    u = pinned.solve_fine((0, 1))
    np.testing.assert_allclose(pinned.probe(u, [(1, 1), (1, 0)]), 0, atol=1e-14)
    np.testing.assert_allclose(pinned.flux(u, (0, 0), (0, 1)), [0, 1], atol=1e-10)
    sides = [X, slg.Dirichlet("ymin", components=1), slg.Pressure("ymax", 7)]
    layer = slg.Problem.elasticity(grids, 1, 0.3, sides)
    np.testing.assert_allclose(layer.flux(layer.solve_fine(0), "xmax"), [3, 0], atol=1e-9)


def test_sensitivities_are_those_of_differences(grids):
    def problem(factor):
        values = rough() * np.where(np.arange(N)[:, None] < 4, factor, 1)
        return slg.Problem(grids, field(values), [X, slg.Dirichlet("ymin")])

    well = [slg.PointSource((0.97, 0.7), 1)]
    slopes = problem(1).sensitivities(well, POINTS, lambda x: x[0] > 0.25)[..., 0]
    high, low = (problem(np.exp(step)).responses(well, POINTS) for step in (1e-4, -1e-4))
    np.testing.assert_allclose(slopes, (high - low) / 2e-4, 1e-4)


@pytest.mark.mpi
def test_refusals(grids):
    uneven = slg.TwoLevelMesh(distorted("quadrilateral", 3), 2)
    for meshes, sides, text in (
        (uneven, [X], r"do not match: the facet at \(0, "),
        (grids, [slg.Periodic("xmin", "ymax")], "do not match"),
        (grids, [slg.Periodic("xmin", lambda x: (x[0] > 0.99) & (x[1] < 0.51))], "16 and 8 facets"),
        (grids, [slg.Periodic("xmin", "xmin")], "two different sides"),
        (grids, [X, slg.Dirichlet("xmax")], "both match the facet"),
    ):
        with pytest.raises(ValueError, match=text):
            slg.Problem(meshes, 1, sides)
    problem = slg.Problem(grids, 1, [X, slg.Dirichlet("ymin")])
    for build in (slg.build_space, slg.build_lod_space):
        with pytest.raises(ValueError, match="Periodic sides"):
            build(problem, oversampling=1)


def test_convection_through_the_sides():
    def form(u, v, data):
        return (data["k"] * ufl.inner(ufl.grad(u), ufl.grad(v)) + 30 * u.dx(0) * v) * ufl.dx

    def exact(x):
        return np.sin(TURN * x[0] + 1) * np.sin(np.pi * x[1])

    def source(x):
        carried = 30 * TURN * np.cos(TURN * x[0] + 1) * np.sin(np.pi * x[1])
        return 5 * np.pi**2 * exact(x) + carried

    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4), 8)
    boundary = [X, slg.Dirichlet("ymin"), slg.Dirichlet("ymax")]
    problem = slg.Problem.from_form(grids, form, {"k": 1}, boundary=boundary)
    u = problem.solve_fine(source)
    assert problem.probe(u, POINTS) == pytest.approx(exact(POINTS.T), abs=1e-2)
    assert problem.energy(u) == pytest.approx(5 * np.pi**2 / 4, rel=2e-2)
    assert error(slg.build_sampled_space(problem), source) < 1e-3
