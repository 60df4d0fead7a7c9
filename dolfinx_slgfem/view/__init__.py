"""PyVista plots of each stage of the method, and the explorer."""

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
