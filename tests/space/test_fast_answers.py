"""Modes in single precision, solutions in given functions, and the two coarse factorizations."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.builders import WORLD, random_field, random_problem, unit_box
from support.hard_media import image

import dolfinx_slgfem as slg
from dolfinx_slgfem.condensation.frontal import FrontalFactor
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.cells.coarse import DenseFactor, SparseFactor
from dolfinx_slgfem.space.pieces import blocks

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("error::UserWarning")]


def wave(x):
    return 1 + np.sin(5 * x[0]) * x[1]


def on_blocks(coefficient, error):
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 4), 12), coefficient)
    return slg.build_sampled_space(problem, error=error, partition="blocks")


def precisions(space):
    own = {block.dtype.name for block in core(space).basis.blocks}
    return set().union(*WORLD.allgather(own))


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(blocks, "_CACHED", 0)


@pytest.mark.usefixtures("all_are_large")
def test_rounded_modes_keep_galerkins_method_exact(tmp_path):
    space = on_blocks(random_field(12, 2), 1e-3)
    problem = space.problem
    assert precisions(space) == {"float32"}
    assert problem.relative_error(space.solve(wave), problem.solve_fine(wave)) < 1e-3

    # A function of the space is the solution for its own load.
    inside = space.expand(np.random.default_rng(0).standard_normal(space.dimension))
    v = ufl.TestFunction(problem.function_space)
    load = problem.coefficient * ufl.inner(ufl.grad(inside), ufl.grad(v)) * ufl.dx
    for u in (space.solve(load), space.solve_many([load, 1.0])[0]):
        assert problem.relative_error(u, inside) < 1e-10

    path = WORLD.bcast(tmp_path) / "space.h5"
    space.save(path)
    loaded = slg.load_space(path)
    assert precisions(loaded) == {"float32"}
    points = [(0.3, 0.4), (0.8, 0.1)]
    np.testing.assert_allclose(
        loaded.responses([wave], points), space.responses([wave], points), 1e-11
    )


@pytest.mark.usefixtures("all_are_large")
@pytest.mark.parametrize(("contrast", "error"), [(1e10, 1e-3), (10, 1e-7)])
def test_modes_stay_double_where_rounding_would_show(contrast, error):
    space = on_blocks(slg.GridField(image("phases", (48, 48), contrast), [(0, 1)] * 2), error)
    assert precisions(space) == {"float64"}
    assert space.measured_error < error


@pytest.mark.parametrize("build", [slg.build_space, slg.build_sampled_space])
def test_a_library_takes_over_where_the_fronts_fail(build, monkeypatch):
    problem = random_problem()
    space = build(problem)
    u = space.solve(wave)
    assert isinstance(core(space).galerkin.solver.factor, DenseFactor)

    def fail_on_one_rank(*arguments):
        if WORLD.rank == 0:
            raise np.linalg.LinAlgError("not positive definite")
        return merged(*arguments)

    merged = FrontalFactor._merged
    monkeypatch.setattr(FrontalFactor, "_merged", fail_on_one_rank)
    again = space.truncated(1000)
    assert problem.relative_error(again.solve(wave), u) < 1e-8
    assert isinstance(core(again).galerkin.solver.factor, SparseFactor)


@pytest.fixture(scope="module")
def space():
    return on_blocks(random_field(12, 2), 1e-2)


def functions(space, count):
    made = [fem.Function(space.problem.function_space) for _ in range(count)]
    for u in made:
        u.x.array[:] = 7
    return made


@pytest.mark.parametrize("collect", [list, iter])
def test_solutions_go_into_given_functions(space, collect):
    out = functions(space, 3)
    sources = [wave, slg.PointSource((0.3, 0.6), 1), out[2]]
    expected = space.solve_many(sources)
    solutions = space.solve_many(collect(sources), out=out)
    for u, given, exact in zip(solutions, out, expected, strict=True):
        assert u is given
        np.testing.assert_allclose(u.x.array, exact.x.array, atol=1e-13)


def test_a_wrong_out_is_refused_before_it_is_overwritten(space):
    a, b = functions(space, 2)
    other = fem.Function(fem.functionspace(space.problem.grids.fine, ("DG", 0)))
    for sources, out, message in [
        ([1, 2], [a], "more sources"),
        ([1], [a, b], "there are 1 sources"),
        ([1, 2], [a, a], "same Function twice"),
        ([1, 2], [a, other], "Functions on problem.function_space"),
        ([1], a, "must be a list"),
        ([1, [wave, 2 * a]], [a, b], "source 1 depends on a Function that an earlier one"),
    ]:
        with pytest.raises(ValueError, match=message):
            space.solve_many(sources, out=out)
    assert (a.x.array == 7).all()


def test_a_run_in_time_leaves_the_space_as_it_was(common_path):
    field = random_field(12, 2)
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, 4), field, slg.Dirichlet("xmin", 1))
    space = slg.build_sampled_space(problem)
    before = space.responses([1.0], [(0.3, 0.6)])
    list(space.evolve(slg.PointSource((0.4, 0.5), 1), [0, 1, 2], initial=3))
    space.save(common_path / "space.h5")
    after = slg.load_space(common_path / "space.h5").responses([1.0], [(0.3, 0.6)])
    assert after == pytest.approx(before, rel=1e-10)
