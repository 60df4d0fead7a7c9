"""The scene in a Jupyter cell. It travels through the kernel, so it needs no port of its own."""

from base64 import b64encode
from collections.abc import Callable
from io import BytesIO
from typing import Any

import ipyevents
import ipywidgets
from IPython.display import display
from PIL import Image

from dolfinx_slgfem.view.flat import FlatScene
from dolfinx_slgfem.view.rendering.mouse import Mouse
from dolfinx_slgfem.view.rendering.scene import SIZE, Scene
from dolfinx_slgfem.view.state import State

__all__ = ["scene_widget"]

# The events to watch, by the least milliseconds between two. Jupyter's own menu is kept away,
# since the next click would only close it.
_EVENTS = {0: ["mousedown", "mouseup", "mouseleave", "contextmenu"], 150: ["mousemove", "wheel"]}


def scene_widget(state: State, scene: Scene | FlatScene) -> Callable[[], None]:
    """Make a widget of the scene, and return the function that displays it."""
    image = ipywidgets.Image(format="jpeg", layout={"width": "100%", "max_width": f"{SIZE[0]}px"})
    numbers = {
        name: ipywidgets.IntText(description=name, layout={"width": "14em"})
        for name in ("node", "mode")
    }
    message = ipywidgets.Label()
    mouse = Mouse(scene.pointer, SIZE[1])

    def redraw() -> None:
        file = BytesIO()
        Image.fromarray(scene.frame()).save(file, "jpeg", quality=92)
        image.value = file.getvalue()

    def follow() -> None:
        numbers["node"].value = state.node
        numbers["mode"].value = state.mode
        message.value = ""
        redraw()

    def choose(change: Any) -> None:
        name = change.owner.description
        if change.new != getattr(state, name):
            try:
                state.select(**{name: change.new})
            except ValueError as error:
                change.owner.value = getattr(state, name)
                message.value = str(error)

    def on_mouse(event: dict[str, Any]) -> None:
        if mouse.handle(event):
            redraw()

    follow()
    state.listeners.append(follow)
    for field in numbers.values():
        field.observe(choose, "value")
    # Preventing the default stops the image's drag, and the menu.
    for wait, events in _EVENTS.items():
        listener = ipyevents.Event(
            source=image, watched_events=events, wait=wait, prevent_default_action=True
        )
        listener.on_dom_event(on_mouse)
    widget = ipywidgets.VBox([ipywidgets.HBox([*numbers.values(), message]), image])

    def show() -> None:
        # A saved notebook has no kernel for widgets, and shows this picture instead.
        still = {"image/jpeg": b64encode(image.value).decode(), "text/plain": "Explorer"}
        display(widget._repr_mimebundle_() | still, raw=True)

    return show
