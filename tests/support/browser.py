"""The explorer's page in Chromium."""

import io
import shutil
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web.answers import Answers
from dolfinx_slgfem.view.web.packing import pack
from dolfinx_slgfem.view.web.page import page as page_text

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)


@contextmanager
def chromium():
    """The browser, which the tests of a file share."""
    if CHROMIUM is None:
        pytest.skip("needs the program chromium")
    with sync_playwright() as playwright:
        expect.set_options(timeout=60_000)
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@contextmanager
def new_window(browser, width=1024, **options):
    """A window in which nothing may go wrong."""
    page = browser.new_page(viewport={"width": width, "height": 768}, **options)
    window = Window(page)
    yield window
    page.close()
    assert window.faults == []


class StandIn:
    """Answers a window's requests in this process, which saves the start of a server."""

    ADDRESS = "http://explorer.invalid/"

    def __init__(self, window, space, source):
        self.fails = lambda query: False  # whether the connection breaks on it
        self.before = lambda query: None  # what happens while it is worked on
        self.restart(space, source)
        window.page.route(self.ADDRESS + "**", self._answer)

    def restart(self, space, source=1.0):
        self._answers = Answers(State(space, source, None))

    def _answer(self, route):
        address = urlsplit(route.request.url)
        query = dict(parse_qsl(address.query))
        if address.path == "/":
            return route.fulfill(body=page_text(), content_type="text/html")
        if self.fails(query):
            return route.abort()
        self.before(query)
        try:
            return route.fulfill(body=pack(self._answers(query)))
        except ValueError as error:
            return route.fulfill(status=400, body=str(error))


class Window:
    def __init__(self, page):
        self.page, self.faults, self.requests = page, [], []
        page.on("pageerror", self._fault)
        page.on("console", lambda line: "GL_INVALID" in line.text and self._fault(line.text))
        page.on(
            "request", lambda sent: sent.url.startswith("http") and self.requests.append(sent.url)
        )

    def _fault(self, fault):
        self.faults.append(fault)

    def __getitem__(self, selector):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        self.page.wait_for_selector("main[aria-busy=false]", timeout=60_000)
        return self.page.locator(selector)

    def open(self, url, node=None, mode=0):
        self.page.goto(url)
        if node is not None:
            self.type("Node", node)
            self.type("Number", mode)

    def explore(self, space, source=1.0):
        """Open the page of `space`, and give what answers it."""
        self.page.unroute_all()
        server = StandIn(self, space, source)
        self.open(server.ADDRESS)
        return server

    def type(self, label, value):
        self["main"].wait_for()
        field = self.page.get_by_label(label, exact=True)
        field.fill(str(value))
        field.press("Enter")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def pixels(self, selector):
        return np.array(Image.open(io.BytesIO(self[selector].screenshot())).convert("RGB"), int)

    def pixel_of(self, point):
        """Where a point of the unit square or cube is on the map, by its axes' labels."""
        labels = self["#map .ruler text"].evaluate_all(
            "texts => texts.map(text => ['x', 'y'].map(name => Number(text.getAttribute(name))))"
        )
        low, high = np.array(labels[0::3]), np.array(labels[1::3])
        origin = low[0] - [-6 * (len(point) == 3), 16]  # the first label's place beside its point
        box = self["#map .viewport"].bounding_box()
        return origin + point @ (high - low) + [box["x"], box["y"]]

    def click(self, *point):
        self.page.mouse.click(*self.pixel_of(point))

    def value(self, *point):
        """What the page says of the map under the pointer."""
        self.page.mouse.move(*self.pixel_of(point))
        value, place = self.reading()
        assert place == pytest.approx(point, abs=0.01)
        return value

    def reading(self, view="map"):
        """The value and the place that stand under a picture, once the server has had its say."""
        text, place = self[f"#{view} > output[aria-busy=false]"].inner_text().split(" at ")
        value = text if text == "void" else float(text.removeprefix("≈ "))
        return value, np.array(place.strip("()").split(", "), float)

    def colour(self, *point):
        x, y = self.pixel_of(point).astype(int)
        return self.pixels("body")[y, x]
