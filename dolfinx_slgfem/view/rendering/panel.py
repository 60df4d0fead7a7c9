"""One labelled viewport of a plotter."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonCore import VTK_FONT_FILE
from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor
from vtkmodules.vtkRenderingCore import vtkTextActor, vtkTextProperty

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.blocks import VALUES
from dolfinx_slgfem.view.fields import Field
from dolfinx_slgfem.view.rendering.probe import has_display, require_rendering
from dolfinx_slgfem.view.stage import TOP, Stage

__all__ = ["Panel", "new_plotter"]

# VTK's own fonts have no Greek letters and no arrows.
_FONT = str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
_LIFT = {2: 1e-4, 3: 1e-3}  # by dimension: a layer of lines above the next, in the mesh's size


def new_plotter(size: tuple[int, int], panels: int = 1, **options: Any) -> pv.Plotter:
    """A white plotter with a row of viewports, or a `RuntimeError` where VTK would crash."""
    require_rendering()
    if not has_display():
        options["off_screen"] = True  # else `show` would wait for a window that never opens
    theme = pv.themes.DocumentTheme()
    theme.multi_samples = 4
    theme.allow_empty_mesh = True
    plotter = pv.Plotter(shape=(1, panels), window_size=size, border=False, theme=theme, **options)
    for light in (light for renderer in plotter.renderers for light in renderer.lights):
        light.diffuse_color = "white"  # tinted ones would falsify the colour maps
    return plotter


class Panel:
    """A viewport of `plotter`, by default the active one. What is added under a name replaces
    what had that name."""

    def __init__(self, plotter: pv.Plotter, stage: Stage, index: int | None = None) -> None:
        self._plotter = plotter
        self.stage = stage
        self.renderer = plotter.renderer if index is None else plotter.renderers[index]
        self._index = list(plotter.renderers).index(self.renderer)
        self._box = np.eye(2, 3)
        self._letters = 0.0

    def activate(self) -> None:
        """Make this the viewport that the plotter's methods add to."""
        self._plotter.renderers.set_active_renderer(
            *self._plotter.renderers.index_to_loc(self._index)
        )

    def add(self, name: str, dataset: pv.DataSet, **style: Any) -> pv.Actor:
        """Draw a dataset, with the options of `add_mesh`."""
        self.activate()
        actor = self._plotter.add_mesh(
            dataset, name=name, show_scalar_bar=False, reset_camera=False, render=False, **style
        )
        actor.scale = self.stage.stretch
        return actor

    def lines(self, name: str, dataset: pv.PolyData, layer: int, **style: Any) -> None:
        """Draw lines or points, lifted off the surfaces, through which they would flicker."""
        if dataset.n_points == 0:
            self.remove(name)
            return
        stage = self.stage
        lift = layer * _LIFT[stage.dim] * stage.coarse.size
        if stage.dim == 3 and stage.flat_axis is not None:
            lift += np.ptp(stage.box, axis=0)[stage.flat_axis] * stage.stretch[stage.flat_axis]
        actor = self.add(name, dataset, lighting=False, pickable=False, **style)
        actor.position = lift * np.array(stage.direction)

    def paint(self, name: str, dataset: pv.DataSet, field: Field, **style: Any) -> None:
        """Draw a part of `field` in its colours."""
        if dataset.n_points == 0:
            self.remove(name)
            return
        colours = {"cmap": field.cmap, "clim": field.limits, "log_scale": field.log}
        self.add(name, dataset, scalars=VALUES, **colours, **style)

    def remove(self, *names: str) -> None:
        """Take away what has these names, also with a suffix such as "-2"."""
        for name in names:
            self.renderer.remove_actor(name, reset_camera=False, render=False)

    def text(
        self, name: str, text: str, at: tuple[float, float], size: int, colour: str = "black"
    ) -> vtkTextProperty:
        """Write a text that is centred at a fraction of the width and the height."""
        actor = vtkTextActor()
        actor.SetInput(text)
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.SetPosition(*at)
        font = actor.GetTextProperty()
        font.SetFontFamily(VTK_FONT_FILE)
        font.SetFontFile(_FONT)
        font.SetFontSize(size)
        font.SetColor(pv.Color(colour).float_rgb)
        font.SetJustificationToCentered()
        font.SetVerticalJustificationToCentered()
        self._overlay(name, actor)
        return font

    def axes(self) -> None:
        """Name the axes, and give the coordinates of their ends."""
        labels = self.stage.labels()
        self._letters = max(len(text) * (1 if side[0] else 0.5) for text, _, side in labels) + 2
        for i, (text, point, (right, up)) in enumerate(labels):
            font = self.text(f"axis-{i}", f"  {text}  ", (0, 0), 14, "#404040")
            font.SetJustification(1 - right)
            font.SetVerticalJustification(1 - up)
            font.SetLineOffset(-7 * up)
            place = self.renderer.actors[f"axis-{i}"].GetPositionCoordinate()
            place.SetCoordinateSystemToWorld()
            place.SetValue(*point * self.stage.stretch)

    def names(self, points: dict[str, Floats]) -> None:
        """Write each name above its point (3,)."""
        for i, (name, point) in enumerate(points.items()):
            # VTK takes what stands between two dollar signs for a formula.
            font = self.text(f"name-{i}", name.replace("$", "＄"), (0, 0), 13)
            font.SetVerticalJustificationToBottom()
            font.SetBackgroundColor(1, 1, 1)
            font.SetBackgroundOpacity(0.7)
            place = self.renderer.actors[f"name-{i}"].GetPositionCoordinate()
            place.SetCoordinateSystemToWorld()
            place.SetValue(*point * self.stage.stretch)

    def title(self, text: str) -> None:
        """Write the title."""
        self.text("title", text, (0.5, 0.955), 22)

    def legend(self, entries: dict[str, str]) -> None:
        """Under the title, say what each colour marks."""
        self.remove("legend")
        for i, (text, colour) in enumerate(entries.items()):
            x = 0.5 + 0.27 * (i - (len(entries) - 1) / 2)
            self.text(f"legend-{i}", text, (x, 0.9), 16, colour)

    def label(self, field: Field) -> None:
        """Show the title and the colour bar of `field`."""
        self.title(field.title)
        self.text("note", field.note or self.stage.note, (0.5, 0.125), 14, "#404040")
        bar = vtkScalarBarActor(draw_tick_labels=False, maximum_number_of_colors=256, bar_ratio=1)
        bar.SetLookupTable(pv.LookupTable(field.cmap))
        bar.SetOrientationToHorizontal()
        bar.SetPosition(0.15, 0.07)
        bar.SetPosition2(0.7, 0.03)
        self._overlay("colour bar", bar)
        # The bar's own labels slip into it in some layouts.
        self.remove("tick")
        for i, tick in enumerate(field.ticks):
            self.text(f"tick-{i}", f"{tick:.6g}", (0.15 + 0.7 * field.norm(tick), 0.042), 16)

    def look(self, box: Floats | None = None, direction: tuple[float, ...] | None = None) -> None:
        """Fit a `box` (2, 3) between title and colour bar. What is not given stays as it was."""
        self._box = self._box if box is None else box
        corners = self._box * self.stage.stretch
        camera = self.renderer.GetActiveCamera()
        away = np.array(direction or camera.GetViewPlaneNormal())
        centre = corners.mean(axis=0)
        extent = corners[1] - corners[0]
        camera.SetParallelProjection(True)
        camera.SetPosition(centre + 4 * np.linalg.norm(extent) * away)
        camera.SetFocalPoint(centre)
        if direction is not None:
            camera.SetViewUp((0, 1, 0) if direction == TOP else (0, 0, 1))
        axes = pv.array_from_vtkmatrix(camera.GetViewTransformMatrix())[:2, :3]
        width, height = np.abs(axes) @ extent / 2
        # A letter takes 9 pixels at 72 dots an inch.
        letter = 9 * self._plotter.render_window.GetDPI() / 72 / max(self.renderer.GetSize()[0], 1)
        room = np.clip(1 - 2 * self._letters * letter, 0.5, 0.92)
        aspect = self.renderer.GetTiledAspectRatio()
        camera.SetParallelScale(max(height / 0.66, width / aspect / room))
        camera.SetWindowCenter(0, -0.04)
        self.renderer.camera_set = True
        self.renderer.ResetCameraClippingRange()

    def _overlay(self, name: str, actor: Any) -> None:
        self.renderer.add_actor(actor, name=name, reset_camera=False, pickable=False, render=False)
