"""Damaged input gives a result or a message, and any spelling of a table gives its values."""

import contextlib
import random

import numpy as np
import pytest
from support.mesh_files import GMSH
from support.mutants import mutants
from support.sample_files import CASE, DECK, GSLIB, LISTED_VOXELS, NRRD, POINTS, RASTER

from dolfinx_slgfem import read_field, read_mesh
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.cli.case.tables.expression import Expression

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("name", "text", "reader"),
    [
        ("a.csv", 'title\n"1,5";2;3D0\n\n4;5,25;6\n', read_field),
        ("a.txt", "1.5 2 3\n4 5e-3 6\n", lambda path: read_field(path, shape=(3, 2))),
        ("a.DATA", DECK, read_field),
        ("a.xyz", POINTS, read_field),
        ("a.csv", ",0,1\n0,5.5,6\n1,8,9\n2,3,4\n", read_field),
        ("a.gslib", GSLIB, read_field),
        ("a.asc", RASTER, read_field),
        ("a.nrrd", f"{NRRD}spacings: 1 2 3\nencoding: text\n\n{LISTED_VOXELS}", read_field),
        ("a.nrrd", f"{NRRD}space origin: (1,2,3)\nencoding: raw\n\n{'ab' * 24}", read_field),
        ("a.msh", GMSH, read_mesh),
        ("a.toml", CASE, read_case),
    ],
    ids=[
        "table",
        "list",
        "deck",
        "points",
        "index",
        "gslib",
        "raster",
        "nrrd",
        "raw nrrd",
        "gmsh",
        "case",
    ],
)
def test_damaged_files_are_read_or_named(tmp_path, name, text, reader):
    refused = 0
    for mutant in mutants(text, 500):
        (tmp_path / name).write_text(mutant)
        try:
            reader(tmp_path / name)
        except (ValueError, FileNotFoundError) as error:
            assert name in str(error), mutant
            refused += 1
    assert 0 < refused < 500


def test_damaged_expressions_are_finite_or_refused():
    x = np.random.default_rng(0).random((3, 4))
    for mutant in mutants(
        "max(x, -y)**2 / (1 + sin(pi*z)) if 0 < x <= 1 and not y else 1e-3", 2000
    ):
        with contextlib.suppress(ValueError):
            assert np.isfinite(Expression(mutant)(x)).all()


def test_any_spelling_of_a_table_gives_its_values(tmp_path):
    rng = random.Random(0)
    path = tmp_path / "a.csv"
    for _ in range(500):
        separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", " .", " ,"])
        style = rng.choice(["{:.4f}", "{:.6E}", "{:+.2e}", '"{:.5f}"'])
        columns = rng.randint(3, 7)
        rows = rng.randint(2, 5)
        cells = [
            [style.format(10 ** rng.uniform(-3, 5)) for _ in range(columns)] for _ in range(rows)
        ]
        expected = np.array([[float(cell.strip('"')) for cell in row] for row in cells])[::-1].T
        lines = [
            separator.join(row).replace(".", mark).replace("E", rng.choice("ED")) for row in cells
        ]
        lines.insert(rng.randrange(rows), rng.choice(["", separator * columns, "# note"]))
        lines.insert(0, rng.choice(["", "Perméabilité of layer 3, in mD"]))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        path.write_bytes(rng.choice(["\n", "\r\n"]).join(lines).encode(encoding))
        assert np.array_equal(read_field(path).values, expected), lines
