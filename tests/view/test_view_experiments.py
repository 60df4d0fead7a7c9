"""Experiments on one patch, against `build_space` with the same options."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from playwright.sync_api import expect
from support.browser import chromium, new_window
from support.scenes import all_kinds, differs, make_grids
from support.scripts import graded

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.patches.options import Options
from dolfinx_slgfem.space.single_patch import lattice_modes, overlay_modes
from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web.answers import Answers
from dolfinx_slgfem.view.web.packing import pack

SELF = MPI.COMM_SELF
OPEN = {"oversampling": 1, "degree": 1, "rim": "open", "num_modes": 7}
ZERO = {"oversampling": 2, "degree": 0, "rim": "zero", "tolerance": 0.05}
pytestmark = pytest.mark.filterwarnings("ignore:this space of patches is poor")


def conductivity(x):
    return 10 ** (x[0] + 0.5 * x[1] ** 2 + 0.25 * x[2])


def overlay_problem(comm=SELF):
    grids = slg.TwoLevelMesh.overlay(graded(8, comm=comm), 4)
    return slg.Problem(grids, 1, element_degree=2)


@cache
def make_space(kind):
    problem = (
        overlay_problem() if kind == "overlay" else slg.Problem(make_grids(kind), conductivity)
    )
    return slg.build_space(problem, oversampling=1, num_modes=3)


def ask(space, node, options):
    """The answers about a node of `space`, in an experiment if there are `options`."""
    answer = Answers(State(space, 1.0, None))
    query = {name: str(value) for name, value in (options | {"node": node, "mode": 1}).items()}
    return {what: answer(query | {"what": what}) for what in ("node", "local", "gallery")}


def assert_like_built(space, node, options, built_node=None):
    built = slg.build_space(space.problem, **options)
    ours = ask(space, node, options)
    theirs = ask(built, node if built_node is None else built_node, {})
    widths = [np.sqrt(answers["node"]["eigenvalues"]) for answers in (ours, theirs)]
    assert widths[0] == pytest.approx(widths[1], rel=1e-6, abs=1e-9)
    assert ours["node"]["count"] == theirs["node"]["count"]
    assert ours["node"]["position"] == theirs["node"]["position"]
    for a, b in zip(ours["node"]["marks"], theirs["node"]["marks"], strict=True):
        assert np.array_equal(a["ends"], b["ends"])
    values = [answers["local"]["layers"][0]["values"] for answers in (ours, theirs)]
    assert values[0] == pytest.approx(values[1], abs=1e-5)
    assert ours["gallery"]["images"].shape == theirs["gallery"]["images"].shape


@all_kinds
def test_an_experiment_gives_the_modes_of_build_space(kind):
    space = make_space(kind)
    before = space.eigenvalues(7).copy()
    assert_like_built(space, 7, OPEN if kind in ("triangle", "hexahedron") else ZERO)
    assert np.array_equal(space.eigenvalues(7), before)
    assert space.mode_counts[7] == 3


@pytest.mark.parametrize("options", [OPEN, ZERO], ids=["open", "zero"])
def test_an_experiment_on_an_overlay_of_degree_2(options):
    assert_like_built(make_space("overlay"), 7, options)


@pytest.mark.parametrize(
    ("kind", "partition"), [("triangle", "hats"), ("triangle", "blocks"), ("overlay", "blocks")]
)
def test_an_experiment_in_a_sampled_space_takes_the_nearest_coarse_node(kind, partition):
    patches = make_space(kind)
    space = slg.build_sampled_space(patches.problem, error=0.3, partition=partition)
    nearest = np.linalg.norm(patches.nodes - space.nodes[7], axis=1).argmin()
    assert_like_built(space, 7, ZERO, nearest)
    assert "built" not in ask(space, 7, ZERO)["node"]


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron", "overlay"])
def test_a_node_in_a_void_has_no_modes_either_way(kind):
    grids = overlay_problem().grids if kind == "overlay" else make_grids(kind)
    problem = slg.Problem(grids, lambda x: 1.0 * (x[0] > 0.5))
    space = slg.build_space(problem, oversampling=1, num_modes=2)
    for options, name in ({}, "node 0"), (ZERO, "experiment"):
        answers = ask(space, 0, options)
        assert answers["local"]["title"] == f"{name} has no modes"
        assert answers["node"]["count"] == answers["gallery"]["count"] == 0
        assert pack(answers["node"])


@pytest.mark.mpi
def test_every_rank_gets_the_spectrum_of_a_single_patch():
    comm = MPI.COMM_WORLD
    options = Options.checked(1, 3, None, 0, "auto")
    on_lattice = slg.Problem(make_grids("triangle", comm), conductivity)
    _, modes = lattice_modes(core(on_lattice), 7, options)
    assert modes.eigenvalues[:4] == pytest.approx(make_space("triangle").eigenvalues(7)[:4])
    _, modes = overlay_modes(core(overlay_problem(comm)), 7, options)
    assert modes.eigenvalues[:4] == pytest.approx(make_space("overlay").eigenvalues(7)[:4])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"oversampling": 0}, "oversampling must be an integer from 1"),
        ({"degree": 1.5}, "degree must be a whole number"),
        ({"degree": 99}, "degree must be an integer from 0 to 6"),
        ({"rim": "free"}, "rim must be"),
        ({"tolerance": 2}, "tolerance must be a number between 0 and 1"),
        ({"snapshot": 0}, "no snapshots"),
    ],
)
def test_bad_options_are_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        ask(make_space("triangle"), 7, ZERO | change)


def test_a_periodic_problem_has_no_experiments():
    boundary = [slg.Periodic("xmin", "xmax"), slg.Dirichlet("ymin")]
    problem = slg.Problem(make_grids("triangle"), 1, boundary)
    with pytest.raises(ValueError, match="do not wrap around"):
        ask(slg.build_sampled_space(problem, error=0.3), 0, ZERO)


@pytest.mark.slow
def test_the_controls_draw_each_spectrum_over_the_last(monkeypatch):
    space = make_space("quadrilateral")
    built = slg.build_space(space.problem, **OPEN)

    def lengths():
        """Of the spectra: the present one, the space's and the last experiment's."""
        lines = [page[f".spectrum .{name}"] for name in ("built", "last")]
        counts = [line.count() and len(line.get_attribute("points").split()) for line in lines]
        return [page[".spectrum g"].count(), *counts]

    with chromium() as browser, new_window(browser) as page:
        page.explore(space)
        page.type("Node", 6)
        assert lengths() == [9, 0, 0]
        expect(page[".legend span"]).to_have_text(["● λ kept", "● left out", "¦ cut", "○ shown"])
        before = page.pixels("main")
        patch = page["#map .mark"].first.get_attribute("d")

        page.type("oversampling", 2)
        assert lengths() == [16, 9, 0]
        assert page["#map .mark"].first.get_attribute("d") != patch
        page.type("oversampling", 1)
        assert lengths() == [9, 9, 16]
        expect(page[".legend"]).to_contain_text("before: oversampling 2, degree 0, zero rim")
        page.type("or tolerance", "1e-2")
        expect(page.page.get_by_label("count of modes")).to_have_value("")
        page.type("degree of sources", 1)
        page.press("open")
        page.type("count of modes", 7)
        titles = page[".spectrum g title"].all_text_contents()
        shown = [float(title.split(" = ")[1].replace("∞", "inf")) for title in titles]
        assert shown[:10] == pytest.approx(built.eigenvalues(6)[:10], rel=1e-3)
        expect(page[".gallery img"]).to_have_count(7)
        page.press("Mode 5")
        expect(page["#local h2"]).to_have_text("experiment, mode 5")

        page.type("oversampling", 0)
        expect(page["#message"]).to_contain_text("a whole number from 1, not 0")
        monkeypatch.setattr("dolfinx_slgfem.space.single_patch._MOST_SOURCES", 50)
        page.type("oversampling", 2)
        expect(page["#message"]).to_contain_text("this patch has 64 sources")
        expect(page.page.get_by_label("oversampling")).to_have_value("1")

        page.press("the space")
        expect(page["#local h2"]).to_have_text("node 6, mode 2")
        page.type("Number", 0)
        assert differs(page.pixels("main"), before) == 0
