"""The fitted costs, against the break-evens that the manual reports."""

import pytest

from dolfinx_slgfem.solvers.costs import space_pays


@pytest.mark.parametrize(
    ("unknowns", "dim", "components"),
    [(1025**2, 2, 1), (65**3, 3, 1), (2 * 513**2, 2, 2), (3 * 41**3, 3, 3)],
)
def test_a_space_pays_for_many_solves_and_not_for_few(unknowns, dim, components):
    assert not space_pays(unknowns, dim, components, solves=3)
    assert space_pays(unknowns, dim, components, solves=1000)


def test_what_makes_the_fine_mesh_dearer_favours_a_space():
    size = (1025**2, 2, 1)
    assert not space_pays(*size, solves=10)
    assert space_pays(*size, solves=10, factorizations=5)
    assert space_pays(*size, solves=40)
    assert not space_pays(*size, solves=40, at_once=True)


def test_no_space_pays_on_a_small_mesh():
    assert not space_pays(33**2, 2, 1, solves=200, factorizations=3)
    assert not space_pays(0, 2, 1, solves=1)
