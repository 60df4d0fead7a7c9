"""The explorer in Chromium, from a server that has no OpenGL and from a saved page."""

import re
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from mpi4py import MPI

import matplotlib
import numpy as np
import psutil
import pytest
import ufl
from dolfinx import mesh
from PIL import Image
from playwright.sync_api import expect
from support.browser import chromium, new_window
from support.explorer_runs import NO_EGL, SLGFEM, running
from support.scenes import differs
from support.scripts import graded

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:this space of patches is poor")]


def conductivity(x):
    """1 on the left, 100 on the right, and a void at the top left."""
    return np.where(x[0] < 0.5, 1.0, 100.0) * ((x[0] > 0.2) | (x[1] < 0.8))


def make_space(kind, cells, subdivisions, coefficient=conductivity):
    solid = kind in ("hexahedron", "tetrahedron")
    create = mesh.create_unit_cube if solid else mesh.create_unit_square
    coarse = create(MPI.COMM_SELF, *[cells] * (2 + solid), mesh.CellType[kind])
    problem = slg.Problem(slg.TwoLevelMesh(coarse, subdivisions), coefficient)
    return slg.build_space(problem, oversampling=1, num_modes=5)


@contextmanager
def served(path, *flags):
    """The address of a server that could not draw, and its process."""
    with running([*SLGFEM, "view", path, "--port", "0", *flags], NO_EGL) as server:
        found = re.search(r"http://\S+", server.stdout.readline())
        assert found, server.stderr.read()
        yield found[0], server
    assert "libegl1" not in server.errors


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    space, path = make_space("quadrilateral", 4, 5), tmp_path_factory.mktemp("web") / "space.h5"
    space.save(path)
    return space, path


@pytest.fixture(scope="module")
def address(square):
    with served(square[1]) as (url, _):
        yield url


@pytest.fixture(scope="module")
def browser():
    with chromium() as program:
        yield program


@pytest.fixture
def page(browser):
    with new_window(browser) as window:
        yield window


def viridis(share):
    return pytest.approx(matplotlib.colormaps["viridis"](share, bytes=True)[:3], abs=3)


def test_a_click_chooses_the_block_of_a_graded_mesh_of_degree_2(tmp_path, page):
    grids = slg.TwoLevelMesh.overlay(graded(8, comm=MPI.COMM_SELF), 3)
    problem = slg.Problem(grids, 1, element_degree=2)
    space = slg.build_sampled_space(problem, error=0.1)
    space.save(tmp_path / "blocks.h5")
    x = problem.function_space.tabulate_dof_coordinates()[:, :2]
    node = len(space.nodes) - 1
    inside = x[space.basis_function(node, 0).x.array != 0]
    nearest = np.linalg.norm(inside[:, None] - space.nodes, axis=2).argmin(axis=1)
    point = inside[nearest != node].mean(axis=0) + 0.005
    assert np.linalg.norm(space.nodes - point, axis=1).argmin() != node
    with served(tmp_path / "blocks.h5") as (url, _):
        page.open(url)
        page.click(*point)
        expect(page["#local h2"]).to_have_text(f"node {node}, mode 0")
        expect(page["#map .note"]).to_contain_text("block")
        assert page.page.get_by_role("button", name="sample").count() == 0
        page["#background"].select_option("solution")
        exact = problem.probe(space.solve(1.0), [(0.5, 0.5)])[0]
        assert page.value(0.5, 0.5) == pytest.approx(exact, rel=0.02)


def test_clicks_keys_and_fields_choose_what_is_shown(square, address, page):
    space = square[0]
    page.open(address, node=12)
    page.click(0.72, 0.27)
    node = space.problem.grids.nearest_node([0.75, 0.25])
    expect(page["#local h2"]).to_have_text(f"node {node}, mode 0")
    before = page.pixels("#local .viewport")
    page.page.keyboard.press("ArrowRight")
    expect(page["#local h2"]).to_have_text(f"node {node}, mode 1")
    assert differs(page.pixels("#local .viewport"), before) > 0.03
    facts = page["#facts"].inner_text()
    assert "(0.75, 0.25)" in facts
    eigenvalue = float(re.search(r"Mode 1 has λ = (\S+)\.$", facts)[1])
    assert eigenvalue == pytest.approx(space.eigenvalues(node)[1], rel=1e-3)

    # Flat, the star fills the view, so that the pointer is at a known point of the mode.
    page.page.get_by_label("raised").uncheck()
    box = page["#local .viewport"].bounding_box()
    page["#local .viewport"].hover(position={"x": 120, "y": box["height"] / 2 + 40})
    value, (x, y) = page.reading("local")
    u = space.basis_function(node, 1)
    assert value == pytest.approx(space.problem.probe(u, [[x, y]])[0], abs=0.02 * u.x.array.max())
    assert abs(value) > 0.1 * u.x.array.max()

    page[".spectrum .kept"].nth(3).click()
    expect(page["#local h2"]).to_have_text(f"node {node}, mode 3")
    expect(page[".gallery img"]).to_have_count(int(space.mode_counts[node]))
    page.press("Mode 2")
    page.page.keyboard.press("ArrowDown")
    expect(page["#local h2"]).to_have_text(f"node {node - 1}, mode 2")
    page.press("snapshot")
    page.press("Previous")
    expect(page["#local h2"]).to_contain_text(f"node {node - 1}, snapshot")
    page["#node"].fill("99")
    page["#node"].press("Enter")
    expect(page["#message"]).to_contain_text("from 0 to 24, not 99")
    # None of this has changed the map's picture, which was sent once.
    assert sum("what=map" in url for url in page.requests) == 1
    page.open(address)
    expect(page["#local h2"]).to_have_text("node 12, mode 0")


def test_maps_and_wells_have_the_right_values_and_colours(square, address, page):
    space, problem = square[0], square[0].problem
    page.open(address, node=0)
    assert page.colour(0.35, 0.62) == viridis(0.0)
    assert page.colour(0.85, 0.62) == viridis(1.0)
    assert page.colour(0.1, 0.9).tolist() == [255] * 3
    assert page.value(0.85, 0.62) == 100

    page["#background"].select_option("solution")
    exact = problem.probe(problem.solve_fine(1.0), [[0.3, 0.4]])[0]
    assert page.value(0.3, 0.4) == pytest.approx(exact, rel=0.03)
    page["#background"].select_option("error")
    parts = space.error_indicators(space.solve(1.0), 1.0)
    assert page.value(0.25, 0.5) == pytest.approx(parts[7], rel=0.03)

    page.press("places a well")
    page.click(0.33, 0.42)
    expect(page["#map h2"]).to_have_text("unit well at (0.325, 0.425)")
    u = problem.solve_fine(slg.PointSource((0.325, 0.425), 1.0))
    assert page.value(0.2, 0.3) == pytest.approx(problem.probe(u, [[0.2, 0.3]])[0], rel=0.05)


def test_zooming_needs_no_server_and_can_be_reset(address, page, tmp_path):
    page.open(address, node=12)
    before, asked = page.pixels("main"), len(page.requests)
    labels = [page.pixels(selector) for selector in ("#map h2", "#map .bar")]
    page["#map .viewport"].hover()
    page.page.mouse.wheel(0, -900)
    page["#local .viewport"].drag_to(page["#local .viewport"], target_position={"x": 20, "y": 200})
    page.page.mouse.move(0, 0)
    moved = page.pixels("main")
    assert differs(moved[:, :350], before[:, :350]) > 0.1
    assert differs(moved[:, 450:700], before[:, 450:700]) > 0.03
    for selector, picture in zip(("#map h2", "#map .bar"), labels, strict=True):
        assert np.array_equal(page.pixels(selector), picture)
    page.press("Reset view")
    assert differs(page.pixels("main"), before) == 0
    assert len(page.requests) == asked

    with page.page.expect_download() as download:
        page.press("Save picture")
    download.value.save_as(tmp_path / "saved.png")
    saved = Image.open(tmp_path / "saved.png").convert("RGB").resize(before.shape[1::-1])
    assert differs(np.array(saved, int), before) < 0.06 < differs(before, 255) / 3


def test_quick_clicks_do_not_queue_up(address, page):
    page.open(address, node=0)
    held = []
    page["main"].wait_for()
    page.page.route("**/answer*", lambda route: held.append(route))
    for _ in range(10):
        page.press("Next node")
    expect(page.page.locator("#busy")).to_be_visible()
    asked = len(page.requests)
    page.page.unroute("**/answer*")  # which lets the held ones go
    expect(page["#local h2"]).to_have_text("node 10, mode 0")
    assert len(held) <= 3
    assert all("node=10" in url for url in page.requests[asked:])


def test_the_cut_moves_through_both_views(page, tmp_path):
    def layers(x):
        return np.where(x[2] < 0.5, 1.0, 100.0)

    space = make_space("hexahedron", 2, 4, layers)
    space.save(tmp_path / "cube.h5")
    with served(tmp_path / "cube.h5") as (url, _):
        page.open(url)
        # One material has one colour, on faces that look three ways.
        for point in (0.15, 0, 0.8), (0.15, 0.5, 1), (1, 0.85, 0.8):
            assert page.colour(*point) == viridis(1.0)
        floor = float(page["#cut-z + output"].inner_text())
        assert page.value(0.8, 0.3, floor) == 1  # on the floor of the cut
        assert page["#local .ruler text"].all_text_contents() == [*"01x01y01z"]
        gallery = page.pixels(".gallery")
        before = page.pixels("#local .viewport")
        page["#cut-z"].fill("0.8")
        expect(page["#cut-z + output"]).to_have_text("0.8")
        assert page.value(0.8, 0.3, 0.8) == 100
        assert differs(page.pixels("#local .viewport"), before) > 0.02
        expect(page["#modes h2"].last).to_have_text("all modes, cut at z = 0.8")
        assert differs(page.pixels(".gallery"), gallery) > 0.02
        page.click(0.1, 0, 0.45)
        expect(page["#facts"]).to_contain_text("(0, 0, 0.5)")
        page.page.mouse.wheel(0, -1500)
        expect(page["#map .compass text"]).to_have_text(["x", "y", "z"])


@pytest.mark.parametrize(("kind", "cells"), [("quadrilateral", 10), ("triangle", 5)])
def test_a_saved_page_with_a_fine_map_needs_no_server(kind, cells, page, tmp_path):
    create = mesh.create_unit_square(MPI.COMM_SELF, cells, cells, mesh.CellType[kind])
    problem = slg.Problem(slg.TwoLevelMesh(create, 30), conductivity)
    explorer = view.Explorer(slg.build_sampled_space(problem, error=0.2))
    explorer.select(problem.grids.nearest_node([0.6, 0.2]), mode=1)
    explorer.save_html(tmp_path / "new" / "page.html")
    assert explorer.mode == 1
    page.open((tmp_path / "new" / "page.html").as_uri())
    assert [page.value(x, 0.93) for x in (0.15, 0.25, 0.55)] == ["void", 1, 100]
    assert page.colour(0.15, 0.93).tolist() == [255] * 3
    assert page.colour(0.25, 0.93) == viridis(0.0)
    assert page.colour(0.55, 0.93) == viridis(1.0)
    before = page.pixels("#local .viewport")
    page.page.keyboard.press("ArrowLeft")
    expect(page["#facts"]).to_contain_text("Mode 0 has λ = ∞")
    assert differs(page.pixels("#local .viewport"), before) > 0.03
    expect(page[".hint"]).to_contain_text("no server for experiments")
    assert page.requests == []


def test_names_of_data_stay_text(page, tmp_path):
    name = "<img src=x onerror=alert(1)>{{ 1 + 1 }}</script>"

    def form(u, v, data):
        return data[name] * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    grids = slg.TwoLevelMesh(mesh.create_unit_square(MPI.COMM_SELF, 3, 3), 3)
    problem = slg.Problem.from_form(grids, form, {name: 2.0}, shape=(2,))
    explorer = view.Explorer(slg.build_space(problem, oversampling=1, num_modes=3))
    explorer.select(background="solution")
    explorer.select(background="coefficient")
    explorer.save_html(tmp_path / "a.html")
    page.open((tmp_path / "a.html").as_uri())
    expect(page["#map h2"]).to_have_text(name)
    expect(page["#local .note"]).to_have_text("")  # two media are no displacement


def test_an_elastic_body_takes_a_load(page, tmp_path):
    coarse = mesh.create_unit_square(MPI.COMM_SELF, 3, 3, mesh.CellType.quadrilateral)
    held = [slg.Dirichlet(lambda x: x[0] < 1e-9, (0, 0))]
    problem = slg.Problem.elasticity(slg.TwoLevelMesh(coarse, 5), 10.0, 0.25, held)
    slg.build_sampled_space(problem).save(tmp_path / "body.h5")
    with served(tmp_path / "body.h5") as (url, _):
        page.open(url)
        page["#background"].select_option("data:poisson")
        assert page.value(0.8, 0.8) == 0.25
        page.press("places a load")
        page.click(0.9, 0.5)
        expect(page["#map .note"]).to_contain_text("deformation ×")
        deformed = page.pixels("#map .viewport")
        expect(page["#map .note"]).to_contain_text("↓ load")
        page.page.get_by_label("coarse mesh").uncheck()
        assert differs(page.pixels("#map .viewport"), deformed) > 0.005
        expect(page["#map .marker path"]).to_have_count(2)  # the arrow, on its white ground
        page["#map .marker circle"].last.hover(force=True)
        assert page.reading()[1] == pytest.approx([0.9, 0.5], abs=0.005)
        page.page.get_by_label("deformed").uncheck()
        assert differs(page.pixels("#map .viewport"), deformed) > 0.03
        u = problem.solve_fine(slg.PointSource((0.9, 0.5), (0, -1)))
        exact = np.linalg.norm(problem.probe(u, [[0.6, 0.8]]))
        assert page.value(0.6, 0.8) == pytest.approx(exact, rel=0.02)


def test_the_command_writes_a_page(square, page, tmp_path):
    assert main(["view", str(square[1]), "--node", "7", "--html", str(tmp_path / "a.html")]) == 0
    page.open((tmp_path / "a.html").as_uri())
    expect(page["#local h2"]).to_have_text("node 7, mode 0")


def test_a_server_that_ends_and_starts_again_on_another_space(square, page, tmp_path):
    make_space("triangle", 3, 3, 1.0).save(tmp_path / "other.h5")
    with served(square[1]) as (url, _):
        page.open(url, node=7)
        expect(page["#local h2"]).to_have_text("node 7, mode 0")
    page.press("Next")
    expect(page["#message"]).to_contain_text("The server does not answer")
    with served(tmp_path / "other.h5", "--port", str(urlsplit(url).port)):
        with page.page.expect_navigation():
            page.click(0.9, 0.9)
        expect(page["#facts"]).to_contain_text("at (0.333, 0.333)")
        expect(page["#message"]).to_have_text("")


def status(url, path, **headers):
    """Of a request to our own server."""
    connection = HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=60)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        return response.status


def test_on_loopback_the_server_answers_only_its_own_page(square):
    with served(square[1]) as (url, server):
        port = urlsplit(url).port
        sockets = psutil.Process(server.pid).net_connections()
        assert {s.laddr.ip for s in sockets if s.laddr.port == port} == {"127.0.0.1"}
        assert status(url, "/") == status(url, "/answer?what=start") == 200
        for path in "/pyproject.toml", str(square[1]), "/.." * 20 + str(square[1]), "/app.js":
            assert status(url, path) == 404
        assert status(url, "/answer?what=start", Origin="http://other.invalid") == 403
        assert status(url, "/answer?what=start", **{"Sec-Fetch-Site": "cross-site"}) == 403
        assert status(url, "/", Host=f"other.invalid:{port}") == 403
        queries = "", "node&node=25", "local&node=1&mode=x", "map&map=well&at=nan,0,0", "map&map=a"
        assert {status(url, f"/answer?what={query}") for query in queries} == {400}


def test_off_loopback_the_server_asks_for_its_token(square, page):
    with served(square[1], "--host", "0.0.0.0") as (url, _):
        token = urlsplit(url).query
        assert re.fullmatch(r"token=[\w-]{32}", token)
        for path in "/?", "/answer?what=start&":
            assert status(url, path + token, Host="my-docker-host:80") == 200
            for wrong in "", "token=", token[:-1], "token=%C3%A9":
                assert status(url, path + wrong) == 403
        page.open(url)
        expect(page["#local h2"]).to_have_text("node 12, mode 0")
