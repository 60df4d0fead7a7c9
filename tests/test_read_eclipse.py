"""Eclipse decks: what is honoured, and what is refused by name."""

import gzip

import numpy as np
import pytest

from dolfinx_slgfem import read_field

GRID = "DIMENS\n2 3 2 /\n"
PERMX = "PERMX\n1 2 3 4 5 6\n7 8 9 10 11 12 /\n"
KX = np.fromfunction(lambda i, j, k: 1 + i + 2 * j + 6 * k, (2, 3, 2))
DECK = f"""-- it's a deck / with comments
RUNSPEC
TITLE
PERMX of the field
{GRID}OIL
START
 1 'JAN' 2000 /
GRID ======
INIT
DX
12*20 /
DYV
3*1.0D1 / feet
DZ
12*2.5/
TOPS
6*1000 /
PORO
12*0.3 /
ACTNUM
12*1 /
{PERMX}
COPY
 'PERMX' 'PERMY' /
 PERMX PERMZ /  -- vertical
/
MULTIPLY
 PERMZ 0.1 /
/
PROPS
INCLUDE
 'absent.pvt' /
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.DATA").write_bytes(text.encode(encoding))
        return read_field(tmp_path / "a.DATA", **options)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(DECK, "ascii"), (DECK.lower(), "utf-8-sig"), (DECK.replace("\n", "\r\n"), "utf-16")],
    ids=["plain", "lower case", "Windows"],
)
def test_a_whole_deck(read, text, encoding):
    field = read(text, encoding)
    assert np.allclose(field.values, KX[..., None] * [1, 1, 0.1], rtol=1e-15)
    assert field.bounds == ((0, 40), (0, 30), (0, 5))


def test_a_layer_loses_z_and_may_have_any_thickness(read):
    field = read(DECK.replace("12*2.5", "6*1 6*9"), layer=2)
    assert np.array_equal(field.values, KX[..., 1, None] * [1, 1])
    assert field.bounds == ((0, 40), (0, 30))


def test_a_thin_axis_is_dropped_with_its_component(read):
    field = read("PERMX\n6*1 /\nPERMY\n6*2 /\nPERMZ\n1 2 3 4 5 6 /", shape=(3, 1, 2))
    assert field.values[..., 0].tolist() == [[1, 1]] * 3
    assert field.values[..., 1].tolist() == [[1, 4], [2, 5], [3, 6]]


def test_boxes_and_operations(read):
    edits = "BOX\n1 1 2 3 2 2 /\nPERMX\n50 60 /\nENDBOX\n"
    edits += "EQUALS\nPERMX 7 2 2 2* 1 1 /\nPORO 0.1 /\n/\nADD\nPERMX 1 /\n/\n"
    # A record without a box takes that of the record before it.
    edits += "MULTIPLY\nPERMX 2 1 1 1 1 1 1 /\nPERMX 3 /\n/\n"
    expected = KX.copy()
    expected[0, 1:, 1], expected[1, :, 0] = (50, 60), 7
    expected += 1
    expected[0, 0, 0] *= 6
    assert np.array_equal(read(GRID + PERMX + edits).values, expected)


@pytest.mark.parametrize("name", ["'inc/k.inc'", "inc/k.inc", "./inc/k.inc", r"'INC\K.INC'"])
def test_includes(read, tmp_path, name):
    (tmp_path / "inc").mkdir()
    (tmp_path / "inc/k.inc").write_text("INCLUDE\n'inner.gz' /\n")
    (tmp_path / "inc/inner.gz").write_bytes(gzip.compress(PERMX.encode()))
    assert np.array_equal(read(f"{GRID}INCLUDE\n{name} /\n").values, KX)


def test_faults_in_includes_are_placed(read, tmp_path):
    (tmp_path / "b.inc").write_text("\nPERMX\n1 2\n3 x /")
    with pytest.raises(ValueError, match=r"a\.DATA: b\.inc, line 4: 'x'"):
        read(GRID + "INCLUDE\nb.inc /")
    (tmp_path / "b.inc").write_text("INCLUDE\n'a.DATA' /")
    with pytest.raises(ValueError, match="INCLUDE makes a loop"):
        read(GRID + "INCLUDE\nb.inc /")
    with pytest.raises(FileNotFoundError, match=r"line 3: INCLUDE names 'c\.inc'"):
        read(GRID + "INCLUDE\nc.inc /")


def test_includes_that_multiply_are_stopped(read, tmp_path):
    for level in range(40):
        (tmp_path / f"{level}.inc").write_text(f"INCLUDE\n{level + 1}.inc /\n" * 2)
    (tmp_path / "40.inc").write_text("ECHO\n")
    with pytest.raises(ValueError, match="more than 1000 times"):
        read("INCLUDE\n0.inc /")


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("COORD\n1 2 /", "line 6: COORD .* corner-point"),
        ("ZCORN\n1 2 /", "ZCORN"),
        ("ACTNUM\n11*1 0 /", "ACTNUM .* inactive cells"),
        ("EQUALS\nACTNUM 0 1 1 1 1 1 1 /\n/", "ACTNUM"),
        ("NTG\n12*0.5 /", "NTG"),
        ("MULTZ\n12*0.5 /", "MULTZ"),
        ("MINPV\n1 /", "MINPV"),
        ("OPERATE\nPERMX 6* MULTA PORO 1 2 /\n/", "OPERATE"),
        ("EDIT\nMULTIPLY\nTRANX 2 /\n/", "TRANX"),
        ("COPY\nPORO PERMY /\n/", "COPY uses PORO"),
        ("MULTIPLY\nPERMY 2 /\n/", "MULTIPLY uses PERMY"),
        ("MULTIPLY\nPERMX 2 /\n", "MULTIPLY.*truncated"),
        ("PERMY\n12*1 /", "PERMZ has no value"),
        ("PERMY\n1 2 3", "line 6: .*PERMY.*truncated"),
        ("PERMY\n11*1 /", "PERMY has 11 values"),
        ("PERMY\n99999999999999999999*1 /", "PERMY has 99999999999999999999 values"),
        ("PERMY\n12* /", "line 7: a value is missing"),
        ("PERMY\n12*1,5 /", "line 7: '1,5'"),
        ("13 14 /", "'13' stands where a keyword should"),
        ("BOX\n1 3 1 1 1 1 /", "does not fit"),
        ("DX\n6*1 6*2 /\nDY\n12*1 /\nDZ\n12*1 /", "DX must be one"),
        ("DX\n12*1 /", "DY is missing"),
        ("TOPS\n3*1 3*2 /", "TOPS varies"),
        # A keyword that is not read must not swallow the next one, if its own slash is lost.
        ("PORO\n12*0.3\nMULTX\n12*0.5 /", "PORO.*MULTX"),
    ],
)
def test_what_cannot_be_honoured_is_named(read, addition, message):
    with pytest.raises(ValueError, match=message):
        read(GRID + PERMX + addition)


def test_sizes_are_checked_before_anything_is_allocated(read):
    with pytest.raises(ValueError, match=r"GB of memory.*coarsen"):
        read("DIMENS\n3*100000 /\nPERMX\n1000000000000000*1 /")
    with pytest.raises(ValueError, match="give shape"):
        read(PERMX)
    with pytest.raises(ValueError, match="DIMENS gives 2 x 3 x 2, not 3 x 2 x 2"):
        read(GRID + PERMX, shape=(3, 2, 2))
