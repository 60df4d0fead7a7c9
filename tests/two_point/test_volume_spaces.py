"""Sampled spaces of two-point volumes, against the fine solver."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from support.volumes import LEVEL, along_x, reservoir, rock, vertical

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.operator import FineOperator

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHAPE = (24, 20, 4)
WELLS = [
    vertical(3, 2, rate=1e-3),
    vertical(19, 15, pressure=LEVEL - 1e6),
    along_x(9, 1, rate=-4e-4),
]
POINTS = [(120, 90, 1), (980, 610, 9), (600, 400, 4)]
ZONES = np.broadcast_to(np.arange(24)[:, None, None] // 12, SHAPE)


def faulted(factors=(1, 1)):
    """A wall that seals stands across most of it, and a channel runs along it."""
    values = rock(shape=SHAPE)
    values[14, :17] = 0
    values[:, 12] *= 1e4
    return values * np.array(factors)[ZONES, None]


@cache
def space_of(kind):
    problem = reservoir(faulted(), [] if kind == "closed" else None)
    return slg.build_sampled_space(problem, sources=None if kind == "plain" else WELLS)


def readings(problem, u, wells=WELLS):
    return np.array([problem.well_readings(u, well) for well in wells]) - [0, LEVEL]


@pytest.mark.parametrize(
    "kind", ["plain", pytest.param("trained", marks=pytest.mark.mpi), "closed"]
)
def test_a_space_answers_wells_under_any_controls(kind, monkeypatch):
    space = space_of(kind)
    problem = space.problem
    others = [replace(WELLS[0], rate=None, pressure=LEVEL + 1e4), replace(WELLS[2], rate=-1e-5)]
    for wells in (WELLS, others):
        exact = problem.solve_fine(wells)
        with monkeypatch.context() as patched:
            if kind != "plain":
                patched.setattr(FineOperator, "solver", property(lambda _: pytest.fail("solved")))
            u = space.solve(wells)
        assert space.estimate_error(u, wells) < 2e-3
        assert readings(problem, u, wells) == pytest.approx(
            readings(problem, exact, wells), rel=2e-3
        )
        flux = problem.flux(exact, "xmin", wells)
        assert space.flux(u, "xmin", wells) == pytest.approx(flux, abs=1e-10)
        assert space.estimate_error(space.solve(wells, rtol=1e-6), wells) < 1e-6


@pytest.mark.parametrize("has_family", [False, True])
def test_a_compartment_behind_a_tight_wall_does_not_outweigh_the_wells(has_family):
    def member(random):
        values = rock(shape=SHAPE) * np.exp(0.1 * random.normal(size=2))[ZONES, None]
        values[14] *= 1e-8
        values[:, 2, 1] *= 1e8
        return reservoir(values)

    wells = [*WELLS[:2], vertical(20, 2, rate=3e-4)]
    problem = member(np.random.default_rng(0))
    family = member if has_family else None
    space = slg.build_sampled_space(problem, sources=wells, family=family, error=3e-3)
    assert space.estimate_error(space.solve(wells), wells) < 3e-3


def test_a_space_meets_its_error_for_a_smooth_source():
    space = space_of("plain")
    assert space.measured_error < 1e-3
    assert space.estimate_error(space.solve(1e-9), 1e-9) < 1e-3


def test_a_well_that_the_space_was_not_built_for_draws_a_warning():
    with pytest.warns(UserWarning, match="stranger"):
        space_of("trained").solve(vertical(21, 3, rate=1e-3))


@pytest.mark.parametrize("kind", ["trained", "closed"])
def test_the_table_of_wells_comes_with_its_error(kind):
    space = space_of(kind)
    wells = [replace(well, rate=None, pressure=None) for well in WELLS]
    table, error = space.well_matrix(wells, wells)
    exact, _ = space.problem.well_matrix(wells, wells)
    assert abs(table - exact).max() <= error * abs(exact).max() < 1e-4 * abs(exact).max()


@pytest.mark.parametrize("kind", ["plain", "closed"])
def test_time_steps_follow_those_on_the_fine_grid(kind):
    space = space_of(kind)
    wells = [replace(WELLS[0], rate=lambda t: 1e-3 * (t < 4e5)), *WELLS[1:]]
    times = np.linspace(0, 8e5, 9)
    runs = [m.evolve(wells, times, initial=LEVEL, capacity=1e-9) for m in (space, space.problem)]
    found, exact = ([[s.well_readings(w) for w in wells] for s in run] for run in runs)
    sizes = abs(np.array(exact) - [0, LEVEL]).max(axis=(0, 1))
    assert (abs(np.subtract(found, exact)) < 1e-2 * sizes).all()


def test_a_family_serves_new_members_and_their_derivatives():
    def member(random):
        return reservoir(faulted(np.exp(0.5 * random.normal(size=2))))

    problem = reservoir(faulted())
    space = slg.build_sampled_space(problem, family=member, sources=WELLS, error=1e-2)
    factors = [0.7, 1.6]
    other = reservoir(faulted(factors))
    exact = readings(other, other.solve_fine(WELLS))
    for model in (space.reused(other), space.scaled(ZONES, factors)):
        assert readings(model.problem, model.solve(WELLS)) == pytest.approx(exact, rel=1e-2)
    scaled = space.scaled(ZONES, factors).problem
    assert readings(scaled, scaled.solve_fine(WELLS)) == pytest.approx(exact, rel=1e-7)
    slopes = space_of("plain").sensitivities([WELLS], POINTS, ZONES)
    exact = problem.sensitivities([WELLS], POINTS, ZONES)
    assert slopes == pytest.approx(exact, abs=1e-3 * abs(exact).max())


def test_a_member_may_have_another_drop_of_pressure():
    def member(factors, low=0.0, high=1.0):
        return reservoir(
            faulted(factors), [slg.Dirichlet("xmin", high), slg.Dirichlet("xmax", low)]
        )

    def family(random):
        return member(np.exp(0.5 * random.normal(size=2)))

    space = slg.build_sampled_space(member([1, 1]), family=family, sources=[], error=1e-2)
    other = space.reused(member([0.7, 1.6], LEVEL, LEVEL + 3e5))
    u = other.solve(0)
    assert other.estimate_error(u, 0) < 1e-2
    exact = other.problem.flux(other.problem.solve_fine(0), "xmax")
    assert other.flux(u, "xmax") == pytest.approx(exact, rel=1e-3)


@pytest.mark.mpi
def test_a_saved_space_opens_on_any_number_of_ranks(common_path):
    space = space_of("trained")
    space.save(common_path / "space.h5")
    exact = space.responses([WELLS], POINTS) - LEVEL
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        loaded = slg.load_space(common_path / "space.h5", comm)
        assert loaded.responses([WELLS], POINTS) - LEVEL == pytest.approx(exact, rel=1e-6)


def test_a_block_shows_its_modes():
    space = space_of("plain")
    assert space.problem.energy(space.basis_function(3, 2)) == pytest.approx(1, rel=1e-6)
    assert len(space.patch(3).snapshots) == space.mode_counts[3]
