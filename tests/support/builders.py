"""Meshes and problems that many tests use."""

from itertools import permutations

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import mesh

import dolfinx_slgfem as slg
from dolfinx_slgfem.mesh.partitioner import cell_partitioner

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
CELL_TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def dimension(cell_type):
    return 2 if cell_type in CELL_TYPES[:2] else 3


def unit_box(cell_type, n, comm=WORLD):
    kind = mesh.CellType[cell_type]
    partitioner = cell_partitioner(comm, mesh.GhostMode.shared_facet)
    if dimension(cell_type) == 2:
        return mesh.create_unit_square(comm, n, n, kind, partitioner=partitioner)
    return mesh.create_unit_cube(comm, n, n, n, kind, partitioner=partitioner)


def from_arrays(cell_type, x, cells, comm=WORLD):
    element = basix.ufl.element("Lagrange", cell_type, 1, shape=(x.shape[1],))
    partitioner = cell_partitioner(comm)
    cells = np.asarray(cells, dtype=np.int64)
    if comm.rank:
        x = x[:0]
        cells = cells[:0]
    return mesh.create_mesh(comm, cells, element, x, partitioner)


def distorted(cell_type, n, seed=0, comm=WORLD, hole=False):
    """The unit box with its inner nodes moved, and nodes, cells and vertices in random order."""
    rng, d = np.random.default_rng(seed), dimension(cell_type)
    regular = unit_box(cell_type, n, SELF)
    x, cells = regular.geometry.x[:, :d].copy(), regular.geometry.dofmaps[0].copy()
    if hole:
        cells = cells[np.abs(x[cells].mean(axis=1) - 0.5).max(axis=1) > 0.51 / n]
    inner = (x > 1e-9) & (x < 1 - 1e-9)
    x += inner * rng.uniform(-0.15, 0.15, x.shape) / n
    if cells.shape[1] == d + 1:
        symmetries = np.array(list(permutations(range(d + 1))))
    else:
        corners = basix.geometry(basix.CellType[cell_type]).astype(int)
        axes = [corners @ 2 ** np.array(order) for order in permutations(range(d))]
        symmetries = np.array([turn ^ flip for turn in axes for flip in range(2**d)])
    cells = np.take_along_axis(cells, rng.choice(symmetries, len(cells)), axis=1)
    used = rng.permutation(np.unique(cells))
    number = np.zeros(len(x), dtype=int)
    number[used] = np.arange(len(used))
    return from_arrays(cell_type, x[used], rng.permutation(number[cells]), comm)


def random_field(n, d):
    return slg.GridField(np.random.RandomState(0).uniform(1, 100, [n] * d), [(0, 1)] * d)


def random_problem(cell_type="quadrilateral", n=6, subdivisions=6, comm=WORLD, **options):
    grids = slg.TwoLevelMesh(unit_box(cell_type, n, comm), subdivisions)
    return slg.Problem(grids, random_field(n * subdivisions, dimension(cell_type)), **options)


def rough_tensor(d):
    """A callable for an oscillating, full, positive definite tensor."""

    def tensor(x):
        v = np.array([np.sin(41 * x[0] + 7 * x[1]), np.cos(37 * x[1]), np.sin(29 * x[2] + 1)])[:d]
        return 8 * v[:, None] * v + np.eye(d)[..., None] * (2 + np.sin(53 * x[0] * x[1]))

    return tensor


def error(space, f, **options):
    problem = space.problem
    return problem.relative_error(space.solve(f, **options), problem.solve_fine(f, **options))


def total(value, comm=WORLD):
    return comm.allreduce(value)
