"""Cells with the coefficient zero are removed, and so are the islands that they cut off."""

import numpy as np
import pytest
import scipy.ndimage
from scipy.sparse.linalg import LinearOperator, cg
from support.builders import CELL_TYPES, SELF, WORLD
from support.hard_media import DROP, blobs, coarse_noise, field, small_grids
from support.plain_fem import Plain

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WELLS = [slg.PointSource((0.1, 0.05), 1), slg.PointSource((0.9, 0.05), -1)]


def porous():
    """Pores, and an upper half that is empty but for an island, so that a rank may have none."""
    values = 1.0 * ~blobs((48, 48), 0.3)
    values[:, :4], values[:, 20:] = 3, 0
    values[12:36, 36:42] = 1
    return values


def porous_problem(boundary=DROP, values=None):
    return slg.Problem(small_grids()[0], field(porous() if values is None else values), boundary)


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", [DROP, []], ids=["drop", "closed"])
@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_islands_are_those_that_scipy_finds(cell_type, boundary):
    grids, shape = small_grids(cell_type)
    solid = np.random.default_rng(0).random(shape) < (0.38 if len(shape) == 2 else 0.08)
    labels, count = scipy.ndimage.label(solid, np.ones((3,) * len(shape)))
    kept = np.setdiff1d(labels[[0, -1]], 0) if boundary else [np.bincount(labels[solid]).argmax()]
    problem = slg.Problem(grids, field(1.0 * solid), boundary)
    assert core(problem).islands.count == count - len(kept) > 3
    assert core(problem).islands.cells == (solid & ~np.isin(labels, kept)).sum()
    cells = np.argwhere(np.ones(shape))[::7]
    values = problem.probe(problem.solve_fine(0), (cells + 0.5) / shape)
    np.testing.assert_array_equal(np.isfinite(values), np.isin(labels, kept)[tuple(cells.T)])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_the_fine_solution(cell_type, either_solver):
    grids, shape = small_grids(cell_type)
    boundary = [DROP[0], slg.Robin("xmax", 2, 1), slg.Neumann("ymin", 3)]
    problem = slg.Problem(grids, field(1.0 * ~blobs(shape, 0.42)), boundary)
    plain = Plain(problem, boundary)
    exact, u = plain.solve(load := plain.load(2)), problem.solve_fine(2)
    assert plain.error(u, exact) < 1e-9
    for side in ("xmax", "ymin"):
        assert problem.flux(u, side, 2) == pytest.approx(plain.flux(exact, load, side))


@pytest.mark.mpi
def test_wells_and_probes_in_voids_and_on_their_faces(either_solver):
    values = np.ones((48, 48))
    values[:, 24:], values[8:12, 8:16], values[20:30, 30:40] = 0, 0, 1
    problem = porous_problem(values=values)
    faces = np.array([(8, 10), (12, 10.5), (10, 16), (8, 16), (24, 24), (0, 24), (13.3, 24)]) / 48
    inside = np.array([(10, 10), (8.01, 12), (24, 24.01), (25, 35), (20, 30), (48, 48)]) / 48
    u = problem.solve_fine([slg.PointSource(x, 1) for x in faces])
    assert np.isfinite(problem.probe(u, faces)).all()
    assert np.isnan(problem.probe(u, inside)).all()
    for x in inside:
        with pytest.raises(ValueError, match="lies in a void, or in an island"):
            problem.solve_fine(slg.PointSource(x, 1))


@pytest.mark.mpi
def test_masked_values_are_voids_whatever_they_hold():
    values, points = porous(), [(0.3, 0.05), (0.5, 0.6)]
    plain = porous_problem()
    expected = plain.probe(plain.solve_fine(1), points)
    for fill in (np.nan, -999, 1e20):
        masked = np.ma.masked_array(np.where(values > 0, values, fill), values == 0)
        problem = porous_problem(values=masked)
        np.testing.assert_allclose(problem.probe(problem.solve_fine(1), points), expected)
        u = problem.solve_fine(field(masked / masked))
        np.testing.assert_allclose(problem.probe(u, points), expected)


@pytest.mark.mpi
def test_media_of_which_nothing_is_left():
    with pytest.raises(ValueError, match="zero everywhere"):
        porous_problem(values=np.zeros((48, 48)))
    with pytest.raises(ValueError, match="zero along all Dirichlet"):
        porous_problem(slg.Dirichlet("ymax"))


BUILDS = {
    "condensed": lambda problem: slg.build_space(problem, local_solver="condensed"),
    "submesh": lambda problem: slg.build_space(problem, local_solver="submesh"),
    "sampled": slg.build_sampled_space,
}


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", [DROP, []], ids=["drop", "closed"])
@pytest.mark.parametrize("kind", BUILDS)
def test_spaces(kind, boundary, common_path):
    problem = porous_problem(boundary)
    space, plain, noise = BUILDS[kind](problem), Plain(problem, boundary), coarse_noise(problem, 0)
    load, unit = plain.coarse_load(noise), plain.load(1)
    f = [noise, -(mean := load.sum() / unit.sum())]
    exact, u = plain.solve(load - mean * unit), space.solve(f)
    assert (error := plain.error(u, exact)) < 5e-3
    assert space.estimate_error(u, f) == pytest.approx(error, rel=0.1, abs=1e-8)
    assert plain.values(space.solve(f, rtol=1e-9)) == pytest.approx(exact, abs=1e-8)
    assert problem.relative_error(space.solve(WELLS), problem.solve_fine(WELLS)) < 2e-2

    points = [(0.3, 0.05), (0.5, 0.8), (0.1, 0.9)]
    values = space.responses([WELLS], points)
    np.testing.assert_array_equal(np.isnan(values), [[False, True, True]])
    space.save(common_path / "space.h5")
    for comm in (WORLD, SELF):
        loaded = slg.load_space(common_path / "space.h5", comm)
        np.testing.assert_allclose(loaded.responses([WELLS], points), values, 1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["condensed", "sampled"])
def test_updated_when_an_island_is_joined_and_cut_off(kind):
    space, joined = BUILDS[kind](porous_problem()), porous()
    joined[22:26, :40] = 1
    for values in (joined, porous()):
        problem = slg.Problem(space.problem.grids, field(values), DROP)
        space, plain = space.updated(problem), Plain(problem, DROP)
        assert plain.error(space.solve(1), plain.solve(plain.load(1))) < 5e-3
        assert np.isnan(space.responses([1], [(0.5, 0.8)])).all() == (values is not joined)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["condensed", "sampled"])
def test_the_preconditioner(kind):
    problem = porous_problem(held := [slg.Dirichlet("xmin")])
    space, plain = BUILDS[kind](problem).truncated(3), Plain(problem, held)
    exact, free = plain.solve(load := plain.load(1)), plain.live & (plain.x[:, 0] > 1e-9)
    context, shape = space.preconditioner(), (len(load),) * 2

    def apply(r):
        residual, step = plain.function(r), plain.function(r)
        context.apply(None, residual.x.petsc_vec, step.x.petsc_vec)
        return plain.values(step)

    matrix = LinearOperator(shape, lambda u: free * plain.times(u), dtype=float)
    u, _ = cg(
        matrix, free * load, rtol=1e-9, maxiter=50, M=LinearOperator(shape, apply, dtype=float)
    )
    assert plain.error(plain.function(u), exact) < 1e-6
