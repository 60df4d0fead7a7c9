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
# # The method from scratch
#
# The SL-GFEM for $-\nabla\cdot(A\nabla u) = f$ with zero boundary values, in plain DOLFINx and on
# one rank. Numbers such as (4.1) are equations in [the paper](https://arxiv.org/abs/2211.09461).
# `build_space` makes the same space at any size. Start here to try a variant of the method.

# %%
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import scipy.linalg
import scipy.sparse
import ufl
from dolfinx import fem, mesh
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy.sparse.linalg import spsolve

oversampling = 2  # ℓ
num_modes = 10  # n
degree = 0  # p
cell_type = mesh.CellType.quadrilateral

coarse = mesh.create_unit_square(MPI.COMM_SELF, 8, 8, cell_type)
fine = mesh.create_unit_square(MPI.COMM_SELF, 64, 64, cell_type)
coarse.topology.create_connectivity(0, 2)
V = fem.functionspace(fine, ("Lagrange", 1))
A = fem.Function(fem.functionspace(fine, ("DG", 0)))
A.x.array[:] = np.random.default_rng(0).uniform(1, 100, len(A.x.array))

# %% [markdown]
# The coarse mesh gives the hats $\Lambda_z$, and the polynomial sources, which span a DG space.
# Both are needed on the fine mesh.


# %%
def coarse_basis(element: Any) -> tuple[fem.FunctionSpace, list[fem.Function]]:
    """The coarse space of an element, and each of its basis functions on the fine mesh."""
    coarse_space = fem.functionspace(coarse, element)
    fine_space = fem.functionspace(fine, element)
    cells = np.arange(len(A.x.array), dtype=np.int32)
    transfer = fem.create_interpolation_data(fine_space, coarse_space, cells)
    functions = []
    for dof in range(coarse_space.dofmap.index_map.size_local):
        unit = fem.Function(coarse_space)
        unit.x.array[dof] = 1
        functions.append(fem.Function(fine_space))
        functions[-1].interpolate_nonmatching(unit, cells, transfer)
    return coarse_space, functions


# Legendre polynomials are interpolated inside the cells, away from their jumps.
legendre = basix.LagrangeVariant.legendre
Q, polynomials = coarse_basis(basix.ufl.element("DG", cell_type.name, degree, legendre))
P1, hats = coarse_basis(("Lagrange", 1))
_, indicators = coarse_basis(("DG", 0))
parents = np.argmax([indicator.x.array for indicator in indicators], axis=0)  # of the fine cells

# %% [markdown]
# **Step 1.** The star $\omega_z$ of a node is the support of its hat. Its patch $\omega_z^\ell$
# adds $\ell$ layers of coarse cells.


# %%
def patch_cells(node: int) -> np.ndarray:
    """The coarse cells of a node's patch."""
    cells = np.flatnonzero((P1.dofmap.list == node).any(axis=1)).astype(np.int32)
    for _ in range(oversampling):
        vertices = mesh.compute_incident_entities(coarse.topology, cells, 2, 0)
        cells = mesh.compute_incident_entities(coarse.topology, vertices, 0, 2)
    return cells


# %% [markdown]
# **Step 2.** The snapshots solve the problem on the patch, one for each source there (4.1).


# %%
def solve(space: fem.FunctionSpace, sources: list, entity_maps: list | None = None) -> tuple:
    """The stiffness matrix, and a solution that is zero on the boundary for each source."""
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    f = fem.Function(sources[0].function_space)
    dx = ufl.dx(space.mesh)
    a = fem.form(A * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx, entity_maps=entity_maps)
    L = fem.form(f * v * dx, entity_maps=entity_maps)

    space.mesh.topology.create_connectivity(1, 2)
    rim = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(space.mesh.topology))
    K = fem.assemble_matrix(a, [fem.dirichletbc(0.0, rim, space)]).to_scipy()
    loads = np.zeros((K.shape[0], len(sources)))
    for j, source in enumerate(sources):
        f.x.array[:] = source.x.array
        loads[:, j] = fem.assemble_vector(L).array
    loads[rim] = 0
    return K, spsolve(K, loads)


# %% [markdown]
# **Step 3.** The eigenproblem $a(\Lambda_z v, \Lambda_z w) = \lambda\, a(v, w)$ on their span (4.3)
# sorts them by how much of them reaches the star. The modes are $\Lambda_z v$ for the $n$ largest
# $\lambda$. The next $\sqrt\lambda$ is the Kolmogorov width (4.2).


# %%
def node_modes(node: int) -> tuple[np.ndarray, list[fem.Function]]:
    """A node's eigenvalues, descending, and its modes as functions in V."""
    cells = patch_cells(node)
    fine_cells = np.flatnonzero(np.isin(parents, cells)).astype(np.int32)
    patch, cell_map, _, _ = mesh.create_submesh(fine, 2, fine_cells)
    own_cells = np.arange(len(fine_cells), dtype=np.int32)  # as the patch numbers `fine_cells`
    W = fem.functionspace(patch, ("Lagrange", 1))
    K, snapshots = solve(W, [polynomials[j] for j in Q.dofmap.list[cells].ravel()], [cell_map])

    w = fem.Function(W)
    w.interpolate(hats[node], cells0=fine_cells, cells1=own_cells)
    products = w.x.array[:, None] * snapshots
    eigenvalues, vectors = scipy.linalg.eigh(products.T @ K @ products, snapshots.T @ K @ snapshots)

    modes = []
    for values in (products @ vectors).T[::-1][:num_modes]:
        w.x.array[:] = values / np.sqrt(values @ K @ values)
        modes.append(fem.Function(V))
        modes[-1].interpolate(w, cells0=own_cells, cells1=fine_cells)
    return eigenvalues[::-1], modes


spectra, modes = zip(*[node_modes(node) for node in range(len(hats))], strict=True)

# %% [markdown]
# **Step 4.** The solution is the Galerkin solution in the span of all nodes' modes (4.5). We
# compare it with the fine solution, for $f = 1$.

# %%
basis = scipy.sparse.csr_array([mode.x.array for group in modes for mode in group]).T
one = fem.Function(V)
one.x.array[:] = 1
K, u_fine = solve(V, [one])
load = fem.assemble_vector(fem.form(one * ufl.TestFunction(V) * ufl.dx)).array
u = basis @ spsolve(basis.T @ K @ basis, basis.T @ load)

difference = u_fine - u
error = np.sqrt(difference @ K @ difference / (u_fine @ K @ u_fine))
print(f"{basis.shape[1]} unknowns in place of {len(u)}: energy error {error:.2e}")

# %%
x, y, _ = V.tabulate_dof_coordinates().T
middle = np.linalg.norm(P1.tabulate_dof_coordinates() - (0.5, 0.5, 0), axis=1).argmin()
figure = Figure(figsize=(11, 3.6), layout="constrained")
left, centre, right = figure.subplots(1, 3, subplot_kw={"box_aspect": 1})
left.semilogy(np.arange(1, num_modes + 1), np.sqrt(spectra[middle][:num_modes]), "o")
left.set(title="The middle node's √λ", xlabel="mode")
second = modes[middle][1].x.array
centre.tripcolor(x, y, second, shading="gouraud", cmap="RdBu", norm=CenteredNorm())
centre.set_title("Its second mode")
right.tripcolor(x, y, u, shading="gouraud")
right.set_title("The solution")
Path("results").mkdir(exist_ok=True)
figure.savefig("results/from_scratch.png")
