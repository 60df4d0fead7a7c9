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
# # Convergence in the coarse size
#
# The paper's second experiment: the random coefficient, and $f = (x + \cos 3\pi x)\,y^3$. The error
# falls as $H^2$ until it meets that of the patches or of the modes, which grows as $H$ shrinks.
# Run it as a script with `--full` for the paper's size.

# %%
from experiment import compare, paper_points

points = paper_points(2)
panels = {
    "SL-GFEM, 10 modes": [entry for entry in points if entry.point.num_modes == 10],
    "SL-GFEM with 50 modes, and SLOD": [entry for entry in points if entry.point.num_modes != 10],
}
compare("convergence", panels, "H")
