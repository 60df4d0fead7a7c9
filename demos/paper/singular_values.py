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
# # Singular values of a patch
#
# The SLOD takes the sources that are most nearly orthogonal to a patch's $A$-harmonic functions.
# How nearly is told by the singular values of the $L^2$ projection from those functions onto the
# patch's polynomials. They fall in steps, and the last $J$, where $J$ is the number of polynomials
# in a cell, decide the localization error. A dashed line marks the first of these.

# %%
import matplotlib.pyplot as plt
import numpy as np
from experiment import by_size, make_problem, say, show

import dolfinx_slgfem as slg

fine, cells, most = by_size(tiny=(42, 7, 2), quick=(128, 16, 3), full=(256, 16, 4))
problem = make_problem("random", "quadrilateral", fine, cells)
panels = {
    "Degree 0": [(layers, 0) for layers in range(1, most + 1)],
    "Oversampling 1": [(1, degree) for degree in range(most)],
}

# %%
figure, row = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, (title, pairs) in zip(row, panels.items(), strict=True):
    for layers, degree in pairs:
        space = slg.build_slod_space(problem, oversampling=layers, degree=degree)
        values = space.singular_values([0.49, 0.49])
        decisive = values[-((degree + 1) ** 2)]
        say(f"oversampling {layers}, degree {degree}: σ_T = {decisive:.2e}")
        label = f"ℓ = {layers}, p = {degree}"
        (line,) = axes.semilogy(1 + np.arange(len(values)), values, ".", label=label)
        axes.axhline(decisive, color=line.get_color(), linestyle="--", linewidth=0.8)
    axes.set(title=title, xlabel="k")
    axes.legend()
row[0].set_ylabel("singular value $\\sigma_k$")
figure.suptitle(f"The middle patch of {cells}² coarse and {fine}² fine cells")
show("singular_values", figure)
