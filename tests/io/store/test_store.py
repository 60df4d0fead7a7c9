"""A loaded space is the saved one, on any number of ranks."""

import tracemalloc

from mpi4py import MPI

import numpy as np
import pytest
from support.builders import CELL_TYPES, WORLD, from_arrays
from support.saved_spaces import box, conditions, rich_space, rough

import dolfinx_slgfem as slg


def sample(space, u):
    points = np.random.default_rng(0).random((40, space.problem.grids.nodes.shape[1]))
    return space.problem.probe(u, points)


def answers(space):
    """Numbers that between them depend on all that a file holds."""
    problem = space.problem
    u = space.solve(rough)
    return {
        "solution": sample(space, u),
        "fine solution": sample(space, problem.solve_fine(rough)),
        "other values": sample(space, space.solve(0, boundary=conditions(-2))),
        "mode": sample(space, space.basis_function(len(space.widths) // 2, 1)),
        "eigenvalues": np.concatenate([space.eigenvalues(z) for z in range(len(space.widths))]),
        "counts": space.mode_counts,
    }


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


def reloaded(space, folder):
    space.save(folder / "space.h5")
    return slg.load_space(folder / "space.h5")


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_other_ranks_give_the_same_answers(cell_type, common_path):
    """On three ranks: saved on two, and loaded on one and on three."""
    path, expected = common_path / "space.h5", None
    writes = WORLD.rank < max(1, WORLD.size - 1)
    writers = WORLD.Split(writes)
    if writes:
        space = rich_space(writers, cell_type)
        space.save(path)
        expected = answers(space)
    expected = WORLD.bcast(expected)
    found = [answers(slg.load_space(str(path)))]
    if WORLD.rank == 0 and WORLD.size > 1:
        found.append(answers(slg.load_space(path, MPI.COMM_SELF)))
    for numbers in found:
        for name, values in expected.items():
            assert_same(numbers[name], values)


@pytest.mark.mpi
def test_the_file_does_not_depend_on_who_writes_it(common_path):
    first, second = common_path / "space.h5", common_path / "again.h5"
    reloaded(rich_space(WORLD, "triangle"), common_path)
    if WORLD.rank == 0:
        slg.load_space(first, MPI.COMM_SELF).save(second)
        assert first.read_bytes() == second.read_bytes()


@pytest.mark.mpi
def test_tags_and_their_names_stay(common_path):
    space = rich_space(WORLD, "quadrilateral")
    saved, loaded = space.problem.grids, reloaded(space, common_path).problem.grids
    np.testing.assert_array_equal(loaded.nodes, saved.nodes)
    for tags in ("cell_tags", "facet_tags"):
        np.testing.assert_array_equal(getattr(loaded, tags).indices, getattr(saved, tags).indices)
        np.testing.assert_array_equal(getattr(loaded, tags).values, getattr(saved, tags).values)
    with pytest.raises(ValueError, match="no value for cells without a tag"):
        slg.Problem(loaded, {"clay": 1, 'Säule "2"\n': 2})
    with pytest.raises(ValueError, match="only inner ones"):
        slg.Problem(loaded, 1, slg.Neumann("seam", 1))


@pytest.mark.mpi
def test_a_loaded_space_can_be_updated_and_truncated(common_path):
    def build(grids, coefficient, num_modes):
        options = {"oversampling": 1, "num_modes": num_modes, "tolerance": 1e-3, "degree": 1}
        return slg.build_space(slg.Problem(grids, coefficient), **options)

    def defect(x):
        return rough(x) + 50 * (x[0] + x[1] < 0.15)

    grids = slg.TwoLevelMesh(box(WORLD, "quadrilateral", (6, 3)), 4)
    loaded = reloaded(build(grids, rough, 5), common_path)
    assert (loaded.oversampling, loaded.degree, loaded.problem.grids.cell_tags) == (1, 1, None)
    for derived, built in [
        (loaded.updated(slg.Problem(loaded.problem.grids, defect)), build(grids, defect, 5)),
        (loaded.truncated(2), build(grids, rough, 2)),
    ]:
        for space in (derived, reloaded(derived, common_path)):
            np.testing.assert_array_equal(space.mode_counts, built.mode_counts)
            assert_same(sample(space, space.solve(1)), sample(built, built.solve(1)))


@pytest.mark.mpi
def test_one_closed_cell(common_path):
    """All ranks but one own nothing."""
    grids = slg.TwoLevelMesh(box(WORLD, "quadrilateral", (1, 1)), 6)
    problem = slg.Problem(grids, lambda x: 1e-13 * np.array([rough(x), 1 + x[0]]), boundary=[])
    space = slg.build_space(problem, degree=1, num_modes=2)
    loaded = reloaded(space, common_path)
    assert loaded.eigenvalues(0)[0] == np.inf
    assert loaded.problem.coefficient.ufl_shape == (2,)
    wells = [slg.PointSource((0.2, 0.3), 1), slg.PointSource((0.9, 0.6), -1)]
    assert_same(sample(loaded, loaded.solve(wells)), sample(space, space.solve(wells)))


@pytest.mark.mpi
def test_a_slit_stays_open(common_path):
    x = np.array([(1, 1), (2, 1), (2, 2), (0, 2), (0, 0), (2, 0), (2, 1)]) / 2
    fan = np.array([(0, k, k + 1) for k in range(1, 6)])
    grids = slg.TwoLevelMesh(from_arrays("triangle", x, fan), 4)
    space = slg.build_space(slg.Problem(grids, rough), num_modes=2)
    loaded = reloaded(space, common_path)
    assert len(loaded.problem.grids.nodes) == 7
    assert_same(sample(loaded, loaded.solve(1)), sample(space, space.solve(1)))


@pytest.mark.mpi
def test_nodes_and_cells_without_modes(common_path):
    grids = slg.TwoLevelMesh(box(WORLD, "triangle", (5, 2)), 2)
    problem = slg.Problem(grids, rough)
    full = slg.build_space(problem, oversampling=1)
    largest = sorted(full.eigenvalues(z).max(initial=0) for z in range(len(grids.nodes)))
    space = slg.build_space(problem, oversampling=1, tolerance=np.sqrt(np.mean(largest[-3:-1])))
    assert np.count_nonzero(space.mode_counts) == 2
    loaded = reloaded(space, common_path)
    np.testing.assert_array_equal(loaded.widths, space.widths)
    assert_same(sample(loaded, loaded.solve(1)), sample(space, space.solve(1)))


@pytest.mark.mpi
def test_no_rank_holds_a_copy_or_another_ranks_modes(common_path):
    grids = slg.TwoLevelMesh(box(WORLD, "quadrilateral", (6, 4)), 24)
    space = slg.build_space(slg.Problem(grids, rough), oversampling=1, degree=1, num_modes=16)
    reloaded(space, common_path)
    size = (common_path / "space.h5").stat().st_size
    tracemalloc.start()
    try:
        space.save(common_path / "space.h5")
        saving = tracemalloc.get_traced_memory()[1]
        slg.load_space(common_path / "space.h5")
        loading = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert saving < 0.1 * size
    assert loading < 1.4 * size / WORLD.size
