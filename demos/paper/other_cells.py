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
# # Triangles, and three dimensions
#
# The study of higher order again, on meshes that the paper does not have, so there are no rings.
# The source is $f = (x + \cos 3\pi x)\,y^3$. Triangles have the paper's random coefficient; in the
# cube, one with the same range is constant on blocks of 2×2×2 fine cells.

# %%
import matplotlib.pyplot as plt
from experiment import by_size, measure, show

from dolfinx_slgfem.cli.study.plots import draw_curves
from dolfinx_slgfem.cli.study.table import Point

fine, sides = by_size(tiny=(32, (2, 4)), quick=(128, (4, 8)), full=(256, (4, 8, 16)))
triangles = measure(
    Point(f"random triangle {fine}", fine // cells, "f1", "slgfem", degree, layers, modes)
    for cells in sides
    for degree, modes in enumerate((40, 70, 130))
    for layers in (1, 2)
)

# %%
fine, sides = by_size(tiny=(12, (2, 3)), quick=(24, (3, 4, 6)), full=(48, (4, 6)))
cubes = measure(
    Point(f"random hexahedron {fine}", fine // cells, "f1", "slgfem", 0, 1, 64) for cells in sides
)

# %%
figure, rows = plt.subplots(2, figsize=(8, 8), layout="constrained")
for axes, results in zip(rows, (triangles, cubes), strict=True):
    draw_curves(axes, results, "H")
    _, cell_type, fine = next(iter(results)).case.split()
    axes.set_title(f"Cells: {cell_type}, h = 1/{fine}")
show("other_cells", figure)
