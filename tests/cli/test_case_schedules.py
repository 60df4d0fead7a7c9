"""Tables of wells and rates: every row and column reaches its well, and dates become times."""

from mpi4py import MPI

import pytest

from dolfinx_slgfem.cli.case.notes import describe_inputs
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.runtime.parallel import on_root

CLOSED = """
mesh = { size = [1000, 1000], cells = [2, 2], subdivisions = 4 }
coefficient.value = 500
boundary = [{ where = "all", neumann = 0 }]
output = { picture = false, save_space = false }
"""
PLACES = "name,x,y\nP1,300,400\nP2,700,650\n"
LONG = """time,id,rate
2021-03-01,P1,-100
2021-03-21,P1,0
2021-03-01,P2,0
2021-03-11,P2,-50
2021-03-21,P2,0
"""
DAYS = "unit = 'day'"


@pytest.fixture
def case(tmp_path):
    """Read a case with these tables, and these lines in `[time]`."""

    def case(wells=PLACES, rates=None, time="", more=""):
        (tmp_path / "w.csv").write_text(wells, "utf-8")
        (tmp_path / "r.csv").write_text(rates or "", "utf-8")
        schedule = "wells.schedule = 'r.csv'" if rates and not more else ""
        end = "" if "end" in time else "end = 30"
        tables = f"wells.file = 'w.csv'\n{schedule}\n{more}\n[time]\nsteps = 3\n{end}\n{time}"
        (tmp_path / "a.toml").write_text(CLOSED + tables)
        return read_case(tmp_path / "a.toml", MPI.COMM_SELF)

    return case


def rates_of(case):
    rates = {well.name: well.rate for well in case.well_rows}
    return {
        name: list(zip(rate.times, rate.values, strict=True)) if callable(rate) else rate
        for name, rate in rates.items()
    }


@pytest.mark.parametrize(
    ("wells", "rates", "end", "mean"),
    [
        ("Well,X (m),Y (m),Pumping rate (m3/d)\nP1,300,400,-100\nP2,700,650,-50", "", 10, -1.5),
        (PLACES, LONG, 30, -2.5),
    ],
)
@pytest.mark.mpi
def test_a_closed_aquifer_loses_what_is_pumped(solve, common_path, wells, rates, end, mean):
    def write():
        (common_path / "w.csv").write_text(wells)
        (common_path / "r.csv").write_text(rates)

    on_root(MPI.COMM_WORLD, write)
    tables = "wells.file = 'w.csv'\n" + ("wells.schedule = 'r.csv'\n" if rates else "")
    time = f"time = {{ end = {end}, steps = 30, capacity = 0.001, estimate = false, {DAYS} }}"
    summary = solve(CLOSED.replace("500", "5e6") + tables + time)
    assert list(summary["solutions"]["u"]["wells"].values()) == pytest.approx([mean] * 2, rel=1e-4)
    assert summary["inputs"]["units"] == "t in days" + (" since 2021-03-01" if rates else "")


@pytest.mark.parametrize(
    "heading", ["Rate m3/d", "Q_m3d", "flow", "m3/d", "Injection (m³/day)", "water rate"]
)
def test_a_rate_under_any_heading_is_read(case, heading):
    assert rates_of(case(f"name,x,y,depth,{heading}\nA,1,2,80,3")) == {"A": 3}


@pytest.mark.parametrize("heading", ["Débit (m3/d)", "max rate"])
def test_a_column_that_may_hold_the_rates_is_named(case, heading):
    with pytest.warns(UserWarning, match="is not read. If it holds the rates, head it rate"):
        assert rates_of(case(f"name,x,y,pump depth,{heading}\nA,1,2,80,3")) == {"A": None}


def test_days_beside_dates_need_no_unit(case):
    read = case(rates="date,days,P1\n2021-03-01,0,1\n2021-03-03,2,5")
    assert rates_of(read)["P1"] == [(0, 1), (2, 5)]


def test_what_is_not_read_is_named(case):
    read = case("name,x,y,depth,rate,\nA,1,2,80,3,7\n# B,1,2,80,3\n# checked in 2020")
    assert describe_inputs(read) == {"not read": "column 'depth', column 6, line 3 of w.csv"}


def test_a_remark_is_no_comment_and_a_doubtful_row_is_named(case):
    remarks = "note,name,x,y,rate\nok,A,1,2,3\n! check pump,B,1,2,4\n,C,1,2,5"
    assert rates_of(case(remarks)) == {"A": 3, "B": 4, "C": 5}
    with pytest.warns(UserWarning, match="line 3 is left out, since it starts with #"):
        assert rates_of(case("name,x,y,rate\n#1,1,2,3\n#A2,1,2,4")) == {"#1": 3}


def test_brackets_belong_to_a_name_before_they_are_a_unit(case):
    wells = "name,x,y\nP1,1,2\nP1 (ST),3,4\n"
    assert rates_of(case(wells, "time,P1 (ST)\n0,1")) == {"P1": None, "P1 (ST)": [(0, 1)]}
    both = case(wells, "time,P1 (ST) [m3/d],P1 (m3/d)\n0,1,2")
    assert rates_of(both) == {"P1": [(0, 2)], "P1 (ST)": [(0, 1)]}
    with pytest.warns(UserWarning, match="is taken for the rates of the well 'P1'"):
        case(PLACES, "time,P1 (ST)\n0,1")


def test_a_shut_well_has_no_rate_and_a_scheduled_one_needs_none(case):
    wells = "name,x,y,rate\nA,1,2,\nB,3,4,1\nC,5,6,7"
    read = case(wells, "time,A,B,remark\n0,1,shut,new pump")
    assert rates_of(read) == {"A": [(0, 1)], "B": [(0, 0)], "C": 7}


@pytest.mark.parametrize(
    ("heading", "cells", "times"),
    [
        ("Date", ["2020-02-28", "2020-03-01", "2020-03-01T12:00"], [0, 2, 2.5]),
        ("Date", ["2020-03-03", "2020-03-01", "2020-02-28"], [0, 2, 4]),
        ("date", ["28.02.2020", "01.03.2020", "1.3.2020 06:00:00"], [0, 2, 2.25]),
        ("date", ["2/28/2020", "3/1/2020", "3/1/2020 6:00 PM"], [0, 2, 2.75]),
        ("date", ["28/02/20", "01/03/20", "02/03/20"], [0, 2, 3]),
        ("date", ["28 FEB 2020", "01-Mar-2020", "2 'MAR' 2020"], [0, 2, 3]),
        ("date", ['"February 28, 2020"', '"March 1, 2020"', "Mar 2 2020"], [0, 2, 3]),
        ("date", ["20200228", "20200301", "20200302"], [0, 2, 3]),
        ("date", ["2020-02", "2020-03", "2020-04"], [0, 29, 60]),
        ("timestamp", ["2020-03-28 12:00+01:00", "2020-03-29 13:00+02:00"], [0, 1]),
        ("Date,Time", ["2020-02-28,18:00", "2020-02-29,00:00"], [0, 0.25]),
        ("time", ["08:00", "14:00", "32:00:00"], [0, 0.25, 1]),
        ("time (mm:ss)", ["0:00", "90:00"], [0, 1 / 16]),
        ("time (h)", ["0", "36"], [0, 1.5]),
        ("hours", ["0", "36"], [0, 1.5]),
        ("time_min", ["0", "720"], [0, 0.5]),
    ],
)
def test_times_in_days(case, heading, cells, times):
    rows = "".join(f"{cell},1\n" for cell in cells)
    read = case(rates=f"Date,2024-01-15\n{heading},P1\n{rows}", time=DAYS)
    assert read.well_rows[0].rate.times == pytest.approx(times)


def test_start_and_end_may_be_dates(case):
    source = "source = [{ value = [[2021-02-01, 1], [2021-03-03T12:00:00, 2]] }, "
    source += "{ point = [1, 1], rate = { schedule = 'r.csv', column = 'p2' } }]"
    read = case(PLACES, LONG, "unit = 'Hours'\nstart = 2021-03-02\nend = '2021-03-04'", source)
    assert (read.time.start, read.time.end) == (0, 48)
    assert read.source[0].value.times == (-29 * 24, 36)
    assert read.source[1].rate.times == (-24, 9 * 24, 19 * 24)


def test_rates_per_another_unit_give_a_warning(case):
    with pytest.warns(UserWarning, match="are per hour, and are taken as per day"):
        case(rates="time,P1 (m3/h)\n0,1", time=DAYS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rates": LONG}, r"need a unit: in \[time\], set unit"),
        ({"rates": LONG, "time": "unit = 'month'"}, "unit must be one of"),
        ({"rates": LONG, "time": f"{DAYS}\nend = 2021-04-01"}, "start must be one too"),
        ({"rates": LONG, "time": f"{DAYS}\nstart = 08:00:00"}, "is a clock time"),
        ({"rates": LONG + "2021-03-22,P3,1", "time": DAYS}, "line 7, column 'id': 'P3' names no"),
        ({"rates": LONG + "2021-03-21,P2,1", "time": DAYS}, "line 7: a schedule's times must rise"),
        ({"rates": "date,P1\n01/02/2021,1", "time": DAYS}, "may be 2021-02-01 or 2021-01-02"),
        ({"rates": "date,P1\n2021-02-28,1\n2021-02-30,1", "time": DAYS}, "line 3.*is no date"),
        ({"rates": "date,P1\n44256,1", "time": DAYS}, "a spreadsheet's number for a date"),
        ({"rates": "time (months),P1\n0,1", "time": DAYS}, "'months', is none of"),
        ({"rates": "time,P1,P2\n0,1,broken"}, "column 'P2': 'broken' is not a finite"),
        ({"rates": "time,P1,p1 (m3/d)\n0,1,2"}, "name the same well"),
        ({"rates": "time,P1,\n0,1,2"}, "column 3 names no well"),
        ({"wells": "x,y,Pumping rate\n1,2,3"}, "a positive rate injects"),
        ({"wells": "x,y,flow,water rate\n1,2,3,4"}, "may both hold the rates"),
        ({"wells": "x,y,rate,Q\n1,2,3,4"}, "two columns are headed 'rate' and 'Q'"),
        (
            {"rates": LONG, "time": DAYS, "more": "source = [{ value.schedule = 'r.csv' }]"},
            "it has rows for P1, P2: give column",
        ),
        (
            {
                "time": DAYS,
                "more": "source = [{ value = [[2021-03-01, 1]] }, { value = [[2021-02-01, 1]] }]",
            },
            "set start to the date",
        ),
    ],
)
def test_what_is_unclear_is_refused(case, arguments, message):
    with pytest.raises(ValueError, match=message):
        case(**arguments)
