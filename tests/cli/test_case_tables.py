"""Tables of wells however they are saved, and expressions parted into position and time."""

import numpy as np
import pytest

from dolfinx_slgfem.cli.case.tables.expression import Expression
from dolfinx_slgfem.cli.case.tables.schedule import value_at
from dolfinx_slgfem.cli.case.tables.source import Source
from dolfinx_slgfem.cli.case.tables.time import Time
from dolfinx_slgfem.cli.case.tables.wells import Well, read_wells

WELLS = [Well("007", [1.5, 2], [1.5, 2], -3), Well("Süd 2", [4, 5], [4, 5], 1e3)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'name,x,y,rate,note\n007,1.5,2,-3,"two\nlines"\nSüd 2,4,5,1e3,5" pipe',
        "Wells, 2024\r\n\r\nWell;X [m];Y [m];Q;Note\r\n007;1,5;2;-3;a, b\r\nSüd 2;4;5;1000\r\n;;;;",
        '# name x y rate (m3/d)\n007  1.5 2 -3\n# shut 0 0 0\n"Süd 2" 4\t5 1000',
        "\trate\tname\ty\tx\n\tm3/d\t\tm\tm\n0\t-3\t007\t2\t1.5\n1\t1000\tSüd 2\t5\t4\n",
    ],
)
def test_wells_read_alike(tmp_path, text, encoding):
    (tmp_path / "w.csv").write_bytes(text.encode(encoding))
    assert read_wells(tmp_path / "w.csv")[0] == WELLS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1,2", "a heading with the columns x and y"),
        ("name,x,y\n", "no row"),
        ("name,x,y\na,1,2\nTotal,1,2", "line 3 seems to sum up"),
        ('name,x,y,note\na,1,2,"deep\nb,3,4,', "never closed"),
        ("name,x,y\na,1,5,2", "line 2 has 4 cells"),
        ("name,x,y\na,#N/A,NA", "line 2, column 'x'"),
        ("name,x,y\na,1", "line 2, column 'y': a value is missing"),
        ("name,x,y\na,1,2\na,2,3", "line 3: the name 'a' is given twice"),
        ('name,x,y\na,"1,500",2', "decimals or thousands"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_wells(tmp_path / "w.csv")


@pytest.mark.parametrize(
    "text",
    [
        "-(x + t) * (y - 2*t) / (exp(t) * (1 + x))",
        "x if t < 1 else y * t",
        "5 * (x > 0.5 and t > 1 and y)",
        "t if x < 0.5 else -1",
    ],
)
@pytest.mark.parametrize("t", [0.3, 2])
def test_the_parts_of_an_expression_sum_to_it(text, t):
    x = np.random.default_rng(0).random((3, 20))
    whole = Expression(text.replace("t", f"({t})"))(x)
    assert np.allclose(Expression(str(value_at(text, t)))(x), whole)


def test_steps_grow_and_end_at_switches_without_slivers():
    def switching(*times):
        return [Source(value=[[0, 0], *([t, t] for t in times)]).strength]

    assert Time(end=7, steps=3, growth=2).times(switching(2, 9)) == pytest.approx([0, 1, 2, 3, 7])
    assert len(Time(end=1, steps=10).times(switching(0.3, 0.7))) == 11
