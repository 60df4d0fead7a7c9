"""The pictures in Matplotlib, for where VTK cannot render. In 3D they show one plane."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.datasets import segments
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.flow import FLOW_COLOUR
from dolfinx_slgfem.view.marks import NODE_COLOUR, Mark, Spectrum
from dolfinx_slgfem.view.stage import Stage
from dolfinx_slgfem.view.state import State

__all__ = ["FlatScene", "draw_flat", "new_figure", "pixels"]

_PIXELS = 512
_MOST_CELLS = 2_200_000


def new_figure(size: tuple[int, int]) -> Figure:
    """A figure of so many pixels, which needs no display."""
    figure = Figure((size[0] / 100, size[1] / 100), dpi=100)
    figure.subplots_adjust(left=0.06, right=0.98, bottom=0.1, top=0.88, wspace=0.2)
    return figure


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """The figure's picture (height, width, 3)."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def draw_flat(
    axes: Axes,
    field: Field,
    stage: Stage,
    cut: Floats,
    marks: list[Mark],
    node: Floats | None = None,
    values: Floats | None = None,
    flow: Floats | None = None,
) -> Floats:
    """Draw the field, in 3D at `cut`, with marks, a `node` (dim,) and the segments of a `flow`.

    Returns the `values` of its pixels.
    """
    title = field.title
    plane = stage.plane
    if stage.flat_axis is None:
        title += ", from above" if stage.is_deep else f", z = {stage.coordinate(cut[2], 2)}"
    if values is None:
        values = field.blocks.thinned(_MOST_CELLS).raster(_PIXELS, cut, stage.normal)
    (left, bottom), (right, top) = field.blocks.box[:, plane]
    extent = left, right, bottom, top
    across, up = stage.stretch[plane]
    image = axes.imshow(
        values, field.cmap, field.norm, origin="lower", extent=extent, aspect=up / across
    )
    axes.figure.colorbar(image, ax=axes, location="bottom", shrink=0.8, pad=0.12)
    axes.set(title=title, xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]])
    if flow is not None:
        lines = LineCollection(list(flow[..., plane]), color=FLOW_COLOUR, linewidth=0.8)
        axes.add_collection(lines, autolim=False)
    for mark in marks:
        ends = list(segments(mark.edges)[..., plane])
        axes.add_collection(LineCollection(ends, color=mark.colour, label=mark.name), autolim=False)
    if node is not None:
        axes.plot(*node[plane], "o", color=NODE_COLOUR, markersize=4, label="node")
        axes.legend(loc="upper right")
    return values


class FlatScene:
    """What `Scene` shows and does, without its buttons and its cameras."""

    def __init__(self, state: State, size: tuple[int, int]) -> None:
        self._state = state
        self._size = size
        self._map: Axes | None = None
        self._rasters: dict[Field, Floats] = {}

    def frame(self) -> NDArray[np.uint8]:
        """The picture (height, width, 3)."""
        state = self._state
        figure = new_figure(self._size)
        self._map, local, chart = figure.subplots(1, 3)
        marks = state.fields.patch_and_star(state.node)
        cut = state.cut
        known = self._rasters.get(state.map)
        values = draw_flat(self._map, state.map, state.stage, cut, marks, state.position, known)
        if state.stage.dim == 2:
            self._rasters[state.map] = values
        field = state.local
        if field is None:
            local.set_title(f"node {state.node} has no modes")
        else:
            draw_flat(local, field, state.stage, cut, [])
        chart.set_title(Spectrum(chart).show(state.space, state.node, state.shown_mode))
        return pixels(figure)

    def pointer(self, event: str, x: int, y: int) -> None:
        """Choose the node under a click on the map, at a pixel counted from the bottom left."""
        if event == "LeftButtonPress" and self._map and self._map.bbox.contains(x, y):
            point = self._state.position.copy()
            point[self._state.stage.plane] = self._map.transData.inverted().transform((x, y))
            self._state.select(self._state.fields.node_at(point))

    def close(self) -> None:
        """Nothing needs freeing."""
