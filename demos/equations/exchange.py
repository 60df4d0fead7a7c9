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
# # A form of your own: two media that exchange fluid
#
# A fractured rock has one pressure in its fractures and another in its matrix. Fluid flows within
# each, and from one into the other in proportion to the difference. The matrix is fed everywhere,
# and only the fractures drain, on the left.

# %%
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from ufl import Form, dx, grad, inner

import dolfinx_slgfem as slg
from dolfinx_slgfem.view import save_picture


def two_media(p: Any, q: Any, data: dict[str, Any]) -> Form:
    flow = data["fractures"] * inner(grad(p[0]), grad(q[0]))
    flow += data["matrix"] * inner(grad(p[1]), grad(q[1]))
    return (flow + data["exchange"] * (p[0] - p[1]) * (q[0] - q[1])) * dx


noise = gaussian_filter(np.random.default_rng(0).standard_normal((128, 128)), 5)
fractures = slg.GridField(np.where(abs(noise) < 0.2 * noise.std(), 100, 0.01), [(0, 1), (0, 1)])
data = {"fractures": fractures, "matrix": 0.01, "exchange": 5.0}
grids, drain = slg.TwoLevelMesh.from_field(fractures), slg.Dirichlet("xmin", components=0)
problem = slg.Problem.from_form(grids, two_media, data, shape=(2,), boundary=[drain])

# %% [markdown]
# From here on it is a problem like any other. A source has a number for each pressure.

# %%
feed = (0.0, 1.0)
space = slg.build_sampled_space(problem, error=1e-3)
p = space.solve(feed)
error = problem.relative_error(p, problem.solve_fine(feed))
drained = space.flux(p, "xmin", feed)
save_picture("results/exchange.png", space, p)
if grids.fine.comm.rank == 0:
    print(f"the fractures drain {drained[0]:.6f}, and the matrix {drained[1]:.6f}")
    print(f"relative energy error {error:.2e}; wrote results/exchange.png")
