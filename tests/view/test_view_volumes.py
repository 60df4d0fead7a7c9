"""Pictures of two-point volumes: constant on each cell, with the depth downwards."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from support.browser import chromium, new_window
from support.manual import ROOT

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.view import shapes
from dolfinx_slgfem.view.blocks import VALUES
from dolfinx_slgfem.view.fields import ProblemFields, SpaceFields
from dolfinx_slgfem.view.flat import FlatScene
from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web.answers import Answers
from dolfinx_slgfem.view.web.packing import pack
from dolfinx_slgfem.view.wells import ClickedWells

DOWN = np.array([1, 1, -1])


def make_problem(dim, comm=MPI.COMM_SELF):
    """A closed field with faults, or a map with a void."""
    if dim == 3:
        deck = slg.read_deck(ROOT / "demos/reservoirs/faulted.DATA")
        return slg.Problem.two_point(deck, [], comm=comm)
    values = np.random.default_rng(0).uniform(1, 9, (40, 30))
    values[:5, :5] = 0
    return slg.Problem.two_point(slg.GridField(values, [(0, 4), (0, 3)]), comm=comm)


@cache
def make_space(dim):
    return slg.build_sampled_space(make_problem(dim), error=0.1)


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_each_cell_shows_its_value_at_its_place(dim):
    problem = make_problem(dim, MPI.COMM_WORLD)
    u = problem.solve_fine(0)
    u.interpolate(lambda x: x[0] + 2 * x[1] + 30 * x[2])
    field = ProblemFields(problem).result(u, None, "u")
    if MPI.COMM_WORLD.rank == 0:
        grid = field.blocks.grid()
        assert grid.n_cells == problem.function_space.dofmap.index_map.size_global
        centres = grid.points[grid.cell_connectivity].reshape(grid.n_cells, -1, 3).mean(axis=1)
        values = grid[VALUES].reshape(grid.n_cells, -1)
        assert values[:, 0] == pytest.approx(centres @ (DOWN * [1, 2, 30]))
        assert not np.ptp(values, axis=1).any()


def test_a_field_is_stretched_and_cut_without_blurring():
    fields = SpaceFields(make_space(3))
    stage = fields.stage
    assert stage.note == "stretched: z × 5"
    assert [stage.coordinate(z, 2) for z in stage.box[:, 2]] == ["2112.4", "2000.4"]
    blocks = fields.mode(fields.central_node(), 1).blocks
    surface = shapes.body(blocks, stage, blocks.box.mean(axis=0))[0].surface
    assert set(surface.cell_data[VALUES]) <= set(blocks.values.ravel())


@pytest.mark.parametrize("dim", [2, 3])
def test_the_blocks_share_out_the_cells(dim):
    space = make_space(dim)
    fields = SpaceFields(space)
    nodes = range(len(space.nodes))
    cells = np.concatenate([fields.mode(node, 0).blocks.cells for node in nodes])
    assert np.array_equal(np.sort(cells), np.arange(len(fields.canvas.coarse.cells)))
    assert [fields.node_at(x) for x in fields.nodes] == list(nodes)


def test_a_click_places_a_well_in_the_top_layer():
    fields = SpaceFields(make_space(3))
    well = ClickedWells(fields).response([650, 1050, -2003])
    assert well.title == "unit well at (650, 1050, 2012.3)"  # 4 below the top, at 2008.3
    peak = well.blocks.cells[well.blocks.values.argmax()]
    assert fields.canvas.coarse.corners[peak].mean(axis=0)[:2] == pytest.approx([650, 1050])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_click_is_answered_in_a_space_for_other_wells():
    problem = make_problem(2)
    space = slg.build_sampled_space(problem, sources=[slg.Well((1, 1), (1, 1), 1e-3)])
    well = ClickedWells(SpaceFields(space)).response([3.05, 2.05, 0])
    exact = problem.solve_fine(slg.PointSource((3.05, 2.05), 1)).x.array.max()
    assert well.blocks.extremes[1] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_page_and_the_flat_scene_show_all_of_it(dim):
    places = make_space(dim).problem.function_space.tabulate_dof_coordinates()[[100, 900], :dim]
    state = State(make_space(dim), list(map(slg.PointSource, places, [1, -1])), None)
    answers = Answers(state)
    assert answers({"what": "start"})["deep"] == (dim == 3)
    queries = [{"what": "map", "map": name} for name in ("solution", "error", "counts")]
    for query in [*queries, {"what": "local", "mode": "1"}]:
        answer = answers({"node": "0"} | query)
        assert np.isfinite(answer["layers"][0]["values"]).all()
        assert pack(answer)
    images = answers({"what": "gallery", "node": "0"})["images"]
    assert (images < 255).mean() > 0.6
    assert len(np.unique(FlatScene(state, (900, 400)).frame())) > 100


def test_a_well_that_fills_a_closed_field_is_balanced():
    space = make_space(3)
    well = slg.Well((650, 1050, 2010), (650, 1050, 2040), 0.1, rate=1.0)
    state = State(space, well, None)
    field = state.field("solution")
    assert field.title == "solution for your well, balanced"
    peak = field.blocks.cells[field.blocks.values.argmax()]
    assert state.fields.canvas.coarse.corners[peak].mean(axis=0)[:2] == pytest.approx([650, 1050])
    assert "two-point volumes" in Answers(state)({"what": "start"})["experiments"]["obstacle"]


def test_a_picture_with_streamlines(tmp_path):
    space = make_space(3)
    u = space.solve([slg.PointSource((650, 1050, 2012), 1), slg.PointSource((950, 950, 2005), -1)])
    view.save_picture(tmp_path / "a.png", space, u, flow="streamlines")
    with Image.open(tmp_path / "a.png") as picture:
        assert len(np.unique(np.asarray(picture)[..., 0])) > 100


@pytest.mark.slow
def test_a_faulted_field_in_the_browser():
    space = make_space(3)
    with chromium() as browser, new_window(browser) as page:
        page.explore(space)
        page.type("Node", 1)
        expect(page["#local h2"]).to_have_text("node 1, mode 0")
        expect(page[".gallery img"]).to_have_count(int(space.mode_counts[1]))
        page.press("places a well")
        page["#map .viewport"].click()
        expect(page["#map h2"]).to_contain_text("unit well")
        expect(page["#message"]).to_have_text("")
        page["#map .viewport"].hover()
        assert page.reading()[0] > 0
