"""Connections and cells whose values follow by hand, and decks that are refused."""

from dataclasses import replace

import numpy as np
import pytest
from support.deck_writing import corner_points, dimens, keyword, lattice, zcorn
from support.simulator import MILLIDARCY, UNITS, by_pair, whole_deck

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.decks.deck import fault_faces, left_out, volumes_of

ROCK = "EQUALS\nPORO 0.25 /\nPERMX 100 /\nPERMY 100 /\nPERMZ 100 /\n/\n"
BOXES = "EQUALS\nDX 10 /\nDY 5 /\nDZ 2 /\n/\n" + ROCK
K = 100 * MILLIDARCY
UNIT = UNITS["METRIC"][2]


def close(values):
    return pytest.approx(values, rel=1e-8, abs=0)


def two_columns(throws, layers=2):
    """Cells of 10 × 5 × 2, whose second column is deeper by these throws on its two pillars."""
    nodes = lattice([0, 10, 20], [0, 5], 2 * np.arange(layers + 1))
    depths = zcorn(nodes)
    depths[2:] += np.array(throws)[:, None]
    return dimens((2, 1, layers)) + corner_points(nodes, depths) + ROCK


def column(thicknesses, gap=0):
    """One column of 10 × 5, with a gap above its last cell."""
    nodes = lattice([0, 10], [0, 5], np.r_[0, np.cumsum(thicknesses)])
    depths = zcorn(nodes)
    depths[..., -2:] += gap
    return corner_points(nodes, depths) + ROCK


def test_a_face_meets_several_cells_across_a_fault(read):
    deck = read(two_columns([0.5, 0.5]))
    whole = K * 5 * 2 / 10
    down = K * 50 / 2
    expected = {(0, 1): 0.75 * whole, (1, 2): 0.25 * whole, (2, 3): 0.75 * whole}
    assert by_pair(deck) == close(expected | {(0, 2): down, (1, 3): down})
    assert np.allclose(deck.pore_volumes, 25)
    faces = fault_faces(deck)
    assert faces.shape == (4, 4, 3)
    assert faces[0].tolist() == [[10, 0, 0], [10, 5, 0], [10, 5, 2], [10, 0, 2]]


def test_a_throw_that_changes_sign_cuts_triangles(read):
    found = by_pair(read(two_columns([-1, 1], 3)))
    whole = K * 5 * 2 / 10
    assert [found[2, cell] for cell in (3, 5)] == close([0.75 * whole, 0.125 * whole])
    assert found[1, 2] == close(0.125 * whole)


def test_heights_above_sea_level_give_the_same_connections(read):
    nodes = lattice([0, 10, 20], [0, 5], [0, -2, -4])
    depths = zcorn(nodes)
    depths[2:] -= 0.5
    deck = read(dimens((2, 1, 2)) + corner_points(nodes, depths) + ROCK)
    assert by_pair(deck) == close(by_pair(read(two_columns([0.5, 0.5]))))
    volumes = volumes_of(deck)
    assert volumes.corners[..., 2].min() == -4.5
    assert volumes.sides[0].tolist() == [0, -1, 2, 3, 5, -1]


def test_sides_are_named_by_the_way_that_they_face(read):
    nodes = lattice([0, 10, 20], [0, -5, -10], [0, 0, 2, 4])[..., [1, 0, 2]]
    holes = "EQUALS\nACTNUM 0 2 2 2 2 2 2 /\n/\n"
    volumes = volumes_of(read(dimens((2, 2, 3)) + corner_points(nodes) + ROCK + holes))
    assert volumes.numbers.tolist() == [4, 5, 6, 8, 9, 10, 11]
    # The top reaches through the layer of no thickness, and not through the hole.
    assert volumes.sides[0].tolist() == [2, -1, 1, -1, 4, -1]
    assert volumes.sides[-1].tolist() == [-1, 3, -1, 0, -1, 5]


def test_shares_are_those_of_the_resistance(read):
    volumes = volumes_of(read(dimens((2, 1, 1)) + BOXES + "PERMX\n100 300 /\n"))
    assert volumes.shares == close([0.75])
    assert volumes.transmissibilities == close([1.5 * K])


def test_pinched_cells_are_crossed_in_a_bare_grid_and_with_pinch(read):
    joined = {(0, 2): K * 50 / 2}
    assert by_pair(read(dimens((1, 1, 3)) + column([2, 0, 2]))) == close(joined)
    assert by_pair(read(whole_deck((1, 1, 3), column([2, 0, 2]) + "PINCH\n/"))) == close(joined)
    with pytest.warns(UserWarning, match=r"no thickness below cell \(1, 1, 1\) are barriers"):
        assert by_pair(read(whole_deck((1, 1, 3), column([2, 0, 2])))) == {}


@pytest.mark.parametrize(
    ("pinch", "resistance"),
    [
        ("0.5", 2 / 0.5),
        ("0.39", None),
        ("0.5 GAP 1* TOPBOT ALL", 2 / 0.1),
        ("0.5 GAP 1* ALL", 1.1 / 0.5 + 0.2 / 0.1 + 1.1 / 1),
    ],
)
def test_the_items_of_pinch(read, pinch, resistance):
    grid = column([2, 0.2, 0.2, 2]) + "ACTNUM\n1 0 0 1 /\nMULTZ\n0.5 0.1 1 1 /\n"
    found = by_pair(read(whole_deck((1, 1, 4), f"{grid}PINCH\n{pinch} /")))
    assert found == close({(0, 3): K * 50 / resistance} if resistance else {})


def test_a_gap_between_layers_needs_pinch(read):
    grid = column([2, 2], gap=1)
    with pytest.warns(UserWarning, match=r"gap below cell \(1, 1, 1\)"):
        assert by_pair(read(whole_deck((1, 1, 2), grid))) == {}
    assert by_pair(read(whole_deck((1, 1, 2), grid + "PINCH\n/"))) == close({(0, 1): K * 25})
    assert by_pair(read(whole_deck((1, 1, 2), grid + "PINCH\n2* 0.9 /"))) == {}


def test_cells_that_overlap_are_mended_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"corner of cell \(1, 1, 2\) above"):
        deck = read(dimens((1, 1, 2)) + column([2, 2], gap=-0.5))
    assert deck.pore_volumes.ravel() == close([25, 18.75])


def test_inactive_cells_need_no_values(read):
    nodes = lattice([0, 10, 20, 30], [0, 5], [0, 2, 4])
    depths = zcorn(nodes)
    depths[4:] = np.nan
    depths[:2, :, :2] = 9999
    text = corner_points(nodes, depths) + "ACTNUM\n0 1 0 1 1 0 /\nPORO\n1* 0.2 nan 2*0.2 -9 /\n"
    deck = read(dimens((3, 1, 2)) + text + "PERMX\n-999 100 nan 2*100 1* /\n")
    assert by_pair(deck) == close({(1, 4): K * 25, (3, 4): K})


def test_boxes_keep_their_depths_and_oldtran_their_layers(read):
    text = dimens((2, 1, 2)) + BOXES + "TOPS\n1000 1003 /\n"
    with pytest.warns(UserWarning, match="make steps .* OLDTRAN"):
        deck = read(text)
    assert by_pair(deck)[1, 2] == close(K / 2)
    assert volumes_of(deck).corners[1, :, 2].tolist() == [1003] * 4 + [1005] * 4
    assert by_pair(read(text + "NEWTRAN\n")) == by_pair(deck)
    old = read(text + "OLDTRAN\n")
    dip = 10**2 / (10**2 + 3**2)
    assert by_pair(old) == close({(0, 1): K * dip, (2, 3): K * dip, (0, 2): K * 25, (1, 3): K * 25})
    assert len(fault_faces(old)) == 0


def test_named_faults_have_faces_without_a_throw(read):
    deck = read(dimens((2, 2, 1)) + BOXES + "FAULTS\nF 1 2 2 2 1 1 Y- /\n/\n")
    assert fault_faces(deck).mean(axis=1).tolist() == [[5, 5, 1], [15, 5, 1]]


def test_lists_of_connections(read):
    text = two_columns([0.5, 0.5]) + "NNC\n1 1 1 2 1 2 3 /\n2 1 1 1 1 1 4 /\n/\n"
    found = by_pair(read(text))
    assert [found[0, 3], found[0, 1]] == close([3 * UNIT, 0.75 * K + 4 * UNIT])
    replaced = by_pair(read(text + "EDIT\nEDITNNCR\n1 1 2 2 1 1 9 /\n2 1 1 1 1 2 6 /\n/\n"))
    assert replaced == close(found | {(1, 2): 6 * UNIT})
    assert by_pair(read("NONNC\n" + text)).keys() == found.keys() - {(0, 3), (1, 2)}
    sealed = read(text + "MULTNUM\n1 1 1 2 /\nMULTREGT\n1* 2 0 /\n/\n")
    assert by_pair(sealed).keys() == {(0, 1), (0, 2), (1, 2)}
    for kind, left in (("NNC", {(0, 1), (2, 3)}), ("NONNC", {(0, 1), (0, 3), (1, 2)})):
        some = read(f"{text}MULTNUM\n1 2 1 2 /\nMULTREGT\n1 2 0 X {kind} /\n/\n")
        assert by_pair(some).keys() == left | {(0, 2), (1, 3)}
    with pytest.warns(UserWarning, match="EDITNNC changes nothing in 1 of"):
        assert by_pair(read(text + "EDIT\nEDITNNC\n1 1 1 2 1 1 9 /\n/\n")) == found
    with pytest.warns(UserWarning, match=r"NNC names the inactive cell \(2, 1, 2\)"):
        assert (0, 3) not in by_pair(read(text + "ACTNUM\n3*1 0 /\n"))


@pytest.mark.parametrize("units", UNITS)
def test_each_system_of_units(read, units):
    length, volume, unit = UNITS[units]
    edits = "NNC\n1 1 1 3 1 1 5 /\n/\nEDIT\nPORV\n7 2* /\nMULTPV\n3*2 /\n"
    deck = read(f"{units}\n{dimens((3, 1, 1))}{BOXES}{edits}")
    assert deck.pore_volumes.ravel() == close([14 * volume, 50 * length**3, 50 * length**3])
    assert deck.transmissibilities == close([K * length, 5 * unit, K * length])


def test_a_given_transmissibility_joins_neighbours_that_do_not_touch(read):
    deck = read(two_columns([9, 9], 1) + "EDIT\nTRANX\n2*5 /\n")
    assert by_pair(deck) == close({(0, 1): 5 * UNIT})


def test_tiny_cells_keep_their_connections_across_a_fault(read):
    nodes = 1e-4 * lattice([0, 10, 20], [0, 5], [0, 2, 4])
    depths = zcorn(nodes)
    depths[2:] += 0.5e-4
    deck = read(dimens((2, 1, 2)) + corner_points(nodes, depths) + "PORO\n4*1 /\nPERMX\n4*1e-3 /")
    assert by_pair(deck)[1, 2] == close(0.25e-9 * K)


def test_what_a_bare_grid_lacks_is_said(read):
    with pytest.warns(UserWarning) as caught:
        deck = read(dimens((2, 1, 1)) + "GRIDUNIT\nFEET /\nEQUALS\nDX 1 /\nDY 1 /\nDZ 1 /\n/\n")
    assert [str(warning.message).partition(": ")[2] for warning in caught] == [
        "it has no PORO, so the porosity is taken as 1",
        "it has no PERMX, so the permeability is taken as 1 mD",
    ]
    assert deck.pore_volumes.ravel() == close([0.3048**3] * 2)
    assert deck.transmissibilities == close([0.3048 * MILLIDARCY])
    assert (deck.wells, left_out(deck)) == ({}, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("CARFIN\nL 1 1 1 1 1 1 2 2 2 /\nENDFIN", "CARFIN stands for local grids"),
        ("AQUNUM\n1 1 1 1 100 10 0.2 50 /\n/", "AQUNUM stands for an aquifer"),
        ("COARSEN\n1 2 1 1 1 1 1 1 1 /\n/", "COARSEN stands for merged cells"),
        ("PINCHXY\n1 1 /", "PINCHXY stands for pinch-outs"),
        ("PINCHNUM\n4*1 /", "PINCHNUM stands for pinch-outs by region"),
        ("DUALPORO", "DUALPORO stands for dual porosity"),
        ("DZNET\n4*1 /", "DZNET stands for net thicknesses"),
        ("RUNSPEC\nNINEPOIN", "NINEPOIN stands for another formula"),
        ("MULTTHT\n4*1 /", "MULTTHT stands for"),
        ("OLDTRAN", "OLDTRAN is not supported for a grid of COORD"),
        ("NOVELTY\n1 2 /", "'NOVELTY' is not a supported keyword"),
        ("SCHEDULE\nMULTX\n4*0 /", "MULTX is not supported in SCHEDULE"),
        ("PINCH\n1 GAPS /", "item 2 of PINCH is GAPS"),
        ("NNC\n1 1 1 3 1 1 5 /\n/", r"NNC: cell \(3, 1, 1\) lies outside"),
        ("NNC\n1 1 1 1 1 1 5 /\n/", "joins a cell to itself"),
        ("NNC\n1 1 1 2 1 2 -5 /\n/", "-5 is negative"),
        ("MULTREGT\n1 1 0.5 /\n/", "within one region is not supported"),
        ("MULTREGT\n1 2 0.5 XYZ ALL F /\n/", "uses FLUXNUM, for which no values"),
        ("MULTNUM\n3*1 /", "MULTNUM has 3 values"),
        ("MULTY\n1 -1 1 1 /", r"MULTY is negative .* cell \(2, 1, 1\)"),
        ("PERMZ\n1 1 -1 1 /", r"PERMZ is negative .* cell \(1, 1, 2\)"),
        ("PORO\n1 1 1 nan /", r"PORO, NTG or PORV has no value .* cell \(2, 1, 2\)"),
        ("EDIT\nADD\nTRANZ -1e9 /\n/", "TRANZ is negative"),
        ("ACTNUM\n4*0 /", "no cell is active"),
        ("MINPV\n26 /", "no cell is active.* MINPV"),
    ],
)
def test_refusals_name_their_cause(read, text, message):
    with pytest.raises(ValueError, match=rf"CASE.DATA: .*{message}"):
        read(f"{two_columns([1, 1])}{text}\n")


def test_a_missing_shape_or_include_is_named(read):
    with pytest.raises(ValueError, match="no DIMENS or SPECGRID"):
        read("PERMX\n4*1 /\n")
    for section in ("GRID", "SCHEDULE"):
        with pytest.raises(FileNotFoundError, match=r"INCLUDE names 'gone/it\.inc'"):
            read(f"{two_columns([1, 1])}{section}\nINCLUDE\n'gone/it.inc' /\n")


@pytest.mark.parametrize("text", [two_columns([1, 1]), two_columns([0, 0]) + "EDIT\nTRANX\n4*1 /"])
def test_read_field_points_to_read_deck(read, tmp_path, text):
    read(text)
    with pytest.raises(ValueError, match=r"[Uu]se read_deck"):
        slg.read_field(tmp_path / "CASE.DATA")


def test_replaced_arrays_make_a_member_of_a_family(read):
    deck = read(
        dimens((4, 1, 1)) + BOXES + keyword("PERMX", [100, 300, 300, 300]) + "ACTNUM\n3*1 0 /"
    )
    before = volumes_of(deck)
    other = replace(
        deck,
        connections=[[1, 2], [1, 0], [2, 0], [0, 2]],
        transmissibilities=[0, 2, 3, 4],
        pore_volumes=2 * deck.pore_volumes,
    )
    after = volumes_of(other)
    assert after.pairs.tolist() == [[0, 1], [0, 2]]
    assert (after.transmissibilities.tolist(), after.shares) == ([2, 7], close([0.75, 0.5]))
    assert after.pore_volumes == close([50] * 3)
    assert all(getattr(after, name) is getattr(before, name) for name in ("corners", "sides"))
    for changes, message in [
        ({"transmissibilities": [1]}, r"must have the shape \(2,\)"),
        ({"transmissibilities": [1, -1]}, "at index 1 is -1"),
        ({"transmissibilities": [np.nan, 1]}, "at index 0 is nan"),
        ({"connections": [[0, 1], [2, 3]]}, r"cell \(4, 1, 1\), which is inactive"),
        ({"connections": [[0, 1], [2, 2]]}, "to itself"),
        ({"connections": [[0, 1], [2, -1]]}, "numbered from 0 to 3"),
        ({"connections": [[0.0, 1], [1, 2]]}, "must be integers"),
        ({"pore_volumes": np.ones(4)}, "pore_volumes must have the shape"),
        ({"pore_volumes": np.ones((4, 1, 1))}, r"it is 1 in the deck's cell \(4, 1, 1\)"),
        ({"pore_volumes": 0 * deck.pore_volumes}, r"it is 0 in the deck's cell \(1, 1, 1\)"),
        ({"shape": (2, 2, 1)}, "cannot be replaced"),
    ]:
        with pytest.raises(ValueError, match=message):
            volumes_of(replace(deck, **changes))


@pytest.mark.mpi
def test_every_rank_gets_the_whole_deck_and_each_error(read):
    assert len(read(two_columns([1, 1])).connections) == 5
    with pytest.raises(ValueError, match="COARSEN"):
        read(two_columns([1, 1]) + "COARSEN\n/\n")
