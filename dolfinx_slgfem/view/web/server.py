"""The explorer's server. It sends the page and the answers to its queries, and draws nothing."""

import asyncio
import secrets
import signal
import socket
import time
from contextlib import closing
from ipaddress import ip_address
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web.address import listen
from dolfinx_slgfem.view.web.answers import Answers
from dolfinx_slgfem.view.web.packing import pack
from dolfinx_slgfem.view.web.page import page

__all__ = ["serve"]

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_REFUSAL = (
    "Open the explorer at the whole address that it printed. Behind a proxy, such as JupyterHub's, "
    "start it with --proxy ADDRESS, or in Python with serve(proxy=ADDRESS)."
)


def serve(state: State, host: str, port: int | None, proxy: str | None = None) -> None:
    """Print the address, and serve the explorer until Ctrl-C."""
    with closing(listen(host, port, proxy)) as address:
        asyncio.run(_run(_application(state, address.token), address.listener, address.url))


async def _run(application: web.Application, listener: socket.socket, url: str) -> None:
    """Run until Ctrl-C or `docker stop`."""
    ended = asyncio.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, ended.set)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        print(f"The explorer is at {url} until you press Ctrl-C.", flush=True)
        await ended.wait()
    finally:
        await runner.cleanup()


def _application(state: State, token: str | None) -> web.Application:
    text = page()
    answers = Answers(state)

    async def index(_: web.Request) -> web.Response:
        return web.Response(text=text, content_type="text/html", headers=_HEADERS)

    # It blocks, on purpose: MPI and the solvers are for one thread, and a page asks in turn.
    async def answer(request: web.Request) -> web.Response:
        start = time.perf_counter()
        try:
            body = pack(answers(request.query))
        except (ValueError, RuntimeError, MemoryError) as error:
            return web.Response(status=400, text=str(error) or "out of memory", headers=_HEADERS)
        timing = {"Server-Timing": f"answer;dur={1e3 * (time.perf_counter() - start):.1f}"}
        return web.Response(body=body, headers=_HEADERS | timing)

    application = web.Application(middlewares=[_guard(token)])
    application.add_routes([web.get("/", index), web.get("/answer", answer)])
    return application


def _guard(token: str | None) -> Any:
    """Asks for the token. Where there is none, it refuses the pages of other sites, also one
    whose name resolves to the loopback address."""

    def admits(request: web.Request) -> bool:
        if token:
            given = request.query.get("token", "").encode(errors="replace")
            return secrets.compare_digest(given, token.encode())
        origin = request.headers.get("Origin", f"//{request.host}").partition("//")[2]
        # A link from another site may open the page, but only the page may ask for work.
        asker = request.headers.get("Sec-Fetch-Site", "none") if request.path != "/" else "none"
        own = origin == request.host and asker in ("none", "same-origin")
        return own and _is_local(request)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not admits(request):
            raise web.HTTPForbidden(text=_REFUSAL)
        return await handler(request)

    return guard


def _is_local(request: web.Request) -> bool:
    try:
        name = request.url.host
        return name in ("localhost", socket.gethostname()) or ip_address(name or "").is_loopback
    except ValueError:
        return False
