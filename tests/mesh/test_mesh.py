"""The subdivision, stars and patches, on meshes drawn at random."""

from math import factorial

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from hypothesis import given, settings
from hypothesis import strategies as st
from support.builders import (
    CELL_TYPES,
    SELF,
    WORLD,
    dimension,
    distorted,
    from_arrays,
    total,
    unit_box,
)

import dolfinx_slgfem as slg
from dolfinx_slgfem.local.patch import node_patch
from dolfinx_slgfem.runtime.faces import core

any_mesh = given(st.sampled_from(CELL_TYPES), st.integers(2, 5), st.integers(0, 999), st.booleans())


def integral(domain, measure, integrand=1.0):
    return total(fem.assemble_scalar(fem.form(integrand * measure(domain=domain))), domain.comm)


def count_exterior(domain):
    d = domain.topology.dim
    domain.topology.create_connectivity(d - 1, d)
    return total(len(mesh.exterior_facet_indices(domain.topology)))


@pytest.mark.mpi
@settings(max_examples=20)
@any_mesh
def test_subdivision_conforms_and_keeps_the_volume(cell_type, s, seed, hole):
    coarse, d = distorted(cell_type, 3, seed, hole=hole), dimension(cell_type)
    fine = slg.TwoLevelMesh(coarse, s).fine
    sizes = [m.topology.index_map(d).size_global for m in (fine, coarse)]
    assert sizes[0] == s**d * sizes[1]
    # A face that two neighbours cut differently would count as exterior.
    assert count_exterior(fine) == s ** (d - 1) * count_exterior(coarse)
    assert integral(fine, ufl.dx) == pytest.approx(integral(coarse, ufl.dx), rel=1e-12)
    owned = fine.geometry.x[: fine.geometry.index_map().size_local]
    x = np.concatenate(WORLD.allgather(owned))
    assert len(np.unique(x.round(9), axis=0)) == len(x)


@settings(max_examples=20)
@any_mesh
def test_hats_are_continuous_and_sum_to_one(cell_type, s, seed, hole):
    layout = core(slg.TwoLevelMesh(distorted(cell_type, 3, seed, hole=hole), s)).layout
    nodes, d = layout.coarse.nodes, dimension(cell_type)
    hats = np.zeros((len(nodes), layout.num_owned))
    hats[layout.coarse.cells[:, None], layout.dofs[..., None]] = layout.lattice.hats
    seen = hats[layout.coarse.cells[:, None], layout.dofs[..., None]]
    assert np.allclose(seen, layout.lattice.hats, rtol=0, atol=1e-14)
    assert np.allclose(hats.sum(axis=0), 1, rtol=0, atol=1e-14)
    assert np.allclose(hats.T @ nodes, layout.space.tabulate_dof_coordinates()[:, :d])


@settings(max_examples=20)
@any_mesh
def test_patches_grow_by_the_cells_that_share_a_vertex(cell_type, layers, seed, hole):
    n = 7 if dimension(cell_type) == 2 else 5
    given_mesh = distorted(cell_type, n, seed, hole=hole)
    grids, topology = slg.TwoLevelMesh(given_mesh, 2), given_mesh.topology
    node, d = seed % len(grids.nodes), topology.dim
    topology.create_connectivity(0, d)
    vertices = mesh.locate_entities(given_mesh, 0, lambda x: (grids.nodes[node] == x[:d].T).all(1))
    for _ in range(layers):
        cells = mesh.compute_incident_entities(topology, vertices, 0, d)
        vertices = mesh.compute_incident_entities(topology, cells, d, 0)
    patch = node_patch(core(grids).layout.coarse, node, layers - 1, closure=None)
    assert patch.cells.tolist() == sorted(core(grids).origin.cells[cells])
    others = np.setdiff1d(np.arange(topology.index_map(d).size_local), cells).astype(np.int32)
    rim = np.intersect1d(vertices, mesh.compute_incident_entities(topology, others, d, 0))
    assert (patch.held < len(grids.nodes)).sum() == len(rim)


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_simplices_are_cut_into_equal_parts(cell_type):
    fine, d = slg.TwoLevelMesh(unit_box(cell_type, 1), 5).fine, dimension(cell_type)
    corners = fine.geometry.x[fine.geometry.dofmaps[0], :d]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(d)
    assert np.allclose(volumes, 1 / (factorial(d) * 5**d))


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_numbering_depends_on_the_geometry_alone(cell_type):
    ours = core(slg.TwoLevelMesh(distorted(cell_type, 3), 2)).layout.coarse
    again = slg.TwoLevelMesh(from_arrays(cell_type, ours.nodes, ours.cells[::-1], SELF), 2)
    assert np.array_equal(core(again).layout.coarse.cells, ours.cells)
    assert np.array_equal(again.nodes, sorted(ours.nodes.tolist()))
    assert np.sort(ours.cells).tolist() == sorted(np.sort(ours.cells).tolist())


def test_nearest_node_takes_the_lowest_in_a_tie():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 3), 2)
    assert grids.nodes[grids.nearest_node((0.6, 0.1))] == pytest.approx([2 / 3, 0])
    assert grids.nodes[grids.nearest_node((0.5, 0.5, 0))] == pytest.approx([1 / 3, 1 / 3])
    with pytest.raises(ValueError, match="finite coordinates"):
        grids.nearest_node((0.5,))


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_tags_reach_the_fine_mesh(cell_type):
    coarse, d = distorted(cell_type, 2), dimension(cell_type)
    cells = mesh.locate_entities(coarse, d, lambda x: x[0] < 0.6)
    facets = mesh.locate_entities(coarse, d - 1, lambda x: x[1] > 0.99)
    tags = mesh.meshtags(coarse, d, cells, 0), mesh.meshtags(coarse, d - 1, facets, 7)
    data = MeshData(coarse, *tags, None, None, {"top": PhysicalGroup(d - 1, 7)})
    grids = slg.TwoLevelMesh(data, 3)
    left = integral(coarse, ufl.dx(0, subdomain_data=tags[0]))
    assert 0.4 < left < 0.6
    assert integral(grids.fine, ufl.dx(0, subdomain_data=grids.cell_tags)) == pytest.approx(left)
    top, y = ufl.ds(7, subdomain_data=grids.facet_tags), ufl.SpatialCoordinate(grids.fine)[1]
    assert integral(grids.fine, top, y) == pytest.approx(1)
    for where in (7, "top"):
        problem = slg.Problem(grids, 2.0, [slg.Dirichlet(where, 1), slg.Dirichlet("ymin")])
        assert problem.flux(problem.solve_fine(0), where) == pytest.approx(-2)
    with pytest.raises(ValueError, match="no value for cells without a tag"):
        slg.Problem(grids, {0: 1.0})
    with pytest.raises(ValueError, match=r"no facet has the tag 'Top'.*'top', 7"):
        slg.Problem(grids, 1.0, [slg.Dirichlet("Top")])


def test_a_slit_keeps_its_lips_apart():
    x = np.array(
        [[0, 0], [1, 0], [2, 0], [2, 0], [0, 1], [1, 1], [2, 1], [0, -1], [1, -1], [2, -1.0]]
    )
    cells = np.array([[0, 1, 4, 5], [1, 2, 5, 6], [7, 8, 0, 1], [8, 9, 1, 3]])
    fine = slg.TwoLevelMesh(from_arrays("quadrilateral", x, cells), 3).fine
    assert integral(fine, ufl.ds) == pytest.approx(10)


@pytest.mark.mpi
def test_bad_meshes_are_refused():
    square = unit_box("triangle", 2)
    for subdivisions in (1, 2.5, "4", True):
        with pytest.raises(ValueError, match="subdivisions must be an integer of at least 2"):
            slg.TwoLevelMesh(square, subdivisions)
    for subdivisions in (10**6, 10**400):
        with pytest.raises(ValueError, match=r"GB of memory.*lower subdivisions"):
            slg.TwoLevelMesh(square, subdivisions)
    with pytest.raises(ValueError, match="must be a DOLFINx mesh"):
        slg.TwoLevelMesh("part.msh", 2)
    with pytest.raises(ValueError, match="interval cells"):
        slg.TwoLevelMesh(mesh.create_unit_interval(WORLD, 4), 2)
    with pytest.raises(ValueError, match="surface in space"):
        slg.TwoLevelMesh(from_arrays("triangle", np.eye(3), np.array([[0, 1, 2]]), SELF), 2)
    x = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    with pytest.raises(ValueError, match=r"cell at \(0.5, 0.5\) is flat, twisted"):
        slg.TwoLevelMesh(from_arrays("quadrilateral", x, np.array([[0, 1, 2, 3]]), SELF), 2)
