"""A mesh with fewer cells than ranks is made on every build of DOLFINx."""

import meshio
import numpy as np
import pytest
from support.builders import WORLD

import dolfinx_slgfem as slg

pytestmark = pytest.mark.mpi


def test_a_field_on_one_coarse_cell():
    field = slg.GridField(np.ones((4, 4)), [(0, 1), (0, 1)])
    grids = slg.TwoLevelMesh.from_field(field, subdivisions=4)
    assert grids.coarse.topology.index_map(2).size_global == 1
    assert grids.fine.topology.index_map(2).size_global == 16


def test_a_file_of_one_cell(common_path):
    path = common_path / "one.vtu"
    if WORLD.rank == 0:
        corners = [[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]
        meshio.write_points_cells(path, corners, [("triangle", [[0, 1, 2]])])
    WORLD.barrier()
    assert slg.read_mesh(path).mesh.topology.index_map(2).size_global == 1
