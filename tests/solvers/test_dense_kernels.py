"""The short dense kernels, each against its plain twin in NumPy."""

import numpy as np
import pytest
from support.builders import SELF

from dolfinx_slgfem.solvers.iteration import column_products
from dolfinx_slgfem.solvers.rows import add_rows, put_rows, take_rows
from dolfinx_slgfem.solvers.streaming import expand_block, restrict_block, small_product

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
