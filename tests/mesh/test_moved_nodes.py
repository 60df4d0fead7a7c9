"""Everything follows fine nodes that have moved: split voxels, bent grids and curved cells."""

import basix
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from support.bent_grids import bent
from support.builders import CELL_TYPES, SELF, WORLD, dimension, distorted, total, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.baselines.polynomials import Polynomials
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.view import datasets
from dolfinx_slgfem.view.fields import ProblemFields


def second_order(cell_type, n, bend):
    """A shuffled unit box of second order, under the map `bend` of points (n, d)."""
    straight, d = distorted(cell_type, n, comm=SELF), dimension(cell_type)
    V = fem.functionspace(straight, ("Lagrange", 2))
    x, cells = bend(V.tabulate_dof_coordinates()[:, :d]), V.dofmap.list.astype(np.int64)
    root = slice(0 if WORLD.rank else None)
    element = basix.ufl.element("Lagrange", cell_type, 2, shape=(d,))
    return mesh.create_mesh(WORLD, cells[root], element, x[root])


def ring(x):
    """A quarter of the ring between the radii 1 and 2."""
    radius, angle = 1 + x[:, 0], np.pi / 2 * x[:, 1]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), x[:, 2:]])


def integral(domain, integrand=1.0):
    return total(fem.assemble_scalar(fem.form(integrand * ufl.dx(domain=domain))))


@pytest.fixture(scope="module", params=["split", "bent", "curved"])
def grids(request):
    if request.param == "curved":
        return slg.TwoLevelMesh(second_order("triangle", 2, ring), 4, curved=True)
    if request.param == "split":
        return slg.TwoLevelMesh.from_field(
            slg.GridField(np.ones((10, 7)), [(0, 10), (0, 7)]), (4, 3)
        )
    return slg.TwoLevelMesh.from_field(slg.GridField(np.ones((10, 7)), nodes=bent((10, 7))), (4, 3))


def everywhere(x):
    return x[0] < np.inf


def coefficient(x):
    return 2 + np.sin(5 * x[0] * x[1])


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_fine_nodes_follow_curved_cells(cell_type):
    coarse = second_order(cell_type, 3, ring)
    with pytest.warns(UserWarning, match="straightened; curved=True keeps them"):
        assert integral(slg.TwoLevelMesh(coarse, 6).fine) < 0.96 * 3 * np.pi / 4
    grids = slg.TwoLevelMesh(coarse, 6, curved=True)
    assert integral(grids.fine) == pytest.approx(3 * np.pi / 4, rel=2e-3)
    # Cells that share a node agree on where it is.
    layout, d = core(grids).layout, dimension(cell_type)
    x = layout.space.tabulate_dof_coordinates()[layout.dofs, :d]
    assert np.allclose(x, layout.coarse.coordinates(layout.cells), rtol=0, atol=1e-13)


def test_heat_flows_through_a_curved_ring():
    grids = slg.TwoLevelMesh(second_order("quadrilateral", 3, ring), 8, curved=True)

    def at(radius):
        return lambda x: np.abs(np.hypot(x[0], x[1]) - radius) < 5e-3

    problem = slg.Problem(grids, 1.0, [slg.Dirichlet(at(1), 1), slg.Dirichlet(at(2))])
    u, angles = problem.solve_fine(0), np.linspace(0.1, 1.5, 9)
    assert problem.flux(u, at(2)) == pytest.approx(np.pi / 2 / np.log(2), rel=2e-3)
    # Most of these lie outside the straight coarse cells.
    points = 1.99 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert problem.probe(u, points) == pytest.approx(np.log2(2 / 1.99), abs=1.5e-3)


def test_curves_that_are_missing_or_fold_are_named():
    with pytest.warns(UserWarning, match=r"first order.*read_mesh\(..., curved=True\)"):
        slg.TwoLevelMesh(unit_box("triangle", 2), 2, curved=True)
    folded = second_order("quadrilateral", 1, lambda x: x + 0.4 * (x == 0.5))
    with pytest.raises(ValueError, match=r"curved cell at .* folds over"):
        slg.TwoLevelMesh(folded, 8, curved=True)


@pytest.mark.mpi
def test_a_linear_function_is_exact(grids):
    def linear(x):
        return 1 + 2 * x[0] - 3 * x[1]

    def left(x):
        return np.abs(x[0]) < 1e-9

    problem = slg.Problem(grids, 5.0, [slg.Dirichlet(everywhere, linear)], reaction=1.0)
    u = problem.solve_fine(linear)
    points = np.concatenate(
        WORLD.allgather(grids.fine.geometry.x[grids.fine.geometry.dofmaps[0][::5]])
    )
    points = np.average(points, axis=1, weights=1 + np.arange(points.shape[1]))
    assert problem.probe(u, points) == pytest.approx(linear(points.T))
    height = np.ptp(grids.nodes[left(grids.nodes.T), 1])
    assert problem.flux(u, left, linear) == pytest.approx(10 * height)


@pytest.mark.mpi
def test_spaces_hold_the_fine_solution_and_are_saved(grids, common_path):
    problem = slg.Problem(grids, coefficient)
    exact = problem.solve_fine(1)
    for solver in ("condensed", "submesh"):
        space = slg.build_space(problem, oversampling=2, num_modes=12, local_solver=solver)
        assert problem.relative_error(space.solve(1), exact) < 1e-6
    space.save(common_path / "space.h5")
    again = slg.load_space(common_path / "space.h5", SELF)
    points = grids.nodes.mean(axis=0) + np.array([[0, 0], [0.1, 0.05]])
    assert again.problem.probe(again.solve(1), points) == pytest.approx(
        problem.probe(exact, points)
    )
    assert again.problem.energy(again.problem.solve_fine(1)) == pytest.approx(problem.energy(exact))


@pytest.mark.mpi
def test_a_source_on_the_coarse_mesh_reaches_its_cells(grids):
    f = fem.Function(fem.functionspace(grids.coarse, ("Lagrange", 1)))
    f.interpolate(lambda x: x[0] + 7 * x[1])
    layout = core(grids).layout
    hats = (grids.nodes @ [1, 7])[layout.coarse.cells[layout.cells]] @ layout.lattice.hats.T
    loads = core(slg.Problem(grids, 1.0)).loads
    assert loads.assemble(f)[0] == pytest.approx(loads.assemble(layout.join(hats))[0])


def test_the_baselines_polynomials_are_orthonormal(grids):
    moments = Polynomials(core(grids).layout, 1).project(core(slg.Problem(grids, 1.0)).loads, 1.0)
    assert moments @ moments == pytest.approx(integral(grids.fine))


def test_pictures_show_the_fine_mesh(grids):
    problem, coarse = slg.Problem(grids, coefficient), core(grids).layout.coarse
    picture = ProblemFields(problem).coefficient().blocks.grid()
    assert picture.area == pytest.approx(integral(grids.fine))
    assert picture["values"] == pytest.approx(coefficient(picture.cell_centers().points.T))
    rim = total(fem.assemble_scalar(fem.form(1.0 * ufl.ds(domain=grids.fine))))
    assert datasets.outline(coarse).compute_cell_sizes()["Length"].sum() == pytest.approx(rim)
