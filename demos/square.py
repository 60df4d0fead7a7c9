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
# # A rough coefficient on the unit square
#
# Build the space once, then solve for any source in it.

# %%
from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import dolfinx_slgfem as slg

values = np.random.default_rng(0).uniform(1, 100, (256, 256))
coarse = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16, mesh.CellType.quadrilateral)
grids = slg.TwoLevelMesh(coarse, subdivisions=16)
problem = slg.Problem(grids, slg.GridField(values, bounds=[(0, 1), (0, 1)]))
space = slg.build_space(problem, oversampling=2, num_modes=30)
u = space.solve(1.0)

# %% [markdown]
# `u` is an ordinary DOLFINx `Function`. We estimate its error, and compare with the true one.

# %%
estimate = space.estimate_error(u, 1.0)
error = problem.relative_error(u, problem.solve_fine(1.0))
if MPI.COMM_WORLD.rank == 0:
    print(f"{space.dimension} unknowns: energy error {error:.2e}, estimated {estimate:.2e}")
