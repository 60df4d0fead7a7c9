"""Buttons, sliders, keys and clicks. They are part of the scene, so they work in every way in."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkInteractionStyle import vtkInteractorStyleTrackballCamera
from vtkmodules.vtkRenderingCore import vtkCellPicker

from dolfinx_slgfem.view.rendering.panel import Panel
from dolfinx_slgfem.view.state import State

__all__ = ["Controls"]

_HINT = "Click the map to choose a node. Drag to turn, with Shift to move, and scroll to zoom."
_SLIDERS = ("cut x", "cut y", "cut z", "isosurfaces")
_ROW = 0.06  # of the window's height
_CLICK_PIXELS = 4


class Controls:
    """Fills `bar`, at the bottom of the window, and lets the user change `state`."""

    def __init__(
        self,
        plotter: pv.Plotter,
        bar: Panel,
        map_panel: Panel,
        state: State,
        reset_view: Callable[[], None],
    ) -> None:
        self._bar = bar
        self._map = map_panel
        self._state = state
        self._interactor = plotter.iren.interactor
        self._pressed: tuple[int, int] | None = None
        self._rows = 2 if state.stage.dim == 2 else 3
        bar.renderer.viewport = (0, 0, 1, self._rows * _ROW)
        bar.renderer.set_background("#f1f1f1")
        self._buttons: dict[str, Callable[[], None]] = {
            "◀ node": partial(state.step_node, -1),
            "node ▶": partial(state.step_node, 1),
            "◀ previous": partial(state.step_index, -1),
            "next ▶": partial(state.step_index, 1),
            "modes": lambda: state.select(mode=state.mode),
            "snapshots": partial(state.select, snapshot=0),
            "coefficient": partial(state.select, background="coefficient"),
            "solution": partial(state.select, background="solution"),
            "mode counts": partial(state.select, background="counts"),
            "error": partial(state.select, background="error"),
            "reset view": reset_view,
        }
        keys = {"Down": "◀ node", "Up": "node ▶", "Left": "◀ previous", "Right": "next ▶"}
        plotter.iren.clear_key_event_callbacks()
        for key, label in keys.items():
            plotter.add_key_event(key, lambda label=label: self._act(self._buttons[label]))
        self._sliders: list[Any] = []
        if self._rows == 3:
            self._sliders = [self._add_slider(plotter, i) for i in range(len(_SLIDERS))]

        style = vtkInteractorStyleTrackballCamera()
        plotter.iren.style = style
        # After the sliders, which take their own presses, and before the style.
        self._interactor.AddObserver("LeftButtonPressEvent", self._press, 0.25)
        # The style keeps the release of a button to itself.
        style.AddObserver("EndInteractionEvent", self._release)

    def draw(self, message: str = _HINT) -> None:
        """Draw the buttons, the chosen ones dark, and a line of text."""
        state = self._state
        chosen = {
            "modes" if state.snapshot is None else "snapshots",
            "mode counts" if state.background == "counts" else state.background,
        }
        for i, label in enumerate(self._buttons):
            at = (i + 0.5) / len(self._buttons), 1.4 / self._rows
            ink, paper = ("white", "#2166ac") if label in chosen else ("black", "#d8d8d8")
            font = self._bar.text(label, f"  {label}  ", at, 17, ink)
            font.SetBackgroundColor(pv.Color(paper).float_rgb)
            font.SetBackgroundOpacity(1)
            font.SetFrameColor(pv.Color(paper).float_rgb)
            font.SetFrameWidth(5)
            font.FrameOn()
        for i, (slider, share) in enumerate(zip(self._sliders, self._shares(), strict=False)):
            slider.SetValue(share)
            value = state.stage.coordinate(state.cut[i], i) if i < 3 else f"{share:.0%}"
            self._bar.text(_SLIDERS[i], f"{_SLIDERS[i]}: {value}", ((i + 0.24) / 4, 2.45 / 3), 16)
        colour = "#555555" if message == _HINT else "#b2182b"
        self._bar.text("message", message, (0.5, 0.45 / self._rows), 15, colour)

    def _shares(self) -> list[float]:
        """Where the sliders stand, from 0 to 1."""
        state = self._state
        low, high = self._state.stage.box
        return [*(state.cut - low) / (high - low), state.level] if self._rows == 3 else []

    def _add_slider(self, plotter: pv.Plotter, index: int) -> Any:
        def move(share: float) -> None:
            shares = self._shares()
            low, high = self._state.stage.box
            if share != shares[index]:
                shares[index] = share
                self._state.move_cut(low + (high - low) * shares[:3], shares[3])

        self._bar.activate()
        slider = plotter.add_slider_widget(
            move,
            (0, 1),
            value=self._shares()[index],
            pointa=((index + 0.48) / 4, 2.45 / 3),
            pointb=((index + 0.97) / 4, 2.45 / 3),
            color="#2166ac",
            interaction_event="always",
            slider_width=0.15,
            tube_width=0.04,
        )
        slider.SetAnimationModeToJump()
        look = slider.GetRepresentation()
        look.ShowSliderLabelOff()
        look.SetSliderLength(0.008)
        look.SetEndCapLength(0)
        return look

    def _press(self, *_: Any) -> None:
        self._pressed = self._interactor.GetEventPosition()
        # With Shift the style pans, and a flat map is not for turning.
        flat = self._state.stage.flat_axis is not None
        if flat and self._map.renderer.IsInViewport(*self._pressed):
            self._interactor.SetShiftKey(True)

    def _release(self, *_: Any) -> None:
        pressed = self._pressed
        self._pressed = None
        x, y = self._interactor.GetEventPosition()
        if pressed is None or np.hypot(x - pressed[0], y - pressed[1]) > _CLICK_PIXELS:
            return
        width, height = self._bar.renderer.GetSize()
        if self._map.renderer.IsInViewport(x, y):
            picker = vtkCellPicker()
            picker.SetTolerance(0.005)
            if picker.Pick(x, y, 0, self._map.renderer):
                stage = self._state.stage
                point = (picker.GetPickPosition() / stage.stretch)[: stage.dim]
                node = self._state.fields.node_at(point)
                self._act(partial(self._state.select, node))
        elif 0 <= x < width and abs(y / height * self._rows - 1.4) < 0.55:
            self._act(list(self._buttons.values())[x * len(self._buttons) // width])

    def _act(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (ValueError, RuntimeError) as error:
            self.draw(str(error))
        self._interactor.Render()
