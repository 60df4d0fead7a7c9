"""Cases on georeferenced files, against the exact fluxes through two layers with a source."""

from mpi4py import MPI

import numpy as np
import pytest
import tifffile
from support.netcdf_files import write_classic, write_netcdf4

from dolfinx_slgfem.runtime.parallel import on_root

pytestmark = pytest.mark.mpi

CASE = """
[coefficient]
file = "map"
[[boundary]]
where = "ymin"
dirichlet = 1
[[boundary]]
where = "ymax"
dirichlet = 0
[[source]]
value = 0.001
[output]
picture = false
"""
ROWS = np.repeat([100, 10], 48).reshape(12, 8).astype("f4")
# Per length, the flux q(y) = q(0) + y / 1000 has the integral 1 of q / k over the 300 m.
SOUTH = -(1 - (150**2 / 10 + (300**2 - 150**2) / 100) / 2000) / (150 / 10 + 150 / 100)
NORTH = 0.3 - SOUTH


def with_gap(mark):
    return np.where(np.arange(8) < 2, np.float32(mark), ROWS)


def write_matrix(path, cosine=1.0, sine=0.0):
    matrix = np.eye(4)
    matrix[:2, :2] = 25 * np.array([[cosine, sine], [sine, -cosine]])
    matrix[:2, 3] = 5e5, 5.4e6
    tifffile.imwrite(path, ROWS, extratags=[(34264, "d", 16, matrix.ravel())])


def write_rounded_mark(path):
    tags = [(33550, "d", 3, (25, 25, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 5.4e6, 0))]
    tags.append((42113, "s", 0, "-3.39999999999999996e+38"))
    tifffile.imwrite(path, with_gap(np.finfo("f4").min), extratags=tags)


def variables(mark, **attributes):
    return {
        "T": ("y x", with_gap(mark), attributes),
        "x": ("x", 5e5 + 25 * np.arange(8.0), {}),
        "y": ("y", 5.4e6 - 25 * np.arange(12.0), {}),
    }


WRITERS = {
    "matrix": (write_matrix, 200),
    "turned": (lambda path: write_matrix(path, 0.96, 0.28), 200),
    "rounded mark": (write_rounded_mark, 150),
    "NetCDF-4": (lambda path: write_netcdf4(path, variables(-9999, _FillValue=-9999.0)), 150),
    "default fill": (lambda path: write_classic(path, variables(9.96921e36)), 150),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_fluxes_through_a_map(solve, common_path, name):
    write, width = WRITERS[name]
    on_root(MPI.COMM_WORLD, lambda: write(common_path / "map"))
    fluxes = solve(CASE)["solutions"]["u"]["fluxes"]
    assert [fluxes["ymin"], fluxes["ymax"]] == pytest.approx([width * SOUTH, width * NORTH])
