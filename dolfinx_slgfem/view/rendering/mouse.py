"""A browser's mouse events on a picture of the scene, as the events that VTK expects."""

from collections.abc import Callable
from typing import Any

__all__ = ["Mouse"]


class Mouse:
    """Calls `pointer(event, x, y)` with one release for each press, which a browser does not
    promise: it reports nothing outside the picture, and its moves may come late.

    `height` is the picture's, in pixels.
    """

    def __init__(self, pointer: Callable[[str, int, int], None], height: int) -> None:
        self._pointer = pointer
        self._height = height
        self._held: str | None = None  # VTK's name of the button
        self._pressed_at = 0.0  # by the browser's clock

    def handle(self, event: dict[str, Any]) -> bool:
        """Pass on an event of ipyevents, and say whether the scene may have changed."""
        kind = event["type"]
        pixel = event["dataX"], self._height - 1 - event["dataY"]
        if kind == "wheel":
            self._pointer(f"MouseWheel{'Forward' if event['deltaY'] < 0 else 'Backward'}", *pixel)
            return True
        if kind == "mousedown" and event["button"] == 0:
            self._abandon()
            self._held = "MiddleButton" if event["shiftKey"] else "LeftButton"  # the first pans
            self._pressed_at = event["timeStamp"]
            self._pointer(f"{self._held}Press", *pixel)
            return False
        if self._held is None or event["timeStamp"] < self._pressed_at:
            return False
        self._pointer("MouseMove", *pixel)
        if kind == "mouseup" and event["button"] == 0:
            self._release(*pixel)
        elif kind in ("mouseleave", "contextmenu"):
            self._abandon()
        return True

    def _release(self, x: int, y: int) -> None:
        held = self._held
        self._held = None
        if held:
            self._pointer(f"{held}Release", x, y)

    def _abandon(self) -> None:
        """End a drag outside the scene, where that clicks on nothing."""
        self._release(-1, -1)
