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
# # The space as a preconditioner for your own solver
#
# DOLFINx's `LinearProblem` solves the fine system with conjugate gradients, once with PETSc's
# algebraic multigrid and once with the space.

# %%
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_slgfem as slg

values = 10 ** np.random.default_rng(0).uniform(0, 6, (128, 128))
coarse = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8, mesh.CellType.quadrilateral)
problem = slg.Problem(slg.TwoLevelMesh(coarse, 16), slg.GridField(values, [(0, 1), (0, 1)]))
space = slg.build_space(problem, num_modes=20)

V = problem.function_space
u = ufl.TrialFunction(V)
v = ufl.TestFunction(V)
a = problem.coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
V.mesh.topology.create_connectivity(1, 2)
edge = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(V.mesh.topology))

# %%
iterations = {}
errors = {}
for kind in ("gamg", "python"):
    linear = LinearProblem(
        a,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, edge, V)],
        petsc_options={"ksp_type": "cg", "ksp_rtol": 1e-9, "pc_type": kind},
        petsc_options_prefix=f"{kind}_",
    )
    if kind == "python":
        linear.solver.getPC().setPythonContext(space.preconditioner())
    errors[kind] = problem.relative_error(linear.solve(), problem.solve_fine(1.0))
    iterations[kind] = linear.solver.getIterationNumber()

if MPI.COMM_WORLD.rank == 0:
    for kind, name in (("gamg", "GAMG"), ("python", "SL-GFEM")):
        print(f"{name}: {iterations[kind]} iterations, energy error {errors[kind]:.1e}")
