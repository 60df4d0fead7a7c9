# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Unstructured triangles and a full tensor
#
# A disc is wound from layers that conduct a hundred times better along than across.

# %%
from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray
from scipy.spatial import Delaunay

import dolfinx_slgfem as slg
from dolfinx_slgfem.view import save_picture

comm = MPI.COMM_WORLD
rings = [np.exp(2j * np.pi * (np.arange(6 * k) + 0.3) / (6 * k)) * k / 7 for k in range(1, 8)]
points = np.concatenate([[0], *rings]).view(float).reshape(-1, 2)
cells = Delaunay(points).simplices
if comm.rank > 0:
    points = points[:0]
    cells = cells[:0]
coarse = mesh.create_mesh(comm, cells, basix.ufl.element("P", "triangle", 1, shape=(2,)), points)


def wound(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """(2, 2, n): the conductivity at the n columns of x."""
    radius = np.hypot(x[0], x[1])
    angle = np.arctan2(x[1], x[0])
    along = np.array([-np.sin(angle), np.cos(angle)])
    layer = np.sin(50 * radius + 2 * angle) > 0
    return np.eye(2)[..., None] + 99 * layer * along[:, None] * along


problem = slg.Problem(slg.TwoLevelMesh(coarse, subdivisions=12), wound)

# %% [markdown]
# With a tolerance, each node keeps as many modes as it needs. Strong anisotropy calls for degree 1.

# %%
space = slg.build_space(problem, oversampling=2, tolerance=1e-3, degree=1)
u = space.solve(1.0)
error = problem.relative_error(u, problem.solve_fine(1.0))
save_picture("results/triangles.png", space, u)
if comm.rank == 0:
    print(f"{space.mode_counts.min()} to {space.mode_counts.max()} modes a node")
    print(f"relative energy error {error:.2e}; wrote results/triangles.png")
