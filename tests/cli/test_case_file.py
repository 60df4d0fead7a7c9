"""The case file reads alike however it was saved, and its faults are placed and named."""

from pathlib import Path

from mpi4py import MPI

import pytest
from support.sample_files import CASE

from dolfinx_slgfem.cli.case.model import make_problem
from dolfinx_slgfem.cli.case.schema import read_case


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.toml").write_bytes(text.encode(encoding))
        return read_case(tmp_path / "a.toml")

    return read


def test_one_legacy_byte_leaves_the_rest_in_utf_8(read, tmp_path):
    (tmp_path / "a.toml").write_bytes(b"# \xb5m\n" + CASE.encode())
    assert read_case(tmp_path / "a.toml") == read(CASE)


def test_values_and_paths(read, tmp_path):
    case = read(CASE)
    assert case.coefficient.file == tmp_path / "data" / "k.png"
    assert case.coefficient.phases == {0: 1e-13, 255: [2, 3.5]}
    assert [table.where for table in case.boundary] == ["entrée", 3]
    assert case.output.directory == tmp_path / "a_results"
    assert read(CASE + "[output]\ndirectory = '~/out'").output.directory == Path.home() / "out"


def test_the_names_of_tags_may_have_any_letter_case(read):
    text = f"""
        mesh = {{ file = '{Path(__file__).parents[2]}/meshes/bracket.msh', subdivisions = 2 }}
        coefficient.tags = {{ FOOT = 1, Upright = 7 }}
        boundary = [{{ where = "Top", dirichlet = 1 }}]
    """
    assert set(make_problem(read(text), MPI.COMM_WORLD).coefficient.x.array) == {1, 7}
    with pytest.raises(ValueError, match="'foot' twice"):
        make_problem(read(text.replace("Upright", "Foot")), MPI.COMM_WORLD)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_as_windows_saves_it(read, encoding):
    text = CASE.replace('"data/k.png"', r"'data\k.png'").replace("[[source]]", "[source]")
    assert read(text.replace(" = ", "\u00a0= ").replace("\n", "\r\n"), encoding) == read(CASE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "subdivisions",
            "subdivison",
            "line 5: [mesh]: unknown key 'subdivison': did you mean 'subdivisions'?",
        ),
        ("[method]", "[Method]", "line 23: unknown key 'Method': did you mean 'method'?"),
        (
            "alpha",
            "alfa",
            "line 17: [[boundary]] 2 robin: unknown key 'alfa': did you mean 'alpha'?",
        ),
        (
            "rate = 1",
            "rate = 1\ntolerance = 0.1",
            "line 22: [[source]] 1: unknown key 'tolerance': it belongs in [method]",
        ),
        ("[[boundary]]", "[boundary]", "start each with [[boundary]], in double brackets"),
        ("[[boundary]]\nwhere = 3", "[boundary]\nwhere = 3", "line 15: '[boundary]' is not valid"),
        ('[[boundary]]\nwhere = "', '[boundary]\nwhere = "', "start each with [[boundary]]"),
        ("[[boundary]]", "[Boundary]", "did you mean [[boundary]]"),
        ("[[boundary]]\nwhere = 3", "where = 3", "given twice in its table"),
        ("[method]", "[mesh]", "there is only one [mesh]"),
        ("[method]", "[[method]]", "line 23: [method]: there is only one such table"),
        ("num_modes", "quux", "the keys here are oversampling, num_modes"),
        ("subdivisions = 4", "", "line 2: [mesh]: the key subdivisions is missing"),
        ("= 4\n", "= 4.5\n", "line 5: [mesh] subdivisions: should be a valid integer, not 4.5"),
        ("= 4\n", "= true\n", "not True"),
        ("= 4\n", "= 1\n", "greater than or equal to 2"),
        ("[4, 2]", "[4, 2, 2]", "size has 2 entries"),
        ("[2, 1]", "[2, -1]", "size must be positive"),
        ("rate = 1", "rate = nan", "[[source]] 1 rate: needs a finite number"),
        (
            "rate = 1",
            "rate = 1,5",
            "line 21: 'rate = 1,5' is not valid TOML: write decimals with a point",
        ),
        ("rate = 1", "rate = 1D-3", "exponents with e"),
        ("rate = 1", "", "point needs a rate"),
        ("point = [0.5, 0.5]", "value = 1", "rate goes with point or line, not with value"),
        ("where = 3", "where = 3\nneumann = 0", "line 15: [[boundary]] 2: needs exactly one of"),
        ('"1 - y"', '"9**9**9"', "line 13: [[boundary]] 1 dirichlet: the expression"),
        ('"1 - y"', "1 - y", "need quotes"),
        ('"1 - y"', "“1 - y”", "straight quotes"),
        ("data/k", r"data\k", "write paths with /"),
        ("data/k", r"data\n", "backslash"),
        ("255 =", "white =", "grey value"),
        ("255 =", "0.5 =", "line 9"),
        ("255 =", "00 =", "given twice"),
        ("[2, 3.5]", "[[1, 2], [3]]", "a tensor's diagonal or its rows"),
        ("num_modes = 10\n", "num_modes = [", "truncated"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_placed_and_named(read, old, new, message):
    with pytest.raises(ValueError, match=r"a\.toml: ") as caught:
        read(CASE.replace(old, new))
    assert message in str(caught.value)
