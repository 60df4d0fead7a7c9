"""Cases on decks: their units and thickness, and conditions that hold less than they seem to."""

import numpy as np
import pytest
from support.commands import COMM
from support.deck_writing import dimens, keyword

from dolfinx_slgfem.runtime.parallel import on_root

QUIET = "output.picture = false\noutput.save_space = false\n"
DECK = "coefficient.file = 'a.DATA'\n" + QUIET
ENDS = "boundary = [{ where = 'xmin', dirichlet = 1 }, { where = 'xmax', dirichlet = 0 }]\n"
COLUMN = "abs(x - 125) <= 25 and abs(y - 125) <= 25"


@pytest.fixture
def deck(common_path):
    """Write a deck of 250 x 250 x `height`, with the permeability 100."""

    def deck(layers, height=20, head="", tail=""):
        sizes = f"DXV\n5*50 /\nDYV\n5*50 /\nDZV\n{layers}*{height / layers} /\n"
        text = f"{head}{dimens((5, 5, layers))}GRID\n{sizes}PERMX\n{25 * layers}*100 /\n{tail}"
        on_root(COMM, lambda: (common_path / "a.DATA").write_text(text))

    return deck


def test_one_layer_is_as_thick_as_two_halves(solve, deck, common_path):
    held = "boundary = [{ where = 'xmin', dirichlet = 0 }]\nwells.file = 'w.csv'\n"
    found = []
    for layers, table in ((1, "x,y,rate\n150,150,-7"), (2, "x,y,z,z2,rate\n150,150,0,20,-7")):
        deck(layers)
        on_root(COMM, lambda table=table: (common_path / "w.csv").write_text(table))
        summary = solve(DECK + held)
        u = summary["solutions"]["u"]
        matrix = (common_path / "a_results/well_pressures.csv").read_text().split(",")[-1]
        found.append([u["wells"]["well 1"], u["energy"], float(matrix), u["balance"]["sources"]])
        assert u["fluxes"]["xmin"] == pytest.approx(-7)
        assert ("thickness" in summary["inputs"]) == (layers == 1)
    assert found[0] == pytest.approx(found[1], rel=1e-5)


@pytest.mark.parametrize(
    ("layers", "keys", "flux", "note"),
    [
        (1, "", 2000, "20, for all of which"),
        (1, "time = { end = 1e7, steps = 8, estimate = false, initial = '1 - x/250' }", 2000, "20"),
        (1, "mesh.thickness = 1", 100, "1, for all of which"),
        (2, "coefficient.layer = 2", 100, "per unit of it. For all of it, set thickness = 10 in"),
        (2, "coefficient.layer = 2\nmesh.thickness = 10", 1000, "10, for all of which"),
    ],
)
def test_the_flux_through_a_layer(solve, deck, layers, keys, flux, note):
    deck(layers)
    summary = solve(DECK + ENDS + keys)
    assert summary["solutions"]["u"]["fluxes"]["xmax"] == pytest.approx(flux, rel=1e-4)
    assert note in summary["inputs"]["thickness"]


def test_a_thickness_in_3d_is_refused(run, deck):
    deck(2)
    assert "thickness is for diffusion in 2D" in run(DECK + ENDS + "mesh.thickness = 2")[2]


def test_data_that_do_not_follow_a_varying_thickness_give_a_warning(run, solve, deck):
    deck(1, tail="MULTIPLY\nDZ 1.05 1 2 /\n/\n")
    solve(DECK + ENDS)
    assert "thickness varies" in run(DECK + ENDS + "source.value = 1")[2]


def test_feet_do_not_pass_for_metres(run, deck):
    deck(2, head="RUNSPEC\nFIELD\n")
    _, out, err = run(DECK + ENDS + "coefficient.expression = 'value * 9.869e-16 / 1e-3'")
    assert "FIELD: lengths in feet, permeability in mD" in out
    assert "A millidarcy is 1.0623e-14 square feet" in err
    assert pytest.approx(1.0623e-14, rel=1e-4, abs=0) == 9.869233e-16 / 0.3048**2
    assert run(DECK + ENDS + "coefficient.expression = 'value * 1.0623e-14 / 1e-3'")[2] == ""


@pytest.mark.mpi
def test_nothing_flows_with_its_cause(run, solve, deck):
    deck(2, tail=keyword("ACTNUM", np.pad(np.ones((3, 3, 2), int), [(1, 1), (1, 1), (0, 0)])))
    crop = "crop = [[1, 4], [1, 4], [0, 2]]"
    cause = f"all cells at xmin and xmax are inactive or 0. To leave them out, set {crop}"
    assert cause in run(DECK)[1]
    cropped = solve(f"{DECK}coefficient.{crop}\nmesh.subdivisions = 2")
    assert list(cropped["effective_conductivity"].values()) == pytest.approx([100] * 3)
    assert "[[boundary]] 1 holds nothing" in run(DECK + ENDS.replace("xmax", "zmax"))[2]
    deck(2, tail="EQUALS\nACTNUM 0 3 3 /\n/\n")
    assert solve(DECK)["no_flow"] == {"x": "no path of conducting cells joins xmin and xmax"}


@pytest.mark.parametrize(
    ("where", "status", "message"),
    [
        (COLUMN, 1, "is a column from zmin to zmax"),
        (f"{COLUMN} and z <= 150", 0, "reaches deep into the domain"),
        (f"{COLUMN} and z == 0", 0, ""),
        (f"{COLUMN} and (z <= 50 or z >= 150)", 0, ""),
        ("x >= 150", 0, ""),
    ],
)
@pytest.mark.mpi
def test_a_column_of_cells_is_not_taken_for_its_ends(run, deck, where, status, message):
    deck(4, height=200)
    found, _, err = run(DECK + ENDS.replace("xmax", where))
    assert found == status
    assert message in err if message else err == ""


@pytest.mark.parametrize("name", ["flux", "eigenfunction 2", "flux of eigenfunction 1"])
def test_a_solve_cannot_take_the_name_of_another_array(run, deck, name):
    deck(1)
    sources = f"source = [{{ value = 1 }}, {{ value = 2, name = '{name}' }}]\n"
    status, _, err = run(DECK + sources + "eigenvalues.count = 2")
    assert status == 1
    assert f"the name {name!r} is taken" in err
