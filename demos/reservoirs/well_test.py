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
# # A well test on a reservoir layer
#
# A well produces for ten days and is then shut in. How does the pressure fall and recover, there
# and at two observation wells? The layer is closed, and the pressure obeys
# $\phi c\,\partial_t p - \nabla\cdot(\tfrac{k}{\mu}\nabla p) = q(t)\,\delta / h$, here in SI units.

# %%
from pathlib import Path
from time import perf_counter

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from matplotlib.figure import Figure
from petsc4py import PETSc
from scipy.ndimage import gaussian_filter

import dolfinx_slgfem as slg

DAY, BAR, MILLIDARCY = 86400.0, 1e5, 9.87e-16
noise = gaussian_filter(np.random.default_rng(2).standard_normal((256, 256)), (6, 2))
permeability = 100 * np.exp(noise / noise.std())  # in mD
mobility = slg.GridField(permeability * MILLIDARCY / 2e-3, [(0, 2048), (0, 2048)])
storage, start = 0.2 * 1e-9, 250 * BAR

coarse = mesh.create_rectangle(
    MPI.COMM_WORLD, [[0, 0], [2048, 2048]], [8, 8], mesh.CellType.quadrilateral
)
problem = slg.Problem(slg.TwoLevelMesh(coarse, 32), mobility, boundary=[])

# %% [markdown]
# The well stands in the best rock near the middle, and draws 200 m³ a day from a layer that is
# 10 m thick. Each step takes an hour.

# %%
i, j = np.unravel_index(permeability[112:144, 112:144].argmax(), (32, 32))
x, y = 8.0 * (112 + i), 8.0 * (112 + j)
wells = {"the well": (x, y), "200 m east": (x + 200, y), "400 m north": (x, y + 400)}
producer = slg.PointSource(wells["the well"], -200 / DAY / 10)
times = np.linspace(0, 20 * DAY, 481)

clock = perf_counter()
space = slg.build_sampled_space(problem, error=3e-3)
schedule = slg.Varying(producer, lambda t: t < 10 * DAY)
states = space.evolve(schedule, times, initial=start, capacity=storage)
setup = perf_counter() - clock
drawdown = np.array([start - state.probe(list(wells.values())) for state in states])
stepping = perf_counter() - clock - setup

# %% [markdown]
# As a check, plain DOLFINx takes the first two days on the fine mesh, with the same scheme and one
# factorization by MUMPS. The well lies on a fine node.

# %%
V, gamma, steps = problem.function_space, 1 - 0.5**0.5, 48
u, v, h = ufl.TrialFunction(V), ufl.TestFunction(V), gamma * times[1]
mass = storage * u * v * ufl.dx
stiffness = problem.coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
M, A = (petsc.assemble_matrix(fem.form(form)) for form in (mass, mass + h * stiffness))
M.assemble()
A.assemble()
solver = PETSc.KSP().create(A.comm)
solver.setOperators(A)
solver.setType("preonly")
solver.getPC().setType("cholesky")
solver.getPC().setFactorSolverType("mumps")
solver.setUp()

fine, load, inner = fem.Function(V), *A.createVecs()
at_well = np.isclose(V.tabulate_dof_coordinates()[:, :2], producer.x).all(axis=1)
load.array[:] = -h * producer.rate * at_well[: load.local_size]
p, clock = fine.x.petsc_vec, perf_counter()
for _ in range(steps):
    solver.solve(M @ p + load, inner)
    solver.solve(M @ (p + (1 - gamma) / gamma * (inner - p)) + load, p)
fine_stepping = (perf_counter() - clock) * len(drawdown) / steps
expected = problem.probe(fine, list(wells.values()))
error = np.abs(drawdown[steps - 1] - expected).max() / expected.max()

# %%
figure = Figure(figsize=(10, 4), layout="constrained")
layer, curves = figure.subplots(1, 2)
image = layer.imshow(permeability.T, "cividis", "log", origin="lower", extent=(0, 2048, 0, 2048))
figure.colorbar(image, label="permeability (mD)")
layer.set(xlabel="x (m)", ylabel="y (m)")
for (name, place), values, mark in zip(wells.items(), drawdown.T, expected, strict=True):
    (line,) = curves.plot(times[1:] / DAY, values / BAR, label=name)
    (dot,) = curves.plot(times[steps] / DAY, mark / BAR, "ko", fillstyle="none")
    layer.plot(*place, "o", color=line.get_color(), markeredgecolor="white")
dot.set_label("fine mesh")
curves.set(xlabel="time (days)", ylabel="drawdown (bar)")
curves.legend()
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/well_test.png")
    print(f"{space.dimension} unknowns for {V.dofmap.index_map.size_global} fine ones")
    print(
        f"{len(drawdown)} steps: {stepping:.2f} s, after {setup:.1f} s for the space and the set-up"
    )
    print(f"on the fine mesh: {fine_stepping:.1f} s, scaled from {steps} steps")
    print(f"time saved: {fine_stepping - stepping - setup:.1f} s")
    print(f"the drawdowns after two days differ by {error:.1e}; wrote results/well_test.png")
