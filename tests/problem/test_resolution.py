"""Warnings about fields that the fine mesh does not see as they are, and their advice."""

import ast
import re

import numpy as np
import pytest
from support.builders import CELL_TYPES, dimension, distorted, unit_box

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = [(0, 1), (0, 1)]


def barrier(n, at):
    values = np.ones((n, n))
    values[at] = 1e-4
    return slg.GridField(values, SQUARE)


def advice(pattern, function, *arguments):
    with pytest.warns(UserWarning, match=pattern) as caught:
        function(*arguments)
    return ast.literal_eval(re.search(pattern, str(caught[0].message))[1])


@pytest.mark.parametrize("cell_type", CELL_TYPES[:2])
@pytest.mark.parametrize(
    ("n", "at", "cells", "s"), [(101, 50, 3, 34), (50, 4, 4, 16), (60, 7, 8, 2)]
)
def test_the_advice_on_a_misaligned_barrier_works(cell_type, n, at, cells, s):
    field, coarse = barrier(n, at), unit_box(cell_type, cells)
    pattern = r"from_field.*subdivisions=(\d+) would resolve it"
    better = advice(pattern, slg.Problem, slg.TwoLevelMesh(coarse, s), field)
    for grids in (slg.TwoLevelMesh(coarse, better), slg.TwoLevelMesh.from_field(field)):
        found = slg.effective_conductivity(grids, field, fine=True)[0]
        assert found == pytest.approx(n / (n - 1 + 1e4))


def test_the_advice_on_a_source_keeps_the_coefficient_aligned():
    coarse, source = unit_box("quadrilateral", 2), np.zeros((10, 10))
    source[3, 3] = 100
    f, coefficient = slg.GridField(source, SQUARE), barrier(12, 5)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 6), coefficient)
    better = advice(r"source do not line up.*: subdivisions=(\d+)", problem.solve_fine, f)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, better), coefficient)
    assert problem.flux(problem.solve_fine(f), lambda x: x[0] > -1, f) == pytest.approx(1)


def test_the_advice_on_a_source_works_with_from_field():
    source, coefficient = np.zeros((10, 10)), barrier(12, 5)
    source[3, 3] = 100
    f = slg.GridField(source, SQUARE)
    problem = slg.Problem(slg.TwoLevelMesh.from_field(coefficient, (6, 4)), coefficient)
    counts = advice(r"subdivisions=(\[.*\])", problem.solve_fine, f)
    refine = advice(r"refine by (\d+)", problem.solve_fine, f)
    problem = slg.Problem(
        slg.TwoLevelMesh.from_field(coefficient, counts, refine=refine), coefficient
    )
    assert problem.flux(problem.solve_fine(f), lambda x: x[0] > -1, f) == pytest.approx(1)


def test_uneven_layers_that_no_subdivision_meets_are_resolved_to_a_percent():
    x = np.array([0, np.pi / 10, np.e / 7, 1])
    nodes = np.stack(np.meshgrid(x, [0.0, 1], indexing="ij"), axis=-1)
    field, coarse = slg.GridField([[1], [1e-3], [1]], nodes=nodes), unit_box("quadrilateral", 2)
    better = advice(r"subdivisions=(\d+)", slg.Problem, slg.TwoLevelMesh(coarse, 4), field)
    found = slg.effective_conductivity(slg.TwoLevelMesh(coarse, better), field, fine=True)[0]
    assert found == pytest.approx(1 / (np.diff(x) @ [1, 1e3, 1]), rel=0.02)


def test_harmless_misalignment_is_quiet():
    grids, x = slg.TwoLevelMesh(unit_box("quadrilateral", 4), 16), np.linspace(0, 1, 100)
    halves = np.repeat([1.0, 9], 25)[:, None] * np.ones(37)
    for values in (np.ones((301, 7)), halves, 1 + np.outer(x, x)):
        slg.Problem(grids, slg.GridField(values, SQUARE))
    slg.Problem(grids, 1.0).solve_fine(slg.GridField(np.outer(x - 0.5, x), SQUARE))
    outside = np.ones((30, 3))
    outside[15::2] = 5
    slg.Problem(grids, slg.GridField(outside, [(0, 3.1), (0, 1)]))


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_unstructured_meshes_warn_of_thin_layers_alone(cell_type):
    coarse, d = distorted(cell_type, 2), dimension(cell_type)
    values, box = np.ones((20,) * d), [(0, 1)] * d
    values[:10] = 5
    slg.Problem(slg.TwoLevelMesh(coarse, 3), slg.GridField(values, box))
    values[3] = 1e-3
    field = slg.GridField(values, box)
    better = advice(r"finer.*subdivisions=(\d+)", slg.Problem, slg.TwoLevelMesh(coarse, 3), field)
    slg.Problem(slg.TwoLevelMesh(coarse, better), field)


@pytest.mark.parametrize("side", [12, 1e3, 1e6])
def test_a_mesh_in_one_corner_of_the_field_names_the_bounds(side):
    grids, values = slg.TwoLevelMesh(unit_box("quadrilateral", 2), 4), barrier(8, 3).values
    field = slg.GridField(values, [(0, side)] * 2)
    bounds = advice(r"covers almost nothing.*bounds=(\[.*\])", slg.Problem, grids, field)
    found = slg.effective_conductivity(grids, slg.GridField(values, bounds), fine=True)[0]
    assert found == pytest.approx(8 / (7 + 1e4))
