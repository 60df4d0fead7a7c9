"""The notebook's widget, with the events that a browser sends it, and the demos as notebooks."""

import time
from contextlib import closing
from io import BytesIO
from pathlib import Path

import ipyevents
import jupytext
import numpy as np
import pytest
from jupytext.config import load_jupytext_configuration_file
from PIL import Image
from support.builders import random_problem
from vtkmodules.vtkRenderingCore import vtkCoordinate

import dolfinx_slgfem as slg
from dolfinx_slgfem.view.rendering import notebook, probe
from dolfinx_slgfem.view.rendering.scene import SIZE, Scene
from dolfinx_slgfem.view.state import State

ROOT = Path(__file__).parents[2]
# Pixels from the top left, as a browser counts them.
MAP = (300, 280)
MODE = (830, 280)
ABOVE = (900, -20)

renders = pytest.mark.skipif("not probe._window_class()", reason=probe._CANNOT_RENDER)
pytestmark = pytest.mark.filterwarnings("ignore:this space of patches is poor")


class Cell:
    """A notebook's cell with the explorer. Like a browser, it sends only the watched events."""

    def __init__(self, state, scene):
        self.state = state
        self.scene = scene
        self.listeners = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(ipyevents, "Event", self._listener)
            notebook.scene_widget(state, scene)

    def _listener(self, make=ipyevents.Event, **options):
        self.listeners.append(make(**options))
        return self.listeners[-1]

    def send(self, kind, pixel, **fields):
        event = {"type": kind, "dataX": pixel[0], "dataY": pixel[1], "button": 0, "shiftKey": False}
        event["timeStamp"] = time.monotonic()
        for listener in self.listeners:
            if kind in listener.watched_events:
                for handler in listener._dom_handlers.callbacks:
                    handler(event | fields)

    def drag(self, start, end, **fields):
        self.send("mousedown", start, **fields)
        self.send("mouseup", end, **fields)

    def button(self, label):
        bar = self.scene.plotter.renderers[3]
        x, y = bar.actors[label].GetPositionCoordinate().GetComputedDisplayValue(bar)
        return x, SIZE[1] - 1 - y

    def press(self, label):
        self.drag(self.button(label), self.button(label))

    def picture(self):
        return np.array(Image.open(BytesIO(self.listeners[0].source.value)))

    def pixel_in_the_mode(self, point):
        """The pixel at which the mode's panel shows this point."""
        where = vtkCoordinate()
        where.SetCoordinateSystemToWorld()
        where.SetValue(*point)
        x, y = where.GetComputedDoubleDisplayValue(self.scene.plotter.renderers[1])
        return np.array([x, -y])


@pytest.fixture(scope="module")
def shared_cell():
    state = State(slg.build_space(random_problem(n=4, subdivisions=3), num_modes=3), 1.0, None)
    with closing(Scene(state)) as scene:
        yield Cell(state, scene)


@pytest.fixture
def cell(shared_cell):
    shared_cell.state.select(12, 0)
    return shared_cell


def leave_while_dragging(cell):
    cell.send("mousedown", MODE)
    cell.send("mouseleave", ABOVE)


def lose_the_release(cell):
    cell.send("mousedown", cell.button("node ▶"))


def right_click(cell):
    cell.send("mousedown", cell.button("node ▶"), button=2)
    cell.send("contextmenu", cell.button("node ▶"), button=2)
    cell.send("mouseup", cell.button("node ▶"), button=2)


def release_a_drag_from_outside(cell):
    cell.send("mousemove", MAP)
    cell.send("mouseup", MAP)


@renders
@pytest.mark.parametrize(
    "mishap", [leave_while_dragging, lose_the_release, right_click, release_a_drag_from_outside]
)
def test_a_mishap_chooses_nothing_and_the_next_click_counts(cell, mishap):
    mishap(cell)
    cell.press("next ▶")
    assert (cell.state.node, cell.state.mode) == (12, 1)


@renders
def test_jupyter_opens_no_menu_that_would_take_the_next_click(cell):
    watching = [each for each in cell.listeners if "contextmenu" in each.watched_events]
    assert [(each.prevent_default_action, each.wait) for each in watching] == [(True, 0)]


@renders
def test_moves_after_a_drag_or_from_before_it_turn_nothing(cell):
    leave_while_dragging(cell)
    camera = cell.scene.plotter.renderers[1].camera
    direction = camera.direction
    cell.send("mousemove", MAP)
    cell.send("mousedown", MODE)
    cell.send("mousemove", MAP, timeStamp=time.monotonic() - 1)
    assert camera.direction == direction
    cell.send("mouseup", MODE)


@renders
def test_shift_moves_the_mode_with_the_pointer_and_a_reset_undoes_all(cell):
    cell.press("reset view")
    first = cell.picture()
    camera = cell.scene.plotter.renderers[1].camera
    direction = camera.direction
    before = cell.pixel_in_the_mode((0.5, 0.5, 0))
    cell.drag(MODE, (MODE[0] + 60, MODE[1] - 40), shiftKey=True)
    assert cell.pixel_in_the_mode((0.5, 0.5, 0)) - before == pytest.approx([60, -40], abs=0.5)
    assert camera.direction == pytest.approx(direction)

    cell.drag(MODE, (MODE[0] + 60, MODE[1] - 40))
    assert camera.direction != pytest.approx(direction, abs=0.1)
    cell.drag(MAP, (MAP[0] + 50, MAP[1]))
    cell.send("wheel", MAP, deltaY=-100)
    assert not np.array_equal(cell.picture(), first)
    cell.press("reset view")
    assert np.array_equal(cell.picture(), first)


def test_saving_a_demo_as_jupyterlab_does_changes_nothing():
    config = load_jupytext_configuration_file(str(ROOT / "pyproject.toml"))
    texts = {path: path.read_text() for path in (ROOT / "demos").rglob("*.py")}
    demos = {path: text for path, text in texts.items() if "# %%" in text}
    assert ROOT / "demos" / "tour.py" in demos
    for path, text in demos.items():
        opened = jupytext.reads(text, {"extension": ".py"}, config=config)
        assert opened.metadata.kernelspec.display_name == "Python 3", path  # as setup.sh names it
        opened.metadata.language_info = {"name": "python", "version": "3.12"}
        opened.cells[-1].metadata.editable = True
        assert jupytext.writes(opened, {"extension": ".py"}, config=config) == text, path
