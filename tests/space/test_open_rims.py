"""Patches with open rims, against the fine solution, plain DOLFINx and dense NumPy."""

import h5py
import numpy as np
import pytest
import scipy.linalg
from support.builders import (
    CELL_TYPES,
    SELF,
    WORLD,
    dimension,
    distorted,
    error,
    random_problem,
    rough_tensor,
    unit_box,
)
from support.hard_media import DROP, blobs, coarse_noise, field, image, small_grids
from support.plain_fem import Plain
from ufl import dx, grad, inner

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.patches import build

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MIXED = [slg.Dirichlet("xmin", 2), slg.Robin("xmax", 3, 1), slg.Neumann("ymin", 0.5)]
HELD = {"wall": [slg.Dirichlet("xmin")]}  # so that all must flow through it
POINTS = [(0.13, 0.71), (0.52, 0.08), (0.66, 0.47)]


def open_space(problem, **options):
    return slg.build_space(problem, rim="open", **options)


def plain_error(space, f, boundary=None):
    plain = Plain(space.problem, boundary)
    return plain.error(space.solve(f), plain.solve(plain.load(f)))


def small_problem(values, boundary=None, comm=WORLD):
    return slg.Problem(small_grids(comm=comm)[0], field(values), boundary)


def channels(contrast=1e8):
    return image("channels", (48, 48), contrast)


def hard_problem(medium, cells=6, subdivisions=8):
    """The media of docs/limits.md, at a smaller size."""
    d = 3 if medium == "3D" else 2
    n = cells * subdivisions
    values = np.random.default_rng(0).uniform(1, 100, [n] * d)
    bounds = [(0, 1)] * d
    if medium == "anisotropic":
        values = np.stack([100 * values, values], axis=-1)
    elif medium == "flat":
        bounds[0] = (0, 100)
    elif medium == "channels":
        values[4:-4, 5::12] = 1e8
    elif medium == "wall":
        values[n // 2 + 3] = 1e-6
    elif medium == "3D":
        values = np.where(blobs(values.shape, 0.3), 1e5, 1.0)
    grid = slg.GridField(values, bounds)
    return slg.Problem(slg.TwoLevelMesh.from_field(grid, subdivisions), grid, HELD.get(medium))


@pytest.mark.parametrize(
    "cell_type",
    [pytest.param(c, marks=[pytest.mark.slow] * (c == "tetrahedron")) for c in CELL_TYPES],
)
def test_every_cell_type_with_mixed_conditions(cell_type):
    d = dimension(cell_type)
    grids = slg.TwoLevelMesh(distorted(cell_type, 6 if d == 2 else 3), 6 if d == 2 else 5)
    space = open_space(slg.Problem(grids, rough_tensor(d), MIXED), tolerance=1e-2)
    assert (space.rim, space.oversampling) == ("open", 1)
    assert space.dimension < space.problem.function_space.dofmap.index_map.size_global
    assert plain_error(space, 5.0, MIXED) < 2e-2


@pytest.mark.parametrize("medium", ["random", "anisotropic", "flat", "channels", "wall"])
def test_the_error_is_at_most_twice_the_tolerance(medium):
    problem = hard_problem(medium)
    plain = Plain(problem, HELD.get(medium))
    exact = plain.solve(plain.load(1))
    for tolerance in (1e-2, 1e-3, 1e-4):
        space = open_space(problem, tolerance=tolerance)
        assert plain.error(space.solve(1), exact) <= 2 * tolerance
    assert open_space(problem, tolerance=2e-3).mode_counts.mean() < 35


@pytest.mark.slow
def test_the_same_in_three_dimensions():
    problem = hard_problem("3D", 4, 3)
    fine = problem.solve_fine(1)
    for tolerance in (1e-2, 2e-3, 1e-4):
        space = open_space(problem, tolerance=tolerance)
        assert problem.relative_error(space.solve(1), fine) <= 2 * tolerance
        assert tolerance < 2e-3 or space.mode_counts.mean() < 60


def dense_widths(values, node):
    """The √λ of an inner node, from all values on its rim. Coarse cells have 3 × 3 fine ones."""
    size = 13  # the fine nodes along the patch
    low = 3 * node - 6
    line = np.array([[1, -1], [-1, 1]])
    mass = np.array([[2, 1], [1, 2]]) / 6
    element = np.kron(line, mass) + np.kron(mass, line)
    K = np.zeros((size**2, size**2))
    loads = np.zeros((size**2, 4, 4))
    for i, j in np.ndindex(12, 12):
        dofs = i * size + j + np.array([0, 1, size, size + 1])
        K[np.ix_(dofs, dofs)] += values[low[0] + i, low[1] + j] * element
        loads[dofs, i // 3, j // 3] += 1
    distance = np.abs(np.indices((size, size)).reshape(2, -1) - 6)
    inside = distance.max(axis=0) < 6
    hat = np.clip(1 - distance / 3, 0, 1).prod(axis=0)

    # The functions whose residual inside the patch is a coarse source, without the constant.
    others = scipy.linalg.null_space(loads.reshape(-1, 16)[inside].T)
    span = scipy.linalg.null_space(np.vstack([others.T @ K[inside], np.ones(size**2)]))
    assert span.shape[1] == 16 + 48 - 1
    products = hat[:, None] * span
    products -= np.outer(hat, hat @ K @ products) / (hat @ K @ hat)
    eigenvalues = scipy.linalg.eigvalsh(products.T @ K @ products, span.T @ K @ span)
    return np.sqrt(abs(eigenvalues[::-1]))


@pytest.mark.parametrize("local_solver", ["condensed", "submesh"])
def test_eigenvalues_are_those_of_all_rim_values(local_solver):
    values = 10 ** np.random.default_rng(1).uniform(0, 3, (18, 18))
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 6), 3)
    space = open_space(slg.Problem(grids, field(values)), tolerance=1e-2, local_solver=local_solver)
    node = grids.nearest_node((0.5, 0.5))
    exact = dense_widths(values, np.array([3, 3]))
    count = (exact > 1e-2).sum()
    hat, *widths = np.sqrt(space.eigenvalues(node))
    assert hat == np.inf
    assert space.mode_counts[node] == 1 + count
    assert len(space.patch(node).snapshots) < 16 + 48
    np.testing.assert_allclose(widths[:count], exact[:count], rtol=2e-2)
    assert (widths[:count] <= exact[:count] * (1 + 1e-9)).all()


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "hexahedron"])
def test_both_local_solvers_give_the_same_space(cell_type):
    d = dimension(cell_type)
    grids = slg.TwoLevelMesh(distorted(cell_type, 5 if d == 2 else 3), 4 if d == 2 else 2)
    problem = slg.Problem(grids, rough_tensor(d), MIXED, reaction=2.0)
    first, second = (
        open_space(problem, num_modes=6, local_solver=name) for name in ("condensed", "submesh")
    )
    assert np.array_equal(first.mode_counts, second.mode_counts)
    np.testing.assert_allclose(first.widths, second.widths, rtol=1e-6, atol=1e-9)
    for space in (first, second):
        core(space).skip_checks()
    assert problem.relative_error(first.solve(1), second.solve(1)) < 1e-7


@pytest.mark.mpi
def test_the_space_is_the_same_on_any_number_of_ranks():
    values = image("channels", (24, 24), 1e4)
    spaces = []
    for comm in (WORLD, SELF):
        grids = slg.TwoLevelMesh(unit_box("quadrilateral", 6, comm), 4)
        spaces.append(open_space(slg.Problem(grids, field(values), MIXED), tolerance=1e-2))
    shared, alone = spaces
    assert np.array_equal(shared.mode_counts, alone.mode_counts)
    np.testing.assert_allclose(shared.widths, alone.widths, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(shared.responses([1], POINTS), alone.responses([1], POINTS), 1e-7)
    assert plain_error(shared, 1.0, MIXED) < 2e-2


@pytest.mark.parametrize("local_solver", ["condensed", "submesh"])
@pytest.mark.parametrize(("unit", "length"), [(1, 1), (1e-13, 500)], ids=["plain", "real units"])
def test_voids_that_cut_patches_into_pieces(unit, length, local_solver):
    values = unit * np.random.default_rng(0).uniform(1, 100, (48, 48))
    values[blobs(values.shape, 0.35)] = 0
    grid = slg.GridField(values, [(0, length)] * 2)
    problem = slg.Problem(slg.TwoLevelMesh.from_field(grid, 8), grid, DROP)
    space = open_space(problem, local_solver=local_solver)
    assert error(space, 0) < 2e-3
    assert error(space, 1e3 * unit / length**2) < 2e-3


@pytest.mark.parametrize("local_solver", ["condensed", "submesh"])
def test_a_patch_that_is_all_void(local_solver):
    values = np.random.default_rng(0).uniform(1, 100, (48, 48))
    values[:30] = 0
    problem = small_problem(values, [slg.Dirichlet("xmax")])
    assert error(open_space(problem, local_solver=local_solver), 1.0) < 2e-3


@pytest.mark.parametrize("side", [DROP[0], slg.Robin("xmin", 1e3, 1)], ids=["held", "robin"])
def test_boundary_values_on_a_dead_end_channel(side):
    values = np.ones((48, 48))
    values[:40, 21] = 1e8
    boundary = [side, DROP[1]]
    assert plain_error(open_space(small_problem(values, boundary)), 0, boundary) < 2e-3


@pytest.mark.parametrize("kind", ["channels", "barriers", "phases"])
def test_boundary_values_at_a_contrast_of_1e12(kind):
    """Their particular solution has 1e12 times the energy of the solution, and rounding too."""
    problem = small_problem(image(kind, (48, 48), 1e12), DROP)
    assert plain_error(open_space(problem), 0, DROP) < 2e-3


def test_other_boundary_values_and_fluxes():
    space = open_space(small_problem(channels(), MIXED))
    other = [slg.Dirichlet("xmin", 300), slg.Robin("xmax", 3, 299), slg.Neumann("ymin", -2)]
    plain = Plain(space.problem, other)
    load = plain.load(1)
    exact = plain.solve(load)
    u = space.solve(1, boundary=other)
    assert plain.error(u, exact, offset=False) < 2e-3
    flux = space.flux(u, "xmin", 1, boundary=other)
    assert flux == pytest.approx(plain.flux(exact, load, "xmin"), rel=1e-5)


@pytest.mark.parametrize("cells", [2, 6], ids=["a patch is the domain", "floating patches"])
def test_closed_domains(cells):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", cells), 48 // cells)
    through = [slg.Neumann("xmin", 1), slg.Neumann("xmax", -1)]
    space = open_space(slg.Problem(grids, field(channels(1e6)), through))
    assert plain_error(space, 0, through) < 2e-3


@pytest.mark.parametrize("local_solver", ["condensed", "submesh"])
def test_elasticity_with_stiff_fibres(local_solver):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 6), 5)
    boundary = [slg.Dirichlet("xmin", (0.01, 0)), slg.Neumann("xmax", (0, -1))]
    boundary.append(slg.Dirichlet("ymin", components=[1]))
    problem = slg.Problem.elasticity(grids, field(image("channels", (30, 30), 1e5)), 0.3, boundary)
    assert error(open_space(problem, tolerance=3e-3, local_solver=local_solver), (0, -1)) < 6e-3


def exchange(u, v, data):
    rate = data["rate"] * (u[0] - u[1]) * (v[0] - v[1])
    return (
        data["fast"] * inner(grad(u[0]), grad(v[0])) + inner(grad(u[1]), grad(v[1])) + rate
    ) * dx


def test_a_form_of_the_user():
    data = {"fast": field(channels(1e6)), "rate": 50.0}
    problem = slg.Problem.from_form(small_grids()[0], exchange, data, shape=(2,))
    assert error(open_space(problem), (1, 2)) < 2e-3


def test_wells():
    space = open_space(small_problem(channels()))
    assert error(space, slg.PointSource((0.31, 0.43), 1)) < 2e-3
    assert error(space, slg.LineSource((0.6, 0.2), (0.7, 0.5), 1)) < 2e-3


def test_sources_of_degree_one():
    problem = small_problem(channels())
    f = coarse_noise(problem, 0, degree=1)
    assert error(open_space(problem, degree=1), f) < 2e-3 < error(open_space(problem), f)


def test_time_steps_and_eigenvalues():
    problem = small_problem(channels(), DROP)
    space = open_space(problem)
    times = np.linspace(0, 0.5, 6)
    *_, ours = space.evolve(1, times)
    *_, fine = problem.evolve(1, times)
    assert not ours.on_fine_mesh
    assert problem.relative_error(ours.function(), fine.function()) < 2e-3
    assert space.eigenpairs(3)[0] == pytest.approx(problem.eigenpairs(3)[0], rel=1e-3)


def test_patches_draw_more_where_they_need_more():
    def draws(medium):
        space = open_space(hard_problem(medium), tolerance=1e-2)
        node = len(space.mode_counts) // 2
        harmonic = len(space.patch(node).snapshots) - 16
        assert harmonic > space.mode_counts[node]
        return harmonic

    assert draws("flat") > 1.5 * draws("random")


@pytest.mark.mpi
def test_an_update_is_local_and_equals_a_rebuild(monkeypatch):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 6), 4)
    values = image("channels", (24, 24), 1e8)
    space = open_space(slg.Problem(grids, field(values), DROP))
    values[1:3, 1:3] = 1e8
    changed = slg.Problem(grids, field(values), DROP)
    fresh = open_space(changed)
    solved = []
    node_modes = build.node_modes

    def recorded(node, *arguments):
        solved.append(node)
        return node_modes(node, *arguments)

    monkeypatch.setattr(build, "node_modes", recorded)
    u = space.updated(changed).solve(1)
    assert WORLD.allreduce(len(solved)) == 9
    assert core(changed).operator._solver is None
    assert changed.relative_error(u, fresh.solve(1)) < 1e-6
    assert changed.relative_error(u, changed.solve_fine(1)) < 2e-3


def test_a_truncated_space_is_as_good_as_one_built_so():
    problem = small_problem(channels(), DROP)
    space = open_space(problem, tolerance=1e-5)
    accurate = error(space, 1)
    cut = space.truncated(14)
    assert (cut.rim, cut.mode_counts.max()) == ("open", 14)
    assert error(cut, 1) == pytest.approx(error(open_space(problem, num_modes=14), 1), rel=0.2)
    assert error(cut, 1) > 10 * accurate


@pytest.mark.mpi
@pytest.mark.parametrize(("rim", "version"), [("zero", 2), ("open", 3)])
def test_save_and_load(common_path, rim, version):
    space = slg.build_space(random_problem(n=5, subdivisions=4, boundary=MIXED), rim=rim)
    path = common_path / "space.h5"
    space.save(path)
    with path.open("rb") as stream, h5py.File(stream) as file:
        assert file.attrs["version"] == version
        assert (b'"rim"' in file["settings"][:].tobytes()) == (rim == "open")
    loaded = slg.load_space(path)
    assert (loaded.rim, loaded.oversampling) == (rim, space.oversampling)
    np.testing.assert_allclose(loaded.responses([1], POINTS), space.responses([1], POINTS), 1e-9)


def test_the_warnings_name_remedies_that_work():
    problem = small_problem(channels())
    with pytest.warns(UserWarning, match=r'poor.*build_space\(problem, rim="open"\)'):
        assert error(slg.build_space(problem), 1) > 0.1
    space = open_space(problem)
    assert error(space, 1) < 2e-3
    for poor in (open_space(problem, num_modes=3), space.truncated(3)):
        with pytest.warns(UserWarning, match=r"too few modes: tolerance=0\.001 in place of num_"):
            assert error(poor, 1) > 1e-2


@pytest.mark.parametrize("rim", ["free", None, True, ["open"]], ids=str)
def test_an_unknown_rim_is_refused(rim):
    with pytest.raises(ValueError, match="rim must be 'zero' or 'open'"):
        slg.build_space(random_problem(n=2, subdivisions=2), rim=rim)
