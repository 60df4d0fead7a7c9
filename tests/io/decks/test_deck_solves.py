"""Public decks solve, and a deck's wells have a simulator's indices."""

from dataclasses import replace

import numpy as np
import pytest
from support.simulator import MILLIDARCY, faulted_grid, random_rock, whole_deck

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.decks.deck import volumes_of


def through(deck, x):
    """The rate for a unit drop of pressure along an axis, which must arrive as it enters."""
    problem = slg.Problem.two_point(
        deck, [slg.Dirichlet(f"{x}min", 1), slg.Dirichlet(f"{x}max", 0)]
    )
    u = problem.solve_fine(0)
    rate = problem.flux(u, f"{x}max")
    assert problem.flux(u, f"{x}min") == pytest.approx(-rate, rel=1e-8, abs=0)
    return rate


def effective_permeabilities(deck):
    """In millidarcy, for a deck that fills a box."""
    sides = np.ptp(volumes_of(deck).corners, axis=(0, 1))
    return np.array([through(deck, x) for x in "xyz"]) * sides**2 / sides.prod() / MILLIDARCY


def test_hummocky_is_near_its_published_permeabilities(public_data):
    found = effective_permeabilities(slg.read_deck(public_data / "decks" / "Hummocky.grdecl"))
    # OPM's upscaling gives these by mimetic differences, which are finer than two-point fluxes.
    assert found == pytest.approx([146.257, 149.446, 10.063], rel=0.07)


def test_periodic_tilted_lies_between_its_means(public_data):
    deck = slg.read_deck(public_data / "decks" / "PeriodicTilted.grdecl")
    text = (public_data / "decks" / "PeriodicTilted.grdecl").read_text()
    poro = np.array(text.split("\nPORO")[1].split("/")[0].split(), dtype=float)
    volumes = volumes_of(deck)
    bulk = volumes.pore_volumes / poro[volumes.numbers]
    assert bulk.sum() == pytest.approx(80 * 80 * 40)
    k = volumes.permeabilities[:, 0] / MILLIDARCY
    found = effective_permeabilities(deck)
    assert (found > 1 / np.average(1 / k, weights=bulk)).all()
    assert (found < np.average(k, weights=bulk)).all()


def test_brugge_carries_flow_across_its_length(public_data):
    deck = slg.read_deck(public_data / "decks" / "brugge" / "BRUGGE.INIT")
    # No more can pass than the connections of any one plane of faces let through.
    i = deck.connections % deck.shape[0]
    planes = np.bincount(i.min(axis=1), deck.transmissibilities * (i[:, 0] != i[:, 1]))[:-1]
    assert 0 < through(deck, "x") < 1 / (1 / planes).sum()


@pytest.mark.parametrize("units", ["METRIC", "FIELD"])
def test_well_indices_are_those_of_opm(read, tmp_path, units):
    reason = "the opm package is not installed: it has wheels for x86-64 Linux only"
    parser = pytest.importorskip("opm.io.parser", reason=reason)
    states = pytest.importorskip("opm.io.ecl_state", reason=reason)
    schedules = pytest.importorskip("opm.io.schedule", reason=reason)
    shape = (4, 4, 3)
    items = [
        "OPEN",
        "OPEN 2* 0.2 1* 1.5",
        "OPEN 2* 0.2 3* X",
        "OPEN 2* 0.3 1* -0.5 1* Y",
        "OPEN 1* 7 0.2",
        "OPEN 2* 0.2 900",
        "OPEN 2* 0.2 4* 3.5",
    ]
    heads = "".join(f"W{n} G {n % 4 + 1} {n // 4 + 2} 1* OIL /\n" for n in range(len(items)))
    cells = "".join(f"W{n} 2* 2 2 {item} /\n" for n, item in enumerate(items))
    schedule = f"WELSPECS\n{heads}/\nCOMPDAT\n{cells}/\nWPIMULT\nW1 2.5 /\n/\n"
    deck = read(whole_deck(shape, faulted_grid(shape) + random_rock(shape), schedule, units))
    parsed = parser.Parser().parse(str(tmp_path / "CASE.DATA"))
    theirs = schedules.Schedule(parsed, states.EclipseState(parsed)).get_wells(0)

    problem = slg.Problem.two_point(deck)
    found = {}
    for name, well in deck.wells.items():
        held = replace(well, rate=1.0)
        u = problem.solve_fine(held)
        (in_cell,) = problem.probe(u, [np.add(well.start, well.end) / 2])
        found[name] = 1 / (problem.well_readings(u, held).pressure - in_cell)
    expected = {well.name: well.connections()[0].cf for well in theirs}
    assert found == pytest.approx(expected, rel=1e-6, abs=0)
