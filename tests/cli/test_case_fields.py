"""The keys of a case file that go with a data file."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import tifffile

from dolfinx_slgfem.cli.case import inputs
from dolfinx_slgfem.cli.case.grids import make_grids
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.runtime.parallel import on_root

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COMM = MPI.COMM_WORLD
BOX = "size = [4, 2]\ncells = [2, 1]"
VALUES = np.arange(8, dtype=np.uint8).reshape(4, 2)


@pytest.fixture
def load(common_path):
    """The table with these keys, and its data on the mesh."""

    def write(text):
        (common_path / "a.toml").write_text(text)
        np.save(common_path / "a.npy", VALUES)
        np.save(common_path / "turned.npy", np.ones((6, 12)))
        tifffile.imwrite(common_path / "a.tif", VALUES.T, resolution=(1, 3))
        (common_path / "a.raw").write_bytes(VALUES.astype("<f4").tobytes(order="F"))
        header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\n"
        (common_path / "a.asc").write_text(header + "100 -9999")
        nodes = [(x, y, 0.0) for y in (0, 2) for x in (0, 2, 4)]
        cells = [[0, 1, 4, 3], [1, 2, 5, 4]]
        arrays = {"k": [[2.0, 3.0]], "phi": [[0.1, 0.2]]}
        meshio.Mesh(nodes, {"quad": cells}, cell_data=arrays).write(common_path / "a.vtu")

    def load(keys, mesh=BOX):
        text = f"[mesh]\n{mesh}\nsubdivisions = 2\n[[source]]\nvalue = 1\n[coefficient]\n{keys}"
        on_root(COMM, lambda: write(text))
        case = read_case(common_path / "a.toml")
        return case.coefficient, inputs.make_data(case.coefficient, make_grids(case.mesh, COMM))

    return load


@pytest.mark.mpi
def test_an_expression_of_the_values(load):
    assert np.allclose(
        load('file = "a.npy"\nexpression = "exp(value)"')[1].values, np.exp(VALUES / 1)
    )
    field = load('expression = ["1 + value", 2]\nfile = "a.npy"')[1]
    assert np.array_equal(field.values, np.dstack([1 + VALUES, np.full((4, 2), 2)]))
    field = load('file = "a.asc"\nexpression = "log10(value)"')[1]
    assert field.values.tolist() == [[2], [None]]
    with pytest.raises(ValueError, match=r"a\.npy: .*not finite for the value 0"):
        load('file = "a.npy"\nexpression = "1 / value"')


def test_the_arguments_of_read_field_are_keys(load):
    keys = 'shape = [4, 2]\ndtype = "float32"\ntop_first = true\ncrop = [[1, 3], [0, 2]]'
    field = load(f'file = "a.raw"\n{keys}\nvoxel_size = [2, 1]')[1]
    assert np.array_equal(field.values, VALUES[1:3, ::-1])
    assert field.bounds == ((0, 4), (0, 2))


def test_shares_come_with_the_one_reading(load, common_path):
    table, field = load('file = "a.npy"\nphases = { "0-1" = 0, 2-6 = 5, 7 = 1, 9 = 1 }')
    assert field.values.ravel().tolist() == [0, 0, 5, 5, 5, 5, 5, 1]
    (common_path / "a.npy").unlink()
    assert inputs.table_field(table, COMM).field.values.shape == (4, 2)
    assert inputs.phase_shares(table) == {"0-1": 0.25, "2-6": 0.625, "7": 0.125, "9": 0}


@pytest.mark.parametrize("name", ["turned.npy", "a.tif"])
def test_a_field_that_the_mesh_distorts(load, name):
    with pytest.warns(UserWarning, match=f"{name} has .* mesh of 4 : 2: give bounds"):
        load(f'file = "{name}"')
    assert load(f'file = "{name}"\nbounds = [[0, 4], [0, 2]]')[1].bounds == ((0, 4), (0, 2))


@pytest.mark.mpi
@pytest.mark.parametrize("keys", ['expression = "value^2"', "phases = { 2 = 4, 3 = 9 }"])
def test_a_cell_array_of_the_mesh(load, keys):
    function = load(f'file = "a.vtu"\narray = "k"\n{keys}', 'file = "a.vtu"')[1]
    x = function.function_space.tabulate_dof_coordinates()[:, 0]
    assert np.array_equal(function.x.array, np.where(x < 2, 4, 9))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('file = "a.npy"\nexpression = "exp(x)"', "must use the file's value"),
        ('expression = "exp(value)"', "unknown name value"),
        ('file = "a.npy"\nexpression = ["value"]', "needs 2 entries"),
        ('file = "a.npy"\nphases = { "9-1" = 1 }', "line 9: .*rising range"),
        ('file = "a.npy"\nphases = { 0.5 = 1 }', "needs quotes"),
        ('file = "a.npy"\nvoxel_size = -1', "positive length"),
        ('file = "a.vtu"\narray = "k"\nlayer = 1', "layer is for a field on a grid"),
        ("value = 1\ntop_first = true", "top_first goes with file"),
    ],
)
def test_refusals(load, keys, message):
    with pytest.raises(ValueError, match=message):
        load(keys)
