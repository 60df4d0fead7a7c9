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
# # Waves: a lens in a closed room
#
# A loudspeaker hums in a room with hard walls, in front of a disc in which sound is slower. The
# pressure solves the Helmholtz equation $-\Delta p - (\omega/c)^2 p = f$, with $\partial_n p = 0$
# on the walls.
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

domain = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.5, 1)], (72, 48))
V = fem.functionspace(domain, ("Lagrange", 2))

c = fem.Function(fem.functionspace(domain, ("DG", 0)), name="speed of sound")
c.interpolate(lambda x: np.where(np.hypot(x[0] - 0.8, x[1] - 0.5) < 0.25, 0.6, 1.0))
omega = fem.Constant(domain, 30.0)

u = ufl.TrialFunction(V)
v = ufl.TestFunction(V)
stiffness = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
mass = (omega / c) ** 2 * u * v * ufl.dx
a = stiffness - mass

place = fem.Constant(domain, (0.25, 0.5))
offset = ufl.SpatialCoordinate(domain) - place
width = 0.08
L = ufl.exp(-ufl.dot(offset, offset) / width**2) / (np.pi * width**2) * v * ufl.dx

lu = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
linear = LinearProblem(a, L, petsc_options=lu, petsc_options_prefix="waves_")
plain = linear.solve()

# %% [markdown]
# ## The method under it
#
# The form has negative eigenvalues, so it cannot measure an error. `norm` is the same form with
# the sign turned. This space comes from patches: a box of coarse cells is laid over the mesh, and
# each of its nodes solves the Helmholtz equation around itself. The loudspeaker is smaller than a
# coarse cell, so the patches answer sources of degree 1.

# %%
problem = slg.Problem.from_dolfinx(a, norm=stiffness + mass)
space = slg.build_space(problem, oversampling=1, tolerance=1e-3, degree=1)
pressure = space.solve(L)
error = problem.relative_error(pressure, plain)
assert error < 2e-3
save_picture("results/waves.png", space, pressure)

# %% [markdown]
# Where should the loudspeaker stand, to be loudest behind the lens? Each place costs a solve in the
# space, and the best is checked against the plain script.

# %%
listener = [(1.25, 0.5)]
places = [(0.25, y) for y in np.linspace(0.3, 0.7, 9)]
levels = []
for point in places:
    place.value = point
    levels.append(abs(problem.probe(space.solve(L), listener)[0]))

place.value = places[np.argmax(levels)]
exact = abs(problem.probe(linear.solve(), listener)[0])
assert abs(max(levels) - exact) < 1e-2 * exact
if domain.comm.rank == 0:
    print(f"loudest from y = {place.value[1]:.2f}: {max(levels):.4f}, and plainly {exact:.4f}")
    print(f"{space.dimension} modes for {V.dofmap.index_map.size_global} unknowns")
    print(f"relative error {error:.1e}; wrote results/waves.png")
