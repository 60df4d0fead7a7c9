"""Labelled PyVista plots of each stage of the method.

Each function draws into the active viewport of `plotter`, by default into a new one, and returns
the `pyvista.Plotter`. They are collective, and only rank 0's plotter gets the picture.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import pyvista as pv
from dolfinx import fem

from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.canvas import fine_cells
from dolfinx_slgfem.view.datasets import coarse_edges, overlay_edges
from dolfinx_slgfem.view.fields import Field, ProblemFields, SpaceFields
from dolfinx_slgfem.view.flow import check_flow, flow_lines
from dolfinx_slgfem.view.marks import Mark
from dolfinx_slgfem.view.rendering.drawing import draw_flow, draw_map, draw_marks, draw_relief
from dolfinx_slgfem.view.rendering.panel import Panel, new_plotter
from dolfinx_slgfem.view.stage import Stage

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
    """The coarse mesh over the fine one.

    Example:
        >>> plotter = view.plot_meshes(grids)
        >>> plotter.actors["title"].GetInput()
        '36 coarse cells, 8 subdivisions'
    """
    meshes = core(grids)
    if isinstance(meshes, Overlay):
        comm = meshes.comm
        if isinstance(meshes, VolumeMesh):
            raise ValueError("two-point volumes have no coarse mesh: plot_patch shows their blocks")
        stage = Stage(fine_cells(meshes), overlay=overlay_edges(meshes.boxes))
        title = f"{meshes.boxes.meets.sum()} coarse cells over {len(stage.coarse.cells)} fine ones"
    else:
        comm = meshes.layout.comm
        stage = Stage(meshes.layout.coarse)
        title = f"{len(stage.coarse.cells)} coarse cells, {grids.subdivisions} subdivisions"

    def draw(panel: Panel) -> None:
        coarse = stage.coarse
        values = np.zeros((len(coarse.cells), len(coarse.lattice.points)))
        fine = Blocks(coarse, np.arange(len(values)), values)
        # The cuts that show a curved fine cell are no edges of the mesh.
        is_cut = stage.overlay is not None and coarse.points is not None
        style = {"color": "white", "edge_color": "gray", "ambient": 0.4}
        panel.add("fine", fine.hull, show_edges=not is_cut, **style)
        if is_cut:
            panel.lines("fine edges", coarse_edges(coarse), 1, color="gray")
        edges = coarse_edges(coarse) if stage.overlay is None else stage.overlay
        panel.lines("coarse", edges, 1 + is_cut, color="black", line_width=3)
        panel.title(title)
        panel.axes()
        panel.look(fine.box, stage.direction)

    return _plot(comm, stage, plotter, draw)


def plot_coefficient(
    problem: Problem, *, component: str | None = None, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """The coefficient on a log scale; in 3D on the surface, with a corner cut away.

    Of a tensor, `component` chooses an entry such as `"xx"`, or `"xy"`, whose scale is linear.
    The default is the mean of the diagonal. Of other equations the first data field is shown, such
    as Young's modulus, unless `component` is the name of another.

    Example:
        >>> plotter = view.plot_coefficient(slg.Problem(grids, (10, 1)), component="yy")
        >>> plotter.actors["title"].GetInput()
        'coefficient, yy'
    """
    fields = ProblemFields(problem)
    return _plot_map(fields, plotter, fields.coefficient(component))


def plot_patch(space: Space, node: int, *, plotter: pv.Plotter | None = None) -> pv.Plotter:
    """The coarse mesh and the outlines of a node's patch and star or block, over the coefficient.

    Example:
        >>> plotter = view.plot_patch(space, node)
        >>> np.round(plotter.actors["star"].bounds[:2], 3)  # two of the six cells along x
        array([0.333, 0.667])
    """
    fields = SpaceFields(space)
    marks = fields.patch_and_star(node)
    field = fields.coefficient()
    cut = fields.cut_at(node)

    def draw(panel: Panel) -> None:
        box = draw_map(panel, field, cut, mesh=True)
        draw_marks(panel, marks, fields.nodes[node])
        panel.look(box, panel.stage.direction)

    return _plot(fields.layout.comm, fields.stage, plotter, draw)


def plot_snapshot(
    space: Space, node: int, index: int, *, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """One of `space.patch(node).snapshots`, warped; in 3D as slices and isosurfaces.

    Example:
        >>> plotter = view.plot_snapshot(space, node, 5)
        >>> plotter.actors["title"].GetInput()
        'node 24, snapshot 5'
    """
    fields = SpaceFields(space)
    snapshots = fields.snapshots(node)
    field = snapshots[integer("index", index, 0, len(snapshots) - 1)]
    return _plot_relief(fields, node, plotter, field, fields.patch_and_star(node)[:1])


def plot_basis_function(
    space: Space, node: int, index: int, *, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """Mode `index` of `node` on its star, warped; in 3D as slices and isosurfaces.

    Example:
        >>> plotter = view.plot_basis_function(space, node, 3)
        >>> plotter.actors["title"].GetInput()
        'node 24, mode 3'
    """
    fields = SpaceFields(space)
    field = fields.mode(node, index)
    star = fields.patch_and_star(node)[-1:]
    return _plot_relief(fields, node, plotter, field, star)


def plot_solution(
    problem: Problem, u: fem.Function, *, flow: str | None = None, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """A function in `problem.function_space`; in 3D on the surface, with a corner cut away.

    A displacement deforms the domain. `flow` draws the flux as `"streamlines"` or `"arrows"`.

    Example:
        >>> plotter = view.plot_solution(problem, u, flow="arrows")
        >>> "flow" in plotter.actors
        True
    """
    check_flow(flow)
    fields = ProblemFields(problem)
    field = fields.solution(u)
    if flow is None:
        return _plot_map(fields, plotter, field)
    flux = fields.flux(u)

    def draw(panel: Panel) -> None:
        box = draw_flow(panel, field, flow_lines(flux, panel.stage, flow))
        panel.look(box, panel.stage.direction)

    return _plot(fields.layout.comm, fields.stage, plotter, draw)


def plot_error(
    problem: Problem, u: fem.Function, reference: fem.Function, *, plotter: pv.Plotter | None = None
) -> pv.Plotter:
    """`u` − `reference`, in colours that diverge from zero; in 3D as slices and isosurfaces.

    Example:
        >>> plotter = view.plot_error(problem, u, problem.solve_fine(1.0))
        >>> plotter.screenshot("error.png").shape
        (700, 800, 3)
    """
    fields = ProblemFields(problem)
    field = fields.error(u, reference)
    stage = fields.stage

    def draw(panel: Panel) -> None:
        if stage.flat_axis is not None:
            panel.look(draw_map(panel, field), stage.direction)
            return
        # The surface would be blank wherever it has Dirichlet values.
        panel.lines("domain", stage.outline, 1, color="black")
        panel.axes()
        panel.look(draw_relief(panel, field, stage.box.mean(axis=0)), stage.direction)

    return _plot(fields.layout.comm, stage, plotter, draw)


def _plot_map(fields: ProblemFields, plotter: pv.Plotter | None, field: Field) -> pv.Plotter:
    def draw(panel: Panel) -> None:
        panel.look(draw_map(panel, field), panel.stage.direction)

    return _plot(fields.layout.comm, fields.stage, plotter, draw)


def _plot_relief(
    fields: SpaceFields, node: int, plotter: pv.Plotter | None, field: Field, marks: list[Mark]
) -> pv.Plotter:
    cut = fields.cut_at(node)

    def draw(panel: Panel) -> None:
        draw_marks(panel, marks)
        panel.look(draw_relief(panel, field, cut), panel.stage.mode_direction)

    return _plot(fields.layout.comm, fields.stage, plotter, draw)


def _plot(
    comm: MPI.Intracomm, stage: Stage, plotter: pv.Plotter | None, draw: Callable[[Panel], None]
) -> pv.Plotter:
    with together(comm):
        plotter = new_plotter((800, 700)) if plotter is None else plotter
        if comm.rank == 0:
            draw(Panel(plotter, stage))
    return plotter
