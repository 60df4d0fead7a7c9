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
# # A layer of SPE10 model 2
#
# `python demos/spe10.py PATH --layer N`, where `PATH` is your copy of `spe_perm.dat` from the
# Tenth SPE Comparative Solution Project (Christie and Blunt, 2001). A notebook takes the defaults.

# %%
import argparse
import sys

from mpi4py import MPI

from dolfinx import mesh

import dolfinx_slgfem as slg
from dolfinx_slgfem.view import save_picture

parser = argparse.ArgumentParser(description="Solve on one layer of SPE10 model 2.")
parser.add_argument("path", nargs="?", default="spe_perm.dat", help="the file, gzipped or not")
parser.add_argument("--layer", type=int, default=85, help="from 1 to 85 (default: 85)")
args = parser.parse_args([] if "ipykernel" in sys.modules else None)
try:
    field = slg.read_field(args.path, layer=args.layer)
except (OSError, ValueError) as fault:
    parser.error(str(fault))

# %% [markdown]
# The layer is 1200 ft by 2200 ft, and each coarse cell holds 10 × 10 of its cells.

# %%
size = [[0, 0], [1200, 2200]]
coarse = mesh.create_rectangle(MPI.COMM_WORLD, size, [6, 22], mesh.CellType.quadrilateral)
kx = slg.GridField(field.values[..., 0], field.bounds)
problem = slg.Problem(slg.TwoLevelMesh(coarse, subdivisions=10), kx)
space = slg.build_space(problem, oversampling=2, num_modes=30)
u = space.solve(1.0)
error = problem.relative_error(u, problem.solve_fine(1.0))
save_picture("results/spe10.png", space, u)
if MPI.COMM_WORLD.rank == 0:
    print(f"layer {args.layer}: contrast {kx.values.max() / kx.values.min():.1e}")
    print(f"{space.dimension} unknowns, relative energy error {error:.2e}")
    print("wrote results/spe10.png")
