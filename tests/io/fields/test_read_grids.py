"""Texts that are more than a table: points, numbered rows, wrapped rows, GSLIB and rasters."""

import numpy as np
import pytest
from support.sample_files import GSLIB, LISTED, POINTS, RASTER, VALUES, points

from dolfinx_slgfem import read_field

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "k.txt").write_text(text)
        return read_field(tmp_path / "k.txt", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        POINTS,
        POINTS.replace("x,y,k", "# X [m], Y [m], K (mD)"),
        POINTS.replace("x,y,k\n", ""),
        POINTS.replace("x,y,k", "east,north,k"),
        POINTS.replace(",", ";").replace(".", ","),
        "% k y x z\n" + points(lambda i, j, v: f"{v} {21 + 2 * j} {10.5 + i + 1e-12 * j} 7"),
        ",x,y,k\n" + points(lambda i, j, v: f"{3 * i + j},{10.5 + i},{21 + 2 * j},{v}"),
        POINTS.replace("x,y,k", "wells\n3\nXlocation\nYlocation\nk").replace(",", " "),
        GSLIB,
        GSLIB.replace("Realizations", ""),
        GSLIB.replace(".", ","),
    ],
    ids=range(11),
)
def test_coordinates_give_the_grid(read, text):
    field = read(text)
    assert np.array_equal(field.values, VALUES)
    assert np.allclose(field.bounds, [(10, 14), (20, 26)])


@pytest.mark.parametrize(
    "text",
    [
        "i,j,k\n" + points(lambda i, j, v: f"{i + 1},{j + 1},{v}"),
        "row col k\n" + points(lambda i, j, v: f"{3 - j} {i + 1} {v}"),
        "4 3 1\n1\nperm\n" + LISTED,
        "grid (4x3x1)\n1\nperm\n" + LISTED,
    ],
    ids=range(4),
)
def test_indices_give_the_grid(read, text):
    field = read(text)
    assert np.array_equal(field.values, VALUES)
    assert field.bounds == ((0, 4), (0, 3))


def test_points_in_3d_with_rounded_coordinates(read):
    values = np.random.default_rng(0).random((70, 2, 3))
    field = read(points(lambda i, j, k, v: f"{(i + 0.5) / 70:.3f} {j} {k} {v}", values))
    assert np.array_equal(field.values, values)
    assert np.allclose(field.bounds[0], (0, 1), atol=1e-3)


def test_missing_points_are_masked(read):
    with pytest.warns(UserWarning, match="leaves out 1 of 4 x 3"):
        values = read(POINTS.rpartition("\n")[0]).values
    assert values.count() == 11
    assert (values == VALUES).all()


def test_several_columns(read):
    rows = points(lambda i, j, v: f"{i} {j} {v} {2 * v}")
    assert np.array_equal(read("x y kx ky\n" + rows).values, VALUES[..., None] * [1, 2])
    assert np.array_equal(read("x y phi k\n" + rows, array="K").values, 2 * VALUES)
    assert np.array_equal(read(rows, array="4").values, 2 * VALUES)
    pairs = "".join(f"0.2,{line}\n" for line in LISTED.split())
    assert np.array_equal(read("t\n2\nphi\nk\n" + pairs, array="k", shape=(4, 3)).values, VALUES)
    assert np.array_equal(read("phi,k\n" + pairs, array="k", shape=(4, 3)).values, VALUES)
    assert np.array_equal(read(GSLIB + "1\n" * 12, array="permx 1").values, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        '"","V1","V2"\n"1",5.5,6\n"2",8,9\n',
        '"V1" "V2"\n"1" 5.5 6\n"2" 8 9\n',
        "Row;a;b\n1;5,5;6\n2;8;9\n",
        "a,b,index\nmD,mD,-\n5.5,6,1\n8,9,2\n",
        ",0,1\n0,5.5,6\n1,8,9\n",
    ],
)
def test_the_numbers_of_the_rows_are_no_values(read, text):
    assert read(text).values.tolist() == [[8, 5.5], [9, 6]]
    assert read(text, shape=(2, 2)).values.tolist() == [[8, 5.5], [9, 6]]


def test_a_numbered_list_is_no_tensor(read):
    rows = "".join(f"{k},{line}\n" for k, line in enumerate(LISTED.split()))
    with pytest.warns(UserWarning, match="heading with 'index'"):
        read(rows, shape=(4, 3))
    assert np.array_equal(read("index,k\n" + rows, shape=(4, 3)).values, VALUES)


@pytest.mark.parametrize(
    ("text", "shapes"),
    [
        ("1 .5 .6\n2 .7 .2\n3 .1 .9", ([2, 3], [3, 3])),
        ("0 0 5\n1 0 6\n0 1 7\n1 1 9", ([2, 2], [3, 4])),
        ("0 1 2\n.5 .7 .2\n.3 .1 .9", ([3, 3],)),
    ],
)
def test_shape_settles_what_is_in_doubt(read, text, shapes):
    with pytest.warns(UserWarning, match="give shape") as caught:
        assert list(read(text).values.shape) == shapes[-1]
    for shape in shapes:
        assert str(shape) in str(caught[0].message)
        assert list(read(text, shape=shape).values.shape) == shape


@pytest.mark.parametrize("width", [2, 3])
def test_wrapped_rows_from_the_top(read, width):
    lines = [row[k : k + width] for row in VALUES.T[::-1] for k in range(0, 4, width)]
    text = "\n".join(" ".join(map(str, line)) for line in lines)
    with pytest.warns(UserWarning, match="wrapped.*top_first"):
        read(text, shape=(4, 3))
    assert np.array_equal(read(text, shape=(4, 3), top_first=True).values, VALUES)
    assert np.array_equal(read(text, shape=(4, 3), top_first=False).values, VALUES[:, ::-1])


@pytest.mark.parametrize("comment", ["# x and y", "% n x m", "# no units here"])
def test_a_remark_is_no_heading(read, comment):
    assert read(f"{comment}\n1 2 3\n2 1 1").values.tolist() == [[2, 1], [1, 2], [1, 3]]


def test_a_table_from_the_bottom(read):
    assert read("1 2\n3 4", top_first=False).values.tolist() == [[1, 3], [2, 4]]
    assert read("1 2\n3 4", top_first=True).values.tolist() == [[3, 1], [4, 2]]


@pytest.mark.parametrize(
    "text",
    [
        RASTER,
        RASTER.upper().replace(" ", "\t"),
        RASTER.replace("corner 10", "center 11").replace("cellsize 2", "dx 2,0\ndy 2"),
        RASTER.replace("-1\n", "nan\n").replace("\n4", " 4"),
        RASTER.replace("NODATA_value -1\n", "").replace("-1", "-9999"),
        RASTER.replace("value -1", "value -3.4028234663853e+38").replace("-1", "-3.402823e+38"),
        "north: 24\nsouth: 20\neast: 16\nwest: 10\nrows: 2\ncols: 3\n1 2 *\n4 5 6\n",
    ],
    ids=range(7),
)
def test_rasters(read, text):
    field = read(text)
    assert field.values.tolist() == [[4, 1], [5, 2], [6, None]]
    assert field.bounds == ((10, 16), (20, 24))
    assert read(text, phases={(1, 2): 0, (3, 9): 7}).values.tolist() == [[7, 0], [7, 0], [7, None]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POINTS + "\n10.5,21,3", "each listed once"),
        (POINTS.replace("13.5,2", "13.8,2"), "evenly spaced"),
        ("x y a b\n" + points(lambda i, j, v: f"{i} {j} {v} 1"), "a, b: choose one with array"),
        ("x y\n0 0\n1 0\n0 1\n1 1", "no column for their values"),
        (GSLIB[:-6], "11 rows.*truncated"),
        (GSLIB + LISTED, "PERMX 1, PERMX 2: choose"),
        ("title\n1\nk\n" + LISTED, "give shape"),
        ("900000 900000 900000\n1\nk\n" + LISTED, "truncated"),
        (RASTER[:-3], "5 values.*truncated"),
        (RASTER.replace("5", "S"), "line 8, value 2"),
        (RASTER.replace("cellsize 2\n", ""), "no cellsize"),
    ],
    ids=range(11),
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


GRASS = "north: 24\nsouth: 20\neast: 16\nwest: 10\nrows: 2\ncols: 3\n"


@pytest.mark.parametrize(
    "text",
    [
        GRASS + "multiplier: 0.5\n2 4 *\n8 10 12\n",
        GRASS + "null: -1\ntype: float\nmultiplier: 2.\n.5 1 -1\n2 2.5 3\n",
        "multiplier: 0.5\n" + GRASS + "null: none\n2 4 none\n8 10 12\n",
    ],
    ids=range(3),
)
def test_the_multiplier_of_grass(read, text):
    assert read(text).values.tolist() == [[4, 1], [5, 2], [6, None]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GRASS + "top: 5\nbottom: 0\nlevels: 1\n1 2 3\n4 5 6\n", "'top: 5', which is not applied"),
        (RASTER.replace("cellsize", "rotation 30\ncellsize"), "'rotation 30'"),
        (GRASS.replace("24", "24:30N") + "1 2 3\n4 5 6\n", "degrees"),
        (GRASS + "type: int\nmultiplier: 0.5\n1 2 3\n4 5 6\n", "type is int"),
        (GSLIB.replace("1 2 1 1\n", "1 2 1 1 30\n"), "8 numbers follow"),
    ],
    ids=range(5),
)
def test_entries_of_a_header_that_are_not_applied(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize("mark", ["-999", "-999.0000", "-9966699", "-1e21"])
def test_the_missing_values_of_gslib(read, mark):
    assert read(f"2 2 1\n1\nk\n1\n{mark}\n3\n-4\n").values.tolist() == [[1, 3], [None, -4]]


def test_a_likely_mark_in_gslib_is_a_value_with_a_warning(read):
    with pytest.warns(UserWarning, match="-99 is read as a value"):
        read("2 2 1\n1\nk\n1\n-99\n3\n-4\n")
    assert read("2 2 1\n1\nk\n-97\n-99\n-80\n-4\n").values.min() == -99
