"""No wrong number without a warning: the estimate, `rtol`, fluxes and odd sources."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.builders import CELL_TYPES, WORLD, dimension, distorted, random_problem
from support.hard_media import DROP, KINDS, coarse_noise, field, image, small_grids
from support.plain_fem import Plain

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
poor_is_known = pytest.mark.usefixtures("without_the_warning")

KELVIN = [slg.Robin("xmin", 1, 301), slg.Robin("xmax", 1, 300)]


@pytest.fixture
def without_the_warning():
    warnings.filterwarnings("ignore", "this space of patches is poor")


def poor_space(kind="channels", contrast=1e8, boundary=None, seed=0):
    grids, shape = small_grids()
    problem = slg.Problem(grids, field(image(kind, shape, contrast, seed)), boundary)
    return slg.build_space(problem, oversampling=1, num_modes=6)


@poor_is_known
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_estimate_and_rtol_on_random_media(kind, seed, either_solver):
    boundary, contrast = [(None, 1e10), (DROP, 1e10), (KELVIN, 1e6), (DROP[:1], 1e4)][seed]
    space, f = poor_space(kind, contrast, boundary, seed), float(seed in (0, 3))
    plain = Plain(space.problem, boundary)
    exact, u = plain.solve(plain.load(f)), space.solve(f)
    error, estimate = plain.error(u, exact, offset=False), space.estimate_error(u, f)
    if boundary is KELVIN:  # its size has the drops across the films too, but at most as in °C
        in_celsius = plain.error(plain.function(plain.values(u) - 300), exact - 300)
        assert 0.9 * in_celsius < estimate < 1.1 * error
    else:
        assert estimate == pytest.approx(error, rel=0.1)
    assert np.linalg.norm(space.error_indicators(u, f)) == pytest.approx(estimate, rel=0.1)
    assert plain.error(space.solve(f, rtol=1e-3), exact, offset=False) < 1e-3


@poor_is_known
def test_a_level_that_the_source_raises_is_no_offset():
    spaces = [poor_space("phases", 300, slg.Robin("xmin", 0.1, g)) for g in (0, 30)]
    plain = Plain(spaces[0].problem, [slg.Robin("xmin", 0.1)])
    error = plain.error(spaces[0].solve(1), plain.solve(plain.load(1)))
    for space in spaces:
        assert space.estimate_error(space.solve(1), 1) == pytest.approx(error, rel=0.1)


@pytest.mark.mpi
@pytest.mark.parametrize("way", ["solve", "solve_many", "responses", "reduce"])
def test_a_poor_space_warns_once(way):
    space = poor_space()
    v = ufl.TestFunction(space.problem.function_space)
    use = {
        "solve": lambda: space.solve(1),
        "solve_many": lambda: space.solve_many([1, 2]),
        "responses": lambda: space.responses([coarse_noise(space.problem, 0)], [(0.5, 0.5)]),
        "reduce": lambda: space.reduce(v * ufl.dx),
    }[way]
    with pytest.warns(UserWarning, match="poor on its medium.*build_sampled_space") as caught:
        use()
    assert [warning.filename for warning in caught] == [__file__]
    use()
    space.solve(1)


def test_the_advice_for_a_poor_space_works():
    space = poor_space()
    plain = Plain(space.problem)
    exact = plain.solve(plain.load(1))
    assert plain.error(space.solve(1, rtol=1e-3), exact) < 1e-3
    assert plain.error(slg.build_sampled_space(space.problem).solve(1), exact) < 1e-3


@pytest.mark.parametrize("boundary", [None, DROP, KELVIN, []], ids=str)
def test_a_good_space_is_quiet(boundary):
    grids, shape = small_grids()
    problem = slg.Problem(grids, field(image("phases", shape, 300)), boundary)
    space, f = slg.build_space(problem), lambda x: x[0] - 0.5
    assert space.estimate_error(space.solve(f), f) < 0.1


@poor_is_known
@pytest.mark.mpi
@pytest.mark.parametrize("outlet", [DROP[1], slg.Robin("xmax", 3, 1)], ids=["held", "robin"])
def test_flux_through_barriers(outlet, either_solver):
    space = poor_space("barriers", 1e6, boundary := [DROP[0], outlet])
    plain = Plain(space.problem, boundary)
    for f in (0, 1e-4):
        exact, u = plain.solve(load := plain.load(f)), space.solve(f)
        for side in ("xmin", "xmax"):
            assert space.flux(u, side, f) == pytest.approx(plain.flux(exact, load, side), rel=1e-5)
        assert space.flux(u, "ymin", f) == 0


@poor_is_known
def test_fluxes_that_do_not_balance_are_named():
    space = poor_space("barriers", 1e6, DROP)
    problem, fine = space.problem, space.problem.solve_fine(0)
    assert problem.flux(fine, "xmin") == pytest.approx(-problem.flux(fine, "xmax"), rel=1e-6)
    for u, f in [(space.solve(0), 0), (fine, 1)]:
        with pytest.warns(UserWarning, match="miss its sources"):
            problem.flux(u, "xmin", f)


@poor_is_known
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_fluxes_where_dirichlet_sides_meet(cell_type):
    d = dimension(cell_type)
    tensor, slope = np.diag(1.0 + np.arange(d)) + 0.3, np.array([2.0, -1.0, 0.5][:d])
    boundary = slg.Dirichlet(lambda x: x[0] > -1, lambda x: slope @ x[:d])
    problem = slg.Problem(slg.TwoLevelMesh(distorted(cell_type, 2), 3), tensor, boundary)
    space = slg.build_space(problem, oversampling=1, num_modes=1)
    u, fine = space.solve(0), problem.solve_fine(0)
    for axis, inflow in zip("xyz", tensor @ slope, strict=False):
        assert problem.flux(fine, f"{axis}min") == pytest.approx(inflow, rel=1e-8)
        assert space.flux(u, f"{axis}max") == pytest.approx(-inflow, rel=1e-6)
    sides = [axis + end for axis in "xyz"[:d] for end in ("min", "max")]
    assert sum(space.flux(space.solve(3), side, 3) for side in sides) == pytest.approx(3, rel=1e-6)


@pytest.fixture(scope="module", params=["patches", "sampled", "slod", "lod"])
def any_space(request):
    problem = random_problem(n=4, subdivisions=4)
    if request.param == "sampled":
        return slg.build_sampled_space(problem)
    build = {"patches": slg.build_space, "slod": slg.build_slod_space, "lod": slg.build_lod_space}
    with warnings.catch_warnings(action="ignore"):
        return build[request.param](problem, oversampling=1)


@pytest.mark.mpi
@pytest.mark.parametrize("on", ["coarse", "fine"])
def test_sources_that_refill_one_function(any_space, on):
    problem, points = any_space.problem, [(0.4, 0.3)]
    f = coarse_noise(problem, 0) if on == "coarse" else fem.Function(problem.function_space)

    def sources():
        for value in (1, 2, 3):
            f.x.array[:] = value
            yield f

    expected = np.outer([1, 2, 3], problem.probe(any_space.solve(1), points))
    found = [problem.probe(u, points) for u in any_space.solve_many(sources())]
    np.testing.assert_allclose(found, expected, 1e-8)
    if isinstance(any_space, slg.Space):
        np.testing.assert_allclose(any_space.responses(sources(), points), expected, 1e-8)


@pytest.mark.mpi
def test_sources_that_fail_on_one_rank(any_space):
    def sources():
        yield 1
        if WORLD.rank == WORLD.size - 1:
            raise FileNotFoundError("rates.csv")
        yield 2

    with pytest.raises(FileNotFoundError, match=r"rates\.csv"):
        any_space.solve_many(sources())
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="same length on every rank"):
            any_space.solve_many(range(WORLD.rank + 1))


@pytest.mark.mpi
def test_a_closed_domain_refuses_what_only_injects():
    problem = random_problem(n=4, subdivisions=4, boundary=[])
    peak = lambda x: np.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) / 1e-4)  # noqa: E731
    for f in (1e-20, peak, slg.PointSource((0.3, 0.3), 1)):
        with pytest.raises(ValueError, match="must balance"):
            problem.solve_fine(f)


@pytest.mark.mpi
@pytest.mark.filterwarnings("error::UserWarning")
def test_an_update_is_tried_around_its_change_and_on_the_whole_mesh_if_that_finds_much():
    values = np.random.default_rng(0).uniform(1, 200, (96, 96))
    values[30, 26:42] = values[30, 46:62] = 1e6
    square = [(0, 1), (0, 1)]
    grids = slg.TwoLevelMesh.from_field(slg.GridField(values, square), 8)
    space = slg.build_space(slg.Problem(grids, slg.GridField(values, square)), num_modes=20)
    space.solve(1.0)

    def changed(cells):
        new = values.copy()
        new[cells] = 1e6
        return slg.Problem(grids, slg.GridField(new, square))

    inclusion = changed(np.s_[74:78, 42:46])
    u = space.updated(inclusion).solve(1.0)
    assert core(inclusion).operator._solver is None
    assert inclusion.relative_error(u, inclusion.solve_fine(1.0)) < 1e-2
    joined = changed(np.s_[30, 42:46])  # into a channel that is longer than a patch
    with pytest.warns(UserWarning, match="poor on its medium"):
        u = space.updated(joined).solve(1.0)
    assert joined.relative_error(u, joined.solve_fine(1.0)) > 1e-2
