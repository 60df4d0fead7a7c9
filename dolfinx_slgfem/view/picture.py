"""One picture of a result: the coefficient, a basis function and the solution."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from PIL import Image

from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.parallel import on_root
from dolfinx_slgfem.space.space import Space
from dolfinx_slgfem.view import fields
from dolfinx_slgfem.view.drawing import (
    draw_domain,
    draw_map,
    draw_marks,
    draw_relief,
    map_direction,
)
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.flat import draw_flat, new_figure, pixels
from dolfinx_slgfem.view.marks import patch_and_star
from dolfinx_slgfem.view.panel import OBLIQUE, Panel, new_plotter
from dolfinx_slgfem.view.probe import can_render_or_warn

__all__ = ["check_image_path", "save_maps", "save_picture", "write_image"]

_SIZE = (1500, 560)
_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_MODE = 3  # late enough not to look like the hat


def save_picture(
    path: str | PathLike[str], space: Space, u: fem.Function, *, node: int | None = None
) -> None:
    """Write the coefficient, a mode of `node` (by default a central one) and `u`. Collective.

    Where VTK cannot render, Matplotlib draws the picture, and a warning says what to install.
    """
    check_image_path(path)
    node = fields.central_node(space) if node is None else space._node(node)
    coefficient, solution = fields.coefficient(space.problem), fields.solution(space.problem, u)
    count = int(space.mode_counts[node])
    mode = fields.mode(space, node, min(_MODE, count - 1)) if count else None

    def write() -> None:
        draw = _with_vtk if can_render_or_warn() else _with_matplotlib
        write_image(path, draw(space, node, coefficient, mode, solution))

    on_root(space.problem._layout.comm, write)


def save_maps(
    path: Path, problem: Problem, functions: dict[str, fem.Function], shown: Mask | None
) -> None:
    """Write the coefficient and the `functions`, on the fine cells `shown`. Collective."""
    coarse, maps = problem._layout.coarse, [fields.coefficient(problem)]
    maps += [
        replace(fields.solution(problem, u, shown), title=name) for name, u in functions.items()
    ]
    size, node = (600 * len(maps), _SIZE[1]), problem.grids.nearest_node(coarse.box.mean(axis=0))

    def draw() -> NDArray[np.uint8]:
        if not can_render_or_warn():
            figure = new_figure(size)
            for axes, field in zip(
                figure.subplots(1, len(maps), squeeze=False)[0], maps, strict=True
            ):
                draw_flat(axes, field, coarse, node, [])
            return pixels(figure)
        plotter = new_plotter(size, len(maps), off_screen=True, notebook=False)
        for i, field in enumerate(maps):
            draw_map(panel := Panel(plotter, i), field)
            draw_domain(panel, coarse)
            panel.look(field.blocks.box, map_direction(coarse))
        image = np.asarray(plotter.screenshot())
        plotter.close()
        return image

    on_root(problem._layout.comm, lambda: write_image(path, draw()))


def check_image_path(path: str | PathLike[str]) -> None:
    """Refuse a name whose suffix is not that of an image, before the work of drawing it."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{path}: a picture's name must end in one of {', '.join(_SUFFIXES)}")


def write_image(path: str | PathLike[str], image: NDArray[np.uint8]) -> None:
    """Write pixels (height, width, 3) in the format that the suffix names, making the folder."""
    check_image_path(path)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(image).save(path, optimize=True, quality=90)


def _with_vtk(
    space: Space, node: int, coefficient: Field, mode: Field | None, solution: Field
) -> NDArray[np.uint8]:
    coarse, marks = space.problem._layout.coarse, patch_and_star(space, node)
    plotter = new_plotter(_SIZE, 3, off_screen=True, notebook=False)
    left, middle, right = (Panel(plotter, i) for i in range(3))
    for panel, field in (left, coefficient), (right, solution):
        draw_map(panel, field, coarse.nodes[node])
        draw_domain(panel, coarse)
        panel.look(field.blocks.box, map_direction(coarse))
    draw_marks(left, coarse, marks, node)
    if mode:
        draw_marks(middle, coarse, marks[1:])
        middle.look(draw_relief(middle, mode), OBLIQUE)
    image = np.asarray(plotter.screenshot())
    plotter.close()
    return image


def _with_matplotlib(
    space: Space, node: int, coefficient: Field, mode: Field | None, solution: Field
) -> NDArray[np.uint8]:
    coarse, figure = space.problem._layout.coarse, new_figure(_SIZE)
    for axes, field in zip(figure.subplots(1, 3), (coefficient, mode, solution), strict=True):
        if field:
            marks = patch_and_star(space, node) if field is coefficient else []
            draw_flat(axes, field, coarse, node, marks)
    return pixels(figure)
