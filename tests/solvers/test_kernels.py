"""The parts of the fine solver, against SciPy and PyAMG."""

import numpy as np
import pyamg
import pytest
import scipy.sparse
from pyamg.classical import split
from pyamg.strength import classical_strength_of_connection
from scipy.sparse.linalg import spsolve_triangular
from support.builders import WORLD

from dolfinx_slgfem.solvers.direct import factor_stiffness
from dolfinx_slgfem.solvers.interpolation import STRONG, classical_interpolation
from dolfinx_slgfem.solvers.sparse import Rows, as_petsc, multiply_rows

WIDTHS = [1, 7, 8, 19]  # below, at and beyond the columns that go in one instruction


def network(shape, contrast=1e4):
    """The matrix of random conductances on a grid, with a weak link to the ground."""
    rng = np.random.default_rng(0)
    links = scipy.sparse.triu(pyamg.gallery.poisson(shape), 1, format="csr")
    links.data = contrast ** rng.random(links.nnz)
    links = scipy.sparse.csr_array(links + links.T)
    return scipy.sparse.diags_array(links.sum(axis=1) + 0.1).tocsr() - links


@pytest.mark.parametrize("width", WIDTHS)
def test_a_product_of_differences(width):
    matrix = network((9, 8))
    x, centre = np.random.default_rng(1).random((2, 72, width))
    y = np.empty((72, width))
    multiply_rows(Rows.of(matrix), x, y, None, None, centre, False)
    expected = matrix @ x - matrix.sum(axis=1)[:, None] * centre
    np.testing.assert_allclose(y, expected, atol=1e-10)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("backward", [False, True])
def test_a_sweep_solves_with_a_triangle(width, backward):
    matrix = network((9, 8))
    b = np.random.default_rng(1).random((72, width))
    part, side = (scipy.sparse.triu, 1) if backward else (scipy.sparse.tril, -1)
    x = np.full_like(b, np.nan)
    multiply_rows(
        Rows.of(-part(matrix, side, "csr")), x, x, b, 1 / matrix.diagonal(), None, backward
    )
    expected = spsolve_triangular(part(matrix, 0, "csr"), b, lower=not backward)
    np.testing.assert_allclose(x, expected, rtol=1e-12)


def plain_row(A, strong, is_coarse, i):
    """Ruge and Stüben's formula for the weights of the fine point i."""
    followed = strong[i] & is_coarse
    weights = A[i] * followed
    diagonal = A[i, ~strong[i]].sum()
    for k in np.flatnonzero(strong[i] & ~is_coarse):
        shares = np.minimum(A[k], 0) * followed
        if shares.any():
            weights += A[i, k] * shares / shares.sum()
        else:
            diagonal += A[i, k]
    return -weights / diagonal


@pytest.mark.parametrize("shape", [(20, 21), (7, 8, 9)])
def test_the_interpolation_on_three_levels(shape):
    matrix = network(shape)
    for _ in range(3):
        ours, is_coarse = classical_interpolation(matrix)
        graph = classical_strength_of_connection(matrix, STRONG, norm="min")
        np.testing.assert_array_equal(is_coarse, split.RS(graph, second_pass=True))
        A = matrix.toarray()
        expected = np.eye(matrix.shape[0])
        strong = (graph.toarray() != 0) & (expected == 0)
        for i in np.flatnonzero(~is_coarse):
            expected[i] = plain_row(A, strong, is_coarse, i)
        np.testing.assert_allclose(ours.toarray(), expected[:, is_coarse], atol=1e-12)
        matrix = (ours.T @ matrix @ ours).tocsr()


@pytest.mark.mpi
def test_a_factorization_solves_after_its_matrix_is_freed():
    starts = 40 * np.arange(WORLD.size + 1)
    own = slice(*starts[WORLD.rank : WORLD.rank + 2])
    whole = scipy.sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=[starts[-1]] * 2)
    matrix = as_petsc(WORLD, whole.tocsr()[own])
    solver = factor_stiffness(matrix, 2)
    assert matrix.getRefCount() == 1
    matrix.destroy()
    x = np.random.default_rng(0).random((starts[-1], 3))
    assert solver.solve((whole @ x)[own]) == pytest.approx(x[own])
    assert solver.solve((whole @ x)[own, 0]) == pytest.approx(x[own, 0])
