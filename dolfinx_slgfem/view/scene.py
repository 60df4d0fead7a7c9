"""The explorer's scene: the map, the mode and the eigenvalues, side by side."""

import signal
from itertools import pairwise
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure
from numpy.typing import NDArray
from vtkmodules.vtkRenderingCore import vtkWindowToImageFilter

from dolfinx_slgfem.view.controls import Controls
from dolfinx_slgfem.view.drawing import (
    CUTS,
    draw_edges,
    draw_map,
    draw_marks,
    draw_relief,
    draw_texture,
    map_direction,
)
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.marks import Spectrum, patch_and_star
from dolfinx_slgfem.view.panel import OBLIQUE, Panel, new_plotter
from dolfinx_slgfem.view.state import State

__all__ = ["SIZE", "Scene"]

SIZE = (1500, 680)


class Scene:
    """Draws a `State` with VTK whenever it changes, until it is closed."""

    def __init__(self, state: State, *, window: bool = False, controls: bool = True) -> None:
        self._state, self._cuts = state, dict(CUTS)
        self.plotter = new_plotter(SIZE, 3 + controls, off_screen=not window, notebook=False)
        if not window:
            self.plotter.iren.interactor.EnableRenderOff()  # whoever wants a frame asks for it
        self._map, self._local, self._chart = panels = [Panel(self.plotter, i) for i in range(3)]
        self._controls, bottom = None, 0.0
        if controls:
            bar = Panel(self.plotter, 3)
            self._controls = Controls(
                self.plotter, bar, self._map, state, self._cuts, self._draw_local
            )
            bottom = bar.renderer.viewport[3]
        width, height = np.ptp(state.coarse.nodes, axis=0)[:2]
        columns = (0, 0.47, 0.76, 1) if width > 1.4 * height else (0, 0.38, 0.74, 1)
        for panel, (left, right) in zip(panels, pairwise(columns), strict=True):
            panel.renderer.viewport = (left, bottom, right, 1)

        self._figure = Figure()
        self._spectrum = Spectrum(self._figure.add_axes((0.19, 0.12, 0.76, 0.76)))
        self._chart.renderer.add_chart(pv.ChartMPL(self._figure, redraw_on_render=False))
        self._drawn: tuple[Field | None, int] = (None, -1)
        self._size = (0, 0)
        self.plotter.render_window.AddObserver("StartEvent", self._follow_size, 1)

        draw_edges(self._map, state.coarse)
        self._map.look(state.map.blocks.box, map_direction(state.coarse))
        self._local.look(state.map.blocks.box, OBLIQUE)
        self._follow_size()
        self._draw()
        state.listeners.append(self._draw)

    def show(self) -> None:
        """Run the window until it is closed, or until Ctrl-C."""
        interactor = self.plotter.iren.interactor
        self.plotter.show(title=self._name(), interactive_update=True)
        # Python handles a signal only while it runs, which the timer makes it do.
        interactor.AddObserver("TimerEvent", lambda *_: None)
        interactor.CreateRepeatingTimer(200)
        before = signal.signal(signal.SIGINT, lambda *_: interactor.TerminateApp())
        try:
            interactor.Start()
        finally:
            signal.signal(signal.SIGINT, before)

    def frame(self) -> NDArray[np.uint8]:
        """The picture (height, width, 3), rendered anew."""
        window = self.plotter.render_window
        window.Render()
        grab = vtkWindowToImageFilter(input=window, read_front_buffer=False, should_rerender=False)
        grab.Update()
        image = pv.wrap(grab.GetOutput())
        return np.array(image.active_scalars.reshape(image.dimensions[1], -1, 3)[::-1])

    def resize(self, width: int, height: int) -> None:
        """Give the picture another size."""
        self.plotter.iren.interactor.UpdateSize(width, height)

    def pointer(self, event: str, x: int, y: int) -> None:
        """Act on a mouse event, named as in VTK, at a pixel counted from the bottom left."""
        interactor = self.plotter.iren.interactor
        interactor.SetEventInformation(x, y)
        interactor.InvokeEvent(f"{event}Event")

    def close(self) -> None:
        """Stop following the state, and free the window."""
        self._state.listeners.remove(self._draw)
        self.plotter.close()

    def _name(self) -> str:
        return f"slgfem view: node {self._state.node}, mode {self._state.mode}"

    def _draw(self) -> None:
        state, (field, node) = self._state, self._drawn
        if state.coarse.lattice.dim == 2:
            if field is not state.map:
                draw_texture(self._map, state.map, state.coarse)
        elif field is not state.map or node != state.node:
            draw_map(self._map, state.map, state.coarse.nodes[state.node])
        self._drawn = state.map, state.node
        marks = patch_and_star(state.space, state.node)
        draw_marks(self._map, state.coarse, marks, state.node)
        self._map.renderer.ResetCameraClippingRange()

        self._local.remove("patch", "star")
        draw_marks(self._local, state.coarse, marks[1:] if state.snapshot is None else marks[:1])
        self._draw_local(refit=True)
        self._chart.title(self._spectrum.show(state.space, state.node, state.shown_mode))
        self._figure.canvas.draw()
        if not self.plotter.off_screen:
            self.plotter.render_window.SetWindowName(self._name())
        if self._controls:
            self._controls.draw()

    def _draw_local(self, refit: bool = False) -> None:
        if (field := self._state.local) is None:
            self._local.remove("field", "isosurfaces", "colour bar", "tick", "star", "legend")
            self._local.title(f"node {self._state.node} has no modes")
            return
        box = draw_relief(self._local, field, self._cuts)
        if refit:
            self._local.look(box)

    def _follow_size(self, *_: Any) -> None:
        """Keep the layout in a window of any size: scale the text, and fit the cameras anew."""
        window = self.plotter.render_window
        if self._size != (size := window.GetSize()):
            self._size = size
            scale = max(min(size[0] / SIZE[0], size[1] / SIZE[1]), 0.3)
            window.SetDPI(round(72 * scale))
            self._figure.set_dpi(110 * scale)
            self._map.look()
            self._local.look()
