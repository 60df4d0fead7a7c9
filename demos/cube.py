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
# # Three dimensions
#
# A cube with well-conducting grains, between a hot and a cold face.

# %%
from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from scipy.ndimage import gaussian_filter

import dolfinx_slgfem as slg
from dolfinx_slgfem.view import save_picture

noise = gaussian_filter(np.random.default_rng(0).normal(size=(24, 24, 24)), 1.2)
grains = slg.GridField(np.where(noise > 0.04, 50.0, 1.0), bounds=[(0, 1)] * 3)
coarse = mesh.create_unit_cube(MPI.COMM_WORLD, 4, 4, 4, mesh.CellType.hexahedron)
faces = [slg.Dirichlet("xmin", 1.0), slg.Dirichlet("xmax", 0.0)]
problem = slg.Problem(slg.TwoLevelMesh(coarse, subdivisions=6), grains, faces)

# %% [markdown]
# Patches grow fast in 3D, so we take one layer of oversampling, and let `rtol` do the rest.
# The space warns that its own error is above 1%.

# %%
space = slg.build_space(problem, oversampling=1, num_modes=20)
u = space.solve(0.0)
accurate = space.solve(0.0, rtol=1e-6)
fine = problem.solve_fine(0.0)
errors = [problem.relative_error(solution, fine) for solution in (u, accurate)]
heat = problem.flux(accurate, "xmax")
save_picture("results/cube.png", space, u)
if MPI.COMM_WORLD.rank == 0:
    print(f"relative energy error {errors[0]:.2e} in the space, {errors[1]:.2e} with rtol=1e-6")
    print(f"heat through the cube {heat:.5f}; wrote results/cube.png")
