"""What the explorer's page says belongs together, is right, and stays in sight."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from PIL import Image
from playwright.sync_api import expect
from support.browser import chromium, new_window
from support.manual import ROOT
from support.scenes import differs, make_grids

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.cli.view import _open
from dolfinx_slgfem.view.blocks import VALUES
from dolfinx_slgfem.view.fields import SpaceFields
from dolfinx_slgfem.view.stage import cut_in
from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web import answers

SELF = MPI.COMM_SELF
pytestmark = pytest.mark.filterwarnings("ignore:this space of patches is poor")
in_browser = pytest.mark.slow


@pytest.fixture(scope="module")
def square():
    """A space with a void at the top left, and more modes than the gallery has room for."""
    grids = slg.TwoLevelMesh(mesh.create_unit_square(SELF, 4, 4, mesh.CellType.quadrilateral), 6)
    problem = slg.Problem(grids, lambda x: (1 + x[0]) * ((x[0] > 0.25) | (x[1] < 0.75)))
    return slg.build_space(problem, oversampling=1, degree=1, tolerance=1e-9)


@pytest.fixture(scope="module")
def browser():
    with chromium() as program:
        yield program


@pytest.fixture(scope="module")
def page(browser):
    with new_window(browser) as window:
        yield window


@in_browser
def test_a_cut_connection_leaves_one_node_on_the_screen_and_a_warning(square, page):
    server = page.explore(square)
    page.type("Node", 3)
    wanted = page.pixels("#modes")
    page.type("Node", 12)
    facts = page["#facts"].inner_text()

    server.fails = lambda query: query["what"] == "node"
    page.type("Node", 3)
    page.page.keyboard.press("ArrowRight")
    expect(page["#message"]).to_contain_text("The pictures show an earlier choice")
    assert page["#local h2"].inner_text() == "node 12, mode 0"
    assert page["#facts"].inner_text() == facts

    server.fails = lambda query: query["what"] == "gallery"
    page.press("Try again")
    expect(page["#local h2"]).to_have_text("node 3, mode 1")
    expect(page[".gallery"]).to_be_hidden()
    expect(page["#message"]).to_contain_text("does not answer")

    server.fails = lambda _: False
    page.page.keyboard.press("ArrowLeft")
    expect(page["#message"]).to_have_text("")
    assert page["#local h2"].inner_text() == "node 3, mode 0"
    assert differs(page.pixels("#modes"), wanted) == 0


@in_browser
def test_the_value_under_the_pointer_is_that_of_the_map_there(square, page, monkeypatch):
    server = page.explore(square)
    page.press("places a well")
    page.click(0.1, 0.9)
    expect(page["#message"]).to_have_text("A well cannot lie in a void.")
    assert page.value(0.1, 0.9) == "void"

    # The map becomes an image of the cells' means, as on the demo.
    monkeypatch.setattr(answers, "_UNTILED_FACES", 100)
    centre = np.array([14.5, 9.5]) / 24
    u = square.solve(slg.PointSource(centre, 1.0))
    near = page.pixel_of(centre + 0.035)
    server.before = lambda query: query["what"] == "map" and page.page.mouse.move(*near)
    page.click(*centre)
    expect(page["#map h2"]).to_contain_text("unit well")
    value, place = page.reading()
    assert place == pytest.approx(centre + 0.035, abs=0.005)
    assert value == pytest.approx(square.problem.probe(u, [place])[0], rel=1e-3)

    server.fails = lambda _: True
    page.value(0.5, 0.5)
    expect(page["#map > output"]).to_contain_text("≈")


@in_browser
def test_a_closed_domain_and_a_narrow_range(page):
    problem = slg.Problem(make_grids("quadrilateral"), lambda x: 2e7 + 5e4 * x[0], boundary=[])
    page.explore(slg.build_space(problem, oversampling=1, num_modes=8))
    values = [page.value(x, 0.4) for x in (0.3, 0.6, 0.9)]
    assert values == pytest.approx([2.0015e7, 2.003e7, 2.0045e7], abs=2.1e3)
    assert len(set(page["#map .bar text"].all_text_contents())) > 2

    # With the keys, the list of maps keeps the focus.
    page["#background"].focus()
    page.page.keyboard.press("ArrowDown")
    expect(page["#map h2"]).to_have_text("solution for f = x − its mean")
    expect(page["#remark"]).to_contain_text("The domain is closed")
    value = page.value(0.9, 0.5)
    x = page.reading()[1][0]
    assert value == pytest.approx((x**2 / 4 - x**3 / 6 - 1 / 24) / 2e7, rel=0.02)
    page.page.keyboard.press("ArrowDown")
    expect(page["#map h2"]).to_contain_text("local error")
    page.press("places a well")
    page.click(0.3, 0.3)
    assert page.value(0.35, 0.3) > 0 > page.value(0.9, 0.9)


@in_browser
def test_labels_and_the_chosen_mode_stay_in_sight(square, page, tmp_path):
    page.explore(square, source=slg.PointSource((2, 2), 1))
    page["#background"].select_option("solution")
    expect(page["#message"]).to_contain_text("outside")
    expect(page["#background"]).to_have_value("coefficient")

    page.page.mouse.move(*page.pixel_of([0.6, 0.4]))
    page.page.mouse.wheel(0, -1200)
    labels = page["#map .ruler text"]
    expect(labels.first).not_to_have_text("0")
    assert len(labels.all()) == 6
    for label in labels.all():
        expect(label).to_be_in_viewport(ratio=0.9)
    labels.first.hover(force=True)
    assert page.reading()[1][0] == pytest.approx(float(labels.first.text_content()), abs=1e-3)

    page.page.set_viewport_size({"width": 1024, "height": 600})
    page.press("Previous")
    expect(page[".gallery button"].last).to_be_in_viewport(ratio=0.99)
    expect(page[".gallery button"].first).not_to_be_in_viewport()
    seen = page.pixels("main")[:, 760:]
    with page.page.expect_download() as download:
        page.press("Save picture")
    download.value.save_as(tmp_path / "saved.png")
    saved = Image.open(tmp_path / "saved.png").convert("RGB").resize((1024, len(seen)))
    upper = slice(len(seen) // 2)  # the spectrum, over which the first rows would lie
    assert differs(np.array(saved, int)[upper, 760:], seen[upper]) < 0.1
    page.page.set_viewport_size({"width": 1024, "height": 768})


@in_browser
def test_on_a_phone_the_manual_shows_the_mode_and_scrolls(square, browser, tmp_path):
    view.Explorer(square).save_html(tmp_path / "_static/explorer.html")
    text = (ROOT / "docs/site/explorer.md").read_text("utf-8")
    frame = text[text.index("<style>") : text.index("</div>")]
    head = '<meta name="viewport" content="width=device-width"><body style="margin: 16px">'
    (tmp_path / "manual.html").write_text(head + frame, "utf-8")
    with new_window(browser, 390, has_touch=True, is_mobile=True) as phone:
        phone.open((tmp_path / "manual.html").as_uri())
        explorer = phone.page.frame_locator("iframe")
        expect(explorer.locator("#local h2")).to_have_text("node 12, mode 0")
        mode = explorer.locator("#local .viewport")
        expect(mode).to_be_in_viewport(ratio=1)
        overflow = "html => [html.scrollWidth - innerWidth, html.scrollHeight - innerHeight]"
        assert explorer.locator("html").evaluate(overflow) == [0, 0]

        box = mode.bounding_box()
        touch = phone.page.context.new_cdp_session(phone.page)
        for kind, up in [("Start", 0), ("Move", 60), ("Move", 120), ("Move", 180)]:
            finger = {"x": 200, "y": box["y"] + box["height"] - 20 - up}
            touch.send(
                "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": [finger]}
            )
        phone.page.wait_for_function("scrollY > 100")


def solution_of(space, source):
    """The map of the solution, after that of its error has been made too."""
    state = State(space, source, None)
    assert state.field("error").remark.startswith("This is the error for")
    return state.field("solution")


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (2.5, "f = 2.5"),
        (0, "f = 1"),
        (lambda x: x[0], "your source"),
        ([slg.PointSource((0.5, 0.5), 1), slg.PointSource((0.7, 0.5), 1)], "your 2 wells"),
    ],
)
def test_the_solution_names_its_source(square, source, name):
    field = solution_of(square, source)
    assert field.title == f"solution for {name}"
    assert field.function.x.array == pytest.approx(square.solve(source or 1.0).x.array)


def test_a_closed_case_in_time_is_balanced(tmp_path):
    (tmp_path / "case.toml").write_text(CLOSED_CASE)
    space, source = _open(tmp_path / "case.toml", None)
    field = solution_of(space, source)
    assert field.title == "solution for the sources at t = 0, balanced"
    # What flows in on the left is stored evenly.
    x = space.problem.function_space.tabulate_dof_coordinates()[:, 0]
    assert field.function.x.array == pytest.approx(x**2 / 2 - x + 1 / 3, abs=2e-3)


CLOSED_CASE = """
mesh = { size = [1, 1], cells = [3, 3], subdivisions = 4 }
coefficient = { value = 1 }
boundary = [{ where = "xmin", neumann = 1 }]
time = { end = 1, steps = 2 }
method = { name = "patches" }
"""


def test_a_free_body_gets_a_source_that_deforms_it():
    problem = slg.Problem.elasticity(make_grids("quadrilateral"), 1.0, 0.0, [])
    field = solution_of(slg.build_sampled_space(problem, error=1e-2), 1.0)
    assert field.title == "solution for f = (x, 0), balanced, magnitude"
    assert field.blocks.extremes[1] == pytest.approx(1 / 24, rel=0.02)


def test_the_warning_of_a_solve_stands_with_its_map(square):
    space = slg.build_sampled_space(square.problem, sources=[slg.PointSource((0.5, 0.5), 1)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        field = solution_of(space, 1.0)
    assert "stranger" in str(caught[0].message)
    assert str(caught[0].message) in field.remark


def test_each_plane_of_the_first_cut_meets_the_mode():
    grids = slg.TwoLevelMesh(slg.read_mesh(ROOT / "meshes/bracket.msh", comm=SELF), 2)
    problem = slg.Problem(grids, 1, slg.Dirichlet("slot"))
    fields = SpaceFields(slg.build_sampled_space(problem, error=0.5))

    def least_share(node, cut):
        blocks = fields.mode(node, 0).blocks
        sections = [blocks.section(axis, cut) for axis in range(3)]
        peaks = [abs(section[VALUES]).max() if section.n_cells else 0 for section in sections]
        return min(peaks) / abs(blocks.values).max()

    nodes = range(5, len(fields.nodes), 10)
    assert min(least_share(node, fields.cut_at(node)) for node in nodes) > 0.25
    assert min(least_share(node, cut_in(fields.regions.box(node))) for node in nodes) < 0.05
