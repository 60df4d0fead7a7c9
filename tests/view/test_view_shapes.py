"""The surfaces and lines in the pictures: cuts, voids, thinning, flat domains and the flow."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from PIL import Image
from support.scenes import KINDS, all_kinds, differs, make_grids

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.view import picture, shapes
from dolfinx_slgfem.view.blocks import SHIFT, VALUES
from dolfinx_slgfem.view.fields import ProblemFields, SpaceFields
from dolfinx_slgfem.view.flow import flow_lines
from dolfinx_slgfem.view.rendering import probe

renders = pytest.mark.skipif("not probe._window_class()", reason=probe._CANNOT_RENDER)
solids = pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron"])


def hollow(x):
    """A void of 1/2 × 1/2 × 1/4 inside the cube. Its floor lies between coarse cells."""
    inside = (np.abs(x[:2] - 0.5) < 0.25).all(axis=0) & (np.abs(x[2] - 0.625) < 0.125)
    return np.where(inside, 0.0, 1 + x[0])


def linear(problem):
    u = fem.Function(problem.function_space)
    u.interpolate(lambda x: x[0] + 2 * x[1] + 4 * x[2])
    return u


@solids
def test_a_body_is_closed_round_its_cut_and_has_the_values_there(kind):
    problem, cut = slg.Problem(make_grids(kind), 1.0), np.array([0.3, 0.6, 0.45])
    blocks = ProblemFields(problem).solution(linear(problem)).blocks
    (_, surface, _), (_, walls, _) = shapes.body(blocks, ProblemFields(problem).stage, cut)
    assert (surface.area, walls.n_cells) == (pytest.approx(6), 0)
    assert surface[VALUES] == pytest.approx(surface.points @ [1, 2, 4])
    depth = ((surface.points - cut) * [1, -1, 1]).min(axis=1)
    assert depth.max() == pytest.approx(0, abs=1e-4)


@solids
def test_a_void_has_walls_and_is_open_where_it_is_cut(kind):
    problem = slg.Problem(make_grids(kind), hollow)
    blocks = ProblemFields(problem).coefficient().blocks
    assert blocks.hull.area == pytest.approx(6)
    assert blocks.walls.area == pytest.approx(2 / 4 + 4 / 8)
    assert blocks.section(2, np.full(3, 0.6)).area == pytest.approx(3 / 4)
    assert 1 < blocks.extremes[0] < 1.1


@all_kinds
def test_thinned_data_has_the_domain_and_true_values(kind):
    problem = slg.Problem(slg.TwoLevelMesh(make_grids(kind).coarse, 7), 1.0)
    blocks = ProblemFields(problem).solution(linear(problem)).blocks
    thin = blocks.thinned(blocks.size / 4)
    assert blocks.size / 8 < thin.size <= blocks.size / 4
    assert thin.hull[VALUES] == pytest.approx(thin.hull.points @ [1, 2, 4])
    assert thin.hull.area == pytest.approx({2: 1, 3: 6}[KINDS[kind]])


def test_a_porous_surface_is_thinned_to_the_faces_asked_for():
    grids = slg.TwoLevelMesh(make_grids("hexahedron").coarse, 16)
    field = ProblemFields(
        slg.Problem(grids, lambda x: np.sin(40 * x).prod(axis=0) < 0.3)
    ).coefficient()
    count = [b.hull.n_cells + b.walls.n_cells for b in (field.blocks, field.thinned(4000))]
    assert 1000 < count[1] <= 4000 < count[0] / 3


@pytest.mark.parametrize(
    ("cells", "subdivisions", "note", "direction"),
    [
        ([2, 2, 1], (2, 2, 4), "stretched: z × 50", (0.55, -1, 0.75)),
        ([2, 1, 1], (2, 1, 4), "stretched: z × 50", (0, -1, 0)),
    ],
)
@renders
def test_the_layers_of_a_flat_domain_can_be_seen(cells, subdivisions, note, direction, tmp_path):
    box = mesh.create_box(
        MPI.COMM_SELF, [[0, 0, 0], [1000, 500, 10]], cells, mesh.CellType.hexahedron
    )
    problem = slg.Problem(slg.TwoLevelMesh(box, subdivisions), lambda x: 1.0 + 99 * (x[2] < 2.5))
    stage = ProblemFields(problem).stage
    assert (stage.note, stage.direction) == (note, direction)
    picture.save_maps(tmp_path / "a.png", problem, {}, None)
    pixels = np.array(Image.open(tmp_path / "a.png"))[60:480]
    assert 1 - differs(pixels, np.array([253, 231, 37])) > 0.03  # the lowest layer's yellow


@all_kinds
@pytest.mark.parametrize("flow", ["streamlines", "arrows"])
def test_flow_follows_the_flux(kind, flow):
    d = KINDS[kind]
    problem = slg.Problem(make_grids(kind, scale=1e-6), 1e-12 * np.array([4, 1, 0.25])[:d])
    lines = flow_lines(
        ProblemFields(problem).flux(linear(problem)), ProblemFields(problem).stage, flow
    )
    steps = lines[:, 1, :d] - lines[:, 0, :d]
    along = steps @ -np.array([4, 2, 1])[:d] / np.linalg.norm([4, 2, 1][:d])
    straight = np.abs(along) > 0.999 * np.linalg.norm(steps, axis=1)
    if flow == "arrows":
        assert straight.mean() == pytest.approx(1 / 3)  # the others are the heads
        assert (along[straight] > 0).all()
    else:
        assert straight.mean() > 0.95
        assert np.abs(along[straight]).sum() > 15e-6  # many lines cross the domain


@pytest.mark.parametrize("with_vtk", [pytest.param(True, marks=renders), False])
def test_flow_in_a_picture(with_vtk, tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "can_render_or_warn", lambda: with_vtk)
    problem = slg.Problem(make_grids("quadrilateral"), hollow)
    functions, pictures = {"u": problem.solve_fine(1.0), "A": problem.coefficient}, []
    for flow in None, "streamlines":
        picture.save_maps(tmp_path / "a.png", problem, functions, None, flow=flow)
        pictures.append(np.hsplit(np.array(Image.open(tmp_path / "a.png")), 3))
    assert [differs(a, b) > 0.01 for a, b in zip(*pictures, strict=True)] == [False, True, False]
    with pytest.raises(ValueError, match="flow must be 'streamlines', 'arrows' or None, not 'x'"):
        view.plot_solution(problem, functions["u"], flow="x")


@renders
@all_kinds
def test_a_sampled_space_with_voids_is_drawn(kind, tmp_path):
    problem = slg.Problem(
        make_grids(kind), lambda x: 1.0 * (np.abs(x[:2] - 0.5).max(axis=0) > 0.25)
    )
    space = slg.build_sampled_space(problem, error=0.1)
    explorer = view.Explorer(space)
    node = explorer.node
    assert space.mode_counts[node] > 0
    sample = SpaceFields(space).snapshots(node)[1]
    assert sample.title == f"node {node}, sample 1"
    centres = sample.blocks.grid().cell_centers().points
    assert np.abs(centres[:, :2] - 0.5).max(axis=1).min() > 0.25
    for plot in view.plot_basis_function, view.plot_snapshot:
        plotter = plot(space, node, 0)
        assert differs(plotter.screenshot()[80:-110], 255) > 0.01
        plotter.close()
    explorer.select(background="error")
    explorer.screenshot(tmp_path / "a.png")
    view.save_picture(tmp_path / "b.png", space, space.solve(1.0), flow="arrows")
    assert differs(np.array(Image.open(tmp_path / "b.png")), 255) > 0.15


def clamped(kind):
    d = KINDS[kind]
    return slg.Problem.elasticity(
        make_grids(kind),
        lambda x: 1 + 9 * x[0],
        0.3,
        [slg.Dirichlet(lambda x: x[0] < 1e-9, (0,) * d)],
    )


@renders
@all_kinds
def test_a_displacement_deforms_the_picture(kind):
    problem, d = clamped(kind), KINDS[kind]
    u = fem.Function(problem.function_space)
    u.interpolate(lambda x: 1e-3 * np.eye(d)[:, [1]] * x[0])
    plotter = view.plot_solution(problem, u)
    surface = plotter.renderer.actors["field"].mapper.dataset
    assert plotter.renderer.actors["note"].GetInput() == "deformation × 100"
    assert surface.bounds[2:4] == pytest.approx((0, 1.1))
    assert surface[VALUES] == pytest.approx(1e-3 * surface.points[:, 0])
    plotter.close()
    with pytest.raises(ValueError, match="flow needs a scalar"):
        view.plot_solution(problem, u, flow="arrows")


@pytest.mark.parametrize("sampled", [False, True])
def test_vector_modes_and_snapshots_are_those_of_the_space(sampled):
    problem = clamped("triangle")
    space = (
        slg.build_sampled_space(problem, error=0.05)
        if sampled
        else slg.build_space(problem, oversampling=1, num_modes=6)
    )
    field = SpaceFields(space).mode(12, 3)
    grid, factor = field.blocks.grid(), float(field.note.split()[-1])
    exact = problem.probe(space.basis_function(12, 3), grid.points[:, :2])
    assert grid[SHIFT][:, :2] == pytest.approx(factor * exact, abs=1e-10)
    assert grid[VALUES] == pytest.approx(np.linalg.norm(exact, axis=1), abs=1e-10)
    u, grid = space.patch(12).snapshots[1], SpaceFields(space).snapshots(12)[1].blocks.grid()
    closest = [grid.find_closest_point(x) for x in u.function_space.tabulate_dof_coordinates()]
    assert grid[VALUES][closest] == pytest.approx(np.linalg.norm(u.x.array.reshape(-1, 2), axis=1))
    assert ProblemFields(problem).coefficient().title == "Young's modulus (log scale)"
    assert ProblemFields(problem).coefficient("poisson").blocks.extremes == (0.3, 0.3)
