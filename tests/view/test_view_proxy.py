"""The explorer in Chromium, behind a proxy that does what jupyter-server-proxy does."""

import re
import shutil
import threading
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from support.builders import random_problem
from support.explorer_runs import NO_EGL, SLGFEM, running

import dolfinx_slgfem as slg
from dolfinx_slgfem.view.web.address import listen

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)


class Hub(BaseHTTPRequestHandler):
    """Sends /user/NAME/proxy/PORT/PATH to /PATH on that port, with the browser's own headers.

    Any other path is an empty page.
    """

    def do_GET(self):
        proxied = re.fullmatch(r"/user/NAME/proxy/(\d+)(/.*)", self.path)
        status, headers, body = 200, [("Content-Type", "text/html")], b""
        if proxied:
            with closing(HTTPConnection("127.0.0.1", int(proxied[1]), timeout=60)) as connection:
                connection.request("GET", proxied[2], headers=dict(self.headers))
                response = connection.getresponse()
                status, headers, body = response.status, response.getheaders(), response.read()
            self.server.statuses.append(status)
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def hub():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.statuses = []
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


@pytest.mark.skipif(CHROMIUM is None, reason="needs the program chromium")
@pytest.mark.filterwarnings("ignore:this space of patches is poor")
@pytest.mark.slow
def test_behind_a_proxy_the_token_is_the_only_way_in(hub, tmp_path):
    slg.build_space(random_problem(n=4, subdivisions=3), num_modes=3).save(tmp_path / "space.h5")
    # Chromium takes every name under localhost for the loopback address. The server does not.
    proxy = f"http://hub.localhost:{hub.server_port}/user/NAME/proxy/{{port}}"
    command = [*SLGFEM, "view", tmp_path / "space.h5", "--port", "0", "--proxy", proxy]
    with running(command, NO_EGL) as server, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        printed = re.search(r"(http://\S+/(\d+)/)\?token=[\w-]{32}", server.stdout.readline())
        assert printed, server.stderr.read()
        url, bare, port = printed.group(0, 1, 2)
        page.goto(url)
        expect(page.locator("#local h2")).to_have_text("node 12, mode 0", timeout=60_000)
        page.keyboard.press("ArrowRight")
        expect(page.locator("#local h2")).to_have_text("node 12, mode 1", timeout=60_000)
        assert set(hub.statuses) == {200}

        for refused in bare, url[:-1], f"http://127.0.0.1:{port}/":
            assert page.goto(refused).status == 403
        page.goto(f"http://other.localhost:{hub.server_port}/")
        hub.statuses.clear()
        page.evaluate("url => fetch(url, {mode: 'no-cors'})", f"{bare}answer?what=start")
        assert hub.statuses == [403]


def test_behind_a_proxy_the_server_stays_on_loopback_and_has_a_new_token_each_time():
    with closing(listen(port=0, proxy="https://{port}.hub.example.org")) as first:
        host, port = first.listener.getsockname()
    assert host == "127.0.0.1"
    assert first.url == f"https://{port}.hub.example.org/?token={first.token}"
    with closing(listen(port=port, proxy="https://hub.example.org/modes/")) as second:
        assert urlsplit(second.url).path == "/modes/"
        assert second.token != first.token
