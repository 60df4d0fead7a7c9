"""Cases that take two-point volumes, against closed forms and sums of resistances."""

import csv
import json

import numpy as np
import pytest
from scipy.special import exp1
from support.commands import COMM

from dolfinx_slgfem.cli.main import main
from dolfinx_slgfem.runtime.parallel import on_root

QUIET = "output.picture = false\n"
DECK = "coefficient.file = 'a.DATA'\n" + QUIET
ENDS = "boundary = [{ where = 'xmin', dirichlet = 1 }, { where = 'xmax', dirichlet = 0 }]\n"
TWO_POINT = "mesh.discretization = 'two-point'\n"
BOX = "mesh = { size = [1050, 1050], cells = [7, 7], subdivisions = 3 }\ncoefficient.value = 100\n"
WELL = "source = { point = [525, 525], rate = 100, radius = 0.1 }\n"
# A well of radius r in the middle of a square of side a has ln(0.5394 a / r) / 2π.
IN_A_SQUARE = np.log(0.5394 * 1050 / 0.1) / (2 * np.pi)
DARCY = 0.00852702  # m³ a day and bar, for a millidarcy, a metre and a centipoise

# Two columns of two cells of 10 x 5 x 2. The second lies deeper by half a cell.
FAULT = """DIMENS\n2 1 2 /\nCOORD
0 0 0 0 0 1  10 0 0 10 0 1  20 0 0 20 0 1  0 5 0 0 5 1  10 5 0 10 5 1  20 5 0 20 5 1 /
ZCORN\n2*0 2*1 2*0 2*1  2*2 2*3 2*2 2*3  2*2 2*3 2*2 2*3  2*4 2*5 2*4 2*5 /
PORO\n4*0.25 /\nPERMX\n4*100 /\nPERMY\n4*100 /\nPERMZ\n4*1e9 /
"""
# A row of five cells of 100 x 100 x 10, with a well of a given index in each of its ends.
ROW = """RUNSPEC\nDIMENS\n5 1 1 /\nWATER\n{units}\nGRID
EQUALS\nDX 100 /\nDY 100 /\nDZ 10 /\nTOPS 2000 /\nPORO 0.2 /\nPERMX 50 /\nPERMY 50 /\nPERMZ 5 /\n/
PROPS\nPVTW\n200 1 4e-5 0.5 0 /\nROCK\n200 6e-5 /\nSOLUTION\nEQUIL\n2000 200 /\nSCHEDULE
WELSPECS\nIN G 1 1 1* WATER /\n'P 1' G 5 1 1* WATER /\n/
COMPDAT\nIN 2* 1 1 OPEN 1* 20 /\n'P 1' 2* 1 1 OPEN 1* 10 /\n/
WCONINJE\nIN WATER OPEN {injected} /\n/\nWCONPROD\n'P 1' OPEN WRAT 1* 40 /\n/\nTSTEP\n1 /
"""


@pytest.fixture
def write(common_path):
    def write(name, text):
        on_root(COMM, lambda: (common_path / name).write_text(text))

    return write


@pytest.fixture
def table(common_path):
    def table(name):
        with (common_path / "a_results" / name).open(newline="") as file:
            return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))

    return table


def blocks(heights, permeability, tail=""):
    sizes = f"DXV\n21*50 /\nDYV\n21*50 /\nDZV\n{' '.join(map(str, heights))} /\n"
    values = " ".join(map(str, np.broadcast_to(permeability, (len(heights), 21, 21)).ravel()))
    return f"DIMENS\n21 21 {len(heights)} /\n{sizes}PERMX\n{values} /\n{tail}"


def bores(summary, name="u"):
    return summary["solutions"][name]["bores"]


@pytest.mark.parametrize("place", ["[525, 525]", "[500, 500]", "[549, 510]"])
def test_a_bore_has_one_pressure_wherever_it_is_in_its_cell(solve, write, place):
    write("a.DATA", blocks([4], 100))
    well = f"source = {{ point = {place}, rate = 400, radius = 0.1 }}\noutput.probes = [{place}]"
    summary = solve(DECK + well)
    assert bores(summary)["source 1"]["pressure"] == pytest.approx(IN_A_SQUARE, rel=2e-3)
    assert summary["solutions"]["u"]["probes"][0]["value"] == pytest.approx(IN_A_SQUARE, rel=2e-3)
    assert summary["solutions"]["u"]["balance"]["outflow"] == pytest.approx(400)


@pytest.mark.mpi
def test_a_lens_gives_little_of_a_rate(solve, write, table):
    values = np.ones((2, 21, 21))
    values[0] = values[1, 9:12, 9:12] = 100
    sealed = "COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 1e-6 /\n/\n"
    write("a.DATA", blocks([10, 10], values, sealed + "TOPS\n441*1500 /\n"))
    summary = solve(
        DECK + "coefficient.expression = 'value * 9.869e-16 / 1e-3'\n"
        "boundary = { where = 'xmin', dirichlet = 2e7 }\n"
        "source = { line = [[525, 525, 0], [525, 525, 20]], rate = -0.001, radius = 0.1 }\n"
    )
    well = bores(summary)["source 1"]
    assert well["pressure"] == pytest.approx(18.3e6, abs=0.05e6)
    assert well["layer_shares"] == pytest.approx({"1": 0.97, "2": 0.03}, abs=0.005)
    _, upper, lower = table("well_cells.csv")
    assert upper[2:5] == [11, 11, 1]
    assert upper[5] + lower[5] == pytest.approx(-0.001)


def test_a_pressure_and_a_skin_on_a_box_with_its_check(solve):
    well = "source = { point = [525, 525], pressure = 3, radius = 0.1, skin = 2 }\n"
    summary = solve(BOX.replace("3 }", "3, check = true }") + QUIET + well)
    exact = 300 / (IN_A_SQUARE + 1 / np.pi)
    rate = bores(summary)["source 1"]["rate"]
    assert rate == pytest.approx(exact, rel=2e-3)
    assert summary["mesh_check"]["fine_unknowns"] == 42**2
    assert bores(summary["mesh_check"]["errors"])["source 1"]["rate"] < 0.01 * rate


@pytest.mark.parametrize(("wall", "flux"), [(0, 0), (1e-6, 1e-6)])
def test_a_diagonal_wall_seals(solve, common_path, wall, flux):
    values = np.where(np.eye(8), wall, 1.0)
    on_root(COMM, lambda: np.save(common_path / "k.npy", values))
    summary = solve("coefficient.file = 'k.npy'\n" + QUIET + TWO_POINT + ENDS)
    # Each of the 6 inner cells of the wall has 2 faces on each side, each with twice its value.
    through = 6 * 2 + 2 * (2 * 4 / 6)
    assert summary["solutions"]["u"]["fluxes"]["xmax"] == pytest.approx(
        flux * through, rel=1e-3, abs=1e-12
    )


@pytest.mark.mpi
def test_a_faulted_deck_just_runs(solve, write):
    write("a.DATA", FAULT)
    summary = solve(DECK + ENDS)
    # Each column has one pressure. They overlap by 3 of their 4 metres.
    resistance = 2 * 5 / (100 * 5 * 4) + 10 / (100 * 5 * 3)
    assert summary["solutions"]["u"]["fluxes"]["xmax"] == pytest.approx(1 / resistance, rel=0.01)
    assert summary["mesh"]["other_connections"] == 1


@pytest.mark.parametrize("name", ["a.DATA", "k.npy"])
def test_the_effective_conductivity_counts_inactive_cells(solve, write, common_path, name):
    """Two of three rows conduct along x, through 1 and 3 in series."""
    values = np.array([[1, 0, 1], [3, 0, 3]])
    on_root(COMM, lambda: np.save(common_path / "k.npy", values))
    sizes = "DIMENS\n2 3 1 /\nDXV\n2*5 /\nDYV\n3*7 /\nDZV\n2 /\n"
    write("a.DATA", sizes + "PERMX\n1 3 1 3 1 3 /\nACTNUM\n1 1 0 0 1 1 /\n")
    summary = solve(f"coefficient.file = '{name}'\n" + QUIET + TWO_POINT)
    assert summary["effective_conductivity"] == pytest.approx({"x": 1.5 * 2 / 3, "y": 0})
    assert list(summary["no_flow"]) == ["y"]


def test_a_faulted_deck_alone_gives_its_effective_conductivity(solve, write):
    write("a.DATA", FAULT)
    values = solve(DECK)["effective_conductivity"]
    resistance = 2 * 5 / (100 * 5 * 4) + 10 / (100 * 5 * 3)
    assert values["x"] == pytest.approx(20 / (5 * 4) / resistance, rel=0.01)
    assert values["y"] == pytest.approx(100)


def test_a_deck_gives_its_compressibility_and_initial_pressure(solve, write):
    write("a.DATA", ROW.format(units="METRIC", injected="RATE 38"))
    summary = solve(DECK + "time = { end = 10, steps = 40 }\ndeck.wells.IN.rate = 0")
    assert bores(summary)["IN"]["pressure"] == pytest.approx(200)
    given = "time = { end = 10, steps = 40, capacity = 1e-4, initial = 200 }\n[deck]"
    own = solve(DECK + "time = { end = 10, steps = 40 }\n[deck]")
    assert bores(own)["IN"]["pressure"] == pytest.approx(
        bores(solve(DECK + given))["IN"]["pressure"]
    )


def test_a_pumping_test_follows_theis(solve, table):
    summary = solve(
        "mesh = { size = [4100, 4100], cells = [41, 41], discretization = 'two-point' }\n"
        "coefficient.value = 500\n" + QUIET + "time = { end = 0.1, steps = 20, capacity = 2e-4 }\n"
        "source = { point = [2050, 2050], rate = [[0, -1000], [0.05, 0]], radius = 0.1 }\n"
    )
    head, *rows = table("time_series.csv")
    assert head == ["time", "pressure in source 1", "rate of source 1"]

    def theis(t):
        return -1000 / (4 * np.pi * 500) * exp1(0.1**2 * 2e-4 / (4 * 500 * t))

    assert rows[9] == pytest.approx([0.05, theis(0.05), -1000], rel=5e-3)
    assert rows[-1] == pytest.approx([0.1, theis(0.1) - theis(0.05), 0], rel=0.02)
    assert 0 < summary["time"]["pressure_errors"]["source 1"] < 0.01


def test_a_table_of_wells_with_radii(solve, write, table):
    write("w.csv", "Well;X;Y;Radius (m);Rate;BHP\nA;525;525;0,1;100;\nB;225;525;0,2;;0\n")
    volumes = BOX.replace("3 }", "3, discretization = 'two-point' }")
    summary = solve(volumes + QUIET + "wells.file = 'w.csv'")
    _, (_, aa, ab), (_, ba, bb) = table("well_pressures.csv")
    assert aa == pytest.approx(IN_A_SQUARE / 100, rel=2e-3)
    assert ab == pytest.approx(ba, rel=1e-5)
    drawn = -100 * ab / bb  # which brings B back to 0
    assert bores(summary)["B"]["rate"] == pytest.approx(drawn, rel=1e-5)
    assert bores(summary)["A"]["pressure"] == pytest.approx(100 * aa + drawn * ba, rel=1e-5)


def test_elements_leave_a_column_of_radii_unread(solve, write):
    write("w.csv", "x,y,radius,rate\n525,525,200,1\n225,525,,1\n")
    summary = solve(BOX + QUIET + "wells.file = 'w.csv'")
    assert "'radius'" in summary["inputs"]["not read"]


@pytest.mark.mpi
def test_a_space_for_the_wells_is_reused_for_other_rates(solve):
    case = BOX + QUIET + "method = 'sampled'\n"
    for rate, origin in ((100, "built"), (300, "reused")):
        summary = solve(case + WELL.replace("100", str(rate)))
        assert summary["space"]["origin"] == origin
        pressure = bores(summary)["source 1"]["pressure"]
        assert pressure == pytest.approx(IN_A_SQUARE * rate / 100, rel=2e-3)
    assert solve(case + WELL.replace("[525", "[225"))["space"]["origin"] == "built"


@pytest.mark.parametrize(
    ("system", "keys", "darcy", "pressure", "rate"),
    [
        ("METRIC", "", DARCY, 1, 1),
        ("FIELD", "", 0.001127116, 1, 1),
        ("METRIC", "units = 'si'", DARCY, 1e5, 1 / 86400),
    ],
)
def test_the_wells_of_a_deck_in_any_units(solve, write, system, keys, darcy, pressure, rate):
    write("a.DATA", ROW.format(units=system, injected="BHP 2* 230"))
    summary = solve(DECK + "[deck]\n" + keys)
    drop = 40 * 0.5 * (1 / 20 + 4 / (darcy * 50 * 10) + 1 / 10)
    assert bores(summary)["P 1"]["pressure"] == pytest.approx(pressure * (230 - drop), rel=1e-6)
    assert bores(summary)["IN"]["rate"] == pytest.approx(rate * 40)
    assert "single-phase" in summary["inputs"]["model"]


def test_init_runs_a_closed_deck_whose_rates_do_not_balance(write, common_path, capsys):
    write("a.DATA", ROW.format(units="METRIC", injected="RATE 38"))
    case = str(common_path / "a.toml")
    assert main(["init", str(common_path / "a.DATA"), "--output", case]) == 0
    capsys.readouterr()
    assert main(["solve", case, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert "TSTEP" in summary["inputs"]["left out"]
    pyvista = pytest.importorskip("pyvista")
    grid = pyvista.read(common_path / "a_results/solution.vtu")
    assert grid["pore volume"].sum() == pytest.approx(1e5)
    assert grid["u"].mean() == pytest.approx(200 - 2 * 30 / (1e-4 * 1e5))
    assert grid["well number"].tolist() == [1, 0, 0, 0, 2]
    assert (common_path / "a_results/well_pressures.csv").exists()


def test_init_makes_up_wells_for_a_faulted_grid(write, common_path, capsys):
    write("a.grdecl", FAULT)
    case = str(common_path / "a.toml")
    assert main(["init", str(common_path / "a.grdecl"), "--output", case]) == 0
    capsys.readouterr()
    assert main(["solve", case, "--json"]) == 0
    first, second = bores(json.loads(capsys.readouterr().out)).values()
    assert first["rate"] == pytest.approx(-second["rate"])
    assert first["rate"] > 0


def test_init_takes_the_field_of_a_deck_whose_wells_it_cannot_read(write, common_path, capsys):
    write("a.DATA", ROW.format(units="METRIC", injected="RATE 38").replace("G 5 1", "G 6 1"))
    case = common_path / "a.toml"
    assert main(["init", str(common_path / "a.DATA"), "--output", str(case)]) == 0
    assert "outside the grid" in capsys.readouterr().err
    assert "effective_conductivity = true" in case.read_text()


def test_a_probe_in_the_cell_of_a_well_is_warned_of(run):
    status, _, err = run(BOX + QUIET + WELL + "output.probes = [[530, 525]]")
    assert status == 0
    assert "(530, 525) shares its cell with a well" in err


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (BOX + WELL + "reaction.value = 1", "do not go with [reaction]"),
        (BOX + WELL + "method.rim = 'open'", "do not go with patches"),
        (BOX + WELL + "output.effective_tensor = true", "do not go with effective_tensor"),
        (BOX + WELL.replace("radius = 0.1", "skin = 1"), "needs its radius"),
        (BOX + WELL.replace("0.1", "0.1, pressure = 1"), "either a rate or a pressure"),
        (BOX + WELL.replace("0.1", "30"), "[[source]] 1: the well at (525, 525) is too wide"),
        (BOX + WELL.replace("[525", "[5250"), "is open in no cell"),
        (BOX + "[deck]", "[deck] is for a reservoir deck"),
        (DECK + "deck.wells.P2.rate = 1", "no well 'P2', only IN, P 1"),
        (DECK + "deck.wells.IN.rates = 1", "did you mean 'rate'?"),
        (DECK + "deck.wells.IN.rate = [[0, 1], [1, 0]]", "needs a table [time]"),
        (DECK + "deck.wells.IN.rate = 1", "Hold a well there at a pressure"),
        (DECK + "coefficient.layer = 1\n[deck]", "does not go with layer"),
        (DECK + "time = { end = 1, steps = 1, unit = 'hour' }\n[deck]", "are per day"),
    ],
)
def test_what_is_refused(run, write, case, message):
    write("a.DATA", ROW.format(units="METRIC", injected="RATE 38"))
    status, _, err = run(case)
    assert status == 1
    assert message in err
