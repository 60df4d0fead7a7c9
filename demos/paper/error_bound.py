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
# # The terms of the a posteriori bound
#
# For a piecewise constant source in $d$ dimensions, the paper bounds the SL-GFEM's energy error by
# a constant times
#
# $$\ell^{d+1}\, C_r^{1/2}\, (\sigma + H d_n)\, \|f\|.$$
#
# $\sigma$ and the Riesz constant $C_r$ belong to the SLOD with the same oversampling $\ell$, and
# $d_n$ is the largest Kolmogorov width. We compute all three for $f = 1$, and divide by the fine
# solution's energy norm, as for the true error. The constant in front is not known.

# %%
import matplotlib.pyplot as plt
from experiment import by_size, make_problem, say, show, write_rows

import dolfinx_slgfem as slg

fine, cells, most = by_size(tiny=(48, 8, 2), quick=(128, 16, 3), full=(256, 16, 3))
problem = make_problem("random", "quadrilateral", fine, cells)
reference = problem.solve_fine(1.0)
mode_counts = (40, 20, 10)

rows = []
for layers in range(1, most + 1):
    slod = slg.build_slod_space(problem, oversampling=layers)
    space = slg.build_space(problem, oversampling=layers, num_modes=max(mode_counts))
    for count in mode_counts:
        space = space.truncated(count)
        width = space.widths.max()
        bound = layers**3 * slod.riesz_constant**0.5 * (slod.sigma + width / cells)
        row = {"oversampling": layers, "num_modes": count, "sigma": slod.sigma, "width": width}
        row["riesz_constant"] = slod.riesz_constant
        row["bound"] = bound / problem.energy(reference) ** 0.5
        row["error"] = problem.relative_error(space.solve(1.0), reference)
        say(", ".join(f"{name} {value:.3g}" for name, value in row.items()))
        rows.append(row)

# %%
figure, panels = plt.subplots(1, 3, figsize=(9, 4), sharey=True, layout="constrained")
labels = {"bound": "bound", "error": "true error", "sigma": "σ", "width": "$d_n$"}
for axes, count in zip(panels, sorted(mode_counts), strict=True):
    chosen = [row for row in rows if row["num_modes"] == count]
    x = [row["oversampling"] for row in chosen]
    for name, label in labels.items():
        # A node that keeps all of its modes has the width 0, which has no place on this axis.
        axes.semilogy(x, [row[name] or float("nan") for row in chosen], "o-", label=label)
    axes.semilogy(x, [row["riesz_constant"] ** 0.5 for row in chosen], "o:", label="$C_r^{1/2}$")
    axes.set(title=f"{count} modes", xlabel="oversampling ℓ", xticks=x)
    axes.grid(alpha=0.3)
panels[0].legend()
figure.suptitle(f"Random coefficient, f = 1, {cells}² coarse and {fine}² fine cells")
show("error_bound", figure)
write_rows("error_bound", rows)
