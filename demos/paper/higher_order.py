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
# # Higher order
#
# The paper's fourth experiment: snapshots for sources of degree $p$ give the order $p + 2$ in $H$,
# however rough the coefficient, if the patches are large enough and have enough modes. Run it as a
# script with `--full` for the paper's size.

# %%
from experiment import compare, paper_points

points = paper_points(4)
panels = {
    f"Oversampling {layers}": [entry for entry in points if entry.point.oversampling == layers]
    for layers in (1, 2)
}
compare("higher_order", panels, "H")
