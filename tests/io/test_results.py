"""Results as VTK's own reader sees them."""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from dolfinx import fem, mesh
from support.builders import unit_box

from dolfinx_slgfem.io.results import staged, write_results

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi


def function(domain, element, formula):
    u = fem.Function(fem.functionspace(domain, element))
    u.interpolate(formula)
    return u


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_vtk_reads_cells_and_values(common_path, cell_type, n):
    d = 3 if "hedron" in cell_type else 2
    box = unit_box(cell_type, n)
    box.geometry.x[:, 0] *= -2
    name = 'µ <"&/>'
    functions = {
        name: function(box, ("P", 1), lambda x: x[0] + 3 * x[1]),
        "k": function(box, ("DG", 0, (d,)), lambda x: x[:d]),
    }
    write_results(common_path / "new" / "a.vtu", functions)
    grid = pyvista.read(common_path / "new" / "a.vtu")
    sizes = grid.compute_cell_sizes()["Area" if d == 2 else "Volume"]
    assert grid.n_cells == box.topology.index_map(d).size_global
    assert np.allclose(sizes, 2 / grid.n_cells)
    assert np.allclose(grid[name], grid.points @ [1, 3, 0])
    assert np.allclose(grid["k"], grid.cell_centers().points[:, :d])


def test_old_results_outlive_a_failure(common_path):
    box, path = mesh.create_unit_square(COMM, 3, 3), common_path / "a.vtu"
    write_results(path, {"u": function(box, ("P", 1), lambda x: x[0])})
    old = path.read_bytes()
    with pytest.raises(ValueError, match="degree 1 or 0"), staged(common_path, COMM) as stage:
        write_results(stage / "a.vtu", {"u": function(box, ("P", 1), lambda x: x[1])})
        write_results(stage / "b.vtu", {"u": function(box, ("P", 2), lambda x: x[1])})
    COMM.Barrier()
    assert list(common_path.iterdir()) == [path]
    assert path.read_bytes() == old
