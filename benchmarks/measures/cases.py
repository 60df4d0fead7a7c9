"""The problems that the benchmarks solve."""

import os
import sys
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem, mesh
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import random_coefficient
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.fine import BLOCK

WORLD = MPI.COMM_WORLD
DROP = [slg.Dirichlet("ymin", 1.0), slg.Dirichlet("ymax", 0.0)]
SPE10 = "spe10/spe_perm.dat.gz"
BATCH = 50  # sources
HATS = {"error": 0.1}
PAPER = {"oversampling": 2, "num_modes": 30}


def sized[T](full: T, small: T) -> T:
    """`full`, or `small` where the benchmarks only try whether they run."""
    return small if "--small" in sys.argv else full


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


def pores(voxels: int) -> slg.GridField:
    """A cube with 45% of voids, a few voxels across, in a phase of conductivity 1."""
    noise = gaussian_filter(np.random.default_rng(0).standard_normal([voxels] * 3), 3)
    return slg.GridField(1.0 * (noise > np.quantile(noise, 0.45)), [(0, 1)] * 3)


def public(name: str) -> Path:
    return Path(os.environ["SLGFEM_TEST_DATA"]) / name


def spe10(subdivisions: Any = (10, 10, 17)) -> tuple[slg.TwoLevelMesh, slg.GridField]:
    """All of model 2, with a fine cell for each of its cells."""
    cells = np.floor_divide((60, 220, 85), subdivisions).tolist()
    cells, subdivisions = sized((cells, subdivisions), ([2, 3, 2], (6, 6, 5)))
    nx, ny, nz = np.multiply(cells, subdivisions)
    corner = [20 * nx, 10 * ny, 2 * nz]
    values = slg.read_field(public(SPE10)).values[:nx, :ny, :nz]
    coarse = mesh.create_box(WORLD, [[0, 0, 0], corner], cells, mesh.CellType.hexahedron)
    return slg.TwoLevelMesh(coarse, subdivisions), slg.GridField(values, [(0, x) for x in corner])


def spe10_layer() -> slg.Problem:
    """Layer 85 under a pressure drop."""
    size = [[0, 0], [1200, 2200]]
    coarse = mesh.create_rectangle(WORLD, size, [6, 22], mesh.CellType.quadrilateral)
    return slg.Problem(slg.TwoLevelMesh(coarse, 10), slg.read_field(public(SPE10), layer=85), DROP)


def first_solution(
    grids: slg.TwoLevelMesh, coefficient: Any, boundary: Any = None, **options: Any
) -> tuple[slg.Space, fem.Function]:
    """The offline stage as the benchmarks count it: from `Problem` to the solution for f = 1.

    With `error` among the options the space is sampled.
    """
    build = slg.build_sampled_space if "error" in options else slg.build_space
    space = build(slg.Problem(grids, coefficient, boundary), **options)
    return space, space.solve(1.0)


def warm_up(grids: slg.TwoLevelMesh, coefficient: Any = 1.0, kinds: Any = ({}, HATS)) -> None:
    """Load the compiled kernels and forms for such cells, coefficients and `kinds` of space."""
    for options in kinds:
        space, u = first_solution(grids, coefficient, **options)
        space.problem.relative_error(u, space.solve(lambda x: x[0], rtol=1e-6))
        space.solve_many([1.0] * 20)
    problem = with_multigrid(slg.Problem(grids, coefficient), "classical")
    problem.solve_fine(1.0, rtol=1e-3)
    core(problem).operator.solve(np.ones((len(core(problem).operator.fixed), BLOCK)), 1e-3)


def cold(problem: slg.Problem) -> slg.Problem:
    """`problem`, without the fine matrix and the solver that it has kept."""
    operator = core(problem).operator
    matrix = operator.matrix
    operator.matrix = type(matrix)(matrix.layout, matrix._equation, matrix._form, matrix._medium)
    operator._solver = None
    vars(operator).pop("free", None)
    return problem


def with_multigrid(problem: slg.Problem, cycle: Any) -> slg.Problem:
    """`problem`, with this multigrid as its fine solver even where a factor would be cheaper."""
    solver = core(problem).operator.solver
    solver._coarsen(cycle)
    solver._factor_fits = lambda *_: False
    return problem


def smooth_sources(problem: slg.Problem, count: int) -> list[fem.Function]:
    """Sources that no space was made from."""
    x, y = (np.ptp(problem.grids.nodes, axis=0)[k] for k in (0, 1))
    return [
        function(problem, lambda p, k=k: 1 + np.cos((3 + k / 9) * p[0] / x) + p[1] / y)
        for k in range(count)
    ]


def function(problem: slg.Problem, values: Any) -> fem.Function:
    f = fem.Function(problem.function_space)
    f.interpolate(values)
    return f
