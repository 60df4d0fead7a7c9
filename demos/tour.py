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
# # A tour of the SL-GFEM
#
# We solve $-\nabla\cdot(A\nabla u) = f$ on the unit square, with $u = 0$ on its boundary and a
# rough coefficient $A$, and look at each stage of the method. As a notebook (`make lab`), the
# pictures appear under the cells. As a script, they go to `results/tour/`.

# %%
import sys
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv
from dolfinx import mesh

import dolfinx_slgfem as slg
from dolfinx_slgfem import view

in_notebook = "ipykernel" in sys.modules
folder = Path("results/tour")


def show(name: str, plotter: pv.Plotter) -> None:
    if in_notebook:
        plotter.show(jupyter_backend="static")
    else:
        folder.mkdir(parents=True, exist_ok=True)
        plotter.off_screen = True
        plotter.screenshot(folder / f"{name}.png")
        plotter.close()


# %% [markdown]
# ## Two meshes
#
# The fine mesh resolves the coefficient. The coarse mesh need not: it only says where the basis
# functions live. Raise `CELLS` and `SUBDIVISIONS` for a larger problem.

# %%
CELLS = 8
SUBDIVISIONS = 8

coarse = mesh.create_unit_square(MPI.COMM_SELF, CELLS, CELLS, mesh.CellType.quadrilateral)
grids = slg.TwoLevelMesh(coarse, SUBDIVISIONS)
show("meshes", view.plot_meshes(grids))

# %% [markdown]
# ## The coefficient
#
# It jumps at random over two orders of magnitude, four times across each coarse cell.

# %%
values = 10 ** np.random.default_rng(0).uniform(0, 2, (4 * CELLS, 4 * CELLS))
problem = slg.Problem(grids, slg.GridField(values, bounds=[(0, 1), (0, 1)]))
show("coefficient", view.plot_coefficient(problem))

# %% [markdown]
# ## Star and patch
#
# `build_space` does the same for every coarse node; we follow the one in the middle. Its *star*
# is made of the cells around it. Its *patch* is the star with `oversampling` more layers of cells.

# %%
space = slg.build_space(problem, oversampling=2, num_modes=15)
node = grids.nearest_node([0.5, 0.5])
show("patch", view.plot_patch(space, node))

# %% [markdown]
# ## Snapshots
#
# A *snapshot* solves the problem on the patch, for a source that is constant on one coarse cell
# and zero on the others. It vanishes on the patch's rim. Near the node, the solution for any
# smooth source is close to a combination of snapshots.

# %%
print(len(space.patch(node).snapshots), "snapshots")
show("snapshot", view.plot_snapshot(space, node, 14))

# %% [markdown]
# ## The spectrum
#
# Multiplied by the node's hat function $\Lambda$, many combinations of snapshots all but vanish.
# The eigenproblem $a(\Lambda v, \Lambda w) = \lambda\, a(v, w)$ sorts them by the share of their
# energy that is left. The eigenvalues fall fast, so a few *modes* $\Lambda v$ are enough.

# %%
eigenvalues = space.eigenvalues(node)
kept = space.mode_counts[node]
print(f"{kept} modes kept, Kolmogorov width {space.widths[node]:.1e}")
if in_notebook:
    plt.semilogy(eigenvalues, "o")
    plt.axvline(kept - 0.5, color="black", linestyle="--")
    plt.gca().set(xlabel="mode", ylabel="eigenvalue", title="modes left of the cut are kept")

# %% [markdown]
# ## Basis functions
#
# The first mode is the hat function, shaped by the coefficient. Later ones change sign.

# %%
for index in 0, 5:
    show(f"mode_{index}", view.plot_basis_function(space, node, index))

# %% [markdown]
# ## The solution and its error
#
# The solution is the Galerkin solution in the span of all nodes' modes. The error falls fast with
# the number of modes, until the oversampling limits it.

# %%
fine = problem.solve_fine(1.0)
for count in 2, 5, 10, 15:
    smaller = space.truncated(count)
    error = problem.relative_error(smaller.solve(1.0), fine)
    print(f"{count:2} modes a node: {smaller.dimension:4} unknowns, energy error {error:.2e}")

u = space.solve(1.0)
show("solution", view.plot_solution(problem, u))
show("error", view.plot_error(problem, u, fine))

# %% [markdown]
# ## Explore
#
# Click the map to choose a node, and step through its modes with the buttons.

# %%
explorer = view.Explorer(space)
if in_notebook:
    explorer.show()
else:
    explorer.screenshot(folder / "explorer.png")
    print(f"The pictures are in {folder}.")
