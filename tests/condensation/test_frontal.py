"""The factorization in dense fronts, against NumPy on the whole matrix."""

import numpy as np
import pytest
from support.builders import WORLD

from dolfinx_slgfem.condensation import frontal
from dolfinx_slgfem.condensation.frontal import FrontalFactor, Term

pytestmark = pytest.mark.mpi


def grid_of_terms(side, width):
    """Random definite terms on the cells of a grid with up to `width` unknowns a node.

    One more unknown is in all terms. Every second term is given as its four quarters.
    """
    random = np.random.default_rng(0)
    counts = random.integers(0, width + 1, (side + 1) ** 2)
    groups = np.split(np.arange(counts.sum()), counts.cumsum()[:-1])
    whole = np.zeros((counts.sum() + 1,) * 2)
    cells = []
    for i, j in np.ndindex(side, side):
        corners = (side + 1) * i + j + np.array([side + 1, 0, 1, side + 2])
        unknowns = np.concatenate([*(groups[z] for z in corners), [counts.sum()]])
        root = random.standard_normal((len(unknowns), len(unknowns) + 2))
        matrix = root @ root.T
        whole[np.ix_(unknowns, unknowns)] += matrix
        parts = np.array_split(np.arange(len(unknowns)), 1 + (i + j) % 2)
        terms = [Term(unknowns[a], unknowns[b], matrix[np.ix_(a, b)]) for a in parts for b in parts]
        cells.append(((i, j), terms))
    return whole, cells


def factored(whole, cells, shift=0.0):
    """The factor of this rank's strip of cells, and the share that it has of each unknown."""
    mine = np.array_split(np.arange(len(cells)), WORLD.size)[WORLD.rank]
    terms = [term for k in mine for term in cells[k][1]]
    centres = np.reshape([cells[k][0] for k in mine for _ in cells[k][1]], (-1, 2))
    is_used = np.zeros(len(whole))
    for term in terms:
        is_used[term.rows] = 1
    users = WORLD.allreduce(is_used)
    names = np.where(users > 1, np.arange(len(whole)), -1)
    return FrontalFactor(WORLD, terms, 1.0 * centres, names, shift), is_used / users


@pytest.mark.parametrize("columns", [1, 3, 8])
@pytest.mark.parametrize(("side", "leaf"), [(1, 24_000), (7, 1), (7, 900), (7, 10**6)])
def test_it_solves_as_numpy_does(side, leaf, columns, monkeypatch):
    monkeypatch.setattr(frontal, "_LEAF_ENTRIES", leaf)
    whole, cells = grid_of_terms(side, 5)
    factor, shares = factored(whole, cells, shift=0.25)
    loads = np.random.default_rng(1).standard_normal((len(whole), columns))
    x = loads * shares[:, None]
    factor.solve(x)
    expected = np.linalg.solve(whole + 0.25 * np.diag(whole.diagonal()), loads)
    np.testing.assert_allclose(x[shares > 0], expected[shares > 0], atol=1e-12)
    np.testing.assert_allclose(WORLD.allreduce(factor.diagonal), whole.diagonal())


def test_a_negative_pivot_raises_on_every_rank():
    whole, cells = grid_of_terms(4, 5)
    for term in cells[0][1]:
        term.values[:] *= -100
    with pytest.raises(frontal.NotDefiniteError):
        factored(whole, cells)
