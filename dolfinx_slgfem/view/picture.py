"""One picture of a result: the coefficient, a basis function and the solution."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from PIL import Image

from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.parallel import on_root
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.fields import Field, ProblemFields, SpaceFields
from dolfinx_slgfem.view.flat import draw_flat, new_figure, pixels
from dolfinx_slgfem.view.flow import check_flow, flow_lines
from dolfinx_slgfem.view.marks import Mark
from dolfinx_slgfem.view.rendering.drawing import draw_flow, draw_map, draw_marks, draw_relief
from dolfinx_slgfem.view.rendering.panel import Panel, new_plotter
from dolfinx_slgfem.view.rendering.probe import can_render_or_warn
from dolfinx_slgfem.view.stage import Stage

__all__ = ["Part", "check_image_path", "save_maps", "save_parts", "save_picture", "write_image"]

_HEIGHT = 560
_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_MODE = 3  # late enough not to look like the hat


@dataclass(frozen=True)
class Part:
    """One of the pictures in a row."""

    shows: Field
    marks: list[Mark] = field(default_factory=list)
    node: Floats | None = None  # (dim,): where to mark it
    is_mode: bool = False
    flux: Blocks | None = None
    names: dict[str, Floats] = field(default_factory=dict)  # each above its point (3,)


def save_picture(
    path: str | PathLike[str],
    space: Space,
    u: fem.Function,
    *,
    node: int | None = None,
    flow: str | None = None,
) -> None:
    """Write the coefficient, a mode of `node` (by default a central one) and `u`. Collective.

    `flow` draws the flux of `u` over it, as `"streamlines"` or `"arrows"`. Where VTK cannot
    render, Matplotlib draws the picture, and a warning says what to install.

    Example:
        >>> from PIL import Image
        >>> view.save_picture("result.png", space, u)
        >>> with Image.open("result.png") as picture:
        ...     print(picture.size)  # three panels in a row
        (1500, 560)
    """
    check_image_path(path)
    check_flow(flow)
    fields = SpaceFields(space)
    node = fields.central_node() if node is None else fields.node(node)
    marks = fields.patch_and_star(node)
    parts = [Part(fields.coefficient(), marks, fields.nodes[node])]
    count = int(space.mode_counts[node])
    if count:
        parts.append(Part(fields.mode(node, min(_MODE, count - 1)), marks[-1:], is_mode=True))
    parts.append(Part(fields.solution(u), flux=fields.flux(u) if flow else None))
    save_parts(path, fields, parts, (500, _HEIGHT), flow, fields.cut_at(node))


def save_maps(
    path: Path,
    problem: Problem,
    functions: dict[str, fem.Function],
    shown: Mask | None,
    *,
    flow: str | None = None,
) -> None:
    """Write the coefficient and the `functions`, on the fine cells `shown`. Collective.

    A function is in V, or has a number on each fine cell. `flow` is as for `save_picture`.
    """
    check_flow(flow)
    fields = ProblemFields(problem)
    parts = [Part(fields.coefficient())]
    for name, u in functions.items():
        flux = fields.flux(u, shown) if flow and fields.layout.is_like(u.function_space) else None
        parts.append(Part(fields.result(u, shown, name), flux=flux))
    save_parts(path, fields, parts, (600, _HEIGHT), flow)


def check_image_path(path: str | PathLike[str]) -> None:
    """Refuse a name whose suffix is not that of an image, before the work of drawing it."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{path}: a picture's name must end in one of {', '.join(_SUFFIXES)}")


def write_image(path: str | PathLike[str], image: NDArray[np.uint8]) -> None:
    """Write pixels (height, width, 3) in the format that the suffix names, making the folder."""
    check_image_path(path)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(image).save(path, optimize=True, quality=90)


def save_parts(
    path: str | PathLike[str],
    fields: ProblemFields,
    parts: list[Part],
    panel: tuple[int, int],
    flow: str | None,
    cut: Floats | None = None,
) -> None:
    """Write a row of panels of `panel` pixels. A body is opened at `cut`, or in its middle."""

    def write() -> None:
        stage = fields.stage
        size = (panel[0] * len(parts), panel[1])
        lines = [flow_lines(p.flux, stage, flow) if p.flux and flow else None for p in parts]
        draw = _with_vtk if can_render_or_warn() else _with_matplotlib
        point = stage.cut() if cut is None else cut
        write_image(path, draw(list(zip(parts, lines, strict=True)), stage, point, size))

    on_root(fields.layout.comm, write)


def _with_vtk(
    parts: list[tuple[Part, Floats | None]], stage: Stage, cut: Floats, size: tuple[int, int]
) -> NDArray[np.uint8]:
    plotter = new_plotter(size, len(parts), off_screen=True, notebook=False)
    for i, (part, lines) in enumerate(parts):
        panel = Panel(plotter, stage, i)
        if part.is_mode:
            draw_marks(panel, part.marks)
            panel.look(draw_relief(panel, part.shows, cut), stage.mode_direction)
            continue
        if lines is None:
            box = draw_map(panel, part.shows, cut)
        else:
            box = draw_flow(panel, part.shows, lines)
        if part.marks:
            draw_marks(panel, part.marks, part.node)
        panel.names(part.names)
        panel.look(
            np.sort(np.vstack([box, *part.names.values()]), axis=0)[[0, -1]], stage.direction
        )
    image = np.asarray(plotter.screenshot())
    plotter.close()
    return image


def _with_matplotlib(
    parts: list[tuple[Part, Floats | None]], stage: Stage, cut: Floats, size: tuple[int, int]
) -> NDArray[np.uint8]:
    figure = new_figure(size)
    row = figure.subplots(1, len(parts), squeeze=False)[0]
    for axes, (part, lines) in zip(row, parts, strict=True):
        marks = [] if part.is_mode else part.marks
        draw_flat(axes, part.shows, stage, cut, marks, part.node, flow=lines)
        for name, x in part.names.items():
            axes.text(*x[stage.plane], f" {name}", size=8, parse_math=False)
    return pixels(figure)
