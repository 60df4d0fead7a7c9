"""Coarse meshes that are folded, overlap, have hanging nodes or are not fused, and legal ones."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.stats import special_ortho_group
from support.builders import CELL_TYPES, SELF, dimension, distorted, from_arrays, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.mesh.checks.boxes import meeting_boxes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
every_type = pytest.mark.parametrize("cell_type", CELL_TYPES)


def arrays(box):
    return box.geometry.x[:, : box.topology.dim].copy(), box.geometry.dofmaps[0].astype(np.int64)


def block(cell_type, n=2, low=(), size=()):
    """The nodes and cells of a box. `low` and `size` may leave out the last axes."""
    x, cells = arrays(unit_box(cell_type, n, SELF))
    x[:, : len(size)] *= size
    x[:, : len(low)] += low
    return x, cells


def joined(*blocks, merge=lambda x: np.zeros(len(x), dtype=bool)):
    """The blocks as one mesh, in which coincident nodes are one where `merge` holds."""
    starts = np.cumsum([0, *(len(x) for x, _ in blocks)])
    x = np.vstack([x for x, _ in blocks])
    cells = np.vstack([cells + start for (_, cells), start in zip(blocks, starts, strict=False)])
    keys = np.column_stack([x.round(9) + 0.0, np.where(merge(x), -1, np.arange(len(x)))])
    _, first, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return x[first], number[cells]


def everywhere(x):
    return np.ones(len(x), dtype=bool)


def views(x):
    """The nodes as they are, turned with a millionth of the size, and flat on a map."""
    d = x.shape[1]
    turn = special_ortho_group.rvs(d, random_state=0)
    return x, 1e-6 * x @ turn, x * (1000, 300, 2)[-d:] + (5e5, 6e6, -2000)[:d]


def accept(cell_type, x, cells):
    for view in views(x):
        assert len(slg.TwoLevelMesh(from_arrays(cell_type, view, cells), 2).nodes) == len(x)


def refuse(cell_type, x, cells, message):
    """The place that the message names, for the mesh as it is."""
    for view in reversed(views(x)):
        with pytest.raises(ValueError, match=message) as caught:
            slg.TwoLevelMesh(from_arrays(cell_type, view, cells), 2)
    assert "Gmsh" in str(caught.value)
    return np.array(re.search(r"at \((.*?)\)", str(caught.value))[1].split(","), dtype=float)


@pytest.mark.mpi
@every_type
def test_pieces_with_coincident_nodes(cell_type):
    x, cells = joined(block(cell_type), block(cell_type, low=[1]))
    count = 2 * 3 ** (dimension(cell_type) - 1)
    assert refuse(cell_type, x, cells, f"2 pieces .* {count} coincident nodes")[0] == 1
    x += np.random.default_rng(0).uniform(-1e-8, 1e-8, x.shape)
    with pytest.raises(ValueError, match="coincident nodes"):
        slg.TwoLevelMesh(from_arrays(cell_type, x, cells), 2)


@every_type
def test_pieces_that_share_only_the_ends_of_their_seam(cell_type):
    def at_ends(x):
        return abs(x[:, 1] - 0.5) > 0.49

    x, cells = joined(block(cell_type, 4), block(cell_type, 4, low=[1]), merge=at_ends)
    assert refuse(cell_type, x, cells, "not fused")[0] == 1


@every_type
def test_pieces_that_touch_with_different_nodes(cell_type):
    x, cells = joined(block(cell_type), block(cell_type, 3, low=[1, 0.123]))
    assert refuse(cell_type, x, cells, "not fused.* different nodes")[0] == pytest.approx(1, 1e-4)


@every_type
@pytest.mark.parametrize("n", [4, 6])
def test_hanging_nodes(cell_type, n):
    x, cells = joined(block(cell_type), block(cell_type, n, low=[1]), merge=everywhere)
    assert refuse(cell_type, x, cells, "hanging nodes")[0] == 1


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_one_refined_cell_among_warped_ones(cell_type):
    x, cells = arrays(distorted(cell_type, 3, comm=SELF))
    middle = abs(x[cells].mean(axis=1) - 0.5).max(axis=1).argmin()
    local, children = block(cell_type)
    bits = (np.arange(cells.shape[1])[:, None] >> np.arange(x.shape[1])) & 1
    hats = np.where(bits, local[:, None], 1 - local[:, None]).prod(axis=2)
    parts = (x, np.delete(cells, middle, axis=0)), (hats @ x[cells[middle]], children)
    place = refuse(cell_type, *joined(*parts, merge=everywhere), "hanging nodes")
    assert abs(place - 0.5).max() < 0.25


def test_tetrahedra_whose_diagonals_cross():
    x, cells = block("tetrahedron", 1, low=[1])
    parts = block("tetrahedron", 1), (x * (1, -1, 1) + (0, 1, 0), cells)
    refuse("tetrahedron", *joined(*parts, merge=everywhere), "crossed diagonals")


@every_type
@pytest.mark.parametrize(
    ("low", "size"),
    [
        ([0.5], []),  # nodes and facets coincide
        ([], []),  # the same part twice
        ([0.3, 0.3, 0.3], [0.1, 0.1, 0.1]),  # an inclusion without its hole
        ([0.999, 0.9], []),
        ([0.31, -20], [0.01, 47]),  # a fibre that crosses with no node and no midpoint inside
    ],
)
def test_parts_that_overlap(cell_type, low, size):
    d = dimension(cell_type)
    parts = block(cell_type), block(cell_type, 2, low[:d], size[:d])
    place = refuse(cell_type, *joined(*parts), "overlap")
    for x, _ in parts:
        assert (x.min(axis=0) <= place).all() and (place <= x.max(axis=0)).all()


@every_type
def test_a_strip_that_winds_over_itself(cell_type):
    x, cells = joined(*(block(cell_type, 1, low=[k]) for k in range(14)), merge=everywhere)
    x[:, :2] = (2 + x[:, 1:2]) * np.column_stack([np.cos(x[:, 0] / 2), np.sin(x[:, 0] / 2)])
    refuse(cell_type, x, cells, "cells overlap")


@every_type
def test_a_fold(cell_type):
    x, cells = block(cell_type, 4)
    x[np.isclose(x[:, 0], 0.5), 0] = 0.85
    assert 0.75 <= refuse(cell_type, x, cells, "folded")[0] <= 0.85


@every_type
def test_slits_and_separate_pieces_are_legal(cell_type):
    halves = block(cell_type, 4), block(cell_type, 4, low=[1])
    accept(cell_type, *joined(*halves, merge=lambda x: x[:, 1] < 0.3))
    accept(cell_type, *joined(*halves, merge=lambda x: abs(x[:, 1] - 0.5) > 0.1))
    accept(cell_type, *joined(block(cell_type), block(cell_type, 3, low=[1.0001])))
    accept(cell_type, *joined(block(cell_type), block(cell_type, low=[1, 1]), merge=everywhere))
    d = dimension(cell_type)
    island = block(cell_type, 1, [0.45] * d, [0.1] * d)
    x, cells = arrays(distorted(cell_type, 3, comm=SELF, hole=True))
    accept(cell_type, *joined((x, cells), island))


@pytest.mark.parametrize("cell_type", CELL_TYPES[:2])
def test_a_slit_with_unlike_lips_is_legal_but_named(cell_type):
    left, right = block(cell_type, 4), block(cell_type, 4, low=[1])
    right[0][np.isclose(right[0][:, 1], 0.75), 1] = 0.8
    x, cells = joined(left, right, merge=lambda x: x[:, 1] < 0.3)
    with pytest.warns(UserWarning, match=r"slit at \(1, 0\.[6-9]"):
        slg.TwoLevelMesh(from_arrays(cell_type, x, cells), 2)


@every_type
@pytest.mark.parametrize("seed", range(3))
def test_warped_meshes_with_cells_missing_are_legal(cell_type, seed):
    rng = np.random.default_rng(seed)
    x, cells = block(cell_type, 5)
    x += rng.uniform(-0.03, 0.03, x.shape)
    used, cells = np.unique(cells[rng.random(len(cells)) < 0.7], return_inverse=True)
    accept(cell_type, x[used], cells)


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_slivers_and_strong_grading_are_legal(cell_type):
    x = np.random.default_rng(0).normal(size=(300, dimension(cell_type)))
    x *= np.linalg.norm(x, axis=1, keepdims=True) ** 2
    accept(cell_type, x, Delaunay(x).simplices)


def test_a_tag_without_a_value_is_called_by_its_name():
    grids = slg.TwoLevelMesh(slg.read_mesh(Path(__file__).parents[2] / "meshes/bracket.msh"), 2)
    with pytest.raises(ValueError, match="no value for the cell tag 'upright'"):
        slg.Problem(grids, {"foot": 1})


def test_our_meshes_are_legal():
    for path in (Path(__file__).parents[2] / "meshes").glob("*.msh"):
        curved = path.stem == "buried_cables"
        mesh = slg.read_mesh(path, curved=curved)
        assert slg.TwoLevelMesh(mesh, 2, curved=curved).cell_tags is not None


@pytest.mark.parametrize("count", [1, 2, 700])
def test_the_search_finds_all_boxes_that_meet(count):
    rng = np.random.default_rng(0)
    first, second = (np.sort(rng.random((n, 2, 3)) ** 3, axis=1) for n in (300, count))
    found = np.zeros((300, count), dtype=int)
    for pairs in meeting_boxes(first, second):
        np.add.at(found, pairs, 1)
    meet = (first[:, None, 0] <= second[:, 1]) & (second[:, 0] <= first[:, None, 1])
    assert np.array_equal(found, meet.all(axis=2))
