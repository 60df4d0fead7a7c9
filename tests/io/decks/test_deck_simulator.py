"""A deck must have the pore volumes and the connections that OPM Flow gives it."""

import numpy as np
import pytest
from support.deck_writing import corner_points, keyword, lattice, zcorn
from support.simulator import by_pair, faulted_grid, random_rock, simulated, whole_deck

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.decks.deck import volumes_of

SHAPE = (5, 4, 6)
RNG = np.random.default_rng(1)
ROCK = random_rock(SHAPE)
FAULTED = faulted_grid(SHAPE) + ROCK
HOLES = keyword("ACTNUM", 1 * (RNG.random(SHAPE) > 0.15))
FACES = "".join(
    keyword(f"MULT{side}", RNG.uniform(0.1, 2, SHAPE)) for side in ("X", "Y", "Z", "X-", "Y-", "Z-")
)
FAULTS = """FAULTS
  EAST 2 2 1 4 1 6 X /
  NORTH 1 5 3 3 1 6 J- /
  FLAT 1 3 1 2 2 2 Z /
/
MULTFLT
  EAST 0.5 /
  EAST 0.03 /
  NORTH 0.2 /
  FLAT 0 /
/
"""
REGIONS = (
    keyword("MULTNUM", RNG.integers(1, 5, SHAPE))
    + """MULTREGT
  1 2 0.1 XYZ ALL M /
  3 1 0.2 XZ ALL M /
  2 4 0.4 YZ ALL M /
  3 4 0.5 XYZ ALL M /
  3 4 0 Y ALL M /
/
MULTREGP
  2 1.5 M /
/
"""
)
LISTS = """NNC
  1 1 1 5 4 6 12.5 /
  5 4 6 1 1 1 2.5 /
  1 2 3 4 2 1 7 /
/
EDIT
EDITNNC
  1 2 3 4 2 1 0.5 /
  2 2 3 3 2 2 0.25 /
/
"""
EDITS = """EDIT
MULTPV
  120*1.5 /
MULTIPLY
  TRANX 0.5 1 1 1 4 1 6 /
  TRANZ 3 1 5 1 2 2 4 /
  PORV 2 1 2 1 2 1 3 /
/
EQUALS
  TRANY 4 1 5 1 1 2 3 /
  PORV 55 5 5 4 4 1 6 /
/
ADD
  PORV 10 3 3 1 4 1 6 /
/
BOX
  4 4 1 2 1 1 /
TRANX
  8 9 /
ENDBOX
"""
# The third layer has no thickness in the west, and grows towards the east.
WEDGE = np.array([0, 0, 0, 0.02, 0.03, 1])[:, None] * np.ones(5)
PINCHED = (
    faulted_grid(SHAPE, pinched=(2, WEDGE)) + ROCK + keyword("MULTZ", RNG.uniform(0.1, 1, SHAPE))
)
SMALL = "EQUALS\nPORO 1e-4 1 3 1 4 4 5 /\n/\n"
BOXES = "DXV\n10 20 30 20 10 /\nDYV\n5 6 7 8 /\n" + keyword("DZ", np.ones(SHAPE) * np.arange(2, 8))
STEPS = keyword("TOPS", RNG.uniform(2000, 2009, SHAPE[:2]))


def flat_pillars():
    """Pillars whose two ends are the same point, with a fault."""
    nodes = lattice(*(10.0 * np.arange(n + 1) for n in SHAPE))
    depths = zcorn(nodes)
    depths[4:] += 13
    nodes[..., 2] = 0
    return corner_points(nodes, depths) + ROCK


CASES = {
    "faults": (FAULTED, "METRIC"),
    "left-handed, with holes, in feet": (
        faulted_grid(SHAPE, 2, None, True) + ROCK + HOLES,
        "FIELD",
    ),
    "multipliers, in centimetres": (FAULTED + FACES + FAULTS, "LAB"),
    "regions": (FAULTED + REGIONS, "METRIC"),
    "listed connections": (FAULTED + LISTS, "FIELD"),
    "edits": (FAULTED + EDITS, "FIELD"),
    "pillars of no length": (flat_pillars(), "METRIC"),
    "pinched, without PINCH": (PINCHED, "METRIC"),
    "PINCH": (PINCHED + "PINCH\n/\n", "METRIC"),
    "PINCH and MINPV": (PINCHED + SMALL + "PINCH\n0.5 /\nMINPV\n4 /\n", "METRIC"),
    "NOGAP": (PINCHED + SMALL + "PINCH\n0.5 NOGAP /\nMINPV\n4 /\n", "METRIC"),
    "the least MULTZ": (PINCHED + SMALL + "PINCH\n0.5 GAP 1* TOPBOT ALL /\nMINPV\n4 /\n", "METRIC"),
    "MINPV alone": (PINCHED + SMALL + "MINPV\n4 /\n", "METRIC"),
    "boxes": (BOXES + "TOPS\n20*2000 /\n" + ROCK + HOLES + FACES, "FIELD"),
    "boxes with steps": (BOXES + STEPS + ROCK, "METRIC"),
}


@pytest.mark.filterwarnings("ignore:.*(are barriers|make steps)")
@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_opm_flow(read, tmp_path, name):
    grid, units = CASES[name]
    deck = read(whole_deck(SHAPE, grid, units=units))
    pores, connections = simulated(tmp_path / "CASE.DATA", units)
    assert np.allclose(deck.pore_volumes, pores, rtol=1e-5, atol=0)
    assert by_pair(deck) == pytest.approx(connections, rel=1e-5, abs=0)

    written = slg.read_deck(tmp_path / "CASE.EGRID")
    assert np.allclose(written.pore_volumes, pores, rtol=1e-8, atol=0)
    assert by_pair(written) == pytest.approx(connections, rel=1e-8, abs=0)
    ours, theirs = volumes_of(deck), volumes_of(written)
    assert np.allclose(ours.corners, theirs.corners, rtol=1e-6, atol=1e-6)
    assert np.allclose(ours.permeabilities, theirs.permeabilities, rtol=1e-6, atol=0)
    assert np.median(np.abs(ours.shares - theirs.shares)) < 0.01


def test_reek(public_data):
    folder = public_data / "decks" / "reek"
    deck = slg.read_deck(folder / "model" / "2_R001_REEK-0.DATA")
    reference = np.load(folder / "connections.npz")
    pores = reference["pore_volumes"].reshape(deck.shape, order="F")
    assert np.array_equal(deck.pore_volumes > 0, pores > 0)
    assert np.abs(deck.pore_volumes - pores).sum() < 1e-6 * pores.sum()
    pairs = np.sort(reference["pairs"], axis=1)
    order = np.lexsort(pairs.T[::-1])
    assert np.array_equal(deck.connections, pairs[order])
    assert np.allclose(deck.transmissibilities, reference["transmissibilities"][order], 1e-6, 0)
    steps = np.diff(np.unravel_index(deck.connections, deck.shape, order="F"), axis=2)
    assert (np.abs(steps).sum(axis=0) > 1).sum() == 3288
    assert list(deck.wells) == ["OP_1", "OP_2", "OP_3", "WI_1", "WI_2", "OP_4", "OP_5", "WI_3"]
