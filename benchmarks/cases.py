"""The problems that the benchmarks solve."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem, mesh
from scipy.spatial import Delaunay

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import random_coefficient

WORLD = MPI.COMM_WORLD
DROP = [slg.Dirichlet("ymin", 1.0), slg.Dirichlet("ymax", 0.0)]


def squares(cells: int, subdivisions: int) -> slg.TwoLevelMesh:
    coarse = mesh.create_unit_square(WORLD, cells, cells, mesh.CellType.quadrilateral)
    return slg.TwoLevelMesh(coarse, subdivisions)


def cubes(cells: int, subdivisions: int) -> slg.TwoLevelMesh:
    coarse = mesh.create_unit_cube(WORLD, cells, cells, cells, mesh.CellType.hexahedron)
    return slg.TwoLevelMesh(coarse, subdivisions)


def triangles(cells: int, subdivisions: int) -> slg.TwoLevelMesh:
    """The Delaunay mesh of a grid whose inner nodes are moved at random. For one rank."""
    x = np.indices((cells + 1,) * 2).reshape(2, -1).T / cells
    x += (x % 1 > 0) * np.random.default_rng(0).uniform(-0.3, 0.3, x.shape) / cells
    element = basix.ufl.element("P", "triangle", 1, shape=(2,))
    return slg.TwoLevelMesh(
        mesh.create_mesh(WORLD, Delaunay(x).simplices, element, x), subdivisions
    )


def random_field(cells: int, dim: int) -> slg.GridField:
    """Between 1 and 100; for 256² cells, the paper's."""
    if (cells, dim) == (256, 2):
        return random_coefficient()
    return slg.GridField(np.random.default_rng(0).uniform(1, 100, [cells] * dim), [(0, 1)] * dim)


def spe10_file() -> Path:
    return Path(os.environ["SLGFEM_TEST_DATA"]) / "spe10" / "spe_perm.dat.gz"


def spe10_layer() -> slg.Problem:
    """Layer 85 under a pressure drop."""
    size = [[0, 0], [1200, 2200]]
    coarse = mesh.create_rectangle(WORLD, size, [6, 22], mesh.CellType.quadrilateral)
    return slg.Problem(slg.TwoLevelMesh(coarse, 10), slg.read_field(spe10_file(), layer=85), DROP)


def first_solution(
    grids: slg.TwoLevelMesh, coefficient: Any, **options: Any
) -> tuple[slg.Space, fem.Function]:
    """The offline stage as the benchmarks count it: from `Problem` to the solution for f = 1."""
    space = slg.build_space(slg.Problem(grids, coefficient), **options)
    return space, space.solve(1.0)


def warm_up(grids: slg.TwoLevelMesh) -> None:
    """Load the compiled kernels and forms for such cells, on a tiny mesh."""
    space, u = first_solution(grids, 1.0)
    space.problem.relative_error(u, space.solve(lambda x: x[0], rtol=1e-6))


def function(problem: slg.Problem, values: Any) -> fem.Function:
    f = fem.Function(problem.function_space)
    f.interpolate(values)
    return f
