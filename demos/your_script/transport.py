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
# # Transport: what does a stream carry away?
#
# A stream winds through a channel, and carries what seeps into it. The concentration solves
# $-\varepsilon\Delta c + b\cdot\nabla c = f$, with clean water at the inlet on the left. The
# stream's mean speed and the channel's width are 1, so Péclet's number is $1/\varepsilon = 200$.
#
# ## The plain script

# %%
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_slgfem as slg
from dolfinx_slgfem.view import save_picture

domain = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, 1)], (80, 40))
V = fem.functionspace(domain, ("Lagrange", 2))


def winding(x: np.ndarray) -> np.ndarray:
    """The curl of y + sin(2πx) sin(πy) / 4, which is free of divergence and follows the banks."""
    along = 1 + np.pi / 4 * np.sin(2 * np.pi * x[0]) * np.cos(np.pi * x[1])
    across = -np.pi / 2 * np.cos(2 * np.pi * x[0]) * np.sin(np.pi * x[1])
    return np.array([along, across])


b = fem.Function(fem.functionspace(domain, ("Lagrange", 2, (2,))), name="velocity")
b.interpolate(winding)
epsilon = fem.Constant(domain, 1 / 200)

u = ufl.TrialFunction(V)
v = ufl.TestFunction(V)
a = (epsilon * ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.dot(b, ufl.grad(u)) * v) * ufl.dx
inlet = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
bcs = [fem.dirichletbc(0.0, inlet, V)]

place = fem.Constant(domain, (0.5, 0.3))
width = fem.Constant(domain, 0.2)
offset = ufl.SpatialCoordinate(domain) - place
L = ufl.exp(-ufl.dot(offset, offset) / width**2) / (np.pi * width**2) * v * ufl.dx

lu = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
linear = LinearProblem(a, L, bcs=bcs, petsc_options=lu, petsc_options_prefix="transport_")
plain = linear.solve()

# %% [markdown]
# ## The method under it
#
# The form is not symmetric. Its symmetric part is positive, so that measures the errors, while the
# samples solve the true equation.

# %%
problem = slg.Problem.from_dolfinx(a, bcs)
space = slg.build_sampled_space(problem, error=1e-3)
concentration = space.solve(L)
error = problem.relative_error(concentration, plain)
assert error < 1e-3
save_picture("results/transport.png", space, concentration)

# %% [markdown]
# The form `L` is read at each solve, so its constants may change. A leak that is narrower than a
# block is unlike the sources that the space was built for. With `rtol`, the fine solver goes on
# from the space's solution.

# %%
place.value = (0.3, 0.6)
width.value = 0.05
plume = space.solve(L, rtol=1e-6)
plume_error = problem.relative_error(plume, linear.solve())
assert plume_error < 1e-6
if domain.comm.rank == 0:
    print(f"{space.dimension} modes for {V.dofmap.index_map.size_global} unknowns")
    print(f"relative error {error:.1e}, and {plume_error:.1e} for the leak")
    print("wrote results/transport.png")
