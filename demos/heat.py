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
# # The heat equation on a rough medium
#
# $\partial_t u - \nabla\cdot(A\nabla u) = f(t)$ by the implicit Euler method. The forms are reduced
# once, and no time step touches the fine mesh.

# %%
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh
from matplotlib.figure import Figure

import dolfinx_slgfem as slg

values = np.random.default_rng(0).uniform(1, 100, (128, 128))
coarse = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16, mesh.CellType.quadrilateral)
problem = slg.Problem(slg.TwoLevelMesh(coarse, 8), slg.GridField(values, [(0, 1), (0, 1)]))
space = slg.build_space(problem, oversampling=2, num_modes=15)

# %%
steps = 200
dt = 2e-5
u = ufl.TrialFunction(problem.function_space)
v = ufl.TestFunction(problem.function_space)
x = ufl.SpatialCoordinate(problem.grids.fine)
mass = u * v * ufl.dx
stiffness = problem.coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
heater = 1000 * ufl.exp(-20 * ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2)) * v * ufl.dx

M = space.reduce(mass)
load = space.reduce(heater)
solver = space.solver(space.reduce(mass + dt * stiffness))

# %% [markdown]
# The heater is on for the first three quarters of the time.

# %%
sensors = [(0.3, 0.4), (0.5, 0.5), (0.8, 0.7)]
coefficients = 0 * load
readings = []
for step in range(steps):
    coefficients = solver.solve(M @ coefficients + dt * (step < 150) * load)
    readings.append(space.probe(coefficients, sensors))
temperature = space.expand(coefficients)

# %%
figure = Figure(layout="constrained")
axes = figure.subplots(subplot_kw={"xlabel": "time", "ylabel": "temperature"})
axes.plot(dt * np.arange(1, steps + 1), readings, label=[f"at {point}" for point in sensors])
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/heat.png")
    print(f"{steps} steps with {space.dimension} unknowns; wrote results/heat.png")
