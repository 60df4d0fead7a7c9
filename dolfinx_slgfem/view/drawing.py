"""How fields, meshes and patches are drawn in a panel."""

import matplotlib
import numpy as np
import pyvista as pv

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.datasets import VALUES, coarse_edges, coarse_grid, in_space, outline
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.marks import NODE_COLOUR, Mark
from dolfinx_slgfem.view.panel import OBLIQUE, TOP, Panel

__all__ = [
    "CUTS",
    "draw_domain",
    "draw_edges",
    "draw_map",
    "draw_marks",
    "draw_relief",
    "draw_texture",
    "map_direction",
]

# In 3D: where the slices lie in the box, and the isosurfaces' share of the largest value.
CUTS = {"x": 0.3, "y": 0.7, "z": 0.3, "level": 0.3}

_TEXTURE_PIXELS = 1024


def map_direction(coarse: CoarseMesh) -> tuple[float, ...]:
    """From where a map is seen."""
    return TOP if coarse.lattice.dim == 2 else OBLIQUE


def draw_map(panel: Panel, field: Field, point: Floats | None = None) -> None:
    """The field flat; in 3D on slices through `point`, by default through the middle."""
    blocks = field.blocks
    if blocks.lattice.dim == 2:
        panel.paint("field", blocks.grid(), field, lighting=False)
    else:
        sections = blocks.sections(blocks.box.mean(axis=0) if point is None else point)
        panel.paint("field", sections, field, ambient=0.7, diffuse=0.35)
    panel.label(field)


def draw_texture(panel: Panel, field: Field, coarse: CoarseMesh) -> None:
    """A 2D field as an image on the coarse mesh, which renders fast however fine the field is."""
    low, high = field.blocks.box[:, :2]
    values = np.ma.masked_invalid(field.blocks.raster(_TEXTURE_PIXELS, low))
    colours = matplotlib.colormaps[field.cmap].with_extremes(bad="white")
    texture = pv.Texture(colours(field.norm(values[::-1]), bytes=True)[..., :3].copy())
    texture.mipmap = texture.interpolate = True
    texture.repeat = False
    grid = coarse_grid(coarse)
    grid.active_texture_coordinates = (grid.points[:, :2] - low) / (high - low)
    panel.add("field", grid, texture=texture, lighting=False)
    panel.label(field)


def draw_relief(panel: Panel, field: Field, cuts: dict[str, float] = CUTS) -> Floats:
    """The field as a warped surface, in 3D as slices and isosurfaces. Returns its box (2, 3)."""
    blocks, (low, high) = field.blocks, field.blocks.box
    grid, (least, most) = blocks.grid(), field.limits
    if blocks.lattice.dim == 2:
        heights = grid[VALUES] - np.clip(0, least, most)
        grid.points[:, 2] = heights * 0.4 * (high - low).max() / (np.abs(heights).max() or 1)
        panel.paint("field", grid, field, ambient=0.25, diffuse=0.8)
        panel.label(field)
        return np.array([grid.points.min(axis=0), grid.points.max(axis=0)])
    draw_map(panel, field, low + (high - low) * [cuts[axis] for axis in "xyz"])
    size = cuts["level"] * max(-least, most)
    surfaces = grid.contour([-size, size], VALUES)
    panel.paint("isosurfaces", surfaces, field, ambient=0.35, diffuse=0.7, smooth_shading=True)
    return blocks.box


def draw_domain(panel: Panel, coarse: CoarseMesh) -> None:
    """The domain's outline."""
    panel.add("domain", _lifted(outline(coarse), coarse, 1), color="black", pickable=False)


def draw_edges(panel: Panel, coarse: CoarseMesh) -> None:
    """The domain's outline, and in 2D the coarse mesh."""
    draw_domain(panel, coarse)
    if coarse.lattice.dim == 2:
        edges = _lifted(coarse_edges(coarse), coarse, 1)
        panel.add("coarse mesh", edges, color="#909090", opacity=0.6, pickable=False)


def draw_marks(
    panel: Panel, coarse: CoarseMesh, marks: list[Mark], node: int | None = None
) -> None:
    """The outlines of a patch or a star, and on a map its node."""
    style, legend = {"lighting": False, "pickable": False}, {}
    for mark in marks:
        lines = outline(coarse, mark.cells)
        if node is not None and coarse.lattice.dim == 2:
            rim = _lifted(lines.copy(), coarse, 2)
            panel.add(f"behind {mark.name}", rim, color="white", line_width=7, **style)
        panel.add(mark.name, _lifted(lines, coarse, 3), color=mark.colour, line_width=3, **style)
        legend[f"□ {mark.name}"] = mark.colour
    if node is not None:
        dot = _lifted(pv.PolyData(in_space(coarse.nodes[[node]])), coarse, 4)
        panel.add(
            "node", dot, color=NODE_COLOUR, point_size=11, render_points_as_spheres=True, **style
        )
        legend["● node"] = NODE_COLOUR
    panel.legend(legend)


def _lifted(dataset: pv.PolyData, coarse: CoarseMesh, layer: int) -> pv.PolyData:
    """In 2D, what lies in the plane of a map would flicker through it."""
    if coarse.lattice.dim == 2:
        dataset.points[:, 2] = 1e-4 * layer * coarse.size
    return dataset
