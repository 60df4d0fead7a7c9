"""The short dense kernels, each against its plain twin in NumPy."""

import numpy as np
import pytest
from support.builders import SELF

from dolfinx_slgfem.mesh.layout import _put, _take
from dolfinx_slgfem.solvers.iteration import column_products
from dolfinx_slgfem.solvers.rows import add_rows, put_rows, take_rows
from dolfinx_slgfem.solvers.streaming import expand_block, restrict_block, small_product
from dolfinx_slgfem.space.pieces.basis import _add_one, _between

WIDTHS = pytest.mark.parametrize("width", [1, 3, 8, 11])


def numbers(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


@WIDTHS
def test_rows_move_as_by_numpy(width):
    whole = numbers(9, width)
    places = np.array([7, 0, 3, 4])
    part = numbers(6, width + 2)
    np.testing.assert_array_equal(take_rows(whole, places, part.copy())[:, :width], whole[places])
    expected = whole.copy()
    expected[places] += part[:4, :width]
    add_rows(part, places, whole)
    np.testing.assert_array_equal(whole, expected)
    expected[places] = part[:4, :width]
    put_rows(part, places, whole)
    np.testing.assert_array_equal(whole, expected)


@WIDTHS
@pytest.mark.parametrize("rows", [1, 4, 7])
def test_small_products(rows, width):
    x = numbers(5, width)
    for a in (numbers(rows, 5), numbers(5, rows).T):
        out = np.empty((rows, width))
        small_product(a, x, out)
        np.testing.assert_allclose(out, a @ x, atol=1e-14)
    np.testing.assert_allclose(column_products(SELF, x, x[::-1]), (x * x[::-1]).sum(0), atol=1e-14)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_products_with_a_block_are_in_double_precision(precision, count):
    block = numbers(23, 6).astype(precision)
    loads = numbers(count, 23)
    coefficients = numbers(6, count)
    out = np.empty((count, 23))
    expand_block(block, coefficients, out)
    np.testing.assert_allclose(out.T, block.astype(float) @ coefficients, atol=1e-14)
    np.testing.assert_allclose(
        restrict_block(block, loads).T, loads @ block.astype(float), atol=1e-14
    )


def test_values_move_between_a_vector_and_its_cells():
    dofs = np.array([[4, 0, 2], [2, 5, 1]])
    vector = numbers(6)
    shares = numbers(2, 3)
    by_cell = np.empty((2, 3))
    _take(vector, dofs, shares, by_cell)
    np.testing.assert_array_equal(by_cell, vector[dofs] * shares)
    expected = vector.copy()
    expected[dofs] = by_cell
    _put(by_cell, dofs, vector)
    np.testing.assert_array_equal(vector, expected)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_loads_and_couplings_of_pieces(precision):
    left = numbers(7, 3).astype(precision)
    right = numbers(5, 4).astype(precision)
    i = np.array([1, 1, 4, 6, 1])
    j = np.array([0, 3, 3, 2, 4])
    values = numbers(5)
    expected = (left[i].T * values) @ right[j]
    np.testing.assert_allclose(_between(left, i, values, j, right), expected, atol=1e-14)
    reduced = np.ones((5, 1))
    _add_one(left, numbers(7), np.array([4, 0, 2]), reduced)
    np.testing.assert_allclose(reduced[[4, 0, 2], 0], 1 + numbers(7) @ left, atol=1e-14)
    np.testing.assert_array_equal(reduced[[1, 3]], 1)
