"""The explorer and the demo as users meet them: window, notebook and files."""

import re
import shutil
import socket
import subprocess
import sys
import textwrap
import time
from importlib.metadata import distribution
from pathlib import Path

from mpi4py import MPI

import jupytext
import meshio
import numpy as np
import pytest
import ufl
from nbclient import NotebookClient
from PIL import Image, ImageGrab
from support.builders import unit_box
from support.explorer_runs import NO_DISPLAY, NO_EGL, SLGFEM, running
from support.scripts import script

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.cli.case.model import case_space
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.cli.main import main
from dolfinx_slgfem.view.rendering import probe

ROOT = Path(__file__).parents[2]
CASE = """
[mesh]
size = [1, 1]
cells = [4, 4]
subdivisions = 4
[coefficient]
expression = "2 + x + sin(20*x*y)"
[[source]]
value = 1
[method]
oversampling = 1
num_modes = 5
"""
# Node 16 lies at (0.75, 0.25), which is at these shares of the scene's width and height.
NODE_16 = (0.26, 0.6)
MAP, MODE = (0, 0.38), (0.4, 0.7)

renders = pytest.mark.skipif("not probe._window_class()", reason=probe._CANNOT_RENDER)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("view") / "case.toml"
    path.write_text(CASE)
    return path


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return result


def part(image, columns):
    """The picture in one panel of a scene, without its texts."""
    pixels = np.array(image.convert("RGB"), dtype=int)
    height, width, _ = pixels.shape
    left, right = (int(share * width) for share in columns)
    return pixels[int(0.15 * height) : int(0.7 * height), left:right]


def next_picture(grab, columns=MAP, before=None):
    """The scene, once a panel has come to rest with another picture than `before`."""
    last = None

    def changed():
        nonlocal last
        image = grab()
        earlier, last = last, part(image, columns)
        old = 0 if before is None else part(before, columns)
        visibly = last.std() > 10 and (np.abs(last - old).max(axis=-1) > 30).mean() > 0.02
        return visibly and np.array_equal(earlier, last) and image

    return wait_for(changed)


@renders
@pytest.mark.skipif(
    not all(map(shutil.which, ["Xvfb", "xdotool"])), reason="needs the programs Xvfb and xdotool"
)
@pytest.mark.slow
def test_window(case):
    xvfb = ["Xvfb", "-displayfd", "1", "-screen", "0", "1500x680x24", "-noreset"]
    with running(xvfb, NO_DISPLAY) as screen:
        env = NO_DISPLAY | {"DISPLAY": f":{screen.stdout.readline().strip()}"}

        def xdotool(*words):
            command = ["xdotool", *map(str, words)]
            return subprocess.run(command, env=env, capture_output=True, timeout=30).stdout

        def shows(title, *panel_and_before):
            wait_for(lambda: xdotool("search", "--name", title))
            return next_picture(lambda: ImageGrab.grab(xdisplay=env["DISPLAY"]), *panel_and_before)

        with running([*SLGFEM, "view", case], env):
            picture = shows("node 12, mode 0")
            xdotool("mousemove", int(1500 * NODE_16[0]), int(680 * NODE_16[1]), "click", 1)
            picture = shows("node 16, mode 0", MAP, picture)
            xdotool("key", "Right")
            shows("node 16, mode 1", MODE, picture)


@renders
@pytest.mark.slow
def test_tour_runs_as_a_notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    notebook = jupytext.read(ROOT / "demos" / "tour.py")
    notebook.cells.append(
        jupytext.reads(
            "import ipyevents, gc\n"
            "mouse = next(w for w in gc.get_objects() if type(w) is ipyevents.Event)\n"
            "click = dict(dataX=390, dataY=408, button=0, shiftKey=False, timeStamp=0)\n"
            "for kind in 'mousedown', 'mouseup':\n"
            "    mouse._dom_handlers(click | {'type': kind})\n"
            "print('clicked', grids.nodes[explorer.node])",
            "py:percent",
        ).cells[0]
    )
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert kinds.count("image/png") == 9
    assert kinds.count("application/vnd.jupyter.widget-view+json") == 1
    text = "".join(output.get("text", "") for output in outputs)
    errors = [float(error) for error in re.findall(r"energy error (\S+)", text)]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-2 < errors[0]
    assert "clicked [0.75 0.25]" in text


@pytest.mark.parametrize(
    "env", [pytest.param(NO_DISPLAY, marks=renders, id="vtk"), pytest.param(NO_EGL, id="no EGL")]
)
@pytest.mark.slow
def test_demo(tmp_path, env):
    result = subprocess.run(
        [*SLGFEM, "demo"], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    assert ("libegl1 libgl1-mesa-dri" in result.stderr) == (env is NO_EGL)
    assert re.search(r"fine unknowns +66049\n", result.stdout)
    assert 0 < float(re.search(r"energy error +(\S+)", result.stdout)[1]) < 1e-3
    assert 0 < float(re.search(r"error at a sensor +(\S+)", result.stdout)[1]) < 1e-3
    assert re.search(r"(?s)compiling.*in a space.*on the fine mesh.*break-even", result.stdout)
    assert part(Image.open(tmp_path / "results" / "demo.png"), MODE).std() > 10
    u, fine = map(meshio.read(tmp_path / "results" / "demo.vtu").point_data.get, ("u", "u_fine"))
    assert np.abs(u - fine).max() < 1e-4 * fine.max()


@pytest.mark.filterwarnings("ignore:VTK cannot render")
def test_screenshots_of_a_case_and_of_its_saved_space_agree(case, tmp_path):
    case_space(read_case(case), MPI.COMM_WORLD).save(tmp_path / "space.h5")

    def screenshot(space, mode):
        arguments = [space, "--node", 7, "--mode", mode, "--screenshot", tmp_path / "new/out.png"]
        assert main(["view", *map(str, arguments)]) == 0
        return np.array(Image.open(tmp_path / "new/out.png"))

    saved = screenshot(tmp_path / "space.h5", 2)
    assert np.array_equal(screenshot(case, 2), saved)
    assert not np.array_equal(screenshot(case, 3), saved)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--screenshot out.txt", "must end in one of .png"),
        ("--screenshot out.png --serve", "does not go with"),
        ("--html space.h5", "must end in .html"),
        ("--html out.html --port 0", "--html does not go with"),
        ("--node 25", "node must be an integer from 0 to 24"),
        ("--mode -1", "mode of node 12"),
        ("--component xz", "component must be one of"),
    ],
)
def test_bad_arguments_are_named(case, capsys, arguments, cause):
    assert main(["view", str(case), *arguments.split()]) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.mpi
@pytest.mark.parametrize("space", [[], ["case.toml"]], ids=["demo", "case"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--port 70000", "port must be"),
        ("--port TAKEN", "cannot serve on 127.0.0.1, port TAKEN: another program has that port"),
        ("--proxy hub.example.org/proxy/{port}/", "proxy must be an address"),
        ("--proxy https://hub.example.org/lab?token=1", "with no ? or #"),
        ("--proxy https://hub.example.org/proxy/9000/", "must say {port}"),
    ],
)
def test_a_bad_address_is_named_before_the_build(monkeypatch, capsys, space, arguments, cause):
    monkeypatch.delattr("dolfinx_slgfem.cli.view._open")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["view", *space, *arguments.replace("TAKEN", port).split()]) == 1
    printed = capsys.readouterr().err
    assert (cause.replace("TAKEN", port) in printed) == (MPI.COMM_WORLD.rank == 0)


@pytest.mark.parametrize(
    ("arguments", "lacking"), [("--port 0", "aiohttp"), ("--html out.html", "trame_vtk")]
)
def test_a_missing_extra_is_named_before_the_build(monkeypatch, capsys, arguments, lacking):
    monkeypatch.delattr("dolfinx_slgfem.cli.view._open")
    monkeypatch.setitem(sys.modules, lacking, None)
    for module in "page", "server":
        monkeypatch.delitem(sys.modules, f"dolfinx_slgfem.view.web.{module}", raising=False)
    assert main(["view", *arguments.split()]) == 1
    assert f"the explorer needs {lacking}" in capsys.readouterr().err


def test_a_saved_page_carries_the_notices_of_its_libraries(case, tmp_path):
    assert main(["view", str(case), "--html", str(tmp_path / "modes.html")]) == 0
    text = (tmp_path / "modes.html").read_text("utf-8")
    notices = re.search(r"(?s)<!--(.*?)-->\s*<script>", text)[1]
    sections = dict(re.findall(r"(?s)==== (.+?) ====\n\n(.*?)(?=\n====|\Z)", notices))
    assert sections["trame-vtk"] == distribution("trame-vtk").read_text("licenses/LICENSE")
    # Each script names its authors, whose whole notice must be there.
    vue = re.search(r"\* \(c\) (\S+) (.+) and Vue contributors", text)
    assert f"Copyright (c) {vue[1]}, {vue[2]}\n\nPermission is hereby granted" in sections["Vue"]
    authors = re.search(r"Copyright \(c\) (.+)\n.*\n  See Copyright.txt", text)[1]
    assert f"{authors}\nAll rights reserved" in sections["vtk.js: its Copyright.txt"]
    assert all("AS IS" in section for section in sections.values())
    assert len(sections) == 7


def own_form(u, v, data):
    return data["k"] * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


@pytest.mark.parametrize("kind", ["script", "lattice", "degree 2"])
def test_a_space_that_needs_its_form_says_how_to_explore_it(kind, tmp_path, monkeypatch, capsys):
    if kind == "script":
        problem = script("diffusion", n=8, degree=1).problem()
    else:
        grids = slg.TwoLevelMesh(unit_box("triangle", 2), 4)
        degree = 1 if kind == "lattice" else 2
        problem = slg.Problem.from_form(grids, own_form, {"k": 3}, element_degree=degree)
    saved = slg.build_sampled_space(problem, error=0.1)
    path = tmp_path / "it's {mine}.h5"
    saved.save(path)
    assert main(["view", str(path)]) == 1
    advice, _, code = capsys.readouterr().err.partition("\n\n")
    argument = re.search(r"`(\w+)`", advice)[1]

    page = tmp_path / "modes.html"
    monkeypatch.setattr(view.Explorer, "show", lambda explorer: explorer.save_html(page))
    names = {argument: problem if kind == "script" else own_form}
    exec(textwrap.dedent(code), names)
    assert np.array_equal(names["space"].mode_counts, saved.mode_counts)
    assert page.exists()


@pytest.mark.filterwarnings("ignore:VTK cannot render")
def test_the_rim_of_a_case_may_be_changed_and_that_of_a_saved_space_not(case, tmp_path, capsys):
    picture = tmp_path / "out.png"

    def screenshot(space, *flags):
        assert main(["view", str(space), *flags, "--screenshot", str(picture)]) == 0
        return np.array(Image.open(picture))

    saved = tmp_path / "space.h5"
    case_space(read_case(case), MPI.COMM_WORLD, "open").save(saved)
    opened = screenshot(saved, "--rim", "open")
    assert np.array_equal(screenshot(case, "--rim", "OPEN"), opened)
    assert not np.array_equal(screenshot(case), opened)

    sampled = tmp_path / "sampled.toml"
    sampled.write_text(CASE.replace("oversampling = 1", "name = 'sampled'"))
    for path, cause in ((saved, "holds patches with open rims"), (sampled, "--rim is for patches")):
        assert main(["view", str(path), "--rim", "zero", "--screenshot", str(picture)]) == 1
        assert cause in capsys.readouterr().err
