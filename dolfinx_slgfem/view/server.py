"""The scene in a browser: trame streams its pictures there, and the mouse's events back."""

import asyncio
import errno
import os
import signal
import socket
from ipaddress import ip_address
from typing import Any
from uuid import uuid4

import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler
from numpy.typing import NDArray
from trame.app import get_server
from trame.ui.html import DivLayout
from trame.widgets import client, html, rca

from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.view.flat import FlatScene
from dolfinx_slgfem.view.scene import Scene
from dolfinx_slgfem.view.state import State

__all__ = ["serve"]

_PORT = 8080
_MAX_PIXELS = 3_000_000  # a software renderer is slow on a high-density screen
_BUTTONS = [f"{b}Button{a}" for b in ("Left", "Middle", "Right") for a in ("Press", "Release")]
_STYLE = """
body { margin: 0; font: 15px sans-serif }
header { height: 44px; padding: 0 16px; display: flex; gap: 20px; align-items: center }
input { width: 5em; font: inherit }
main { position: relative; height: min(100vh - 44px, 52vw) }
#message { color: #b2182b }
"""


def serve(state: State, scene: Scene | FlatScene, host: str, port: int | None) -> None:
    """Print the address, and serve the scene until Ctrl-C."""
    address, port = _free_address(host, port)
    # Keep trame from reading this program's arguments, and from printing its own greeting.
    os.environ.update(TRAME_ARGS="", WSLINK_READY_MSG="")
    server = get_server(f"slgfem {uuid4()}", client_type="vue3")
    area = _build_page(server, state)

    def follow() -> None:
        with server.state:
            server.state.update({"node": state.node, "mode": state.mode, "message": ""})
        server.controller.redraw()

    def ready(**_: Any) -> None:
        stream = area.create_view_handler(_Screen(scene), "jpeg", 30, 92, 92)
        stream.max_pixel_count = _MAX_PIXELS
        server.controller.redraw = stream.update
        follow()
        name = "localhost" if ip_address(address).is_unspecified else host
        url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
        print(f"The explorer is at {url} until you press Ctrl-C.", flush=True)

    guard = _guard(loopback=ip_address(address).is_loopback)
    server.controller.on_server_bind.add(lambda bound: bound.app.middlewares.append(guard))
    server.controller.on_server_ready.add(ready)
    state.listeners.append(follow)
    try:
        asyncio.run(_run(server, address, port))
    finally:
        state.listeners.remove(follow)


async def _run(server: Any, address: str, port: int) -> None:
    """Run until Ctrl-C or `docker stop`. Left to itself, trame would not free the port then."""
    ended = asyncio.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, ended.set)
    # The guard is aiohttp's, so `TRAME_BACKEND` must not choose another server.
    task = server.start(
        port, thread=True, backend="aiohttp", exec_mode="task", timeout=0, host=address
    )
    task.add_done_callback(lambda _: ended.set())
    await ended.wait()
    if not task.done():
        await server.stop()
    await task


def _build_page(server: Any, state: State) -> Any:
    """Lay out the fields for the node and the mode, and return the area for the scene."""

    def choose(name: str, text: str) -> None:
        number: Any = int(text) if text.isdecimal() else text
        try:
            state.select(**{name: number})
        except ValueError as error:
            server.state.message = str(error)

    server.state.trame__title = "slgfem view"
    with DivLayout(server):
        client.Style(_STYLE)
        with html.Header():
            for name in "node", "mode":
                with html.Label(f"{name} "):
                    on_change = (choose, f"['{name}', $event.target.value]")
                    html.Input(id=name, type="number", min=0, value=(name,), change=on_change)
            html.Span("{{ message }}", id="message")
        with html.Main():
            return rca.RemoteControlledArea(display="image")


class _Screen:
    """A scene, as trame-rca wants it. It passes on the mouse, and nothing else."""

    def __init__(self, scene: Scene | FlatScene) -> None:
        self._scene = scene

    @property
    def img_cols_rows(self) -> tuple[NDArray[np.uint8], int, int]:
        image = self._scene.frame()
        return image, image.shape[1], image.shape[0]

    def process_resize_event(self, width: int, height: int) -> None:
        self._scene.resize(max(width, 300), max(height, 150))

    def process_interaction_event(self, event: dict[str, Any]) -> None:
        kind = event["type"]
        if kind == "MouseWheel":
            kind += "Forward" if event["spinY"] < 0 else "Backward"
        elif kind not in ("MouseMove", *_BUTTONS):
            return
        self._scene.pointer(kind, round(event["x"]), round(event["y"]))


def _guard(loopback: bool) -> Any:
    """Refuses the pages of other sites, also one whose name resolves to the loopback address."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        origin = request.headers.get("Origin", f"//{request.host}")
        if origin.partition("//")[2] != request.host or (
            loopback and not _is_local(request.url.host)
        ):
            raise web.HTTPForbidden(text="Open the explorer at the address that it printed.")
        return await handler(request)

    return guard


def _is_local(name: str | None) -> bool:
    try:
        return name in ("localhost", socket.gethostname()) or ip_address(name or "").is_loopback
    except ValueError:
        return False


def _free_address(host: str, port: int | None) -> tuple[str, int]:
    """The address and the port to listen on, or an `OSError` that says why it cannot be done."""
    wanted = _PORT if port is None else integer("port", port, 0, 65535)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, wanted), family=family) as trial:
            return trial.getsockname()[:2]
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _free_address(host, 0)
        raise OSError(f"cannot serve on {host}, port {wanted}: {error.strerror}") from None
