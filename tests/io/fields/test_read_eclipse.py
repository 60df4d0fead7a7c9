"""Eclipse decks: what is honoured, and what is refused by name."""

import gzip

import numpy as np
import pytest
from support.sample_files import DECK, GRID, PERMX

from dolfinx_slgfem import read_field

KX = np.fromfunction(lambda i, j, k: 1 + i + 2 * j + 6 * k, (2, 3, 2))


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


EIGHT = "PERMX\n1 2 3 4 5 6 7 8 /\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PERMX\n1,2,3,4, 5, 6 ,7 8/", "12345678"),
        (EIGHT + "PERMX\n9 6* * /", "92345678"),
        (EIGHT + "EQUALS\nPERMX 9 6*1 /\nPERMX 3 4* 2 2 /\n/", "92343333"),
        (EIGHT + "BOX\n1 1 1 2 1 2 /\nEQUALS\nPERMX 9 4* 2 2 /\n/", "12349999"),
        (EIGHT + "BOX\n6*1 /\nEDIT\nADD\nPERMX 1 /\n/", "23456789"),
        ("BOX\n1 2 1 2 1 1 /\nPERMX\n1 2 3 4 /\nENDBOX", "12341234"),
        (EIGHT + "SKIP100\nMULTIPLY\nPERMX 2 /\n/\nENDSKIP", "12345678"),
        (EIGHT + "SKIP300\nADD\nPERMX 1 /\n/\nENDSKIP", "23456789"),
        ("FILEUNIT\nMETRIC /\nNNC\n/\n# a note\nTITLE\n\nGRID test\n" + EIGHT, "12345678"),
        (EIGHT + "ENDINC\nnotes", "12345678"),
        (EIGHT + "MINVALUE\nPERMX 2 /\n/\nMAXVALUE\n'PERMX', 5 /\n/", "22345555"),
        (
            EIGHT + "MULTNUM\n4*1 4*2 /\nEQUALREG\nPERMX 9 2 /\n/\nADDREG\nPERMX 1 1 M /\n/",
            "23459999",
        ),
        ("Sand\n4*1 4*2 /\nOPERATE\nPERMX 6* MULTA SAND 3 1 /\n/", "44447777"),
    ],
)
def test_syntax(read, text, expected):
    values = read("DIMENS\n2 2 2 /\n" + text).values
    assert values.ravel("F").tolist() == list(map(int, expected))


def test_a_long_array_is_read_across_its_pieces(read):
    counts, values = np.random.default_rng(0).integers(1, 4, (2, 120_000))
    words = [f"{n}*{v}.0000" if n > 1 else f"{v}.0000" for n, v in zip(counts, values, strict=True)]
    field = read(f"PERMX\n{' '.join(words * 2)} /", shape=(int(counts.sum()), 2))
    assert np.array_equal(field.values[:, 1], np.repeat(values, counts))


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("CARFIN\nL 6*1 2 2 2 /\nPERMX\n8*5 /\nENDFIN", "local grids of CARFIN"),
        ("AQUNUM\n1 1 1 1 100 10 0.2 50 /\n/", "AQUNUM stands for an aquifer"),
        ("MINPV\n1 /", "MINPV is not applied"),
        ("PREMY\n12*1 /", "PREMY is not used. Is it PERMY"),
    ],
)
def test_what_is_left_out_is_warned_of(read, addition, message):
    with pytest.warns(UserWarning, match=message):
        assert np.array_equal(read(GRID + PERMX + addition).values, KX)


def test_any_array_can_be_chosen(read):
    text = GRID + PERMX + "Sand_only -- a note\n6*0 6*1 /\nPORO\n12*0.3 /\nPERMZ\n12*2 /\n"
    text += "PROPS\nSWOF\n0 0 1 0 /\nREGIONS\nSATNUM\n12*3 /\nEQUALS\nSATNUM 4 4* 2 2 /\n/\n"
    for name, layers in {"sand_only": (0, 1), "PORO": 0.3, "PERMZ": 2, "SATNUM": (3, 4)}.items():
        assert np.array_equal(read(text, array=name).values, np.broadcast_to(layers, KX.shape))
    with pytest.raises(ValueError, match="no array 'CLAY', only PERMX, SAND_ONLY, PORO"):
        read(text, array="clay")
    with pytest.raises(ValueError, match="give array as one of PORO"):
        read(GRID + "PORO\n12*0.3 /")


def test_phases_of_facies_leave_inactive_cells_out(read):
    facies, phases = "FACIES -- exported\n2*0 2*1 /\n", {0: 10, 1: 100}
    assert read(facies, shape=(2, 2), phases=phases).values.tolist() == [[10, 100]] * 2
    field = read(facies + "ACTNUM\n0 3*1 /", shape=(2, 2), phases=phases, array="FACIES")
    assert np.ma.filled(field.values, 0).tolist() == [[0, 100], [10, 100]]
    with pytest.warns(UserWarning, match="FACIES is taken as it is stored"):
        read(facies + "NTG\n4*0.5 /", shape=(2, 2), array="FACIES")


@pytest.mark.parametrize(
    "name",
    ["'$MY/k.inc'", "inc/k.inc\n", "'inc/k.inc'", "inc/k.inc", "./inc/k.inc", r"'INC\K.INC'"],
)
def test_includes(read, tmp_path, name):
    (tmp_path / "inc").mkdir()
    (tmp_path / "inc/k.inc").write_text("INCLUDE\n'inner.gz' /\n")
    (tmp_path / "inc/inner.gz").write_bytes(gzip.compress(PERMX.encode()))
    assert np.array_equal(read(f"{GRID}PATHS\n'MY' 'inc' /\n/\nINCLUDE\n{name} /\n").values, KX)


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
        ("COORD\n1 2 /", "line 7: COORD has 2 values, but 2 x 3 x 2 cells need 72"),
        ("ZCORN\n96*1 /", "COORD is missing"),
        ("NNC\n1 1 1 2 2 2 0.5 /\n/", "line 6: NNC"),
        ("MULTREGT\n1 2 0.5 /\n/", "MULTREGT"),
        ("EDIT\nTRANX\n12*1 /", "TRANX"),
        ("EDIT\nEQUALS\nTRANX 2 /\n/", "TRANX"),
        ("EDIT\nADD\nTRANZ 2 /\n/", "TRANZ"),
        ("EDIT\nCOPY\nTRANX TRANY /\n/", "TRANY"),
        ("PERMXY\n12*1 /", "PERMXY .* full tensor"),
        ("GDFILE\n'a.EGRID' /", "GDFILE .* binary"),
        ("RUNSPEC\nDUALPORO", "dual porosity"),
        ("COPYBOX\nPERMX 6*1 6*2 /\n/", "'COPYBOX' is not a supported keyword"),
        ("MULTFLT\nF1 0.1 /\n/", "no FAULTS before it defines 'F1'"),
        ("MULTIPLY\nPREMX 2 /\n/", "'PREMX' is not an array"),
        ("MULTIREG\nPERMX 2 2 /\n/", "MULTIREG uses MULTNUM, which is 1 in all cells"),
        ("OPERATE\nPERMX 6* SQUARE PERMX /\n/", "formula 'SQUARE'"),
        ("COPY\nPORO PERMY /\n/", "COPY uses PORO"),
        ("MULTIPLY\nPERMY 2 /\n/", "MULTIPLY uses PERMY"),
        ("MULTIPLY\nPERMX /\n/", "a number is needed"),
        ("MULTIPLY\nPERMX 2 /\n", "MULTIPLY.*truncated"),
        ("PERMY\n12*1 /", "PERMZ has no value"),
        ("PERMY\n1 2 3", "line 6: .*PERMY.*truncated"),
        ("PERMY\n11*1 /", "PERMY has 11 values"),
        ("PERMY\n99999999999999999999*1 /", r"PERMY has 1e\+20 values"),
        ("PERMY\n12* /", r"PERMY has no value in cell \(1, 1, 1\) and 11 more"),
        ("PERMY\n12*1,5 /", "line 7: .* write decimals with a point"),
        ("PERMY\n6*1 -- a\n-- b\n2*3*1 /", r"line 9: '2\*3\*1'"),
        ("PERMY\n0*1 12*1 /", r"'0\*1'"),
        ("PERMY\n11*1 1e999 /", "'1e999'"),
        ("PERMX\n7*1 nan 4*1 /", r"PERMX is not a finite number in the active cell \(2, 1, 2\)"),
        ("MULTX\n-1 11*1 /", r"MULTX is negative .* cell \(1, 1, 1\)"),
        ("ACTNUM\n12*0 /", "no cell is active"),
        ("13 14 /", "'13' stands where a keyword should"),
        ("BOX\n1 3 1 1 1 1 /", "does not fit"),
        ("DX\n6*1 6*2 /\nDY\n12*1 /\nDZ\n12*1 /", "DX is smaller .* face to face"),
        ("DX\n12*1 /", "DY is missing"),
        ("TOPS\n3*1 3*2 /", "DX is missing"),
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


def test_units_of_a_grid_file_and_default_regions(tmp_path):
    path = tmp_path / "a.grdecl"
    grid = "DIMENS\n2 2 2 /\nDX\n8*10 /\nDY\n8*10 /\nDZ\n8*10 /\nPERMX\n8*5 /\n"
    path.write_text(f"GRIDUNIT\nFEET /\n{grid}MULTIREG\nPERMX 2 1 /\n/\n")
    field = read_field(path)
    assert np.ravel(field.bounds).tolist() == [0, 20] * 3  # no deck, so its own unit
    assert (field.values == 10).all()
    path.write_text(f"METRIC\nGRIDUNIT\nFEET /\n{grid}")
    assert np.ravel(read_field(path).bounds) == pytest.approx([0, 6.096] * 3)
    for head, cause in (("GRIDUNIT\nKM", "GRIDUNIT is KM"), ("FIELD\nFILEUNIT\nLAB", "is LAB")):
        path.write_text(f"{head} /\n{grid}")
        with pytest.raises(ValueError, match=cause):
            read_field(path)
