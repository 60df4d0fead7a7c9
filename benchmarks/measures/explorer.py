"""How soon the explorer shows another node, mode, well or experiment, on the paper's medium.

Each time runs from the click until Chromium has shown the new pictures, the small modes of a
new node included. The goals are 0.15 s for a mode and 0.3 s for a node.
The output is one JSON object: for each change the median and the slowest time, and the medians of
the server's time and of the bytes that it sent.
"""

import argparse
import json
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from playwright.sync_api import Page, sync_playwright

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import random_coefficient

CHANGES = 20
WELLS = 5
EXPERIMENTS = 5
SUBDIVISIONS = 32

# Resolves once the page has come to rest after the next click, or after loading. Reading a pixel
# makes it wait for the renderer, which works in another process.
WATCH = """(start) => { window.change = new Promise((resolve) => {
  const main = document.querySelector("main");
  const end = () => {
    if (main.ariaBusy !== "false") return;
    observer.disconnect();
    for (const canvas of main.querySelectorAll("canvas")) {
      const gl = canvas.getContext("webgl2");
      gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
    }
    const seconds = (performance.now() - start) / 1000;
    const loads = ["navigation", "resource"].flatMap((kind) => performance.getEntriesByType(kind))
      .filter((entry) => entry.startTime >= start && entry.name.startsWith("http"));
    const sum = (of) => loads.reduce((total, entry) => total + of(entry), 0);
    const server = sum((entry) => entry.serverTiming[0]?.duration ?? 0) / 1000;
    resolve([seconds, server, sum((entry) => entry.encodedBodySize)]);
  };
  const observer = new MutationObserver(end);
  observer.observe(main, { attributeFilter: ["aria-busy"] });
  if (start === 0) return end();
  addEventListener("pointerup", (up) => (start = up.timeStamp), { once: true, capture: true });
}) }"""


def summary(changes: list[list[float]]) -> dict[str, float]:
    seconds, server, size = np.median(changes, axis=0).tolist()
    slowest = max(change[0] for change in changes)
    return {"seconds": seconds, "slowest": slowest, "server seconds": server, "bytes": round(size)}


def measure(page: Page, address: str) -> dict[str, Any]:
    def click(x: float, y: float) -> list[float]:
        page.mouse.move(x, y)
        page.evaluate(WATCH, None)
        page.mouse.click(x, y)
        change = page.evaluate("window.change")
        message = page.locator("#message").inner_text()
        if message:
            raise RuntimeError(message)
        return change

    def middle(selector: str) -> Any:
        box = page.locator(selector).bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    page.goto(address)
    page.wait_for_selector("main")
    page.evaluate(WATCH, 0)
    changes = {"first picture": [page.evaluate("window.change")]}
    changes["another mode"] = [click(*middle("[aria-label=Next]")) for _ in range(CHANGES)]
    # Round the map in large steps, so that every click meets another node.
    turns = 2.4 * np.arange(CHANGES)
    points = middle("#map .viewport") + 150 * np.column_stack([np.cos(turns), np.sin(turns)])
    changes["another node"] = [click(*point) for point in points]
    # Each rim's button solves the patch of a new node: with the space's options, or an open rim.
    for rim in "zero", "open":
        name = f"an experiment, {rim} rim"
        changes[name] = []
        for point in points[:EXPERIMENTS]:
            click(*point)
            changes[name].append(click(*middle(f"#experiment button:text-is('{rim}')")))
            click(*middle("#experiment button:text-is('the space')"))
    page.get_by_role("button", name="places a well").click()
    changes["a well"] = [click(*point) for point in points[:WELLS]]
    return {name: summary(values) for name, values in changes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", nargs="?", type=int, default=1024, help="fine cells a side")
    cells = max(parser.parse_args().size // SUBDIVISIONS, 4)
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        sys.exit("this benchmark needs the program chromium")
    coarse = mesh.create_unit_square(MPI.COMM_SELF, cells, cells, mesh.CellType.quadrilateral)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, SUBDIVISIONS), random_coefficient())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "space.h5")
        slg.build_space(problem, oversampling=2, num_modes=30).save(path)
        command = [sys.executable, "-m", "dolfinx_slgfem", "view", str(path), "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                address = re.findall(r"http://\S+", server.stdout.readline())[0]
                with sync_playwright() as playwright:
                    browser = playwright.chromium.launch(executable_path=chromium)
                    page = browser.new_page(viewport={"width": 1500, "height": 800})
                    page.set_default_timeout(120_000)
                    print(json.dumps(measure(page, address)))
            finally:
                server.send_signal(signal.SIGINT)


if __name__ == "__main__":
    main()
