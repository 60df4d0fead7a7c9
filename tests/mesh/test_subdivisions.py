"""A count of subdivisions for each axis."""

import numpy as np
import pytest
from support.builders import SELF, WORLD, distorted, from_arrays, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.baselines.lod import build_lod_space
from dolfinx_slgfem.baselines.slod import build_slod_space
from dolfinx_slgfem.cli.main import main
from dolfinx_slgfem.cli.study.table import load_results

COUNTS = [("quadrilateral", (6, 3)), ("quadrilateral", (1, 4)), ("hexahedron", (2, 4, 3))]


def shuffled_box(cell_type, n):
    """The unit box, with its nodes, cells and vertices in random order."""
    moved = distorted(cell_type, n, comm=SELF)
    x = np.rint(moved.geometry.x[:, : moved.geometry.dim] * n) / n
    return from_arrays(cell_type, x, moved.geometry.dofmaps[0])


def rough(shape):
    values = np.random.default_rng(0).uniform(1, 100, shape)
    return slg.GridField(values, [(0, 1)] * len(shape))


@pytest.mark.mpi
@pytest.mark.parametrize(("cell_type", "counts"), COUNTS)
def test_the_fine_mesh_is_the_box_with_so_many_cells(cell_type, counts):
    grids, shape = slg.TwoLevelMesh(shuffled_box(cell_type, 3), list(counts)), 3 * np.array(counts)
    assert grids.subdivisions == counts
    owned = grids.fine.geometry.x[: grids.fine.geometry.index_map().size_local, : len(counts)]
    x = np.concatenate(WORLD.allgather(owned)) * shape
    assert np.allclose(x, np.rint(x))
    assert len(x) == len(np.unique(np.rint(x), axis=0)) == (shape + 1).prod()
    layers = 1.0 + np.arange(shape[1]) % 3
    values = np.broadcast_to(layers.reshape(-1, *[1] * (len(shape) - 2)), shape)
    found = slg.effective_conductivity(
        grids, slg.GridField(values, [(0, 1)] * len(shape)), fine=True
    )
    assert found[:2] == pytest.approx([layers.mean(), 1 / (1 / layers).mean()])


@pytest.mark.parametrize(("cell_type", "counts"), COUNTS)
def test_both_local_solvers_and_a_saved_space_agree(cell_type, counts, tmp_path):
    grids = slg.TwoLevelMesh(shuffled_box(cell_type, 3), counts)
    problem = slg.Problem(grids, rough(3 * np.array(counts)))
    exact = problem.solve_fine(1)
    for solver in ("condensed", "submesh"):
        space = slg.build_space(problem, oversampling=2, num_modes=30, local_solver=solver)
        assert problem.relative_error(space.solve(1), exact) < 1e-5
    space.save(tmp_path / "space.h5")
    again = slg.load_space(tmp_path / "space.h5")
    assert again.problem.grids.subdivisions == counts
    assert again.solve(1).x.array == pytest.approx(space.solve(1).x.array, abs=1e-10)


def test_the_baselines_take_them():

    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 3), (6, 4)), rough((18, 12)))
    for build in (build_lod_space, build_slod_space):
        u = build(problem, oversampling=2).solve(1)
        assert problem.relative_error(u, problem.solve_fine(1)) < 1e-6


def test_a_study_refines_each_axis(tmp_path):
    (tmp_path / "case.toml").write_text(
        "mesh = { size = [2, 1], cells = [2, 2], subdivisions = [8, 4] }\n"
        "coefficient = { expression = '2 + sin(9 * x * y)' }\nsource = { value = 1 }"
    )
    assert not main(["study", str(tmp_path / "case.toml"), "--refine", "1", "2"])
    results = load_results(next(tmp_path.rglob("*.csv")))
    assert {(point.subdivisions, result.H) for point, result in results.items()} == {
        (8, 1),
        (4, 0.5),
    }
    assert all(result.error < 1e-2 for result in results.values())


def test_other_meshes_and_bad_counts_are_refused():
    square = unit_box("quadrilateral", 2)
    for coarse, counts, message in [
        (unit_box("triangle", 2), (4, 4), "has triangle cells: give one number"),
        (distorted("quadrilateral", 2), (4, 2), r"boxes along the axes.*cell at \(.* is not"),
        (square, (2, 2, 2), "3 counts, and the mesh is 2D"),
        (square, (1, 1), "at least 2 along some axis"),
        (square, (2, 0), "each count in subdivisions must be an integer of at least 1"),
        (square, (2, 2.5), "each count in subdivisions"),
        (square, (2, 10**400), "GB of memory"),
    ]:
        with pytest.raises(ValueError, match=message):
            slg.TwoLevelMesh(coarse, counts)
    assert type(slg.TwoLevelMesh(square, np.int64(3)).subdivisions) is int
