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
# # The coefficients
#
# The random field of all four experiments, and the channels that the third adds to it. Each
# channel reaches the boundary at one end only. The pictures are the same at every size.

# %%
import matplotlib.pyplot as plt
from experiment import show

from dolfinx_slgfem.problem import paper

fields = {
    "Random": paper.random_coefficient(),
    "Channels, κ = 1e4": paper.channel_coefficient(1e4),
    "Channels, κ = 1e7": paper.channel_coefficient(1e7),
}
figure, row = plt.subplots(1, 3, figsize=(8, 3.7), layout="constrained")
for axes, (title, field) in zip(row, fields.items(), strict=True):
    image = axes.imshow(field.values.T, norm="log", vmin=1, origin="lower", extent=(0, 1, 0, 1))
    figure.colorbar(image, location="bottom", shrink=0.9).minorticks_off()
    axes.set(title=title, xticks=[0, 1], yticks=[0, 1])
show("coefficients", figure)
