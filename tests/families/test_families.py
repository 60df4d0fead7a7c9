"""One space for many coefficients, against the fine solver and against differences."""

import warnings
from functools import cache

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.builders import SELF, unit_box
from support.families import (
    KINDS,
    POINTS,
    maker,
    quarters,
    rough,
    smooth_factor,
    wells,
    zone_factor,
)
from support.hard_media import DROP, blobs, field
from support.scripts import Script, dofs_on, graded

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.space.pieces.basis import PieceBasis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ONES = zone_factor(np.ones(4))
FACTORS = np.array([0.6, 1.9, 1.2, 0.8])
IN_PARALLEL = ("lattice", "convection")
EACH_KIND = [pytest.param(k, marks=[pytest.mark.mpi] * (k in IN_PARALLEL)) for k in KINDS]


@cache
def trained(kind, zoned=False):
    make = maker(kind)

    def family(random):
        return make(
            zone_factor(np.exp(0.5 * random.normal(size=4))) if zoned else smooth_factor(random)
        )

    error = 2e-3 if zoned else 1e-2
    return slg.build_sampled_space(make(ONES), family=family, sources=wells(kind), error=error)


def forbid(monkeypatch, owner, *names):
    for name in names:
        monkeypatch.setattr(owner, name, property(lambda _, name=name: pytest.fail(f"used {name}")))


def differences(responses, factors, step=1e-4):
    """(..., zones): central differences by the logarithms of the `factors`."""
    steps = np.exp(step * np.eye(len(factors)))
    slopes = [(responses(factors * s) - responses(factors / s)) / (2 * step) for s in steps]
    return np.stack(slopes, axis=-1)


@pytest.mark.parametrize("kind", EACH_KIND)
def test_new_members_meet_the_error_with_no_fine_solve(kind, monkeypatch):
    space = trained(kind)
    assert space.measured_error < 1e-2
    assert space.dimension < space.problem.function_space.dofmap.index_map.size_global / 2
    random = np.random.default_rng(123)
    well = wells(kind)[0]
    for k in range(4):
        problem = maker(kind)(smooth_factor(random))
        with monkeypatch.context() as patch:
            if k:  # the first flux solves once for the dual solution that all members share
                forbid(patch, FineOperator, "solver")
            member = space.reused(problem)
            u, pumped = member.solve_many([0, well])
            flux = member.flux(u, "xmax")
        exact = problem.solve_fine(0)
        error = problem.relative_error(u, exact)
        assert error < 1.5e-2
        assert problem.relative_error(pumped, problem.solve_fine(well)) < 1.5e-2
        true = problem.flux(exact, "xmax")
        assert np.linalg.norm(flux - true) < 3e-3 * np.linalg.norm(true)
    assert member.measured_error == space.measured_error
    assert member.estimate_error(u, 0) == pytest.approx(error, rel=0.25)
    assert problem.relative_error(member.solve(0, rtol=1e-7), exact) < 1e-7


@pytest.mark.parametrize("kind", EACH_KIND)
def test_a_stranger_draws_a_warning(kind):
    space = trained(kind)  # first, since the training changes a script's Function
    stranger = maker(kind)(lambda x: np.exp(1.5 * np.sin(37 * x[0] + 51 * x[1] ** 2)))
    with pytest.warns(UserWarning, match="stranger"):
        u = space.reused(stranger).solve(0)
    assert stranger.relative_error(u, stranger.solve_fine(0)) > 3e-2


def test_a_member_brings_its_own_boundary_values():
    space = trained("lattice")
    factor = smooth_factor(np.random.default_rng(5))
    pascals = [slg.Dirichlet("xmin", 2.005e7), slg.Dirichlet("xmax", 2e7)]
    problem = slg.Problem(space.problem.grids, lambda x: rough(x) * factor(x), pascals)
    member = space.reused(problem)
    assert member.estimate_error(member.solve(0), 0) < 1.5e-2
    assert member.estimate_error(member.solve(0, boundary=DROP), 0, boundary=DROP) < 1.5e-2


@pytest.mark.mpi
def test_a_family_without_a_small_space_says_so_early():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 2), 32)
    drawn = []

    def noise(random):
        drawn.append(1)
        return slg.Problem(grids, field(np.exp(random.normal(size=(64, 64)))), DROP)

    with pytest.warns(UserWarning, match=r"reached an error of \d.*no small space"):
        space = slg.build_sampled_space(slg.Problem(grids, 1, DROP), family=noise, error=1e-2)
    assert space.measured_error > 0.1
    assert len(drawn) <= 40  # two rounds, the fewest that show a trend


def test_a_phase_of_any_contrast_in_real_units_with_voids():
    phase = blobs((32, 32), 0.3, 1)
    solid = np.ones((32, 32))
    solid[10:14, 5:9] = 0
    grids = slg.TwoLevelMesh.from_field(field(solid), 8)

    def member(contrast):
        return slg.Problem(grids, field(1e-13 * solid * np.where(phase, contrast, 1)), DROP)

    space = slg.build_sampled_space(
        member(1), family=lambda random: member(10 ** random.uniform(0, 8)), sources=[], error=1e-2
    )
    for contrast in (2, 300, 1e8):
        problem = member(contrast)
        reused = space.reused(problem)
        exact = problem.flux(problem.solve_fine(0), "xmax")
        assert reused.flux(reused.solve(0), "xmax") == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("build", [slg.build_sampled_space, slg.build_space])
def test_picard_iteration_in_a_script(build):
    """−div((1 + u²) ∇u) = f has u + u³/3 = w, for the solution w of Poisson's equation."""
    V = fem.functionspace(graded(20), ("Lagrange", 2))
    u, v, last = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    bcs = [fem.dirichletbc(0.0, dofs_on(V, lambda x: np.isfinite(x[0])), V)]
    L = 10 * v * ufl.dx
    laplace = ufl.inner(ufl.grad(u), ufl.grad(v))
    a = (1 + last**2) * laplace * ufl.dx
    space = build(slg.Problem.from_dolfinx(a, bcs))
    for _ in range(8):
        last.x.array[:] = space.reused(slg.Problem.from_dolfinx(a, bcs)).solve(L).x.array
    w = Script(V, laplace * ufl.dx, L, bcs).exact.x.array
    np.testing.assert_allclose(last.x.array + last.x.array**3 / 3, w, atol=1e-3)


@pytest.mark.parametrize("build", [slg.build_sampled_space, slg.build_space])
def test_spaces_on_the_lattice_are_reused_and_scaled_too(build):
    make = maker("lattice")
    space = build(make(ONES))
    doubled = space.scaled(quarters, [2, 2, 2, 2])
    exact = make(zone_factor(np.full(4, 2)))
    sources = wells("lattice")
    np.testing.assert_allclose(
        doubled.responses(sources, POINTS), exact.responses(sources, POINTS), rtol=5e-3
    )
    slopes = exact.sensitivities(sources, POINTS, quarters)
    found = doubled.sensitivities(sources, POINTS, quarters)
    np.testing.assert_allclose(found, slopes, atol=1e-2 * abs(slopes).max())
    stranger = make(lambda x: np.exp(2 * np.sin(37 * x[0] + 51 * x[1] ** 2)))
    with pytest.warns(UserWarning, match="stranger"):
        space.reused(stranger).responses([1e3], POINTS)
    better = space.reused(stranger).updated(stranger)
    assert stranger.relative_error(better.solve(1e3), stranger.solve_fine(1e3)) < 1e-2
    with pytest.raises(ValueError, match="save the space that it comes from"):
        doubled.save("never.h5")


@pytest.mark.parametrize("kind", EACH_KIND)
def test_sensitivities_of_a_problem_against_differences(kind):
    make = maker(kind)
    sources = [0, *wells(kind)[:2]]
    exact = differences(lambda f: make(zone_factor(f)).responses(sources, POINTS), FACTORS)
    problem = make(zone_factor(FACTORS))
    slopes = problem.sensitivities(sources, POINTS, quarters)
    np.testing.assert_allclose(slopes, exact, atol=1e-7)
    weights = np.random.default_rng(0).normal(size=exact.shape[:-1])
    gradient = problem.sensitivities(sources, POINTS, quarters, weights=weights)
    np.testing.assert_allclose(gradient, np.tensordot(weights, exact, weights.ndim), atol=1e-6)


@pytest.mark.mpi
def test_sensitivities_in_a_closed_domain_with_voids():
    values = np.ones((12, 12))
    values[6, 2] = 0  # under the second point
    grids = slg.TwoLevelMesh.from_field(field(values), 4)
    pair = [[slg.PointSource(POINTS[0], 1), slg.PointSource(POINTS[2], -1)]]

    def problem(factors):
        zones = quarters((np.indices((12, 12)) + 0.5) / 12)
        return slg.Problem(grids, field(values * factors[zones]), [])

    exact = differences(lambda f: problem(f).responses(pair, POINTS), FACTORS)
    assert np.isnan(exact[0, 1]).all()
    found = problem(FACTORS).sensitivities(pair, POINTS, quarters)
    np.testing.assert_allclose(found, exact, atol=1e-7)


@pytest.mark.parametrize("kind", EACH_KIND)
def test_scaled_answers_without_the_fine_mesh(kind, monkeypatch):
    space = trained(kind, zoned=True)
    sources = wells(kind)
    problem = maker(kind)(zone_factor(FACTORS))
    exact = problem.responses(sources, POINTS)
    true_slopes = problem.sensitivities(sources, POINTS, quarters)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a Function or Constant of a was changed")
        whole = space.scaled(quarters, FACTORS)
        u = whole.solve(sources[0])
        assert problem.relative_error(u, problem.solve_fine(sources[0])) < 3e-3
        assert whole.problem.energy(u) == pytest.approx(problem.energy(u), rel=1e-10)
        whole.responses(sources, POINTS)  # the first is reviewed on the fine mesh

        forbid(monkeypatch, FineOperator, "apply", "solver")
        forbid(monkeypatch, PieceBasis, "restrict", "expand", "couplings")
        scaled = space.scaled(quarters, FACTORS)
        values = scaled.responses(sources, POINTS)
        slopes = scaled.sensitivities(sources, POINTS, quarters)
        gradient = scaled.sensitivities(sources, POINTS, quarters, weights=values)
        own = differences(lambda f: space.scaled(quarters, f).responses(sources, POINTS), FACTORS)
    np.testing.assert_allclose(values, exact, atol=1e-3 * abs(exact).max())
    np.testing.assert_allclose(values[0], problem.probe(u, POINTS), atol=1e-9)
    np.testing.assert_allclose(slopes, own, atol=1e-7)
    np.testing.assert_allclose(slopes, true_slopes, atol=3e-3 * abs(true_slopes).max())
    np.testing.assert_allclose(gradient, np.tensordot(values, slopes, values.ndim), atol=1e-10)


def test_scaled_notices_new_wells_and_wild_factors():
    space = trained("lattice", zoned=True)
    sources = wells("lattice")
    space.scaled(quarters, FACTORS).responses(sources, POINTS)
    with pytest.warns(UserWarning, match="stranger"):
        space.scaled(quarters, FACTORS).responses([slg.PointSource((0.4, 0.9), 3)], POINTS)
    with pytest.warns(UserWarning, match="stranger"):
        space.scaled(quarters, [1e3, 1e-3, 1e-3, 1e3]).responses(sources, POINTS)


def test_zones_that_change_in_place_are_read_anew():
    problem = maker("lattice")(ONES)
    zones = field(np.zeros((2, 2)))
    assert problem.sensitivities([1], POINTS, zones).shape == (1, 3, 1)
    zones.values[1] = 1
    assert problem.sensitivities([1], POINTS, zones).shape == (1, 3, 2)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", IN_PARALLEL)
def test_a_loaded_space_serves_its_family_on_other_ranks(kind, common_path, monkeypatch):
    space = trained(kind, zoned=True)
    sources = wells(kind)
    space.save(common_path / "space.h5")
    values = space.reused(maker(kind)(zone_factor(FACTORS))).responses(sources, POINTS)
    given = None if kind == "lattice" else maker(kind, alone=True)(ONES)
    loaded = slg.load_space(common_path / "space.h5", SELF, problem=given)
    forbid(monkeypatch, FineOperator, "solver")
    scaled = loaded.scaled(quarters, FACTORS)
    assert scaled.measured_error == space.measured_error
    np.testing.assert_allclose(scaled.responses(sources, POINTS), values, rtol=1e-8)
    np.testing.assert_allclose(
        loaded.reused(scaled.problem).responses(sources, POINTS), values, 1e-8
    )
    with pytest.raises(ValueError, match="does not hold the sources or the family"):
        loaded.updated(scaled.problem)


@pytest.mark.mpi
def test_bad_input():
    problem = maker("lattice")(ONES)
    grids = problem.grids
    space = slg.build_sampled_space(problem, sources=[1])
    for other, words in [
        (slg.Problem(grids, 1), "Dirichlet parts or its voids differ"),
        (slg.Problem(grids, lambda x: 1.0 * (x[1] > 0.2), DROP), "its voids differ"),
        (slg.Problem(grids, 1, DROP, element_degree=2), "its elements"),
        (maker("overlay")(ONES), "another mesh"),
    ]:
        with pytest.raises(ValueError, match=f"problem must have the same unknowns.*{words}"):
            space.reused(other)
        with pytest.raises(ValueError, match=f"each member of family must have.*{words}"):
            slg.build_sampled_space(problem, family=lambda _, other=other: other)
    for family, words in [([problem], "must be a function"), (lambda _: 2, "return a Problem")]:
        with pytest.raises(ValueError, match=words):
            slg.build_sampled_space(problem, family=family)
    for zones, factors, words in [
        (quarters, [1, 1, 1], "zone 3 has no factor"),
        (quarters, [1, 0, 1, 1], r"factors\[1\] must be positive and finite, not 0"),
        (quarters, [1, 1, np.inf, 1], r"factors\[2\]"),
        (quarters, [1, 1, 1, np.nan], r"factors\[3\]"),
        (quarters, 2, "a list of numbers"),
        (lambda x: x[0], [1], "zones is not a whole number"),
        (lambda x: quarters(x) - 1, FACTORS, "zones is not a whole number from 0 on"),
    ]:
        with pytest.raises(ValueError, match=words):
            space.scaled(zones, factors)
    for model in (problem, space):
        with pytest.raises(ValueError, match=r"the responses' shape \(1, 3\)"):
            model.sensitivities([1], POINTS, quarters, weights=np.ones(3))


def test_a_scaled_script_shows_its_own_coefficient():
    problem = maker("script")(zone_factor([1, 1, 1, 1]))
    scaled = slg.build_sampled_space(problem, error=1e-2).scaled(quarters, [2, 2, 2, 2])
    assert scaled.problem.coefficient.x.array == pytest.approx(2 * problem.coefficient.x.array)
