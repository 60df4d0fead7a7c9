"""The plots and the explorer's scene, for all four cell types."""

from contextlib import closing
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from PIL import Image
from support.scenes import KINDS, all_kinds, differs, make_grids
from vtkmodules.vtkRenderingCore import vtkCoordinate

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.view.blocks import VALUES
from dolfinx_slgfem.view.datasets import outline
from dolfinx_slgfem.view.fields import ProblemFields, SpaceFields
from dolfinx_slgfem.view.flat import FlatScene
from dolfinx_slgfem.view.rendering import probe
from dolfinx_slgfem.view.rendering.panel import new_plotter
from dolfinx_slgfem.view.rendering.scene import SIZE, Scene
from dolfinx_slgfem.view.state import State

one_kind_a_dimension = pytest.mark.parametrize("kind", ["quadrilateral", "tetrahedron"])
renders = pytest.mark.skipif("not probe._window_class()", reason=probe._CANNOT_RENDER)


def conductivity(x):
    return 10 ** (x[0] + 0.5 * x[1] + 0.25 * x[2])


@cache
def make_space(kind):
    problem = slg.Problem(make_grids(kind), conductivity)
    return slg.build_space(problem, oversampling=1, num_modes=5)


def click(scene, x, y):
    scene.pointer("LeftButtonPress", round(x), round(y))
    scene.pointer("LeftButtonRelease", round(x), round(y))


def click_point(scene, point):
    where = vtkCoordinate()
    where.SetCoordinateSystemToWorld()
    where.SetValue(*np.pad(point, (0, 3 - len(point))))
    click(scene, *where.GetComputedDisplayValue(scene.plotter.renderers[0]))


def click_text(scene, label):
    bar = scene.plotter.renderers[3]
    click(scene, *bar.actors[label].GetPositionCoordinate().GetComputedDisplayValue(bar))


@all_kinds
def test_mode_is_the_basis_function_on_its_star(kind):
    space, d = make_space(kind), KINDS[kind]
    node = SpaceFields(space).central_node()
    grid = SpaceFields(space).mode(node, 3).blocks.grid()
    u = space.basis_function(node, 3)
    assert grid[VALUES] == pytest.approx(space.problem.probe(u, grid.points[:, :d]), abs=1e-10)
    assert np.abs(grid[VALUES]).max() == pytest.approx(np.abs(u.x.array).max())
    # A wrong order of vertices would twist the cells.
    volume = np.abs(grid.compute_cell_sizes()["Area" if d == 2 else "Volume"]).sum()
    stars = {"triangle": 3 / 16, "quadrilateral": 1 / 4, "tetrahedron": 1 / 2, "hexahedron": 1}
    assert volume == pytest.approx(stars[kind])


@all_kinds
def test_snapshots_are_those_of_the_patch(kind):
    space = make_space(kind)
    u, grid = space.patch(1).snapshots[2], SpaceFields(space).snapshots(1)[2].blocks.grid()
    closest = [grid.find_closest_point(x) for x in u.function_space.tabulate_dof_coordinates()]
    assert grid[VALUES][closest] == pytest.approx(u.x.array)


@all_kinds
def test_outline_of_the_domain_has_its_edges_alone(kind):
    edges = outline(core(make_space(kind)).layout.coarse)
    ends = edges.points[edges.lines.reshape(-1, 3)[:, 1:], : KINDS[kind]]
    assert np.isin(ends, (0, 1)).all(axis=1).sum(axis=1).min() == KINDS[kind] - 1
    assert len(np.unique(ends.mean(axis=1), axis=0)) == {2: 4 * 4, 3: 12 * 2}[KINDS[kind]]


@all_kinds
def test_raster_is_by_y_and_x(kind):
    problem = make_space(kind).problem
    u = fem.Function(problem.function_space)
    u.interpolate(lambda x: x[0] + 2 * x[1] + 4 * x[2])
    point, t = np.ones(KINDS[kind]), (np.arange(10) + 0.5) / 10
    expected = t + 2 * t[:, None] + 4 * (KINDS[kind] == 3)
    assert ProblemFields(problem).solution(u).blocks.raster(10, point) == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize(
    ("tensor", "component", "value"),
    [
        ([[2, -1], [-1, 6]], None, 4),
        ([[2, -1], [-1, 6]], "yy", 6),
        ([[2, -1], [-1, 6]], "xy", -1),
        ([2, 6], "xx", 2),
        ([2, 6], "yx", 0),
        (3e-13, "yy", 3e-13),
    ],
)
def test_components_of_a_tensor(tensor, component, value):
    problem = slg.Problem(make_space("triangle").problem.grids, np.array(tensor))
    field = ProblemFields(problem).coefficient(component)
    assert (field.blocks.values == value).all()
    assert field.log == (value > 0)
    assert field.limits[0] <= value < field.limits[1]
    with pytest.raises(ValueError, match="xx, xy, yx, yy"):
        ProblemFields(problem).coefficient("zz")


@renders
@all_kinds
def test_every_plot_draws_its_data(kind):
    space = make_space(kind)
    problem, node, u = space.problem, SpaceFields(space).central_node(), space.solve(1.0)
    plots = {
        "meshes": [problem.grids],
        "coefficient": [problem],
        "patch": [space, node],
        "snapshot": [space, node, 1],
        "basis_function": [space, node, 1],
        "solution": [problem, u],
        "error": [problem, u, problem.solve_fine(1.0)],
    }
    plotter = new_plotter((7 * 300, 300), 7, off_screen=True)
    for i, (name, arguments) in enumerate(plots.items()):
        plotter.subplot(0, i)
        assert getattr(view, f"plot_{name}")(*arguments, plotter=plotter) is plotter
        if name != "meshes":
            colours = plotter.renderer.actors["field"].mapper.lookup_table
            assert colours.log_scale == (name in ("coefficient", "patch"))
            low, high = colours.scalar_range
            assert (low == -high) == (name in ("snapshot", "basis_function", "error"))
    for name, picture in zip(plots, np.hsplit(plotter.screenshot(), 7), strict=True):
        assert differs(picture[50:-50], 255) > 0.03, name
    plotter.close()


@renders
def test_a_plot_is_off_screen_where_there_is_no_display():
    plotter = view.plot_coefficient(make_space("triangle").problem)
    assert plotter.off_screen != probe.has_display()
    plotter.close()


@renders
@all_kinds
def test_clicks_and_buttons_change_the_scene(kind):
    state = State(make_space(kind), 1.0, None)
    target = np.array([0.75, 0.25] if KINDS[kind] == 2 else [0, 0, 0.5])
    with closing(Scene(state)) as scene:
        before = scene.frame()
        click_point(scene, target + np.array([0.05, 0, 0.05])[: len(target)])
        assert state.position == pytest.approx(target)
        node = state.node
        for label, expected in {
            "next ▶": (node, 1, None, "coefficient"),
            "snapshots": (node, 1, 0, "coefficient"),
            "◀ node": (node - 1, 1, 0, "coefficient"),
            "modes": (node - 1, 1, None, "coefficient"),
            "solution": (node - 1, 1, None, "solution"),
            "mode counts": (node - 1, 1, None, "counts"),
            "error": (node - 1, 1, None, "error"),
        }.items():
            click_text(scene, label)
            assert (state.node, state.mode, state.snapshot, state.background) == expected
            before, earlier = scene.frame(), before
            assert differs(before, earlier) > 0.003, label


@renders
@pytest.mark.parametrize("slider", [0, 3])
def test_sliders_move_the_cut_of_both_views_and_the_isosurfaces(slider):
    state = State(make_space("hexahedron"), 1.0, None)
    with closing(Scene(state)) as scene:
        before = scene.frame()
        click(scene, (slider + 0.48 + 0.49 * 0.8) / 4 * SIZE[0], 2.45 * 0.06 * SIZE[1])
        after = scene.frame()
        assert 0.75 < [*state.cut, state.level][slider] < 0.9
        assert differs(after[:500, 600:1100], before[:500, 600:1100]) > 0.01
        assert (differs(after[:500, :550], before[:500, :550]) > 0.01) == (slider == 0)


@renders
def test_a_drag_moves_the_flat_map_and_chooses_nothing():
    state = State(make_space("triangle"), 1.0, None)
    with closing(Scene(state)) as scene:
        camera, node = scene.plotter.renderers[0].camera, state.node
        scene.frame()
        for event, x in ("LeftButtonPress", 150), ("MouseMove", 200), ("LeftButtonRelease", 200):
            scene.pointer(event, x, 300)
        assert state.node == node
        assert camera.direction == pytest.approx((0, 0, -1))
        assert camera.focal_point[0] < 0.45


@renders
@one_kind_a_dimension
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e3, 5e6)])
def test_units_do_not_change_the_picture(kind, scale, shift):
    def scaled(x):
        return 1e-13 * conductivity((x - shift) / scale * (np.arange(3) < KINDS[kind])[:, None])

    problem = slg.Problem(make_grids(kind, scale=scale, shift=shift), scaled)
    frames = []
    for space in make_space(kind), slg.build_space(problem, oversampling=1, num_modes=5):
        state = State(space, 1.0, None)
        with closing(Scene(state)) as scene:
            scene.frame()
            low, high = state.stage.coarse.box
            target = low + (high - low) * ([0.04, 0, 0.54] if KINDS[kind] == 3 else [0.2, 0.3])
            click_point(scene, target)
            assert state.node == space.problem.grids.nearest_node(target)
            frames.append(scene.frame()[:450])
    assert differs(*frames) < 0.01


@renders
def test_a_source_that_cannot_be_solved_is_a_message_in_the_scene():
    state = State(make_space("triangle"), slg.PointSource((2, 2), 1), None)
    with closing(Scene(state)) as scene:
        scene.frame()
        click_text(scene, "solution")
        assert state.background == "coefficient"
        assert "outside" in scene.plotter.renderers[3].actors["message"].GetInput()


@renders
def test_a_node_without_modes_says_so():
    space = slg.build_space(make_space("triangle").problem, oversampling=1, tolerance=0.6)
    state = State(space, 1.0, None)
    with closing(Scene(state)) as scene:
        state.select(int(space.mode_counts.argmin()))
        state.step_index(1)
        actors = scene.plotter.renderers[1].actors
        assert list(actors) == ["title"]
        assert "has no modes" in actors["title"].GetInput()


@one_kind_a_dimension
def test_matplotlib_stands_in_for_the_scene(kind):
    state = State(make_space(kind), 1.0, None)
    scene = FlatScene(state, SIZE)
    before = scene.frame()
    click(scene, *scene._map.transData.transform((0.95, 0.05)))
    assert state.position[:2] == pytest.approx((1, 0))
    assert differs(scene.frame(), before) > 0.02


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"node": 25}, "node must be an integer from 0 to 24"),
        ({"node": 3, "mode": 5}, "mode of node 3 must be an integer from 0 to 4"),
        ({"node": 3, "snapshot": -1}, "snapshot of node 3"),
        ({"mode": 1, "snapshot": 1}, "not both"),
        ({"node": 3, "background": "sky"}, "background must be one of"),
    ],
)
def test_a_bad_choice_is_named_and_changes_nothing(choice, cause):
    explorer = view.Explorer(make_space("quadrilateral"))
    with pytest.raises(ValueError, match=cause):
        explorer.select(**choice)
    assert (explorer.node, explorer.mode) == (12, 0)


def test_patch_and_star_of_a_square_mesh():
    patch, star = SpaceFields(make_space("quadrilateral")).patch_and_star(0)
    assert patch.edges.bounds[:4] == (0, 0.5, 0, 0.5)
    assert star.edges.bounds[:4] == (0, 0.25, 0, 0.25)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:VTK cannot render")
def test_picture_is_the_same_on_any_number_of_ranks(common_path):
    comm = MPI.COMM_WORLD
    problem = slg.Problem(make_grids("triangle", comm), conductivity)
    space = slg.build_space(problem, oversampling=1, num_modes=5)
    view.save_picture(common_path / "spread.png", space, space.solve(1.0))
    serial = make_space("triangle")
    if comm.size > 1:
        with pytest.raises(ValueError, match="one rank"):
            view.Explorer(space)
    if comm.rank == 0:
        view.save_picture(common_path / "serial.png", serial, serial.solve(1.0))
        a, b = (np.array(Image.open(common_path / f"{n}.png")) for n in ("spread", "serial"))
        assert differs(a, 255) > 0.2
        assert differs(a, b) < 1e-3
