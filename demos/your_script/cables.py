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
# # Buried cables, on a graded mesh of degree 2
#
# Three cables lie in a trench, whose backfill conducts heat better than the soil. Each gives off
# 30 W a metre, and the ground's surface has 15 °C. How hot do they get, and how much of that does
# each owe to its neighbours? The temperature solves $-\nabla\cdot(k\nabla T) = 0$, with the flux
# $k\,\partial_n T = q_i$ on cable $i$, and with none through the sides and the bottom.
#
# ## The plain script
#
# The Gmsh mesh has curved triangles, which are smallest at the cables. `read_mesh` returns what
# DOLFINx's own reader does, and needs no Gmsh. Nothing else in this half is from this package.

# %%
from pathlib import Path

from mpi4py import MPI  # noqa: F401 (the wheel of DOLFINx needs it first)

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import dolfinx_slgfem as slg
from dolfinx_slgfem.view import save_picture

here = Path(__file__).parent if "__file__" in globals() else Path.cwd()  # a notebook has no file
data = slg.read_mesh(here.resolve().parents[1] / "meshes" / "buried_cables.msh", curved=True)
domain = data.mesh
tags = {name: group.tag for name, group in data.physical_groups.items()}

k = fem.Function(fem.functionspace(domain, ("DG", 0)), name="conductivity")
k.x.array[:] = 0.8  # W/(m K)
k.x.array[data.cell_tags.find(tags["backfill"])] = 2.5
k.x.scatter_forward()

V = fem.functionspace(domain, ("Lagrange", 2))
u = ufl.TrialFunction(V)
v = ufl.TestFunction(V)
a = k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
surface = fem.locate_dofs_topological(V, 1, data.facet_tags.find(tags["surface"]))
bcs = [fem.dirichletbc(15.0, surface, V)]

ds = ufl.Measure("ds", domain, subdomain_data=data.facet_tags)
radius = 0.06
q = fem.Constant(domain, 30 / (2 * np.pi * radius))
names = ["left cable", "middle cable", "right cable"]
loads = [q * v * ds(tags[name]) for name in names]
L = sum(loads)

lu = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
plain = LinearProblem(a, L, bcs=bcs, petsc_options=lu, petsc_options_prefix="cables_").solve()

# %% [markdown]
# ## The method under it
#
# The same form and conditions make the problem. A sampled space cuts the unknowns into blocks of
# equal counts, so its blocks are small where the cells are.

# %%
problem = slg.Problem.from_dolfinx(a, bcs)
space = slg.build_sampled_space(problem, error=1e-3)
temperature = space.solve(L)
error = problem.relative_error(temperature, plain)
assert error < 1e-3

# %% [markdown]
# Each further load costs only a solve in the space. Here the cables are switched on one at a time,
# and the rise in temperature is read just above each.

# %%
sensors = [(x, -0.9 + 1.01 * radius) for x in (-0.32, 0, 0.32)]
rises = np.array([problem.probe(alone, sensors) - 15 for alone in space.solve_many(loads)])
save_picture("results/cables.png", space, temperature, flow="streamlines")
if domain.comm.rank == 0:
    for name, own, total in zip(names, rises.diagonal(), rises.sum(axis=0), strict=True):
        print(f"{name}: {15 + total:.1f} °C, with {total - own:.1f} K from the other two")
    print(f"{space.dimension} modes for {V.dofmap.index_map.size_global} unknowns")
    print(f"relative energy error {error:.1e}; wrote results/cables.png")
