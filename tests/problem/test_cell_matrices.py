"""The compiled product with the cells' matrices, against its definition."""

import numpy as np
import pytest
import ufl
from scipy.sparse import csr_array
from support.builders import SELF, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler
from dolfinx_slgfem.runtime.faces import core


@pytest.mark.parametrize("columns", [1, 2, 3, 5, 8, 9])
@pytest.mark.parametrize("differences", [False, True])
def test_cells_that_share_a_matrix_and_cells_that_do_not(columns, differences):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 5, SELF), 3)
    problem = core(slg.Problem(grids, lambda x: 1 + x[1] * (x[0] > 0.6)))
    cells, dofs = problem.operator.matrix.cells, problem.layout.dofs
    assert 1 < len(cells.assembler.kinds[0]) < len(dofs) - 8
    x = np.random.default_rng(0).random((dofs.max() + 1, columns))
    ours, expected = np.ones_like(x), np.ones_like(x)
    cells.add_product(x, ours, differences=differences)
    for (indptr, indices, data), own in zip(cells, dofs, strict=True):
        expected[own] += csr_array((data, indices, indptr)) @ x[own]
    np.testing.assert_allclose(ours, expected, atol=1e-13)


def rough(x):
    return 10 ** (4 * np.sin(70 * x[0] + 300 * x[1] * x[0]))


def squared(u, v, data):
    return data["k"] ** 2 * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


@pytest.mark.parametrize(
    ("cell", "count", "make", "is_linear"),
    [
        ("quadrilateral", 6, lambda g: slg.Problem(g, lambda x: [rough(x), 1 + x[0]]), True),
        ("triangle", 8, lambda g: slg.Problem(g, rough), True),
        ("hexahedron", 3, lambda g: slg.Problem(g, rough), True),
        ("quadrilateral", 6, lambda g: slg.Problem.from_form(g, squared, {"k": rough}), False),
    ],
)
def test_many_cells_of_one_shape_have_the_entries_of_dolfinx(
    cell, count, make, is_linear, monkeypatch
):
    problem = core(make(slg.TwoLevelMesh(unit_box(cell, count, SELF), 3)))
    calls = []
    plain = CellAssembler.entries
    monkeypatch.setattr(CellAssembler, "entries", lambda *a: calls.append(a) or plain(*a))
    matrix = problem.operator.matrix
    cells = matrix.cells
    assert (len(calls) < len(problem.layout.cells) / 2) == is_linear
    for own, number in zip(cells, problem.layout.cells, strict=True):
        exact = plain(cells.assembler, number)
        np.testing.assert_allclose(own.data, exact, rtol=1e-13, atol=1e-15 * abs(exact).max())
    x = np.random.default_rng(0).random(len(problem.operator.fixed))
    product = matrix.apply(x)
    np.testing.assert_allclose(matrix.own_matrix() @ x, product, atol=1e-13 * abs(product).max())
