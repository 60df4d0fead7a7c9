"""Meshes made from a field's grid, and fields on uneven grids."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.bent_grids import bent, grid
from support.builders import SELF, WORLD, total, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.data.sampling import sample
from dolfinx_slgfem.runtime.faces import core

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def numbered(shape):
    return 1.0 + np.arange(np.prod(shape)).reshape(shape)


def volumes_by_value(grids, field):
    """The volume of the fine cells that get each of the values 1, 2, ..."""
    Q = fem.functionspace(grids.fine, ("DG", 0))
    volumes = fem.assemble_vector(fem.form(ufl.TestFunction(Q) * ufl.dx)).array[Q.dofmap.list[:, 0]]
    values = sample(core(grids).layout, "coefficient", field).astype(int)
    return total(np.bincount(values - 1, volumes, field.values.size), grids.fine.comm)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("shape", "subdivisions", "refine"),
    [
        ((301, 257), None, 1),
        ((13, 7), 5, 3),
        ((1, 1), None, 1),
        ((2, 3), 16, 1),
        ((11, 1, 3), None, 1),
        ((7, 1, 5), (3, 1, 2), 1),
    ],
)
def test_every_voxel_keeps_its_volume(shape, subdivisions, refine):
    field = slg.GridField(numbered(shape), [(5e5, 5e5 + 3), (-1, 1), (0, 1e-2)][: len(shape)])
    grids = slg.TwoLevelMesh.from_field(field, subdivisions, refine=refine)
    voxel = np.ptp(field.bounds, axis=1).prod() / np.prod(shape)
    assert volumes_by_value(grids, field) == pytest.approx(voxel, rel=1e-6)
    parts = np.bincount(
        sample(core(grids).layout, "c", field).astype(int), None, field.values.size + 1
    )
    assert total(parts)[1:].min() >= refine ** len(shape)
    assert subdivisions in (None, grids.subdivisions)


@pytest.mark.parametrize("shape", [(114, 114), (518, 518), (60, 22, 17)])
def test_by_default_no_voxel_is_split_if_a_good_divisor_exists(shape):
    grids = slg.TwoLevelMesh.from_field(slg.GridField(np.ones(shape), [(0, 1)] * len(shape)))
    cells = grids.fine.topology.index_map(len(shape)).size_global
    assert cells == np.prod(shape) if len(shape) == 2 else cells < 1.2 * np.prod(shape)
    assert 4 <= np.min(grids.subdivisions) <= np.max(grids.subdivisions) <= 40


@pytest.mark.mpi
@pytest.mark.parametrize("direction", [1, -1])
def test_layers_of_any_thickness_have_their_means(direction):
    thickness = np.array([20.0, 30, 50])
    k = np.array([500.0, 50, 200])
    nodes = grid(np.arange(8) * 1e3, [0, 400, 1e3], direction * np.append(0, thickness.cumsum()))
    field = slg.GridField(np.broadcast_to(k[:, None] * [1, 2, 1], (7, 2, 3, 3)), nodes=nodes)
    grids = slg.TwoLevelMesh.from_field(field, (3, 2, 2))
    assert sample(core(grids).layout, "coefficient", field).shape[1:] == (3,)
    found = slg.effective_conductivity(grids, field, fine=True)
    assert found == pytest.approx([215, 430, 100 / (thickness / k).sum()])


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(9, 5), (5, 3, 4)])
def test_a_bent_grid_is_meshed_exactly(shape):
    nodes = bent(shape)
    field = slg.GridField(numbered(shape), nodes=nodes)
    # Folding shears the cells, which keeps their volumes.
    widths = [
        np.abs(np.diff(np.moveaxis(nodes[..., k], k, 0).reshape(n + 1, -1)[:, 0]))
        for k, n in enumerate(shape)
    ]
    exact = grid(*widths).prod(axis=-1).ravel()
    grids = slg.TwoLevelMesh.from_field(field, 4, refine=2)
    assert volumes_by_value(grids, field) == pytest.approx(exact)
    # Nodes that differ in their last digits must be searched for.
    twin = slg.GridField(field.values, nodes=nodes * (1 + 1e-13))
    assert volumes_by_value(grids, twin) == pytest.approx(exact)


@pytest.mark.mpi
def test_a_diagonal_acts_along_a_dipping_grid():
    nodes = grid(np.linspace(0, 10, 8), [0, 1, 3], [0, 0.5, 2])
    slope = 0.75
    nodes[..., 2] += slope * nodes[..., 0]
    field = slg.GridField(np.broadcast_to([100.0, 7, 1], (7, 2, 2, 3)), nodes=nodes)
    grids = slg.TwoLevelMesh.from_field(field, 2)
    problem = slg.Problem(grids, field, [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax")])
    u = problem.solve_fine(0)
    cosine = 1 / np.hypot(1, slope)
    # Darcy's law along the bed: k × the section across it / its length.
    assert problem.flux(u, "xmax") == pytest.approx(100 * 6 * cosine / (10 / cosine))
    assert problem.probe(u, [(3.3, 1.7, 3.3 * slope + 1.9)]) == pytest.approx(0.67)
    with pytest.raises(ValueError, match="outside the mesh"):
        problem.probe(u, [(3.3, 1.7, 3.3 * slope + 2.1)])


@pytest.mark.mpi
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_sides_of_a_bent_grid_are_its_own(order):
    nodes = bent((9, 5))
    field = slg.GridField(np.ones((9, 5)).transpose(order), nodes=nodes.transpose(*order, 2))
    grids = slg.TwoLevelMesh.from_field(field, 4)
    sides = {"xmin": nodes[0], "xmax": nodes[-1], "ymin": nodes[:, -1], "ymax": nodes[:, 0]}
    for side, x in sides.items():
        problem = slg.Problem(grids, field, [slg.Dirichlet(side, 3)])
        assert problem.probe(problem.solve_fine(1), x) == pytest.approx(3)
        problem = slg.Problem(grids, field, [slg.Neumann(side, 1)], reaction=1.0)
        length = np.linalg.norm(np.diff(x, axis=0), axis=1).sum()
        assert abs(problem.flux(problem.solve_fine(0), side)) == pytest.approx(length)


def test_a_turned_grid_gives_what_the_upright_one_does():
    values = np.random.default_rng(0).uniform(1, 100, (7, 5, 2))
    nodes = grid(np.arange(8) ** 1.5, np.arange(6))
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    points = np.array([[3.1, 2.2], [11.0, 0.7]])
    found = []
    for matrix in (np.eye(2), turn):
        field = slg.GridField(values, nodes=nodes @ matrix)
        problem = slg.Problem(slg.TwoLevelMesh.from_field(field, 3), field)
        u = problem.solve_fine([1, slg.PointSource(np.array([5.2, 3.3]) @ matrix, 4)])
        found.append(problem.probe(u, points @ matrix))
    assert found[1] == pytest.approx(found[0], rel=1e-9)


def test_a_bent_field_is_sampled_on_any_mesh():
    nodes = grid(np.linspace(0, 1, 5), np.linspace(-1, 2, 7))
    nodes[..., 1] += 0.6 * nodes[..., 0]
    layout = core(slg.TwoLevelMesh(unit_box("triangle", 3), 7)).layout
    x, y = layout.coarse.midpoints(layout.cells).reshape(-1, 2).T
    exact = numbered((4, 6))[(4 * x).astype(int), (2 * (y - 0.6 * x + 1) + 1e-9).astype(int)]
    assert np.array_equal(sample(layout, "c", slg.GridField(numbered((4, 6)), nodes=nodes)), exact)
    nodes[..., 1] += 0.9 * nodes[..., 0]
    with pytest.raises(ValueError, match=r"does not cover the mesh.*node at \(1, 0\)"):
        sample(layout, "c", slg.GridField(numbered((4, 6)), nodes=nodes))


@pytest.mark.parametrize("tail", [(), (2,)])
@pytest.mark.parametrize("place", [{"bounds": [(0, 1), (0, 1)]}, {"nodes": bent((4, 4))}])
def test_masks_are_kept(place, tail):
    values = np.ones((4, 4, *tail))
    values[1, 2] = np.nan
    field = slg.GridField(np.ma.masked_invalid(values), **place)
    sampled = sample(core(slg.TwoLevelMesh.from_field(field, 2, comm=SELF)).layout, "c", field)
    assert sampled.mask.reshape(16, -1).all(axis=1).sum() == 1
    assert np.isfinite(sampled.compressed()).all()
    assert type(slg.GridField(np.ma.ones((4, 4)), **place).values) is np.ndarray


@pytest.mark.mpi
def test_bad_grids_are_refused():
    ones = np.ones((3, 2))
    nodes = grid(range(4), range(3))
    pinched = nodes.copy()
    pinched[3, 2] = pinched[3, 1]
    for place, message in [
        ({}, "needs bounds, or the nodes"),
        ({"nodes": nodes[:-1]}, r"nodes of shape \(3, 3, 2\) do not fit"),
        ({"nodes": nodes * np.nan}, "finite"),
        ({"nodes": nodes, "bounds": [(0, 1), (0, 1)]}, "leave out bounds"),
        ({"nodes": pinched}, r"cell \[2, 1\] at \(2, 1\) flat, pinched or folded"),
        ({"nodes": nodes[[0, 2, 1, 3]]}, r"cell \[1, 0\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            slg.GridField(ones, **place)
    field = slg.GridField(ones, nodes=nodes)
    for arguments, options, message in [
        ((ones,), {}, "field must be a GridField"),
        ((field, 1), {}, "subdivisions must be an integer of at least 2"),
        ((field, (2, 2, 2)), {}, "3 counts, and the mesh is 2D"),
        ((field, 10**6), {}, "GB of memory.*lower subdivisions"),
        ((field,), {"refine": 0}, "refine must be an integer"),
        ((field,), {"refine": 10**6}, "GB of memory.*lower refine"),
        ((field,), {"comm": None}, "comm must be an MPI communicator"),
    ]:
        with pytest.raises(ValueError, match=message):
            slg.TwoLevelMesh.from_field(*arguments, **options)
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="the same on every rank"):
            slg.TwoLevelMesh.from_field(slg.GridField(ones, [(0, 1 + WORLD.rank), (0, 1)]))
