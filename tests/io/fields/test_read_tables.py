"""Text tables read alike however they were saved, and what is ambiguous is refused."""

import gzip

import numpy as np
import pytest

from dolfinx_slgfem import read_field

TABLE = "1.5,20.25,300\n0.004,5,6e-13\n"
GZIPPED = gzip.compress(TABLE.encode(), mtime=0)  # The bytes name tests, so they hold no time.
VALUES = np.array([[0.004, 1.5], [5, 20.25], [6e-13, 300]])  # the first row is the largest y


@pytest.fixture
def read(tmp_path):
    def read(contents, name="k.csv", **options):
        (tmp_path / name).write_bytes(
            contents if isinstance(contents, bytes) else contents.encode()
        )
        return read_field(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    field = read(("Perméabilité in µm²\n" + TABLE).replace("\n", newline).encode(encoding))
    assert np.array_equal(field.values, VALUES)
    assert field.bounds == ((0, 3), (0, 2))


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", " "),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        TABLE.replace(",", ";"),
        TABLE.replace(",", "|"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace("e-", "D-"),
        TABLE.replace("e-", "e\u2212"),
        TABLE.replace(",", "\u00a0,"),
        TABLE.rstrip() + "\x1a",
        '"1,5","20,25","300"\n"0,004","5","6E-13"',
        "sep=;\nLayer 3 of the model;;\n;;\n1,5;20,25;300\n;;\n\n0,004;5;6e-13\n;;\n",
        ",1.5,20.25,300,,\n,0.004,5,6e-13,,\n",
        "# exported 1 2 3\nk1,k2,k3\n-,-,-\n1.5,20.25,300 # top\n% note\n+.004,5.,6e-13\n",
        GZIPPED,
    ],
)
def test_spellings(read, text):
    assert np.array_equal(read(text).values, VALUES)
    assert np.array_equal(read(text, shape=(3, 2)).values, VALUES)


def test_lists_run_with_x_fastest(read):
    expected = np.fromfunction(lambda i, j, k: 1 + i + 2 * j + 6 * k, (2, 3, 2))
    for text in ("\n".join(map(str, range(1, 13))), "1 2 3 4 5\n6 7 8 9 10\n11 12"):
        assert np.array_equal(read(text, shape=(2, 3, 2)).values, expected)
        assert np.array_equal(read(text, shape=(2, 3, 2), layer=2).values, expected[..., 1])
        # As a 2D field, the second block is ky.
        assert np.array_equal(read(text, shape=(2, 3)).values, expected)


def test_a_line_for_each_cell_is_a_tensor(read):
    field = read("kx ky\n1 10\n2 20\n3 30\n4 40", shape=(2, 2))
    assert field.values.tolist() == [[[1, 10], [3, 30]], [[2, 20], [4, 40]]]


def test_stacked_tables_are_pages(read):
    field = read("1 2\n3 4\n\n5 6\n7 8", shape=(2, 2, 2))
    assert field.values[0, :, :].tolist() == [[3, 7], [1, 5]]


def test_shape_tells_decimal_commas_from_two_columns(read):
    assert read("1,5\n2,5\n3\n4,25", shape=(2, 2)).values.tolist() == [[1.5, 3], [2.5, 4.25]]
    assert read("1,5\n2,6", shape=(2, 2)).values.tolist() == [[2, 1], [6, 5]]
    with pytest.warns(UserWarning, match="decimal comma"):
        assert read("1,5\n2,6").values.shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("", None, "empty"),
        ("only words", None, "no row of numbers"),
        ("1 2 3\n4 x 6", None, "line 2, value 2: 'x'"),
        ("1 2.O 3\n4 5 6\n7 8 9", None, "line 1, value 2: '2.O'"),
        ("1 2.O\n4 5\n7 8", None, "line 1: .* title or a mistyped row"),
        ("1.O 2.O 3\n4 5 6\n7 8 9", None, "line 1: .* title or a mistyped row"),
        ("nan nan nan\n4 5 6\n7 8 9", None, "line 1, value 1: 'nan'"),
        ("#N/A,2,3\n4,5,6\n7,8,9", None, "line 1, value 1: '#N/A'"),
        ("1,2,3\n#DIV/0!,5,6\n7,8,9", None, "line 2, value 1"),
        ("1 2 3\n4 1e999 6", None, "line 2, value 2"),
        ("1 2 3\n4 1_0 6", None, "line 2, value 2"),
        ("1\u00a0000 2\n4\u00a0000 5", None, "line 1"),
        ("1,2,3\n4,,6", None, "line 2, value 2: a value is missing"),
        ("1\t\t3\n\t5\t6", None, "line 1, value 2: a value is missing"),
        ("a,b,c\n1.5,2,\n4,5,", None, "line 2, value 3: a value is missing"),
        ("1 2 3\n\n4 5", None, "line 3 has 2 values.*truncated"),
        ("1,234\t5\n6\t7", None, "line 1, value 1: .* decimals or thousands"),
        ("1.234;5\n6,5;7", None, "line 2, value 1: .* ambiguous"),
        ("x,y,k\n0,0,1\n1,0,2", None, "list of points"),
        ("1\n2\n3\n4", None, "give shape"),
        ("1\n2\n3", (2, 2), "3 values.*truncated"),
        ("1 2 3\n4 5 6", (2, 3), "has shape 3 x 2, not 2 x 3"),
        ("1 2 3 4\n5 6 7 8\n1 2 3 4\n5 6 7 8", (4, 2), "has shape 4 x 4, not 4 x 2"),
        ("1 2 3 4 5 6\n" * 2000, None, "SPE10.*truncated"),
        (GZIPPED[:-9], None, "truncated"),
        (b"\x00\x01\x02\x03\x00\x00\x00", None, "binary"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_the_file_and_the_cause(read, text, shape, message):
    with pytest.raises(ValueError, match=r"k\.csv: .*" + message):
        read(text, shape=shape)


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (3,)},
        {"shape": (3, 0)},
        {"shape": 6},
        {"layer": 0},
        {"layer": 2},
        {"bounds": [0, 1]},
    ],
    ids=str,
)
def test_bad_arguments_are_named(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(TABLE, **options)


def test_a_missing_file_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"none\.csv"):
        read_field(tmp_path / "none.csv")


def test_a_gzipped_file_is_refused_before_it_is_all_unpacked(read, monkeypatch):
    monkeypatch.setattr("dolfinx_slgfem.runtime.memory.machine_memory", lambda: 10**8)
    with pytest.raises(ValueError, match="GB of memory"):
        read(gzip.compress(b"1 " * 2**20) * 1000)


def test_points_that_may_mark_thousands_get_a_warning(read, recwarn):
    assert read("1.500;2\n3;0.125").values.tolist() == [[3, 1.5], [0.125, 2]]
    assert read("1.500,2\n3,4").values.tolist() == [[3, 1.5], [4, 2]]
    assert not recwarn
    with pytest.warns(UserWarning, match=r"line 2, value 1: .*'3\.000' .* thousands"):
        assert read("1;2\n3.000;4").values.tolist() == [[3, 1], [4, 2]]


@pytest.mark.parametrize("separator", ",; \t")
@pytest.mark.parametrize("row", ["{r},{x},{y},{k}", "{x},{y},{r},{k}", "{x},{y},{k},{r}"])
def test_a_list_of_points_may_have_a_column_of_words(read, row, separator):
    lines = [row.format(x="x", y="y", k="perm", r="rock")]
    lines += [row.format(x=x, y=y, k=10 * x + y + 1, r="grès") for x, y in np.ndindex(3, 2)]
    text = "\n".join(lines).replace(",", separator)
    assert read(text).values.tolist() == [[1, 2], [11, 12], [21, 22]]
    place = row.split(",").index("{k}") + 1
    with pytest.raises(ValueError, match=f"line 5, value {place}: '12x'"):
        read(text.replace("12", "12x"))
    with pytest.raises(ValueError, match="'NaN' is not a finite number"):
        read(text.replace("grès", "NaN"))
