"""The compiled product with the cells' matrices, against its definition."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from support.builders import SELF, unit_box

import dolfinx_slgfem as slg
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
