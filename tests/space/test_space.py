"""Building a space and looking into it."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from support.builders import (
    CELL_TYPES,
    SELF,
    WORLD,
    dimension,
    distorted,
    error,
    random_problem,
    rough_tensor,
    unit_box,
)

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import f1
from dolfinx_slgfem.runtime.faces import core

POINTS = np.random.default_rng(1).random((40, 3))


@pytest.fixture(scope="module")
def space():
    return slg.build_space(random_problem(n=8, subdivisions=8), oversampling=2, num_modes=25)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("mixed", [False, True])
def test_the_local_solvers_agree(cell_type, mixed):
    d = dimension(cell_type)
    coarse = distorted(cell_type, 5, hole=True) if d == 2 else distorted(cell_type, 3)
    boundary = [slg.Dirichlet("xmin"), slg.Robin("ymax", lambda x: 1 + x[0])] if mixed else None
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 7 - d), rough_tensor(d), boundary, 3.0 * mixed)
    ours, check = (
        slg.build_space(problem, oversampling=1, num_modes=6, degree=int(d == 2), local_solver=name)
        for name in ("condensed", "submesh")
    )
    assert problem.relative_error(ours.solve(f1), check.solve(f1)) < 1e-9
    for node in range(len(problem.grids.nodes)):
        assert ours.eigenvalues(node)[:6] == pytest.approx(check.eigenvalues(node)[:6], rel=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("local_solver", ["condensed", "submesh"])
@pytest.mark.parametrize(
    ("make", "coefficient", "modes"),
    [
        (lambda comm: unit_box("quadrilateral", 7, comm), 1.0, 10),  # eigenvalues tie
        (lambda comm: unit_box("quadrilateral", 1, comm), rough_tensor(2), 3),  # idle ranks
        (lambda comm: distorted("triangle", 5, comm=comm, hole=True), rough_tensor(2), 8),
        (lambda comm: distorted("tetrahedron", 2, comm=comm), rough_tensor(3), 4),
    ],
    ids=["constant", "one cell", "triangles", "tetrahedra"],
)
def test_results_do_not_depend_on_the_ranks(make, coefficient, modes, local_solver):
    results = []
    for comm, name in ((WORLD, local_solver), (SELF, "condensed")):
        problem = slg.Problem(slg.TwoLevelMesh(make(comm), 4), coefficient)
        space = slg.build_space(problem, num_modes=modes, local_solver=name)
        d = problem.grids.nodes.shape[1]
        node, points = problem.grids.nearest_node([0.45] * d), 0.3 * POINTS[:, :d]
        points += 0.2 * (space.mode_counts.size == 64)
        functions = [space.basis_function(node, k) for k in range(space.mode_counts[node])]
        values = [problem.probe(u, points) for u in (space.solve(f1), *functions)]
        results.append((space.mode_counts, np.array(values)))
    assert np.array_equal(results[0][0], results[1][0])
    for ours, serial in zip(results[0][1], results[1][1], strict=True):
        assert np.abs(ours - serial).max() <= 1e-8 * np.abs(serial).max()
        assert serial.any()


def test_a_cut_never_splits_tied_modes():
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 8), 6), 1.0)
    space, node = slg.build_space(problem, num_modes=10), problem.grids.nearest_node((0.5, 0.5))
    values = space.eigenvalues(node)
    assert values[9] == pytest.approx(values[10], rel=1e-9)
    assert space.mode_counts[node] == 11


@pytest.mark.mpi
def test_modes_solve_the_eigenproblem_on_the_patch():
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 8), 4), 2.0)
    space, node = slg.build_space(problem, num_modes=5), problem.grids.nearest_node((0.5, 0.375))
    patch = space.patch(node)
    assert patch.submesh.comm.size == 1
    assert patch.submesh.topology.index_map(2).size_local == 36 * 16

    V = patch.snapshots[0].function_space
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), V.tabulate_dof_coordinates()
    for rank in range(WORLD.size):  # one at a time, since they compile into the same cache
        if rank == WORLD.rank:
            form = fem.form(2 * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx)
        WORLD.barrier()
    K = fem.assemble_matrix(form).to_dense()
    snapshots = np.column_stack([snapshot.x.array for snapshot in patch.snapshots])
    hat = np.prod(np.maximum(1 - 8 * np.abs(x[:, :2] - [0.5, 0.375]), 0), axis=1)[:, None]
    products = hat * snapshots
    values, vectors = scipy.linalg.eigh(products.T @ K @ products, snapshots.T @ K @ snapshots)
    assert space.eigenvalues(node) == pytest.approx(values[::-1], abs=1e-11)
    first = problem.probe(space.basis_function(node, 0), x[:, :2])
    assert first == pytest.approx(
        np.abs(products @ vectors[:, -1]) / np.sqrt(values[-1]), abs=1e-10
    )
    assert space.widths[node] ** 2 == pytest.approx(values[::-1][space.mode_counts[node]])


def test_even_the_smallest_modes_are_orthonormal():
    problem = random_problem(n=8, subdivisions=16)
    space = slg.build_space(problem, oversampling=3, num_modes=50)
    node = problem.grids.nearest_node((0.5, 0.5))
    assert space.eigenvalues(node)[49] < 1e-16  # lost in a Gram matrix
    u, v = ufl.TrialFunction(problem.function_space), ufl.TestFunction(problem.function_space)
    a = fem.form(problem.coefficient * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    modes = np.array([space.basis_function(node, k).x.array for k in range(50)])
    assert np.abs(modes @ (fem.assemble_matrix(a).to_scipy() @ modes.T) - np.eye(50)).max() < 1e-6
    assert error(space, 1.0) < 1e-8


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, None])
def test_a_tolerance_keeps_the_modes_above_it(space, tolerance):
    cut = slg.build_space(space.problem, tolerance=tolerance)
    tolerance = tolerance or 1e-4
    nodes = range(len(cut.mode_counts))
    assert cut.mode_counts.tolist() == [(cut.eigenvalues(z) > tolerance**2).sum() for z in nodes]
    assert cut.dimension == cut.mode_counts.sum()
    assert error(cut, 1.0) < 10 * tolerance
    both = slg.build_space(space.problem, tolerance=tolerance, num_modes=9)
    assert np.array_equal(both.mode_counts, np.minimum(cut.mode_counts, 9))


@pytest.mark.mpi
def test_truncation_gives_the_smaller_space(space):
    space.solve(1.0)
    smaller = space.truncated(15)
    assert error(smaller, 1.0) == pytest.approx(1.19162997e-03, rel=1e-6)
    assert (smaller.widths >= space.widths).all()
    assert smaller.truncated(99).dimension == smaller.dimension


def test_a_truncation_copies_no_cell_that_keeps_its_modes(space):
    space.solve(1.0)
    old, new = (core(s).galerkin.stiffness for s in (space, space.truncated(99)))
    assert all(a is b for a, b in zip(old.basis.blocks, new.basis.blocks, strict=True))
    assert all(new.energies[row] is energy for row, energy in old.energies.items())


@pytest.mark.mpi
def test_many_sources_give_what_each_gives_alone(space):
    sources = [lambda x, k=k: np.cos(k * x[0]) for k in range(34)]
    sources.append(slg.PointSource((0.3, 0.4), 2.0))
    together = space.solve_many(iter(sources))
    assert len(together) == 35
    for k in (0, 31, 32, 34):
        assert space.problem.relative_error(together[k], space.solve(sources[k])) < 1e-9
    assert space.solve_many([]) == []


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_a_singular_coarse_matrix_is_solved(cell_type):
    problem = random_problem(cell_type, 3, 3)
    space = slg.build_space(problem, oversampling=1, num_modes=40)
    assert space.dimension > 8**3  # the free fine nodes
    assert error(space, 1.0) < 1e-6


def test_nodes_without_modes_are_left_out():
    space = slg.build_space(random_problem("triangle", 4, 2))
    assert space.mode_counts.min() == 0
    assert error(space, f1) < 1e-6
    with pytest.raises(ValueError, match="has no modes"):
        space.basis_function(int(space.mode_counts.argmin()), 0)


def test_more_patches_than_mpi_has_communicators():
    coarse = mesh.create_unit_square(WORLD, 45, 45, mesh.CellType.quadrilateral)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 2), rough_tensor(2))
    space = slg.build_space(problem, oversampling=1, num_modes=9, local_solver="submesh")
    assert len(space.mode_counts) > 2048
    assert error(space, 1.0) < 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", [None, []], ids=["held", "closed"])
def test_an_update_equals_a_rebuild(boundary):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 8), 5)
    values = np.random.default_rng(0).uniform(1, 100, (40, 40))
    field = slg.GridField(values, [(0, 1), (0, 1)])
    old = slg.build_space(slg.Problem(grids, field, boundary), oversampling=1, tolerance=1e-2)
    before = old.solve(f := lambda x: x[0] - x[1])
    values = values.copy()
    values[6:9, 11:13] = 1e4
    problem = slg.Problem(grids, slg.GridField(values, field.bounds), boundary)
    new, rebuilt = old.updated(problem), slg.build_space(problem, oversampling=1, tolerance=1e-2)
    assert np.array_equal(new.mode_counts, rebuilt.mode_counts)
    assert problem.relative_error(new.solve(f), rebuilt.solve(f)) < 1e-10
    assert sum(core(new).spectra[z] is not core(old).spectra[z] for z in range(81)) == 16
    assert problem.relative_error(old.solve(f), before) < 1e-14


def test_an_update_follows_any_change_of_the_operator():
    grids = slg.TwoLevelMesh(unit_box("triangle", 6), 4)
    old = slg.build_space(slg.Problem(grids, 2.0, []), oversampling=1, num_modes=8)
    problem = slg.Problem(
        grids,
        lambda x: np.array([np.where(x[0] < 0.1, 9, 2), 2 + 0 * x[0]]),
        [slg.Robin("xmin", 1.0), slg.Dirichlet(lambda x: (x[1] == 0) & (x[0] < 0.2))],
        reaction=lambda x: 1.0 * (x[0] < 0.1),
    )
    new, rebuilt = old.updated(problem), slg.build_space(problem, oversampling=1, num_modes=8)
    assert problem.relative_error(new.solve(1.0), rebuilt.solve(1.0)) < 1e-9
    assert core(new).spectra[48] is core(old).spectra[48]
    with pytest.raises(ValueError, match="this space's grids"):
        old.updated(random_problem("triangle", 6, 4))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("oversampling", 0),
        ("oversampling", 1.5),
        ("num_modes", 0),
        ("num_modes", "all"),
        ("tolerance", 0),
        ("tolerance", np.nan),
        ("degree", -1),
        ("local_solver", "fast"),
    ],
)
def test_a_bad_parameter_is_named(space, name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        slg.build_space(space.problem, **{name: value})


@pytest.mark.mpi
def test_a_build_that_cannot_fit_is_refused(space):
    with pytest.raises(ValueError, match=r"GB of memory.*lower num_modes"):
        slg.build_space(space.problem, oversampling=9, degree=40)


def test_bad_nodes_and_modes_are_named(space):
    with pytest.raises(ValueError, match="node must be an integer from 0 to 80"):
        space.eigenvalues(81)
    with pytest.raises(ValueError, match="mode of node 40 must be an integer from 0 to 24"):
        space.basis_function(40, 25)


def test_the_library_is_quiet(capfd):
    slg.build_space(random_problem()).solve(1.0, rtol=1e-6)
    assert capfd.readouterr() == ("", "")
