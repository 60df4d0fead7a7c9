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
# # The best place for a well
#
# Three wells draw water from an aquifer between two rivers. Where should a fourth go, so that the
# mean drawdown in the four, and so the cost of pumping, is least?
# We try 400 places around them. The head obeys
# $-\nabla\cdot(T\nabla u) = f$, so the drawdowns of several wells add up.

# %%
from pathlib import Path
from time import perf_counter

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import dolfinx_slgfem as slg

noise = gaussian_filter(np.random.default_rng(5).standard_normal((512, 512)), 8)
transmissivity = 500 * np.exp(noise / noise.std())  # in m² a day
coarse = mesh.create_rectangle(
    MPI.COMM_WORLD, [[0, 0], [5120, 5120]], [16, 16], mesh.CellType.quadrilateral
)
problem = slg.Problem(
    slg.TwoLevelMesh(coarse, 32),
    slg.GridField(transmissivity, [(0, 5120), (0, 5120)]),
    [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")],
)

# %% [markdown]
# Each well draws 2000 m³ a day, and `drawdown[i, j]` is what well i causes at place j.

# %%
old = np.array([(1800, 3300), (2700, 2500), (3400, 1700)])
candidates = 1420 + 120 * np.indices((20, 20)).reshape(2, -1).T
places = np.vstack([old, candidates])
wells = [slg.PointSource(x, -2000.0) for x in places]

clock = perf_counter()
space = slg.build_sampled_space(problem, error=1e-2)
setup = perf_counter() - clock
drawdown = -space.responses(wells, places)
search = perf_counter() - clock - setup

today = drawdown[:3].sum(axis=0)
in_old, in_new = today[:3] + drawdown[3:, :3], today[3:] + drawdown.diagonal()[3:]
mean = (in_old.sum(axis=1) + in_new) / 4
best = mean.argmin()

# %% [markdown]
# As a check, the fine solver takes the five best places. It keeps its set-up from one to the next,
# and the first is not timed.

# %%
leaders, fine, seconds = mean.argsort()[:5], [], []
for i in leaders:
    clock = perf_counter()
    u = problem.solve_fine([*wells[:3], wells[3 + i]], rtol=1e-3)
    seconds.append(perf_counter() - clock)
    fine.append(-problem.probe(u, [*old, candidates[i]]).mean())
error = np.abs(mean[leaders] / fine - 1).max()
fine_search = min(seconds[1:]) * len(wells)

# %%
figure = Figure(figsize=(10, 4), layout="constrained")
aquifer, scores = figure.subplots(1, 2, subplot_kw={"xlabel": "x (m)", "ylabel": "y (m)"})
image = aquifer.imshow(
    transmissivity.T, "cividis", "log", origin="lower", extent=(0, 5120, 0, 5120)
)
figure.colorbar(image, label="transmissivity (m²/day)")
dots = scores.scatter(
    *candidates.T, s=26, c=mean, marker="s", cmap="viridis_r", vmax=np.quantile(mean, 0.9)
)
figure.colorbar(dots, label="mean drawdown (m)", extend="max")
for axes in (aquifer, scores):
    axes.plot(*old.T, "wo", markeredgecolor="black", label="the three wells")
    axes.plot(*candidates[best], "r*", markersize=14, label="the best place")
    axes.set(xlim=(0, 5120), ylim=(0, 5120), aspect=1)
scores.legend(ncols=2, loc="upper center", fontsize="small")
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/well_placement.png")
    unknowns = problem.function_space.dofmap.index_map.size_global
    print(f"{space.dimension} unknowns for {unknowns} fine ones")
    print(
        f"the best place is {candidates[best].tolist()}, with a mean drawdown of {mean[best]:.2f} m"
    )
    print(f"{len(wells)} wells: {search:.1f} s, after {setup:.1f} s for the space")
    print(f"on the fine mesh: {fine_search:.1f} s, scaled from the fastest of four solves")
    print(f"time saved: {fine_search - search - setup:.1f} s")
    print(f"the five best differ from it by {error:.1e}; wrote results/well_placement.png")
