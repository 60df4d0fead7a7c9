"""The explorer's scene: the map, the mode and the eigenvalues, side by side."""

import signal
from itertools import pairwise
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure
from numpy.typing import NDArray
from vtkmodules.vtkRenderingCore import vtkWindowToImageFilter

from dolfinx_slgfem.view.marks import Spectrum
from dolfinx_slgfem.view.rendering.controls import Controls
from dolfinx_slgfem.view.rendering.drawing import draw_map, draw_marks, draw_relief
from dolfinx_slgfem.view.rendering.panel import Panel, new_plotter
from dolfinx_slgfem.view.state import State

__all__ = ["SIZE", "Scene"]

SIZE = (1500, 680)
_FACES = 300_000  # a software renderer draws so many a few times a second


class Scene:
    """Draws a `State` with VTK whenever it changes, until it is closed."""

    def __init__(self, state: State, *, window: bool = False, controls: bool = True) -> None:
        self._state = state
        stage = state.stage
        self.plotter = new_plotter(SIZE, 3 + controls, off_screen=not window, notebook=False)
        if not window:
            self.plotter.iren.interactor.EnableRenderOff()  # whoever wants a frame asks for it
        panels = [Panel(self.plotter, stage, i) for i in range(3)]
        self._map, self._local, self._chart = panels
        self._controls = None
        bottom = 0.0
        if controls:
            bar = Panel(self.plotter, stage, 3)
            self._controls = Controls(self.plotter, bar, self._map, state, self._reset_view)
            bottom = bar.renderer.viewport[3]
        width, height = np.ptp(stage.box, axis=0)[:2]
        columns = (0, 0.47, 0.76, 1) if width > 1.4 * height else (0, 0.38, 0.74, 1)
        for panel, (left, right) in zip(panels, pairwise(columns), strict=True):
            panel.renderer.viewport = (left, bottom, right, 1)

        self._figure = Figure()
        self._spectrum = Spectrum(self._figure.add_axes((0.19, 0.12, 0.76, 0.76)))
        self._chart.renderer.add_chart(pv.ChartMPL(self._figure, redraw_on_render=False))
        self._drawn: dict[str, Any] = {}
        self._size = (0, 0)
        self.plotter.render_window.AddObserver("StartEvent", self._follow_size, 1)

        self._map.look(stage.box, stage.direction)
        self._local.look(stage.box, stage.mode_direction)
        self._follow_size()
        self._draw()
        self._map.look()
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

    def pointer(self, event: str, x: int, y: int) -> None:
        """Act on a mouse event, named as in VTK, at a pixel counted from the bottom left."""
        interactor = self.plotter.iren.interactor
        interactor.SetEventInformation(x, y)
        interactor.InvokeEvent(f"{event}Event")

    def close(self) -> None:
        """Stop following the state, and free the window."""
        self._state.listeners.remove(self._draw)
        self.plotter.close()

    def _reset_view(self) -> None:
        """Undo all turns, moves and zooms."""
        stage = self._state.stage
        self._map.look(direction=stage.direction)
        self._local.look(direction=stage.mode_direction)

    def _name(self) -> str:
        return f"slgfem view: node {self._state.node}, mode {self._state.mode}"

    def _draw(self) -> None:
        state = self._state
        if self._changed("map", state.map, state.stage.flat_axis is None and tuple(state.cut)):
            draw_map(self._map, state.map, state.cut, mesh=True, faces=_FACES)
        marks = state.fields.patch_and_star(state.node)
        draw_marks(self._map, marks, state.position)
        self._map.renderer.ResetCameraClippingRange()

        self._local.remove("patch", "star", "block")
        draw_marks(self._local, marks[-1:] if state.snapshot is None else marks[:1])
        self._draw_local(refit=self._changed("local", state.node, state.mode, state.snapshot))
        self._chart.title(self._spectrum.show(state.space, state.node, state.shown_mode))
        self._figure.canvas.draw()
        if not self.plotter.off_screen:
            self.plotter.render_window.SetWindowName(self._name())
        if self._controls:
            self._controls.draw()

    def _changed(self, part: str, *causes: Any) -> bool:
        before = self._drawn.get(part)
        self._drawn[part] = causes
        return before != causes

    def _draw_local(self, refit: bool) -> None:
        field = self._state.local
        if field is None:
            self._local.remove("field", "isosurfaces", "colour bar", "tick", "note")
            self._local.remove("star", "block", "net", "legend")
            self._local.title(f"node {self._state.node} has no modes")
            return
        box = draw_relief(self._local, field, self._state.cut, self._state.level)
        if refit:
            self._local.look(box)

    def _follow_size(self, *_: Any) -> None:
        """Keep the layout in a window of any size: scale the text, and fit the cameras anew."""
        window = self.plotter.render_window
        size = window.GetSize()
        if self._size != size:
            self._size = size
            scale = max(min(size[0] / SIZE[0], size[1] / SIZE[1]), 0.3)
            window.SetDPI(round(72 * scale))
            self._figure.set_dpi(110 * scale)
            self._map.look()
            self._local.look()
