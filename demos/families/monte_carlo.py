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
# # The outflow of an uncertain aquifer
#
# Water crosses an aquifer of which we know only the statistics: the logarithm of its transmissivity
# $T$ is a Gaussian field. The head obeys $-\nabla\cdot(T\nabla u) = 0$, and falls by 2 m from one
# side to the other. How much water flows? We draw 1000 fields, and answer all in one small space.
#
# The mesh is small, so that this takes under a minute, and the space saves little time. Raise
# `PIXELS` to see it gain.

# %%
from pathlib import Path
from time import perf_counter

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import dolfinx_slgfem as slg

SIDE = 1000  # m
MEDIAN = 100  # of the transmissivity, in m² a day
PIXELS = 96

corners = [[0, 0], [SIDE, SIDE]]
coarse = mesh.create_rectangle(MPI.COMM_WORLD, corners, [4, 4], mesh.CellType.quadrilateral)
grids = slg.TwoLevelMesh(coarse, PIXELS // 4)
heads = [slg.Dirichlet("xmin", 2), slg.Dirichlet("xmax", 0)]


def transmissivity(random: np.random.Generator) -> np.ndarray:
    """Smoothed noise, scaled so that the logarithm has the standard deviation 1."""
    width = PIXELS / 8
    noise = gaussian_filter(random.standard_normal((PIXELS, PIXELS)), width, mode="wrap")
    return MEDIAN * np.exp(2 * np.sqrt(np.pi) * width * noise)


def aquifer(random: np.random.Generator) -> slg.Problem:
    return slg.Problem(grids, slg.GridField(transmissivity(random), [(0, SIDE)] * 2), heads)


# %% [markdown]
# The function `aquifer` is a **family**: it draws a problem. The build draws members until new ones
# meet the error. Only the boundary values drive the flow, so the list of sources is empty.

# %%
uniform = slg.Problem(grids, MEDIAN, heads)
space = slg.build_sampled_space(uniform, family=aquifer, sources=[], error=2e-2)

clock = perf_counter()
outflows = np.empty(1000)
for seed in range(len(outflows)):
    member = space.reused(aquifer(np.random.default_rng([1, seed])))
    outflows[seed] = member.flux(member.solve(0), "xmax")
seconds = (perf_counter() - clock) / len(outflows)

# %% [markdown]
# The mean of these outflows has the space's small bias. We solve the first 20 members on the fine
# mesh too, and add the mean difference. So the space serves as a **control variate**: the result
# has no bias, and since the differences are small, it is about as sure as 1000 fine solves.

# %%
clock = perf_counter()
fine = np.empty(20)
for seed in range(len(fine)):
    problem = aquifer(np.random.default_rng([1, seed]))
    fine[seed] = problem.flux(problem.solve_fine(0), "xmax")
fine_seconds = (perf_counter() - clock) / len(fine)


def standard_error(values: np.ndarray) -> float:
    return values.std(ddof=1) / np.sqrt(len(values))


differences = fine - outflows[: len(fine)]
mean = outflows.mean() + differences.mean()
error = np.hypot(standard_error(outflows), standard_error(differences))

# %%
figure = Figure(figsize=(10, 4), layout="constrained")
field, histogram = figure.subplots(1, 2)
first = transmissivity(np.random.default_rng([1, 0]))
image = field.imshow(first.T, "cividis", "log", origin="lower", extent=(0, SIDE, 0, SIDE))
figure.colorbar(image, label="transmissivity (m²/day)")
field.set(xlabel="x (m)", ylabel="y (m)", title="the first of 1000 fields")
histogram.hist(outflows, 40, color="lightsteelblue", label="in the space")
histogram.plot(fine, np.full(len(fine), 2), "k|", markersize=12, label="on the fine mesh")
histogram.axvline(mean, color="firebrick", label=f"mean: {mean:.0f} ± {error:.0f}")
histogram.set(xlabel="outflow (m³/day)", ylabel="fields")
histogram.legend()
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/monte_carlo.png")
    print(f"{space.dimension} modes; new members are off by {space.measured_error:.1e} in energy")
    print(f"the mean outflow is {mean:.1f} ± {error:.1f} m³ a day")
    print(f"the fine solves alone give {fine.mean():.0f} ± {standard_error(fine):.0f}")
    print(f"the space's bias is {-differences.mean():.3f} ± {standard_error(differences):.3f}")
    print(f"a member takes {seconds:.3f} s in the space, and {fine_seconds:.3f} s on the fine mesh")
    print("wrote results/monte_carlo.png")
