"""Take the pictures of docs/guides/viewer.md, in Chromium.

Usage: python docs/site/screenshots.py [NAME ...], with the names in `SHOTS`. By default all.
"""

import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from PIL import Image
from playwright.sync_api import Page, sync_playwright
from scipy.ndimage import gaussian_filter

import dolfinx_slgfem as slg

ROOT = Path(__file__).resolve().parents[2]


def pores(path: Path) -> None:
    noise = gaussian_filter(np.random.default_rng(1).standard_normal((240, 240)), 4)
    field = slg.GridField(1.0 * (noise < 0.035), [(0, 240), (0, 240)])
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, 24), field)
    slg.build_sampled_space(problem, error=1e-2).save(path)


def cantilever(path: Path) -> None:
    corners = [[0, 0], [1.5, 1]]
    coarse = mesh.create_rectangle(MPI.COMM_SELF, corners, [6, 4], mesh.CellType.quadrilateral)
    problem = slg.Problem.elasticity(
        slg.TwoLevelMesh(coarse, 20),
        lambda x: np.where(np.sin(30 * x[0]) * np.sin(30 * x[1]) > 0.4, 100.0, 1.0),
        0.3,
        [slg.Dirichlet(lambda x: x[0] < 1e-9, (0, 0))],
    )
    slg.build_sampled_space(problem, error=1e-2).save(path)


def cables(path: Path) -> None:
    grids = slg.TwoLevelMesh.overlay(slg.read_mesh(ROOT / "meshes/buried_cables.msh", curved=True))
    soil = {"soil": 0.8, "backfill": 2.5}
    problem = slg.Problem(grids, soil, slg.Dirichlet("surface"), element_degree=2)
    slg.build_sampled_space(problem, error=1e-2).save(path)


def channels(path: Path) -> None:
    values = np.ones((128, 128))
    values[4:-4, [57, 58, 69, 70]] = 1e4
    field = slg.GridField(values, [(0, 1), (0, 1)])
    coarse = mesh.create_unit_square(MPI.COMM_SELF, 8, 8, mesh.CellType.quadrilateral)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 16), field)
    slg.build_space(problem, oversampling=1, num_modes=15).save(path)


def open_the_rim(page: Page) -> None:
    page.get_by_label("oversampling").fill("2")
    page.get_by_label("oversampling").press("Enter")
    page.wait_for_selector("main[aria-busy=false] .spectrum .built", state="attached")
    page.get_by_role("button", name="open").click()
    page.wait_for_selector("main[aria-busy=false] .spectrum .last", state="attached")


def place_well(page: Page) -> None:
    page.get_by_role("button", name="places a").click()
    for x in range(330, 200, -15):  # until one is not in a void
        page.locator("#map .viewport").click(position={"x": x, "y": 170})
        if page.locator("#background").input_value() == "well":
            break
    page.wait_for_selector("main[aria-busy=false] #map h2:has-text('unit')")


# By name: a case file or what saves a space, the flags, and what to do in the page.
SHOTS: dict[str, tuple[str | Callable[[Path], None], str, Callable[[Page], None] | None]] = {
    "quadrilaterals": ("demos/micrograph.toml", "--node 23 --mode 3", None),
    "experiment": (channels, "--mode 1", open_the_rim),
    "voids": (pores, "--mode 2", place_well),
    "bracket": ("demos/bracket.toml", "--mode 4", None),
    "cube": ("docs/images/explorer/cube.toml", "--mode 4", None),
    "elastic": (cantilever, "--mode 4", place_well),
    "blocks": (cables, "--node 3 --mode 2", place_well),
}


def take(name: str, page: Page, folder: Path) -> None:
    source, flags, act = SHOTS[name]
    if isinstance(source, str):
        space = folder / source
    else:
        source(space := folder / "space.h5")
    command = [sys.executable, "-m", "dolfinx_slgfem", "view", str(space), "--port", "0"]
    with subprocess.Popen(command + flags.split(), stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(re.findall(r"http://\S+", server.stdout.readline())[0])
            page.wait_for_selector("main[aria-busy=false]")
            if act:
                act(page)
            page.mouse.move(0, 0)
            page.screenshot(path=(path := ROOT / f"docs/images/explorer/{name}.png"))
            Image.open(path).save(path, optimize=True)
        finally:
            server.send_signal(signal.SIGINT)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        for part in "demos", "meshes", "docs/images":
            shutil.copytree(ROOT / part, Path(folder, part))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(60_000)
        for name in sys.argv[1:] or SHOTS:
            take(name, page, Path(folder))


if __name__ == "__main__":
    main()
