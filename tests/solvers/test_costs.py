"""The fitted costs, against the break-evens that the manual reports."""

import pytest

from dolfinx_slgfem.solvers.costs import open_rims_pay, space_pays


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


@pytest.mark.parametrize("components", [1, 2])
def test_open_rims_pay_only_on_many_ranks_in_two_dimensions(components):
    assert open_rims_pay(2, components, 20, 1, ranks=64)
    assert not open_rims_pay(2, components, 1000, 1, ranks=64)
    assert not open_rims_pay(2, components, 1, 1, ranks=8)
    assert not open_rims_pay(3, components, 1, 1, ranks=10**6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_few_ranks_do_not_move_the_break_even(dim):
    def break_even(ranks):
        return next(n for n in range(1000) if space_pays(10**6, dim, 1, solves=n, ranks=ranks))

    assert break_even(1) == break_even(2) == break_even(3)
    assert (break_even(256) < break_even(1)) == (dim == 2)
