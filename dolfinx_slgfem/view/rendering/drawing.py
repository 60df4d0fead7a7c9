"""How fields, meshes and patches are drawn in a panel."""

import numpy as np
import pyvista as pv

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view import shapes
from dolfinx_slgfem.view.blocks import SHIFT
from dolfinx_slgfem.view.datasets import in_space
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.flow import FLOW_COLOUR
from dolfinx_slgfem.view.marks import NODE_COLOUR, Mark
from dolfinx_slgfem.view.rendering.panel import Panel
from dolfinx_slgfem.view.stage import FRONT

__all__ = ["draw_flow", "draw_map", "draw_marks", "draw_relief"]

_FACES = 1_100_000
_SHADING = {
    "field": {"ambient": 0.3, "diffuse": 0.75},
    "walls": {"ambient": 0.3, "diffuse": 0.5},
    "isosurfaces": {"ambient": 0.4, "diffuse": 0.6, "opacity": 0.5},
}


def draw_map(
    panel: Panel,
    field: Field,
    cut: Floats | None = None,
    *,
    mesh: bool = False,
    faces: int = _FACES,
) -> Floats:
    """The field on the domain; in 3D on its surface, cut open at `cut`, by default in the middle.

    With `mesh`, a flat map shows the coarse mesh too. Returns the box (2, 3) around it all.
    """
    stage = panel.stage
    blocks = field.thinned(faces)
    cut = stage.cut() if cut is None else cut
    box = _paint(panel, field, shapes.body(blocks, stage, cut))
    panel.lines("domain", shapes.body_edges(blocks, stage, cut), 1, color=stage.ink)
    if mesh and blocks.shifts is None and stage.flat_axis is not None:
        edges = shapes.mesh_edges(blocks, stage, cut)
        panel.lines("coarse mesh", edges, 1, color="#909090", opacity=0.6)
    else:
        panel.remove("coarse mesh")
    panel.axes()
    return box


def draw_flow(panel: Panel, field: Field, lines: Floats) -> Floats:
    """Segments (n, 2, 3) over a map; in 3D in front of its three far sides. Returns the box."""
    low, high = panel.stage.box
    box = draw_map(panel, field, np.where(FRONT > 0, low, high) + 0.01 * FRONT * (high - low))
    if panel.stage.flat_axis is None:
        panel.lines("outline", panel.stage.outline, 1, color=panel.stage.ink)
    if len(lines):
        flow = pv.line_segments_from_points(lines.reshape(-1, 3))
        panel.lines("flow", flow, 3, color=FLOW_COLOUR, line_width=1.6)
    return box


def draw_relief(panel: Panel, field: Field, cut: Floats, level: float = shapes.LEVEL) -> Floats:
    """The field as a warped surface, in 3D as slices and isosurfaces. Returns its box (2, 3)."""
    blocks = field.blocks.thinned(_FACES)
    net = shapes.net(blocks, cut)
    if net.n_cells:
        net.points += net[SHIFT]
    panel.lines("net", net, 2, color="#606060")
    return _paint(panel, field, shapes.relief(field, blocks, panel.stage, cut, level))


def draw_marks(panel: Panel, marks: list[Mark], node: Floats | None = None) -> None:
    """The outlines of a patch, a star or a block, and on a map its `node` (dim,)."""
    legend = {}
    for mark in marks:
        if node is not None and panel.stage.flat_axis is not None:
            panel.lines(f"behind {mark.name}", mark.edges, 2, color="white", line_width=7)
        width = mark.width or (3 if panel.stage.dim == 2 else 2)
        panel.lines(mark.name, mark.edges, 3, color=mark.colour, line_width=width)
        legend[f"□ {mark.name}"] = mark.colour
    if node is not None:
        dot = pv.PolyData(in_space(node[None]))
        panel.lines("node", dot, 4, color=NODE_COLOUR, point_size=11, render_points_as_spheres=True)
        legend["● node"] = NODE_COLOUR
    panel.legend(legend)


def _paint(panel: Panel, field: Field, found: list[shapes.Shape]) -> Floats:
    corners = [field.blocks.box]
    for name, surface, shaded in found:
        if SHIFT in surface.point_data and surface.n_points:
            surface = surface.copy()
            surface.points += surface[SHIFT]
            corners.append(np.reshape(surface.bounds, (3, 2)).T)
        panel.paint(name, surface, field, lighting=shaded, **(_SHADING[name] if shaded else {}))
    panel.label(field)
    return np.array([np.min(corners, axis=(0, 1)), np.max(corners, axis=(0, 1))])
