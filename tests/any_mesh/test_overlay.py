"""Stated problems on a mesh as it is, and elements of a higher degree, against exact solutions."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import MeshData
from support.builders import CELL_TYPES, SELF, WORLD, dimension, distorted, unit_box
from support.hard_media import DROP, blobs, field
from support.scripts import graded

import dolfinx_slgfem as slg
from dolfinx_slgfem.mesh.partitioner import cell_partitioner

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def spaces(problem):
    return slg.build_sampled_space(problem), slg.build_space(problem, rim="open")


def quarter_ring(n):
    """Between the radii 1 and 2, of curved quadrilaterals."""
    r, angle = np.meshgrid(np.linspace(1, 2, 2 * n + 1), np.linspace(0, np.pi / 2, 2 * n + 1))
    x = np.column_stack([(r * np.cos(angle)).ravel(), (r * np.sin(angle)).ravel()])
    element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
    offsets = np.rint(2 * element.basix_element.points).astype(int) @ [1, 2 * n + 1]
    cells = (2 * np.indices((n, n)).reshape(2, -1).T @ [1, 2 * n + 1])[:, None] + offsets
    mine = np.s_[:] if WORLD.rank == 0 else np.s_[:0]
    return mesh.create_mesh(WORLD, cells[mine], element, x[mine], cell_partitioner(WORLD))


def radius(value):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), value)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_degree_2_holds_a_parabola_with_all_kinds_of_conditions(cell_type):
    d = dimension(cell_type)
    grids = slg.TwoLevelMesh.overlay(distorted(cell_type, 6 if d == 2 else 3), 2)

    def exact(x):
        return 1 + x[0] ** 2 + 2 * x[1]

    conditions = [
        slg.Dirichlet("xmin", exact),
        slg.Dirichlet("ymin", exact),
        slg.Neumann("xmax", 6),
        slg.Robin("ymax", 5, lambda x: 6 + 5 * exact(x)),
    ]
    problem = slg.Problem(grids, 3, conditions, element_degree=2)
    u = problem.solve_fine(-6)
    x = np.random.default_rng(0).random((20, d))
    np.testing.assert_allclose(problem.probe(u, x), exact(x.T), rtol=1e-8)
    fluxes = [problem.flux(u, side, -6) for side in ("xmin", "ymin", "xmax", "ymax")]
    np.testing.assert_allclose(fluxes, [0, 6, -6, -6], atol=1e-7)
    assert problem.balance(u, -6) == pytest.approx({"sources": -6, "outflow": -6, "reaction": 0})
    assert problem.flux_field(u).x.array[1::d] == pytest.approx(-6)


@pytest.mark.mpi
def test_a_curved_mesh(common_path):
    grids = slg.TwoLevelMesh.overlay(quarter_ring(10), 6)
    assert len(grids.nodes) < 7 * 7  # the cells beyond the ring have dropped out
    conditions = [slg.Dirichlet(radius(1)), slg.Neumann(radius(2), 0.5)]
    problem = slg.Problem(grids, 1, conditions, element_degree=2)
    x = [(1.9999 * np.cos(0.1), 1.9999 * np.sin(0.1)), (1.0, 1.0)]
    for space in spaces(problem):
        space.save(common_path / "space.h5")
        for each in (space, slg.load_space(common_path / "space.h5", SELF)):
            u = each.solve(0)
            np.testing.assert_allclose(each.problem.probe(u, x), np.log([1.9999, 2**0.5]), 1e-3)
            assert each.flux(u, radius(1)) == pytest.approx(np.pi / 2, rel=1e-5)


@pytest.mark.mpi
def test_tags_and_names_are_saved(common_path):
    domain = graded(8, power=1)
    domain.topology.create_connectivity(1, 2)
    soft = mesh.locate_entities(domain, 2, lambda x: x[0] > 0.49)
    cells = mesh.locate_entities(domain, 2, lambda x: x[0] > -1)
    wall = mesh.locate_entities(domain, 1, lambda x: np.isclose(x[0], 0.25))
    tags = (
        mesh.meshtags(domain, 2, cells, np.isin(cells, soft) + 1),
        mesh.meshtags(domain, 1, wall, 5),
    )
    names = {"rock": (2, 1), "clay": (2, 2), "wall": (1, 5)}
    grids = slg.TwoLevelMesh.overlay(MeshData(domain, *tags, None, None, names))
    conditions = [slg.Dirichlet("wall", 1), slg.Dirichlet("xmax")]
    problem = slg.Problem(grids, {"rock": 4, "clay": 1}, conditions)
    slg.build_sampled_space(problem).save(common_path / "space.h5")
    loaded = slg.load_space(common_path / "space.h5")
    assert loaded.flux(loaded.solve(0), "wall") == pytest.approx(-1 / (0.25 / 4 + 0.5))
    other = slg.Problem(loaded.problem.grids, {"rock": 1, "clay": 1}, conditions)
    assert other.flux(loaded.updated(other).solve(0, rtol=1e-9), "xmax") == pytest.approx(4 / 3)


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", [DROP, []], ids=["held", "closed"])
def test_voids_islands_and_wells_are_as_on_the_lattice(boundary):
    values = 1e-13 * np.random.default_rng(0).uniform(1, 100, (32, 32)) * ~blobs((32, 32), 0.3)
    values[14:19] = 5e-12
    medium = field(values)
    lattice = slg.Problem(slg.TwoLevelMesh.from_field(medium, 8), medium, boundary)
    problem = slg.Problem(slg.TwoLevelMesh.overlay(lattice.grids.fine, 4), medium, boundary)
    wells = [slg.PointSource((0.51, 0.2), 1e-11), slg.LineSource((0.5, 0.6), (0.55, 0.9), -1e-11)]
    x = np.random.default_rng(1).random((200, 2))
    exact = lattice.probe(lattice.solve_fine(wells), x)
    assert np.isnan(exact).any()
    for model in (problem, *spaces(problem)):
        found = model.responses([wells], x)[0]
        np.testing.assert_allclose(found, exact, atol=2e-3 * np.nanmax(abs(exact)))
    np.testing.assert_allclose(model.eigenpairs(3)[0], lattice.eigenpairs(3)[0], rtol=1e-2)


@pytest.mark.mpi
def test_degree_2_bends_a_thin_strip_on_a_subdivided_mesh():
    coarse = unit_box("quadrilateral", 2)
    coarse.geometry.x[:, 1] *= 0.01
    grids = slg.TwoLevelMesh(coarse, (8, 1))
    conditions = [slg.Dirichlet("xmin"), slg.Neumann("xmax", (0, -1))]
    beam = -0.01 / (3 * 1e6 * 0.01**3 / 12)
    for degree, share in ((1, 0.05), (2, 1)):
        problem = slg.Problem.elasticity(grids, 1e6, 0, conditions, element_degree=degree)
        tip = problem.probe(problem.solve_fine(0), [(1, 0.005)])[0, 1]
        assert tip / beam == pytest.approx(share, abs=0.02)
    u = slg.build_sampled_space(problem).solve(0)
    assert problem.flux(u, "xmin")[1] == pytest.approx(-0.01, rel=1e-3)
    assert problem.von_mises_stress(u).x.array.max(initial=0) < 6 * 0.01 / 0.01**2


def test_a_free_body_has_its_rigid_motions():
    grids = slg.TwoLevelMesh.overlay(graded(10), 2)
    pulled = [slg.Neumann("xmin", (-8, 0)), slg.Neumann("xmax", (8, 0))]
    problem = slg.Problem.elasticity(grids, 10, 0.25, pulled, plane="stress", element_degree=2)
    for space in spaces(problem):
        u = space.solve(0)
        np.testing.assert_allclose(problem.probe(u, [(1, 1)]), [[0.4, -0.1]], atol=1e-3)
    assert np.count_nonzero(problem.eigenpairs(4)[0]) == 1


def test_a_form_of_degree_2_is_saved(common_path):
    def form(u, v, data):
        return (data["k"] * ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx

    grids = slg.TwoLevelMesh.overlay(graded(10), 2)
    problem = slg.Problem.from_form(grids, form, {"k": 0.25}, boundary=DROP, element_degree=2)
    slg.build_space(problem).save(common_path / "space.h5")
    loaded = slg.load_space(common_path / "space.h5", form=form)
    assert loaded.responses([0], [(0.5, 0.3)]) == pytest.approx(np.sinh(1) / np.sinh(2), 1e-4)
    with pytest.raises(ValueError, match="another problem"):
        slg.load_space(common_path / "space.h5", form=lambda *given: 2 * form(*given))


@pytest.mark.mpi
def test_blocks_on_a_subdivided_mesh(common_path):
    medium = field(np.random.default_rng(0).uniform(1, 100, (32, 32)))
    problem = slg.Problem(slg.TwoLevelMesh.from_field(medium, 8), medium, DROP)
    space = slg.build_sampled_space(problem, partition="blocks")
    np.testing.assert_allclose(space.nodes[:2], [(0.125, 0.125), (0.125, 0.375)])
    space.save(common_path / "space.h5")
    for each in (space, slg.load_space(common_path / "space.h5", SELF)):
        f = fem.Function(fem.functionspace(each.problem.grids.coarse, ("DG", 0)))
        f.interpolate(lambda x: 1e4 * np.sin(77 * x[0] * x[1]))
        assert each.problem.relative_error(each.solve(f), each.problem.solve_fine(f)) < 1e-3
    *_, last = space.evolve(0, np.linspace(0, 1e-2, 11))
    *_, fine = problem.evolve(0, np.linspace(0, 1e-2, 11))
    assert last.flux("xmax") == pytest.approx(fine.flux("xmax"), rel=1e-2)
