"""The wells, controls and fluid of a deck."""

import re

import numpy as np
import pytest
from support.simulator import BARREL, FLUIDS, MILLIDARCY, UNITS, whole_deck

from dolfinx_slgfem.io.decks.deck import Control, Fluid, controls_of, fluid_of, left_out, volumes_of

SHAPE = (4, 3, 3)
GRID = """EQUALS
  DX 10 /
  DY 20 /
  DZ 2 /
  TOPS 1000 /
  PORO 0.2 /
  PERMX 100 /
  PERMY 400 /
  PERMZ 10 /
  ACTNUM 0 4 4 3 3 1 2 /
/
"""
HEADS = "WELSPECS\nP1 G 1 1 1* OIL /\n'P 2' G 2 3 1* OIL /\n/\n"
OPEN = HEADS + "COMPDAT\n'P*' 2* 1 3 /\n/\n"
PSI = 6894.757293


@pytest.fixture
def scheduled(read):
    return lambda schedule, units="METRIC": read(whole_deck(SHAPE, GRID, schedule, units))


def cells_of(well):
    return well._completions.numbers.tolist()


def test_completions_are_in_si_units(scheduled):
    completions = """COMPDAT
      P1 0 0 2 3 OPEN 1* 5 0.5 70 -1 1* Z 12 /
      'P 2' 3 2 1 1 2* 0 1* -1 2* X /
      'P 2' 2 2 1 1 OPEN 2* 0.25 3* x /
      'P 2' 1 2 1 1 OPEN 2* 0.25 3* X /
      'P 2' 4 2 1 1 SHUT /
    /"""
    first, second = scheduled(HEADS + completions, "FIELD").wells.values()
    foot = 0.3048
    assert np.allclose([first.start, first.end], foot * np.array([[5, 10, 1002], [5, 10, 1006]]))
    assert (first.radius, first.skin, first.rate, first.pressure) == (foot / 4, 0, None, None)
    given = first._completions
    assert (cells_of(first), given.axes.tolist(), given.skins.tolist()) == (
        [12, 24],
        [2, 2],
        [-1, -1],
    )
    assert np.allclose(given.indices, 5 * UNITS["FIELD"][2], atol=0)
    assert np.allclose(given.flow_capacities, 70 * MILLIDARCY * foot, atol=0)
    assert np.allclose(given.outer_radii, 12 * foot)
    assert np.allclose([second.start, second.end], foot * np.array([[30, 30, 1001], [0, 30, 1001]]))
    left = second._completions
    assert (cells_of(second), left.axes.tolist()) == ([6, 5, 4], [0, 0, 0])
    assert np.allclose(left.radii, foot * np.array([0.5, 0.125, 0.125]))
    assert np.isnan([left.indices, left.flow_capacities, left.outer_radii]).all()


def test_a_well_is_as_it_first_opens(scheduled):
    deck = scheduled(
        HEADS
        + """COMPDAT
          P1 2* 1 3 /
          'P 2' 2* 1 3 SHUT /
        /
        WELOPEN
          P1 SHUT 0 0 2 /
          P1 SHUT /
        /
        WPIMULT
          P1 2 /
          P1 3 3* 3 3 /
        /
        ACTIONX
          A 1 /
          WWCT P1 > 0.5 /
        /
        WELOPEN
          P1 SHUT 0 0 1 /
        /
        ENDACTIO
        RPTSCHED
          WELSPECS /
        DATES
          1 FEB 2000 /
        /
        COMPLUMP
          'P 2' 2* 2 3 7 /
        /
        WLIST
          '*LATE' NEW 'P 2' /
        /
        WELOPEN
          '*LATE' OPEN 3* 7 7 /
          P1 OPEN 0 0 0 /
        /"""
    )
    assert cells_of(deck.wells["P1"]) == [0, 24]
    assert deck.wells["P1"]._completions.multipliers.tolist() == [2, 6]
    assert cells_of(deck.wells["P 2"]) == [21, 33]
    assert "later changes to the completions of P1" in left_out(deck)
    assert "actions that depend on the run (ACTIONX)" in left_out(deck)


def test_a_well_that_never_opens_is_named(scheduled):
    schedule = "WELSPECS\nDRY G 4 3 1* OIL /\nPART G 4 3 1* OIL /\nSHUT G 1 1 1* OIL /\n/\n"
    schedule += "COMPDAT\nDRY 2* 1 2 /\nPART 2* 1 3 /\nSHUT 2* 1 3 SHUT /\n/\n"
    with pytest.warns(UserWarning, match=r"without an open completion .* \(DRY, SHUT\) are left"):
        deck = scheduled(schedule)
    assert {name: cells_of(well) for name, well in deck.wells.items()} == {"PART": [35]}
    assert any("DRY, SHUT" in phrase for phrase in left_out(deck))


@pytest.mark.parametrize(
    ("text", "sign", "rate", "pressure"),
    [
        ("WCONPROD\nP1 OPEN ORAT 200 4* 90 /", -1, -200, None),
        ("WCONPROD\nP1 OPEN BHP 200 4* 90 /", -1, None, 90),
        ("WCONPROD\nP1 OPEN BHP /", -1, None, 101325 / PSI),
        ("WCONPROD\nP1 OPEN GRAT 2* 1e6 300 /", -1, -300, None),
        ("WCONPROD\nP1 OPEN ORAT WUORAT 4* 90 /", -1, None, 90),
        ("WCONPROD\nP1 SHUT ORAT 200 /", -1, 0, None),
        ("WCONHIST\nP1 OPEN RESV 0 0 /\nP1 OPEN RESV 30 12 1e5 /\nP1 OPEN RESV 9 /", -1, -42, None),
        ("WCONINJE\nP1 WATER OPEN RATE 500 1* 400 /", 1, 500, None),
        ("WCONINJE\nP1 GAS OPEN RATE 1e5 1* 400 /", 1, None, 400),
        ("WCONINJH\nP1 WATER OPEN 70 300 /", 1, 70, None),
        ("WCONINJH\nP1 WATER OPEN 70 300 6* BHP /", 1, None, 300),
    ],
)
def test_the_first_control_that_flows(scheduled, text, sign, rate, pressure):
    controls = controls_of(scheduled(f"{OPEN}{text}\n/\n", "FIELD"))
    rate = rate and pytest.approx(rate * BARREL / 86400)
    pressure = pressure and pytest.approx(pressure * PSI)
    assert controls == {"P1": Control(sign, rate, pressure, controls["P1"].origin)}
    assert controls["P1"].origin.startswith(text[:8])


def test_the_fluid_is_the_water_or_else_the_oil(read):
    def fluid(text):
        return fluid_of(read(whole_deck(SHAPE, GRID).replace(FLUIDS, text)))

    def near(*values):
        return (pytest.approx(value, rel=1e-9, abs=0) for value in values)

    assert fluid(FLUIDS) == Fluid("water", *near(4e-4, 7e-10, 2.5e7))
    assert fluid(FLUIDS.replace("PVTW", "SKIPPED")) == Fluid("oil", *near(2e-3, 1.3e-9, 2.5e7))
    dead = f"PROPS\nPVDO\n100 1 2\n300 {np.exp(-0.02)} 4 /\n"
    assert fluid(dead) == Fluid("oil", *near(3e-3, 1e-9), None)
    assert fluid("") == Fluid()


def test_what_is_left_out_is_told(read):
    grid = GRID + "AQUANCON\n1 1 1 1 3 1 3 I- /\n/\n"
    with pytest.warns(UserWarning) as caught:
        deck = read(whole_deck(SHAPE, grid, "TSTEP\n1 /\nMULTZ\n36*0 /\n"))
    assert len(caught) == 2
    told = "; ".join(left_out(deck))
    for words in ("oil and water", "gravity", "SWOF", "aquifers", "schedule", "MULTZ in SCHEDULE"):
        assert words in told


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("COMPDAT\nP1 5 1 1 1 /", r"COMPDAT for the well P1: cell \(5, 1, 1\) lies outside"),
        ("COMPDAT\nP3 1 1 1 1 /", "names the well 'P3', which no WELSPECS"),
        ("COMPDAT\nP1 1 1 3 1 /", "well P1: its first layer, 3, is below"),
        ("COMPDAT\nP1 1 1 1 1 OPNE /", "the status 'OPNE'"),
        ("COMPDAT\nP1 1 1 1 1 7* FX /", "the direction 'FX'"),
        ("COMPDAT\nP1 1 1 1 1 3* 0 /", "its diameter is 0"),
        ("COMPTRAJ\nP1 1 2000 2010 /", "COMPTRAJ stands for"),
    ],
)
def test_bad_wells_are_refused_by_name(scheduled, text, message):
    with pytest.raises(ValueError, match=message):
        scheduled(f"{HEADS}{text}\n/\n")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_mistyped_deck_is_read_or_refused(read):
    """No other error comes, and what is read is fit to be solved."""
    lists = "NNC\n1 1 1 3 2 3 5 /\n/\nMULTREGT\n1 2 0.5 XY ALL M /\n/\nPINCH\n0.1 GAP 9 ALL ALL /\n"
    edits = "MINPV\n1 /\nEDIT\nEDITNNC\n1 1 1 3 2 3 2 /\n/\nMULTIPLY\nTRANX 2 /\nPORV 3 /\n/\n"
    schedule = OPEN + "WCONPROD\nP1 OPEN ORAT 5 /\n/\nWELOPEN\nP1 SHUT 1 1 2 1 3 /\n/\n"
    words = re.split(r"(\s+)", whole_deck(SHAPE, GRID + lists + edits, schedule))
    typos = ["", "/", "0", "-1", "1*", "1e300", "1e-300", "nan", "x", "'", "99", "0.5", "9*9"]
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(100):
        mistyped = list(words)
        mistyped[2 * rng.integers(len(words) // 2)] = rng.choice(typos)
        try:
            deck = read("".join(mistyped))
        except ValueError:
            refused += 1
            continue
        assert np.isfinite(volumes_of(deck).corners).all()
        assert all(np.isfinite(well.start).all() for well in deck.wells.values())
    assert 0 < refused < 100
