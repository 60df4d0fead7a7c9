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
# # Channels of high contrast
#
# The paper's third experiment: four channels of conductivity $\kappa$ cross the random
# coefficient, and $f = 1$. The SL-GFEM hardly notices $\kappa$. The SLOD's basis loses its
# stability, which its Riesz constant shows. Run it as a script with `--full` for the paper's size.

# %%
from experiment import compare, measure, paper_points, say

points = paper_points(3)
panels = {
    f"Channels of conductivity {contrast}, f = 1": [
        entry for entry in points if entry.point.case.startswith(f"channels-{contrast}")
    ]
    for contrast in ("1e4", "1e7")
}
compare("channels", panels, "oversampling")

# %%
for point, result in measure(e.point for e in points if e.point.method == "slod").items():
    say(
        f"SLOD, {point.case.split()[0]}, oversampling {point.oversampling}: "
        f"error {result.error:.1e}, Riesz constant {result.riesz_constant:.1e}"
    )
