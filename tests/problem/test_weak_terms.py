"""A small reaction is a reaction, and a sealed part has its own course in time."""

from functools import partial

import numpy as np
import pytest
import ufl
from support.builders import WORLD

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ERROR = 1e-2
WAYS = {"fine": lambda problem: problem, "sampled": partial(slg.build_sampled_space, error=ERROR)}


def square(length=1.0, values=None):
    field = slg.GridField(np.ones((24, 24)) if values is None else values, [(0, length)] * 2)
    return slg.TwoLevelMesh.from_field(field, 6, comm=WORLD), field


def reacting(u, v, data):
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + data["c"] * u * v) * ufl.dx


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("length", "c", "own_form"), [(1e-6, 1.0, True), (1.0, 1e-12, False)])
def test_a_weak_reaction_decays_at_its_rate(way, length, c, own_form):
    grids, _ = square(length)
    problem = slg.Problem(grids, 1.0, [], c)
    if own_form:
        problem = slg.Problem.from_form(grids, reacting, {"c": c}, boundary=[])
    solver = WAYS[way](problem)
    *_, last = solver.evolve(0, np.linspace(0, 1 / c, 41), initial=1)
    assert last.probe([length / 2] * 2) == pytest.approx(np.exp(-1), rel=1e-4)
    assert solver.eigenpairs(1)[0] == pytest.approx(c, rel=1e-6)
    assert solver.responses([c], [length / 2] * 2) == pytest.approx(1, rel=ERROR)


def test_a_weak_exchange_holds_the_second_pressure():
    def two_pressures(p, q, data):
        exchange = data["e"] * (p[0] - p[1]) * (q[0] - q[1])
        return (ufl.inner(ufl.grad(p), ufl.grad(q)) + exchange) * ufl.dx

    def problem(e):
        held = [slg.Dirichlet("xmin", 2.0, components=0)]
        return slg.Problem.from_form(
            square()[0], two_pressures, {"e": e}, shape=(2,), boundary=held
        )

    firm = problem(1e-7)
    assert firm.probe(firm.solve_fine(0), [0.5, 0.5]) == pytest.approx(2, rel=1e-4)
    with pytest.warns(UserWarning, match="weak reaction or exchange term"):
        problem(1e-12).solve_fine((0, 1e-12))


@pytest.mark.mpi
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("boundary", [[], [slg.Dirichlet("xmax", 5.0)]])
def test_a_sealed_part_fills_in_time(way, boundary):
    values = np.ones((24, 24))
    values[8] = 0
    solver = WAYS[way](slg.Problem(*square(values=values), boundary))
    *_, last = solver.evolve(1.0, np.linspace(0, 1, 21), initial=5)
    sealed, void, other = last.probe([(0.1, 0.5), (8.5 / 24, 0.5), (9 / 24, 0.5)])
    assert sealed == pytest.approx(6)
    assert np.isnan(void)
    assert other == pytest.approx(5 + (15 / 24) ** 2 / 2 if boundary else 6, rel=1e-4)
    assert last.flux("xmax") == pytest.approx(15 / 24 if boundary else 0, rel=1e-2)
