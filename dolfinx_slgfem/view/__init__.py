"""PyVista plots of each stage of the method, and the explorer.

The examples here continue the package's and this one. To see a plot, call its `show()`.

Example:
    >>> from dolfinx_slgfem import view
    >>> node = grids.nearest_node((0.5, 0.5))
    >>> node
    24
"""

from dolfinx_slgfem.view.explorer import Explorer
from dolfinx_slgfem.view.picture import save_picture
from dolfinx_slgfem.view.plots import (
    plot_basis_function,
    plot_coefficient,
    plot_error,
    plot_meshes,
    plot_patch,
    plot_snapshot,
    plot_solution,
)

__all__ = [
    "Explorer",
    "plot_basis_function",
    "plot_coefficient",
    "plot_error",
    "plot_meshes",
    "plot_patch",
    "plot_snapshot",
    "plot_solution",
    "save_picture",
]
