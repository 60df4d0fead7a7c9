"""Labelled PyVista plots of each stage of the method.

Each function draws into the active viewport of `plotter`, by default into a new one, and returns
the `pyvista.Plotter`. They are collective, and only rank 0's plotter gets the picture.
"""

from collections.abc import Callable

import numpy as np
import pyvista as pv
from dolfinx import fem

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.space import Space
from dolfinx_slgfem.view import fields
from dolfinx_slgfem.view.datasets import Blocks, coarse_edges
from dolfinx_slgfem.view.drawing import (
    draw_domain,
    draw_edges,
    draw_map,
    draw_marks,
    draw_relief,
    map_direction,
)
from dolfinx_slgfem.view.marks import Mark, patch_and_star
from dolfinx_slgfem.view.panel import OBLIQUE, Panel, new_plotter

__all__ = [
    "plot_basis_function",
    "plot_coefficient",
    "plot_error",
    "plot_meshes",
    "plot_patch",
    "plot_snapshot",
    "plot_solution",
]


def plot_meshes(grids: TwoLevelMesh, *, plotter: pv.Plotter | None = None) -> pv.Plotter:
    """The coarse mesh over the fine one."""
    coarse = grids._layout.coarse

    def draw(panel: Panel) -> None:
        values = np.zeros((len(coarse.cells), len(coarse.lattice.points)))
        fine = Blocks.on(coarse, np.arange(len(values)), values)
        panel.add(
            "fine", fine.grid(), color="white", show_edges=True, edge_color="gray", ambient=0.4
        )
        panel.add("coarse", coarse_edges(coarse), color="black", line_width=3)
        panel.title(f"{len(coarse.cells)} coarse cells, {grids.subdivisions} subdivisions")
        panel.look(fine.box, map_direction(coarse))

    return _plot(grids._layout, plotter, draw)


def plot_coefficient(
    problem: Problem, *, component: str | None = None, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """The coefficient on a log scale; in 3D on three slices.

    Of a tensor, `component` chooses an entry such as `"xx"`, or `"xy"`, whose scale is linear.
    The default is the mean of the diagonal.
    """
    return _plot_map(problem._layout, plotter, fields.coefficient(problem, component))


def plot_patch(space: Space, node: int, *, plotter: pv.Plotter | None = None) -> pv.Plotter:
    """The coarse mesh and the outlines of a node's patch and star, over the coefficient."""
    marks, field = patch_and_star(space, node), fields.coefficient(space.problem)
    coarse = space.problem._layout.coarse

    def draw(panel: Panel) -> None:
        draw_map(panel, field, coarse.nodes[node])
        draw_edges(panel, coarse)
        draw_marks(panel, coarse, marks, node)
        panel.look(field.blocks.box, map_direction(coarse))

    return _plot(space.problem._layout, plotter, draw)


def plot_snapshot(
    space: Space, node: int, index: int, *, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """One of `space.patch(node).snapshots`, warped; in 3D as slices and isosurfaces."""
    snapshots = fields.snapshots(space, node)
    field = snapshots[integer("index", index, 0, len(snapshots) - 1)]
    return _plot_relief(space.problem._layout, plotter, field, patch_and_star(space, node)[:1])


def plot_basis_function(
    space: Space, node: int, index: int, *, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """Mode `index` of `node` on its star, warped; in 3D as slices and isosurfaces."""
    field, star = fields.mode(space, node, index), patch_and_star(space, node)[1:]
    return _plot_relief(space.problem._layout, plotter, field, star)


def plot_solution(
    problem: Problem, u: fem.Function, *, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """A function in `problem.function_space`; in 3D on three slices."""
    return _plot_map(problem._layout, plotter, fields.solution(problem, u))


def plot_error(
    problem: Problem, u: fem.Function, reference: fem.Function, *, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """`u` − `reference`, in colours that diverge from zero; in 3D on three slices."""
    return _plot_map(problem._layout, plotter, fields.error(problem, u, reference))


def _plot_map(layout: Layout, plotter: pv.Plotter | None, field: fields.Field) -> pv.Plotter:
    def draw(panel: Panel) -> None:
        draw_map(panel, field)
        draw_domain(panel, layout.coarse)
        panel.look(field.blocks.box, map_direction(layout.coarse))

    return _plot(layout, plotter, draw)


def _plot_relief(
    layout: Layout, plotter: pv.Plotter | None, field: fields.Field, marks: list[Mark]
) -> pv.Plotter:
    def draw(panel: Panel) -> None:
        draw_marks(panel, layout.coarse, marks)
        panel.look(draw_relief(panel, field), OBLIQUE)

    return _plot(layout, plotter, draw)


def _plot(layout: Layout, plotter: pv.Plotter | None, draw: Callable[[Panel], None]) -> pv.Plotter:
    with together(layout.comm):
        plotter = new_plotter((800, 700)) if plotter is None else plotter
        if layout.comm.rank == 0:
            draw(Panel(plotter))
    return plotter
