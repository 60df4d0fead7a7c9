"""A sampled space meets its error on any medium, or says what it reached, and is a whole space."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.builders import CELL_TYPES, SELF, WORLD, dimension, distorted, random_field, unit_box
from support.hard_media import DROP, blobs, coarse_noise, field, image, small_grids
from support.plain_fem import Plain

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.patches.cost import sampled_bytes
from dolfinx_slgfem.space.sampled import build

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS = [(0.13, 0.71), (0.52, 0.08), (0.66, 0.47)]


def assert_meets(problem, error, boundary=None, reaction=0.0, degree=0):
    """For f = 1, or where that cannot be for two halves, and for a new random source."""
    space = slg.build_sampled_space(problem, error=error, degree=degree)
    plain, closed = Plain(problem, boundary, reaction), boundary == [] and not reaction
    assert space.measured_error <= error
    unit = plain.load(1)
    for f in (coarse_noise(problem, 5, degree), *([] if closed else [1])):
        load = unit if isinstance(f, int) else plain.coarse_load(f)
        mean = closed * load.sum() / unit.sum()
        assert plain.error(space.solve([f, -mean]), plain.solve(load - mean * unit)) < error
    return space


def on_boxes(values, subdivisions, sides=(1, 1, 1), comm=WORLD):
    medium = slg.GridField(values, [(0, side) for side in sides[: np.size(subdivisions)]])
    return slg.Problem(slg.TwoLevelMesh.from_field(medium, subdivisions, comm=comm), medium)


RANDOM = random_field(64, 2).values
MEDIA = {
    "random": lambda: on_boxes(RANDOM, (8, 8)),
    "anisotropy": lambda: on_boxes(RANDOM[..., None] * [100, 1], (8, 8)),
    "channels": lambda: on_boxes(image("channels", (64, 64), 1e8), (8, 8)),
    "channels at 1e10": lambda: on_boxes(image("channels", (64, 64), 1e10), (8, 8)),
    "barriers": lambda: on_boxes(image("barriers", (64, 64), 1e10), (8, 8)),
    "flat cells": lambda: on_boxes(RANDOM, (8, 8), (100, 1)),
    "pores": lambda: on_boxes(1.0 * ~blobs((64, 64), 0.42), (8, 8)),
    "tiny units": lambda: on_boxes(1e-15 * RANDOM, (8, 8), (1e-5, 1e-5)),
    "random in 3D": lambda: on_boxes(random_field(16, 3).values, (4, 4, 4)),
}


@pytest.mark.parametrize("name", MEDIA)
def test_media_that_defeat_patches(name):
    assert_meets(MEDIA[name](), 2e-2 if "3D" in name else 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "subdivisions", "error"),
    [(np.s_[:, :100, 84, 0], (10, 10), 1e-3), (np.s_[:12, :24, 30:45], (4, 8, 5), 2e-2)],
    ids=["layer", "block"],
)
def test_spe10(part, subdivisions, error, public_data):
    values = np.loadtxt(public_data / "spe10/spe_perm.dat.gz").reshape(3, 85, 220, 60).T[part]
    sides = np.array(values.shape[:3]) * [20, 10, 2][: values.ndim]
    assert_meets(on_boxes(values, subdivisions, sides), error)


@pytest.mark.mpi
def test_with_multigrid(multigrid):
    assert_meets(MEDIA["channels"](), 1e-3)


@pytest.mark.parametrize(
    ("cell_type", "boundary", "reaction"),
    list(
        zip(
            CELL_TYPES,
            [[], [slg.Robin("xmin", 2)], [], [slg.Dirichlet("zmax"), slg.Robin("xmin", 50)]],
            [0.0, 0.0, 30.0, 1.0],
            strict=True,
        )
    ),
)
def test_cell_types_and_conditions(cell_type, boundary, reaction):
    d = dimension(cell_type)
    grids = slg.TwoLevelMesh(distorted(cell_type, 6 if d == 2 else 3), 6 if d == 2 else 4)
    problem = slg.Problem(grids, lambda x: 30 + 29 * np.sin(90 * x[0] * x[1]), boundary, reaction)
    assert_meets(problem, 1e-3 if d == 2 else 3e-2, boundary, reaction)


@pytest.mark.mpi
@pytest.mark.parametrize(("boundary", "degree"), [(None, 0), ([], 1)], ids=["held", "closed"])
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"], ids=["one", "two"])
def test_very_few_cells(cell_type, boundary, degree):
    grids = slg.TwoLevelMesh(unit_box(cell_type, 1), 12)
    problem = slg.Problem(grids, random_field(12, 2), boundary)
    assert_meets(problem, 1e-3, boundary, degree=degree)


def test_degree_1():
    assert_meets(on_boxes(RANDOM[:48, :48], (12, 12)), 1e-3, degree=1)


def test_too_few_modes_are_named():
    problem = MEDIA["random"]()
    with pytest.warns(UserWarning, match="reached an error of .*num_modes=3 is too few") as caught:
        space = slg.build_sampled_space(problem, num_modes=3)
    assert caught[0].filename == __file__
    assert space.mode_counts.max() == 3
    plain, f = Plain(problem), coarse_noise(problem, 1)
    error = plain.error(space.solve(f), plain.solve(plain.coarse_load(f)))
    assert 0.4 < error / space.measured_error < 2.5


def test_too_little_memory_is_named(monkeypatch):
    problem = MEDIA["random"]()
    room = sampled_bytes(core(problem).layout, 20, None, 0) / 0.8
    monkeypatch.setattr(build, "machine_memory", lambda: room)
    with pytest.warns(UserWarning, match="would not fit in memory"):
        assert 1e-6 < slg.build_sampled_space(problem, error=1e-6).measured_error < 0.1
    monkeypatch.setattr(build, "machine_memory", lambda: room / 1.5)
    with pytest.warns(UserWarning, match="would not fit in memory"):
        assert slg.build_sampled_space(problem, error=1e-6).measured_error < 0.1


@pytest.mark.parametrize("contrast", [10, 1e10])
def test_asking_for_too_much_does_no_harm(contrast):
    problem = on_boxes(image("channels", (32, 32), contrast), (8, 8))
    with pytest.warns(UserWarning, match="rounding allows no more"):
        space = slg.build_sampled_space(problem, error=1e-14)
    plain = Plain(problem)
    assert max(space.measured_error, plain.error(space.solve(1), plain.solve(plain.load(1)))) < 1e-6


@pytest.mark.mpi
def test_the_seed_and_not_the_ranks_makes_the_space():
    def made(comm, seed):
        problem = on_boxes(RANDOM[:48, :48], (8, 8), comm=comm)
        return slg.build_sampled_space(problem, error=1e-2, seed=seed)

    shared, alone, other = made(WORLD, 3), made(SELF, 3), made(SELF, 4)
    np.testing.assert_array_equal(shared.mode_counts, alone.mode_counts)
    assert shared.measured_error == pytest.approx(alone.measured_error, rel=1e-6)
    assert other.measured_error != pytest.approx(alone.measured_error, rel=1e-3)
    modes = [s.problem.probe(s.basis_function(24, 2), POINTS) for s in (shared, alone)]
    np.testing.assert_allclose(*modes, 1e-6)


@pytest.fixture(scope="module")
def space():
    grids, shape = small_grids()
    return slg.build_sampled_space(slg.Problem(grids, field(image("channels", shape, 1e6)), DROP))


@pytest.mark.mpi
def test_solves(space):
    problem, plain = space.problem, Plain(space.problem, DROP)
    exact, u = plain.solve(plain.load(1)), space.solve(1)
    assert (error := plain.error(u, exact)) < 1e-3
    assert space.estimate_error(u, 1) == pytest.approx(error, rel=0.1, abs=1e-8)
    assert plain.error(space.solve(1, rtol=1e-8), exact) < 1e-8
    assert space.flux(u, "xmax", 1) == pytest.approx(plain.flux(exact, plain.load(1), "xmax"))

    other = [slg.Dirichlet("xmin", lambda x: x[1]), slg.Dirichlet("xmax", 7)]
    for f, boundary in [(0, other), (slg.PointSource((0.31, 0.62), 50), None)]:
        fine = problem.solve_fine(f, boundary=boundary)
        assert problem.relative_error(space.solve(f, boundary=boundary), fine) < 1e-2

    sources = [coarse_noise(problem, seed) for seed in range(14)] + [lambda x: x[0]]
    each = [problem.probe(space.solve(f), POINTS) for f in sources]
    np.testing.assert_allclose([problem.probe(u, POINTS) for u in space.solve_many(sources)], each)
    np.testing.assert_allclose(space.responses(sources, POINTS), each, 1e-6)


@pytest.mark.mpi
def test_reduced_forms(space):
    problem, V = space.problem, space.problem.function_space
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    matrix = space.reduce(problem.coefficient * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    coefficients = space.solver(matrix).solve(space.reduce(v * ufl.dx))
    plain = Plain(problem, [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")])
    u = space.expand(coefficients)
    assert plain.error(u, plain.solve(plain.load(1))) < 1e-3
    np.testing.assert_allclose(space.probe(coefficients, POINTS), problem.probe(u, POINTS))


@pytest.mark.mpi
def test_looking_inside(space):
    problem, node = space.problem, space.problem.grids.nearest_node((0.5, 0.5))
    hat, mode = (space.basis_function(node, index) for index in (0, 3))
    assert [problem.energy(hat), problem.energy(mode)] == pytest.approx([1, 1], rel=1e-6)
    top, half = problem.probe(hat, [(0.5, 0.5), (0.5, 0.5 + 1 / 12)])
    assert top == pytest.approx(2 * half)
    assert np.isinf((values := space.eigenvalues(node))[0])
    assert (np.diff(values[1:]) <= 0).all()
    patch = space.patch(node)
    assert np.ptp(patch.submesh.geometry.x, axis=0) == pytest.approx([1 / 3, 1 / 3, 0])
    assert len(patch.snapshots) == len(values) - 1
    assert all(isinstance(sample, fem.Function) for sample in patch.snapshots)


@pytest.mark.mpi
def test_truncated_and_updated(space):
    grids, f = space.problem.grids, coarse_noise(space.problem, 2)
    few, fine = space.truncated(4), space.problem.solve_fine(f)
    assert (few.mode_counts.max(), few.measured_error) == (4, None)
    errors = [space.problem.relative_error(s.solve(f), fine) for s in (few, space)]
    assert errors[0] > 3 * errors[1]

    boundary = [slg.Dirichlet("xmin", -2), slg.Dirichlet("xmax", 5)]
    for seed in (0, 1):  # other values alone, and then another medium
        problem = slg.Problem(grids, field(image("channels", (48, 48), 1e6, seed)), boundary)
        new, plain = space.updated(problem), Plain(problem, boundary)
        assert (new.measured_error == space.measured_error) == (seed == 0)
        assert plain.error(new.solve(f), plain.solve(plain.coarse_load(f))) < 1e-3


@pytest.mark.parametrize("wrong", [{"error": 0}, {"error": "1e-3"}, {"seed": -1}, {"degree": 0.5}])
def test_bad_options_are_named(space, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        slg.build_sampled_space(space.problem, **wrong)
