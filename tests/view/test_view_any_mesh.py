"""Pictures of overlays, of higher degrees, of a user's script, and of spaces on blocks."""

from contextlib import closing
from functools import cache
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from PIL import Image
from support.scenes import KINDS, all_kinds, differs, make_grids
from support.scripts import graded, script
from ufl import dx, grad, inner

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.view import picture, shapes
from dolfinx_slgfem.view.blocks import SHIFT, VALUES
from dolfinx_slgfem.view.fields import ProblemFields, SpaceFields
from dolfinx_slgfem.view.flat import FlatScene
from dolfinx_slgfem.view.rendering import probe
from dolfinx_slgfem.view.rendering.panel import new_plotter
from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web.answers import Answers
from dolfinx_slgfem.view.web.packing import pack
from dolfinx_slgfem.view.wells import ClickedWells

SELF = MPI.COMM_SELF
CABLES = Path(__file__).parents[2] / "meshes" / "buried_cables.msh"
SPACES = ["patches", "blocks", "blocks of cells", "solid blocks"]
pytestmark = pytest.mark.filterwarnings("ignore:this space of patches is poor")
renders = pytest.mark.skipif("not probe._window_class()", reason=probe._CANNOT_RENDER)


def space_on(comm, name):
    if name == "patches":
        problem = script("diffusion", 12, comm=comm).problem(cells=4)
        return slg.build_space(problem, oversampling=1, num_modes=4)
    if name == "blocks":
        problem = script("diffusion", 12, comm=comm).problem(cells=3)
    elif name == "blocks of cells":
        problem = slg.Problem(make_grids("quadrilateral", comm), lambda x: 1 + x[0])
    else:
        problem = slg.Problem(slg.TwoLevelMesh.overlay(graded(6, "tetrahedron", comm=comm), 2), 1)
    return slg.build_sampled_space(problem, error=0.1, partition="blocks")


@cache
def make_space(name):
    return space_on(SELF, name)


def function(problem, formula):
    u = fem.Function(problem.function_space)
    u.interpolate(formula)
    return u


def assert_shows(field, problem, u):
    """The picture has the values of `u` at its points, and reaches the extremes of `u`."""
    grid = field.blocks.grid()
    x = grid.points[:, : problem.function_space.mesh.topology.dim]
    assert grid[VALUES] == pytest.approx(problem.probe(u, x), abs=1e-9)
    assert np.abs(field.blocks.extremes).max() == pytest.approx(np.abs(u.x.array).max())


@all_kinds
def test_elements_are_drawn_with_their_inner_nodes(kind):
    d = KINDS[kind]
    degree = 5 - d  # the nodes of degree 3 are not evenly spaced
    grids = slg.TwoLevelMesh.overlay(graded(2, kind, comm=SELF))
    problem = slg.Problem(grids, 1, element_degree=degree)
    fields = ProblemFields(problem)
    blocks = fields.solution(function(problem, lambda x: (x[0] + 2 * x[1] - x[2]) ** degree)).blocks
    grid = blocks.grid()
    assert len(np.unique(grid.points.round(9), axis=0)) == (2 * degree + 1) ** d
    assert grid[VALUES] == pytest.approx((grid.points @ [1, 2, -1]) ** degree)
    surface = shapes.body(blocks, fields.stage, np.full(3, 0.4))[0].surface
    assert surface.area == pytest.approx({2: 1, 3: 6}[d])


def test_curved_cells_keep_their_shape_and_voids_are_left_out():
    grids = slg.TwoLevelMesh.overlay(slg.read_mesh(CABLES, SELF, curved=True))
    problem = slg.Problem(grids, {"soil": 0, "backfill": 3}, slg.Dirichlet("left cable"))
    field = ProblemFields(problem).coefficient()
    assert field.blocks.extremes == (3, 3)
    holes = 1.2 * 0.6 - field.blocks.hull.area
    # Polygons with the 16 vertices of a hole alone would be 2.5% too small.
    assert holes == pytest.approx(3 * np.pi * 0.06**2, rel=0.01)


def test_a_plane_mesh_with_three_coordinates():
    flat = graded(4, comm=SELF)
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(3,))
    cells = flat.geometry.dofmaps[0].astype(np.int64)
    raised = mesh.create_mesh(SELF, cells, element, flat.geometry.x + np.array([0, 0, 7]))
    V = fem.functionspace(raised, ("Lagrange", 1))
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    problem = slg.Problem.from_dolfinx((inner(grad(u), grad(v)) + u * v) * dx)
    fields = ProblemFields(problem)
    plane = function(problem, lambda x: x[0] + 2 * x[1])
    hull = fields.solution(plane).blocks.hull
    assert hull[VALUES] == pytest.approx(hull.points @ [1, 2, 0])
    assert np.abs(fields.flux(plane).values - [-1, -2, 0]).max() < 1e-12
    assert fields.coefficient().title == "domain"


def test_a_scripts_functions_are_its_data_and_only_a_displacement_deforms():
    domain = graded(30, comm=SELF)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    k = fem.Function(fem.functionspace(domain, ("DG", 0)))
    k.interpolate(lambda x: 1 + x[0])
    drag = fem.Function(V, name="drag")
    drag.x.array[:] = np.resize([3, 4], len(drag.x.array))
    springs = inner(drag, drag) * inner(u, v) * dx
    elastic = slg.Problem.from_dolfinx(k * inner(ufl.sym(grad(u)), grad(v)) * dx + springs)
    fields = ProblemFields(elastic)
    assert fields.data_titles() == {"coefficient": "coefficient", "drag": "drag, magnitude"}
    assert fields.coefficient("drag").blocks.extremes == pytest.approx((5, 5))
    grid = fields.coefficient().blocks.grid()
    assert grid[VALUES] == pytest.approx(1 + grid.cell_centers().points[:, 0])

    net = shapes.net(fields.solution(function(elastic, lambda x: x[:2])).blocks, np.zeros(3))
    assert net[SHIFT] == pytest.approx(0.1 * net.points, abs=1e-6)
    assert net.compute_cell_sizes()["Length"].sum() == pytest.approx(32)  # 16 lines each way
    plain = slg.Problem.from_dolfinx(k * inner(grad(u), grad(v)) * dx + springs)
    assert ProblemFields(plain).solution(drag).blocks.shifts is None


@pytest.mark.parametrize("name", SPACES)
def test_a_mode_is_the_basis_function_and_lies_in_its_mark(name):
    space = make_space(name)
    fields = SpaceFields(space)
    node = fields.central_node()
    u = space.basis_function(node, 1)
    assert_shows(fields.mode(node, 1), space.problem, u)
    mark = fields.patch_and_star(node)[-1]
    assert mark.name == ("star" if name == "patches" else "block")
    low, high = np.reshape(mark.edges.bounds, (3, 2)).T
    x = u.function_space.tabulate_dof_coordinates()[u.x.array != 0]
    assert ((low - 1e-6 <= x) & (x <= high + 1e-6)).all()
    assert (high - low).max() < 0.99


def test_snapshots_are_those_of_the_patch_and_blocks_say_that_they_have_none():
    space = make_space("patches")
    fields = SpaceFields(space)
    snapshot = space.patch(6).snapshots[2]
    grid = fields.snapshots(6)[2].blocks.grid()
    x = snapshot.function_space.tabulate_dof_coordinates()
    assert grid[VALUES][list(map(grid.find_closest_point, x))] == pytest.approx(snapshot.x.array)
    assert fields.patch_and_star(6)[0].edges.bounds[:4] == (0, 0.75, 0, 0.75)

    space = make_space("blocks")
    field = SpaceFields(space).snapshots(4)[1]
    assert field.title == "node 4, mode 1 (no samples kept)"
    assert_shows(field, space.problem, space.basis_function(4, 1))


@pytest.mark.parametrize("name", SPACES)
def test_a_number_for_each_node_shows_at_that_node(name):
    fields = SpaceFields(make_space(name))
    numbers = fields.nodes[:, 0] + 2 * fields.nodes[:, 1]
    grid = fields.on_nodes("", numbers, "viridis").blocks.grid()
    if name == "patches":
        assert grid[VALUES] == pytest.approx(grid.points @ [1, 2, 0], abs=1e-5)
    else:
        centres = np.pad(fields.nodes, ((0, 0), (0, 3 - fields.stage.dim)))
        assert grid[VALUES][grid.find_closest_cell(centres)] == pytest.approx(numbers)


def test_a_click_chooses_the_block_under_it_and_not_the_nearest_centre():
    space = make_space("blocks")
    state = State(space, 1.0, None)
    x = space.problem.function_space.tabulate_dof_coordinates()[:, :2]
    node = len(space.nodes) - 1
    inside = x[space.basis_function(node, 0).x.array != 0]
    nearest = np.linalg.norm(inside[:, None] - space.nodes, axis=2).argmin(axis=1)
    point = inside[nearest != node].mean(axis=0)
    assert np.linalg.norm(space.nodes - point, axis=1).argmin() != node
    scene = FlatScene(state, (900, 400))
    scene.frame()
    scene.pointer("LeftButtonPress", *scene._map.transData.transform(point))
    assert state.node == node


def test_a_clicked_well_leaves_out_the_boundary_values():
    space = make_space("blocks")
    problem = space.problem
    field = ClickedWells(SpaceFields(space)).response((0.6, 0.4, 0))
    middles = mesh.compute_midpoints(problem.grids.fine, 2, np.arange(2 * 12**2, dtype=np.int32))
    x = middles[np.linalg.norm(middles - [0.6, 0.4, 0], axis=1).argmin(), :2]
    well = problem.solve_fine(slg.PointSource(x, 1))
    well.x.array[:] -= problem.solve_fine(0).x.array
    grid = field.blocks.grid()
    assert grid[VALUES] == pytest.approx(problem.probe(well, grid.points[:, :2]), abs=1e-5)


@pytest.mark.parametrize("name", SPACES)
def test_the_page_gets_all_its_answers(name):
    space = make_space(name)
    answer = Answers(State(space, 1.0, None))
    node = {"node": "5"}
    start = answer({"what": "start"})
    assert start["nodes"][:, : start["dim"]] == pytest.approx(space.nodes)
    assert answer({"what": "node", **node})["eigenvalues"] == pytest.approx(space.eigenvalues(5))
    assert len(answer({"what": "gallery", **node})["images"]) == space.mode_counts[5]
    queries = [{"what": "local", kind: "0"} for kind in ("mode", "snapshot")]
    for background in ("coefficient", "solution", "counts", "error", "well"):
        queries.append({"what": "map", "map": background, "at": "0.5,0.5,0.5"})
    for query in queries:
        found = answer(query | node)
        assert len(found["layers"][0]["triangles"]) > 10
        assert pack(found)


@renders
@pytest.mark.parametrize("name", ["patches", "solid blocks"])
def test_every_plot_and_the_scene_draw_their_data(name):
    space = make_space(name)
    problem = space.problem
    explorer = view.Explorer(space)
    u = space.solve(1.0)
    plots = {
        view.plot_meshes: [problem.grids],
        view.plot_patch: [space, explorer.node],
        view.plot_snapshot: [space, explorer.node, 1],
        view.plot_error: [problem, u, problem.solve_fine(1.0)],
    }
    with closing(new_plotter((4 * 250, 250), 4, off_screen=True)) as plotter:
        for column, (plot, arguments) in enumerate(plots.items()):
            plotter.subplot(0, column)
            plot(*arguments, plotter=plotter)
        for panel in np.split(plotter.screenshot()[50:-50], 4, axis=1):
            assert differs(panel, 255) > 0.01
    with closing(explorer._scene()) as scene:
        before = scene.frame()
        explorer.select(0, background="error")
        assert differs(scene.frame(), before) > 0.02


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:VTK cannot render")
@pytest.mark.parametrize("name", ["patches", "blocks of cells", "solid blocks"])
def test_pictures_are_the_same_on_any_number_of_ranks(name, common_path, monkeypatch):
    if name == "blocks of cells":
        monkeypatch.setattr(picture, "can_render_or_warn", lambda: False)
    comm = MPI.COMM_WORLD
    space = make_space(name) if comm.size == 1 else space_on(comm, name)
    view.save_picture(common_path / "spread.png", space, space.solve(1.0))
    fields = SpaceFields(space)
    mode = fields.mode(5, 1)
    snapshot = fields.snapshots(5)[1]
    counts = fields.on_nodes("", space.mode_counts, "viridis")
    if comm.rank == 0:
        spread = np.array(Image.open(common_path / "spread.png"))
        assert differs(spread, 255) > 0.1
    if comm.rank == 0 and comm.size > 1:
        serial = make_space(name)
        view.save_picture(common_path / "serial.png", serial, serial.solve(1.0))
        # The sign of a sampled mode, in the middle panel, depends on the ranks.
        maps = np.r_[:480, 1020:1500]
        picture_alone = np.array(Image.open(common_path / "serial.png"))
        assert differs(spread[:, maps], picture_alone[:, maps]) < 1e-3
        alone = SpaceFields(serial)
        pairs = [(mode, alone.mode(5, 1)), (snapshot, alone.snapshots(5)[1])]
        pairs.append((counts, alone.on_nodes("", serial.mode_counts, "viridis")))
        for ours, theirs in pairs:
            a, b = (np.sort(abs(field.blocks.values), axis=None) for field in (ours, theirs))
            assert a == pytest.approx(b, abs=1e-6)
