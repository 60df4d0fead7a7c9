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
# # Zones from well tests
#
# An aquifer has a known fine structure, but in each of nine zones its transmissivity is off by an
# unknown factor. Each of 16 wells is pumped in turn, and the others read the drawdown. We find the
# factors that fit these readings, once in a small space and once on the fine mesh.

# %%
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import dolfinx_slgfem as slg

SIDE = 900  # m
PIXELS = 144
BOX = [(0, SIDE)] * 2

corners = [[0, 0], [SIDE, SIDE]]
coarse = mesh.create_rectangle(MPI.COMM_WORLD, corners, [6, 6], mesh.CellType.quadrilateral)
grids = slg.TwoLevelMesh(coarse, PIXELS // 6)
rivers = [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")]

random = np.random.default_rng(3)
noise = gaussian_filter(random.standard_normal((PIXELS, PIXELS)), 2)
structure = 200 * np.exp(noise / noise.std())  # in m² a day
numbers = np.arange(9).reshape(3, 3).repeat(PIXELS // 3, 0).repeat(PIXELS // 3, 1)
zones = slg.GridField(numbers, BOX)

places = 120 + 220 * np.indices((4, 4)).reshape(2, -1).T + random.uniform(-40, 40, (16, 2))
wells = [slg.PointSource(x, -500.0) for x in places]


def aquifer(factors: np.ndarray) -> slg.Problem:
    return slg.Problem(grids, slg.GridField(structure * factors[numbers], BOX), rivers)


def some_factors(random: np.random.Generator) -> np.ndarray:
    return np.exp(0.7 * random.standard_normal(9))


# %% [markdown]
# The readings come from the fine mesh, with a noise of 1 cm. A pumped well's own reading depends on
# the mesh, so it is left out.

# %%
NOISE = 0.01  # m
truth = some_factors(random)
readings = aquifer(truth).responses(wells, places) + NOISE * random.standard_normal((16, 16))
is_read = ~np.eye(16, dtype=bool)

# %% [markdown]
# With the misfits as `weights`, `sensitivities` gives the gradient of half their sum of squares, by
# the logarithms of the factors. A `Problem` and a `Space` both have that method.


# %%
def fit(model_for: Callable[[np.ndarray], slg.Problem | slg.Space]) -> tuple[np.ndarray, float]:
    """The factors that fit best, and the seconds of the search."""

    def misfit(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        model = model_for(np.exp(logarithms))
        misfits = is_read * (model.responses(wells, places) - readings)
        return np.sum(misfits**2) / 2, model.sensitivities(wells, places, zones, weights=misfits)

    clock = perf_counter()
    result = minimize(misfit, np.zeros(9), jac=True, method="L-BFGS-B", bounds=[(-2, 2)] * 9)
    return np.exp(result.x), perf_counter() - clock


clock = perf_counter()
space = slg.build_sampled_space(
    aquifer(np.ones(9)),
    family=lambda random: aquifer(some_factors(random)),
    sources=wells,
    error=1e-2,
)
setup = perf_counter() - clock
found, seconds = fit(lambda factors: space.scaled(zones, factors))
fine, fine_seconds = fit(aquifer)
difference = np.abs(found / fine - 1).max()

# %%
figure = Figure(figsize=(10, 4), layout="constrained")
field, bars = figure.subplots(1, 2)
true_field = structure * truth[numbers]
image = field.imshow(true_field.T, "cividis", "log", origin="lower", extent=(0, SIDE, 0, SIDE))
figure.colorbar(image, label="true transmissivity (m²/day)")
field.plot(*places.T, "wo", markeredgecolor="black")
for zone, middle in enumerate(150 + 300 * np.indices((3, 3)).reshape(2, -1).T):
    field.text(*middle + 110, zone, ha="center", va="center", backgroundcolor="white")
field.set(xlabel="x (m)", ylabel="y (m)", xticks=[0, 300, 600, 900], yticks=[0, 300, 600, 900])
field.grid(color="white")
bars.bar(range(9), truth, color="lightsteelblue", label="true")
bars.plot(fine, "ko", fillstyle="none", markersize=10, label="fitted on the fine mesh")
bars.plot(found, "x", color="firebrick", label="fitted in the space")
bars.set(xlabel="zone", ylabel="factor", xticks=range(9))
bars.legend()
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/inversion.png")
    print(f"the fit takes {seconds:.1f} s in {space.dimension} modes, after {setup:.1f} s for them")
    print(f"on the fine mesh it takes {fine_seconds:.1f} s")
    print(f"the two fits differ by at most {difference:.2%}")
    print(f"the fit in the space is within {np.abs(found / truth - 1).max():.1%} of the truth")
    print("wrote results/inversion.png")
