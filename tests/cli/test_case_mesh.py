"""Cases whose mesh comes from the coefficient, and the options of a mesh file."""

import meshio
import numpy as np
import pytest
from support.builders import WORLD

from dolfinx_slgfem.cli.case import inputs
from dolfinx_slgfem.cli.case.model import make_problem
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.cli.main import main
from dolfinx_slgfem.cli.study.case import _refined
from dolfinx_slgfem.cli.study.table import load_results

DROP = "boundary = [{ where = 'xmin', dirichlet = 1 }, { where = 'xmax', dirichlet = 0 }]"


def write(folder, mesh, coefficient="file = 'k.npy'", rest=DROP):
    values = np.ones((23, 11))
    values[7] = 0.01
    np.save(folder / "k.npy", values)
    (folder / "case.toml").write_text(f"{mesh}\ncoefficient = {{ {coefficient} }}\n{rest}")
    return folder / "case.toml"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("mesh", "cells"),
    [("", 24 * 12), ("mesh.subdivisions = [5, 11]", 25 * 11), ("mesh.refine = 2", 48 * 22)],
)
def test_the_mesh_comes_from_the_coefficient_which_is_read_once(tmp_path, monkeypatch, mesh, cells):
    calls, load = [], inputs.load_field
    monkeypatch.setattr(inputs, "load_field", lambda *a, **k: calls.append(a) or load(*a, **k))
    problem = make_problem(read_case(write(tmp_path, mesh)), WORLD)
    assert problem.flux(problem.solve_fine(0), "xmax") == pytest.approx(11 / 122)
    assert problem.grids.fine.topology.index_map(2).size_global == cells
    assert len(calls) == 1


def test_a_study_keeps_the_fine_mesh_of_a_field(tmp_path):
    path = write(tmp_path, "mesh.subdivisions = 8", rest="source.value = 1")
    x = [_refined(read_case(path), s, WORLD).fine.geometry.x for s in (8, 2)]
    assert np.array_equal(*(np.unique(each.round(9), axis=0) for each in x))
    assert not main(["study", str(path), "--refine", "1", "2"])
    results = load_results(next(tmp_path.rglob("*.csv")))
    assert {point.subdivisions for point, result in results.items() if result.error < 0.01} == {
        4,
        8,
    }


def test_a_file_is_scaled_keeps_its_curves_and_takes_facets_from_another(tmp_path):
    x = np.array([[0, 0], [1e3, 0], [0, 1e3], [500, 0], [700, 700], [0, 500]])
    meshio.write(tmp_path / "m.xdmf", meshio.Mesh(x, {"triangle6": [range(6)]}))
    tags = {"a": [np.array([11, 12])], "b": [np.array([1, 2])]}
    meshio.write(tmp_path / "mf.xdmf", meshio.Mesh(x, {"line": [[0, 1], [1, 2]]}, cell_data=tags))
    mesh = (
        "mesh = { file = 'm.xdmf', facets = 'mf.xdmf', facet_tags = 'a', scale = 1e-3, "
        "curved = true, subdivisions = 40 }"
    )
    path = write(tmp_path, mesh, "value = 1", "boundary = { where = 12, dirichlet = 0 }")
    problem = make_problem(read_case(path), WORLD)
    # The area of the triangle, and of a parabola's segment on its long side.
    assert problem.flux(problem.solve_fine(1), 12, 1) == pytest.approx(0.5 + 0.8 / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("mesh", "coefficient", "message"),
    [
        ("", "value = 1", r"\[mesh\] needs a file or a size"),
        ("mesh.cells = [2, 2]", "file = 'k.npy'", "needs exactly one of file, size"),
        ("mesh = { file = 'a.msh', refine = 2 }", "value = 1", "refine is for a mesh made from"),
        ("mesh = { size = [1, 1], scale = 2 }", "value = 1", "scale goes with file"),
        ("mesh.subdivisions = [2, 2, 2]", "file = 'k.npy'", "3 counts, and the mesh is 2D"),
        ("mesh.subdivisions = [2, 0.5]", "file = 'k.npy'", r"line 1: \[mesh\] subdivisions: each"),
    ],
)
def test_faults_are_named(tmp_path, mesh, coefficient, message):
    with pytest.raises(ValueError, match=message):
        make_problem(read_case(write(tmp_path, mesh, coefficient)), WORLD)
