"""Binary files of simulators, and public decks."""

import numpy as np
import pytest
import resfo
from support.deck_writing import lattice, zcorn
from support.simulator import MILLIDARCY, UNITS, by_pair

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.decks.deck import controls_of, fault_faces, fluid_of, left_out, volumes_of

NODES = lattice([0, 10, 20], [0, 5], [0, 2, 2, 4])
HEADER = np.zeros(95, np.int32)
HEADER[[2, 8, 9, 10]] = 2, 2, 1, 3
EGRID = {
    "GRIDUNIT": np.array([b"FEET    ", b"        "]),
    "GRIDHEAD": np.array([1, 2, 1, 3], np.int32),
    "COORD": NODES[:, :, [0, -1]].transpose(3, 2, 0, 1).ravel("F"),
    "ZCORN": zcorn(NODES).ravel("F"),
    "ACTNUM": np.array([1, 1, 0, 0, 1, 1], np.int32),
    "NNC1": np.array([5], np.int32),
    "NNC2": np.array([1], np.int32),
}
INIT = {
    "INTEHEAD": HEADER,
    "PORV": np.array([1.0, 2, 0, 0, 3, 4]),
    "PERMX": np.array([100.0, 300, 100, 100]),
    "PERMY": np.ones(4),
    "PERMZ": np.ones(4),
    "TRANX": np.array([5.0, 0, 6, 0]),
    "TRANY": np.zeros(4),
    "TRANZ": np.array([7.0, 8, 0, 0]),
    "TRANNNC": np.array([7.0]),
}


def write(path, arrays):
    kind = resfo.Format.FORMATTED if path.suffix.startswith(".F") else resfo.Format.UNFORMATTED
    present = [(f"{name:8}", values) for name, values in arrays.items() if values is not None]
    resfo.write(path, present, kind)
    return path


@pytest.mark.parametrize(
    "names", [("A.EGRID", "A.INIT"), ("a.egrid", "A.INIT"), ("A.FEGRID", "A.FINIT")]
)
def test_either_file_gives_the_simulator_s_values(tmp_path, names):
    paths = [
        write(tmp_path / name, arrays) for name, arrays in zip(names, (EGRID, INIT), strict=True)
    ]
    _, volume, unit = UNITS["FIELD"]
    for path in paths:
        deck = slg.read_deck(path)
        # One pinch-out is both in TRANZ and listed, and counts once.
        expected = {(0, 1): 5 * unit, (0, 4): 7 * unit, (1, 5): 8 * unit, (4, 5): 6 * unit}
        assert by_pair(deck) == pytest.approx(expected, rel=1e-8, abs=0)
        assert np.allclose(deck.pore_volumes.ravel("F"), volume * INIT["PORV"])
        volumes = volumes_of(deck)
        assert np.allclose(volumes.shares, [0.75, 0.5, 0.5, 0.5])
        assert np.allclose(volumes.corners[-1, -1], 0.3048 * NODES[-1, -1, -1])
        assert "wells" in left_out(deck)[0]


@pytest.mark.parametrize(
    ("grid", "init", "message"),
    [
        ({"LGR": np.array([b"FINE    "])}, {}, "LGR stands for local grids"),
        ({"FILEHEAD": np.array([3, 2007, 0, 0, 0, 1], np.int32)}, {}, "dual porosity"),
        ({"ZCORN": np.ones(8)}, {}, "ZCORN has 8 values"),
        ({}, {"TRANY": None}, "A.INIT: it has no TRANY"),
        ({}, {"TRANNNC": None}, "it has no TRANNNC"),
        ({}, {"TRANNNC": np.ones(2)}, "differ in length"),
        ({}, {"TRANZ": np.ones(5)}, "TRANZ has 5 values, but .* 4 active cells"),
        ({}, {"TRANX": -np.ones(4)}, "TRANX is negative"),
        ({}, {"INTEHEAD": HEADER * 2}, r"it is for \(4, 2, 6\) cells"),
    ],
)
def test_files_that_do_not_fit_are_refused(tmp_path, grid, init, message):
    write(tmp_path / "A.INIT", INIT | init)
    with pytest.raises(ValueError, match=message):
        slg.read_deck(write(tmp_path / "A.EGRID", EGRID | grid))


def test_a_missing_or_damaged_file_is_named(tmp_path):
    path = write(tmp_path / "A.EGRID", EGRID)
    with pytest.raises(FileNotFoundError, match=r"A\.INIT is not beside it"):
        slg.read_deck(path)
    init = write(tmp_path / "A.INIT", INIT)
    init.write_bytes(init.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"A\.INIT: .* truncated or damaged"):
        slg.read_deck(path)
    with pytest.raises(ValueError, match=r"only \.EGRID and \.INIT"):
        slg.read_deck(path.rename(tmp_path / "A.GRID"))


def test_a_deck_takes_its_grid_and_arrays_from_binary_files(read, tmp_path):
    write(tmp_path / "A.EGRID", EGRID)
    write(tmp_path / "ROCK.BIN", {"PORO": np.full(6, 0.25), "PERMX": np.full(6, 100.0)})
    deck = read("DIMENS\n2 1 3 /\nGDFILE\n'A' /\nIMPORT\n'ROCK.BIN' /\n")
    assert np.allclose(deck.pore_volumes[:, 0, ::2], 25 * 0.3048**3)
    assert by_pair(deck)[0, 4] == pytest.approx(2500 * MILLIDARCY * 0.3048, rel=1e-8, abs=0)


def test_spe1_has_its_wells_and_its_water(public_data):
    deck = slg.read_deck(public_data / "decks" / "SPE1CASE1.DATA")
    assert (deck.shape, len(deck.connections)) == ((10, 10, 3), 740)
    assert deck.pore_volumes.sum() == pytest.approx(0.3 * 1e10 * 0.3048**3)
    assert np.allclose(deck.wells["PROD"].end, 0.3048 * np.array([9500, 9500, 8425]))
    controls = controls_of(deck)
    assert controls["PROD"].rate == pytest.approx(-20000 * 0.158987295 / 86400)
    assert controls["INJ"].pressure == pytest.approx(9014 * 6894.757)
    assert fluid_of(deck).viscosity == pytest.approx(0.318e-3)


def test_brugge_has_its_fault(public_data):
    deck = slg.read_deck(public_data / "decks" / "brugge" / "BRUGGE.EGRID")
    arrays = dict(resfo.read(public_data / "decks" / "brugge" / "BRUGGE.INIT"))
    total = sum(arrays[f"TRAN{name:4}"].sum(dtype=float) for name in ("X", "Y", "Z", "NNC"))
    assert deck.shape == (139, 48, 9)
    assert deck.transmissibilities.sum() / UNITS["FIELD"][2] == pytest.approx(total)
    assert len(fault_faces(deck)) > 0


def test_a_grid_alone_opens(public_data):
    with pytest.warns(UserWarning, match="it has no (PORO|PERMX)"):
        deck = slg.read_deck(public_data / "decks" / "Simple10x10x3_Fault.grdecl")
    assert np.count_nonzero(deck.pore_volumes) == 300
    assert len(fault_faces(deck)) > 0
