"""`Problem.from_dolfinx` and both spaces under plain DOLFINx scripts, against `LinearProblem`."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from support.builders import CELL_TYPES, SELF, WORLD, dimension, unit_box
from support.scripts import EQUATIONS, Script, dofs_on, graded, integral, left, right, script
from ufl import dx, grad, inner

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = np.array([(0.13, 0.71), (0.52, 0.08), (0.66, 0.47)])


@cache
def posed(equation):
    own = script(equation, n=20)
    return own, own.problem(cells=5)


@cache
def built(kind, equation="diffusion"):
    _, problem = posed(equation)
    if kind == "blocks":
        return slg.build_sampled_space(problem, error=2e-3)
    return slg.build_space(problem, num_modes=45 if equation == "elasticity" else 30, rim=kind)


def dense(form, free):
    return fem.assemble_matrix(fem.form(form)).to_dense()[np.ix_(free, free)]


@pytest.mark.mpi
@pytest.mark.parametrize("equation", EQUATIONS)
def test_the_fine_solution_and_both_spaces(equation):
    own, problem = posed(equation)
    fine = problem.solve_fine(own.L)
    assert fine.function_space is own.V
    assert own.error(fine) < 1e-7
    sampled = built("blocks", equation)
    assert sampled.measured_error < 2e-3
    assert problem.relative_error(sampled.solve(own.L), own.exact) < 2e-3
    patches = built("zero", equation)
    u = patches.solve(own.L)
    assert own.error(u) < 3e-2
    assert (patches.measured_error is None) == (equation in ("diffusion", "elasticity"))
    error = problem.relative_error(u, own.exact)
    assert patches.estimate_error(u, own.L) == pytest.approx(error, rel=0.3)
    assert own.error(patches.solve(own.L, rtol=1e-8)) < 1e-7


@pytest.mark.parametrize("equation", EQUATIONS)
def test_open_rims(equation):
    own, _ = posed(equation)
    space = built("open", equation)
    assert space.oversampling == 1
    assert own.error(space.solve(own.L)) < 3e-2


def test_open_rims_follow_channels_that_zero_rims_lose():
    domain = graded(32, "quadrilateral", 1.2)
    V = fem.functionspace(domain, ("Lagrange", 2))
    k = fem.Function(fem.functionspace(domain, ("DG", 0)))
    k.interpolate(lambda x: 1 + 1e8 * (np.sin(25 * x[1]) > 0.8) * (abs(x[0] - 0.5) < 0.44))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    bc = fem.dirichletbc(0.0, dofs_on(V, lambda x: np.isfinite(x[0])), V)
    own = Script(V, k * inner(grad(u), grad(v)) * dx, v * dx, [bc])
    problem = own.problem(cells=8)
    with pytest.warns(UserWarning, match='poor on its problem.*rim="open"'):
        assert own.error(slg.build_space(problem, num_modes=20).solve(own.L)) > 0.3
    for space in (slg.build_space(problem, rim="open"), slg.build_sampled_space(problem)):
        assert problem.relative_error(space.solve(own.L), own.exact) < 2e-3


@pytest.mark.mpi
@pytest.mark.parametrize(("cell_type", "degree"), list(zip(CELL_TYPES, (3, 1, 2, 1), strict=True)))
def test_every_cell_type(cell_type, degree):
    own = script("diffusion", 12 if dimension(cell_type) == 2 else 5, degree, cell_type)
    problem = own.problem(cells=2)
    assert own.error(problem.solve_fine(own.L)) < 1e-9
    for space in (slg.build_sampled_space(problem), slg.build_space(problem, degree=1)):
        assert problem.relative_error(space.solve(own.L), own.exact) < 1e-2
    x = np.full((1, dimension(cell_type)), 0.37)
    linear = fem.Function(own.V)
    linear.interpolate(lambda x: x[0] ** degree + 2 * x[1])
    assert problem.probe(linear, x) == pytest.approx(0.37**degree + 0.74)


@pytest.mark.mpi
def test_subdomains_components_and_real_units():
    """A bar of two materials on rollers, a millimetre long and pulled at its end."""
    domain = unit_box("triangle", 10)
    domain.geometry.x[:] *= 1e-3
    V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
    stiff = mesh.locate_entities(domain, 2, lambda x: x[0] < 5.01e-4)
    cells = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    parts = ufl.dx(
        domain, subdomain_data=mesh.meshtags(domain, 2, cells, np.isin(cells, stiff) + 1)
    )
    end = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] > 0.9999e-3)
    ds = ufl.ds(domain, subdomain_data=mesh.meshtags(domain, 1, end, 7))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    strains = inner(ufl.sym(grad(u)), ufl.sym(grad(v)))
    a = 1e9 * strains * parts(1) + fem.Constant(domain, 4e9) * strains * parts(2)
    sides = [lambda x, k=k: x[k] < 1e-12 for k in (0, 1)]
    bcs = [fem.dirichletbc(0.0, dofs_on(V.sub(k), sides[k]), V.sub(k)) for k in (0, 1)]
    problem = slg.Problem.from_dolfinx(a, bcs, cells=3)
    for space in (slg.build_sampled_space(problem), slg.build_space(problem)):
        solution = space.solve(8e6 * v[0] * ds(7))
        tip = problem.probe(solution, [(1e-3, 3e-4)])
        np.testing.assert_allclose(tip, [[8e6 * 5e-4 * (1 / 4e9 + 1 / 1e9), 0]], atol=5e-9)


@pytest.mark.mpi
def test_the_users_objects_stay_as_they_are_and_boundary_values_are_read_anew():
    own = script("diffusion", n=8)
    k = own.a.coefficients()[0]
    arrays = [k.x.array, own.bcs[0].g.x.array, own.V.mesh.geometry.x]
    before = [array.copy() for array in arrays]
    space = slg.build_sampled_space(own.problem())
    space.solve(own.L)
    assert all(map(np.array_equal, arrays, before))
    other = [fem.dirichletbc(3.0, dofs_on(own.V, lambda x: left(x) | right(x)), own.V)]
    assert space.solve(0, boundary=other).x.array == pytest.approx(3)
    own.bcs[0].g.x.array[:] *= -2
    assert own.error(space.solve(own.L), own.solve()) < 2e-3
    k.x.array[:] *= 2
    with pytest.warns(UserWarning, match="changed in place.*from_dolfinx again"):
        space.solve(own.L)


@pytest.mark.mpi
def test_forms_and_vectors_are_sources():
    own, problem = posed("diffusion")
    space = built("blocks")
    compiled = fem.form(own.L, jit_comm=WORLD)
    vector = petsc.assemble_vector(compiled)
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    for u in space.solve_many([own.L, compiled, vector, [own.L, 0.0]]):
        assert own.error(u) < 2e-3
    petsc.set_bc(vector, own.bcs)
    with pytest.raises(ValueError, match="before apply_lifting"):
        space.solve(vector)
    exact = problem.probe(own.exact, POINTS)
    np.testing.assert_allclose(space.responses([own.L], POINTS)[0], exact, rtol=1e-3)


@pytest.mark.mpi
def test_a_subdivided_mesh_takes_forms_and_vectors_too():
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("triangle", 3), 4), lambda x: 1 + x[0])
    L = 3 * ufl.TestFunction(problem.function_space) * dx
    vector = petsc.assemble_vector(fem.form(L, jit_comm=WORLD))
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    for source in (L, vector):
        assert problem.relative_error(problem.solve_fine(source), problem.solve_fine(3)) < 1e-12


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["blocks", "zero"])
def test_wells_against_dolfinx(kind):
    """By reciprocity, a well's solution at another point, weighted by L, is read at the well."""
    own, problem = posed("diffusion")
    space = built(kind)
    still = [fem.dirichletbc(0.0, dofs_on(own.V, lambda x: left(x) | right(x)), own.V)]
    u = space.solve(slg.PointSource(POINTS[0], 2), boundary=still)
    plain = Script(own.V, own.a, own.L, still).solve()
    work = integral(ufl.action(own.L, u), own.V.mesh)
    assert work == pytest.approx(2 * problem.probe(plain, POINTS[:1])[0], rel=1e-3)
    matrix, error = space.well_matrix([slg.PointSource(x, 1) for x in POINTS], POINTS)
    np.testing.assert_allclose(matrix, matrix.T, atol=2e-3 * matrix.max())
    assert error < 2e-3


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["blocks", "zero"])
def test_the_basis_is_the_same_however_it_is_asked_for(kind):
    own, problem = posed("convection")
    space = built(kind, "convection")
    B = space.basis_matrix()
    A = petsc.assemble_matrix(fem.form(own.a, jit_comm=WORLD))
    A.assemble()
    reduced = space.reduce(own.a)
    difference = B.transposeMatMult(A.matMult(B))
    difference.axpy(-1, reduced)
    assert difference.norm() < 1e-11 * reduced.norm()

    node = len(space.nodes) // 2
    mode = space.basis_function(node, 2)
    assert problem.energy(mode) == pytest.approx(1)
    unit = np.eye(space.dimension)[space.mode_counts[:node].sum() + 2]
    np.testing.assert_allclose(space.expand(unit).x.array, mode.x.array, atol=1e-14)
    np.testing.assert_allclose(space.probe(unit, POINTS), problem.probe(mode, POINTS), atol=1e-14)
    solution = space.expand(space.solver(reduced).solve(space.reduce(own.L)))
    still = [fem.dirichletbc(0.0, dofs_on(own.V, lambda x: left(x) | right(x)), own.V)]
    assert own.error(solution, space.solve(own.L, boundary=still)) < 1e-6

    u = space.solve(own.L)
    indicators = space.error_indicators(u, own.L)
    assert indicators.shape == (len(space.nodes),)
    assert np.linalg.norm(indicators) == pytest.approx(space.estimate_error(u, own.L), rel=1e-3)
    assert space.truncated(5).mode_counts.max() == 5


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["zero", "open"])
def test_a_patch_shows_solutions(kind):
    """A snapshot's load lies in one coarse cell, and a harmonic one has none."""
    domain = graded(12)
    V = fem.functionspace(domain, ("Lagrange", 2))
    a = inner(grad(ufl.TrialFunction(V)), grad(ufl.TestFunction(V))) * dx
    bc = fem.dirichletbc(0.0, dofs_on(V, lambda x: np.isfinite(x[0])), V)
    space = slg.build_space(slg.Problem.from_dolfinx(a, [bc], cells=6), oversampling=1, rim=kind)
    patch = space.patch(16)
    assert patch.submesh.comm.size == 1
    assert (len(patch.snapshots) > 16) == (kind == "open")
    first, last = patch.snapshots[0], patch.snapshots[-1]
    W = first.function_space
    K = fem.assemble_matrix(
        fem.form(inner(grad(ufl.TrialFunction(W)), grad(ufl.TestFunction(W))) * dx)
    ).to_scipy()
    loads = K @ first.x.array
    inside = first.x.array != 0
    x = W.tabulate_dof_coordinates()[inside & (abs(loads) > 1e-9)]
    assert x[:, :2].max() < 0.2  # the first coarse cell
    if kind == "open":
        assert abs(K @ last.x.array)[inside].max() < 1e-12 * abs(last.x.array).max() * K.max()


@pytest.mark.parametrize("equation", ["diffusion", "helmholtz"])
def test_eigenvalues_against_dense_matrices(equation):
    own = script(equation, n=12, comm=SELF)
    problem = own.problem(cells=4)
    free = np.setdiff1d(range(len(own.exact.x.array)), own.bcs[0].dof_indices()[0])
    mass = ufl.TrialFunction(own.V) * ufl.TestFunction(own.V) * dx
    exact = scipy.linalg.eigvalsh(dense(own.a, free), dense(mass, free))[:4]
    np.testing.assert_allclose(problem.eigenpairs(4)[0], exact, rtol=1e-6)
    space = slg.build_sampled_space(problem)
    values, functions = space.eigenpairs(4)
    np.testing.assert_allclose(values, exact, rtol=1e-3)
    assert space.eigenvalue_errors(values, functions).max() < 1e-3


@pytest.mark.parametrize("equation", ["diffusion", "convection"])
def test_time_steps_against_the_exponential(equation):
    own = script(equation, n=12, comm=SELF)
    problem = own.problem(cells=4)
    steady = own.exact.x.array
    free = np.setdiff1d(range(len(steady)), own.bcs[0].dof_indices()[0])
    mass = ufl.TrialFunction(own.V) * ufl.TestFunction(own.V) * dx
    start = fem.Function(own.V)
    start.interpolate(lambda x: np.sin(np.pi * x[0]))
    rates = np.linalg.solve(dense(mass, free), dense(own.a, free))
    exact = steady.copy()
    exact[free] += scipy.linalg.expm(-1e-3 * rates) @ start.x.array[free]
    start.x.array[:] += steady
    times = np.linspace(0, 1e-3, 31)
    for model in (problem, slg.build_sampled_space(problem), slg.build_space(problem)):
        *_, last = model.evolve(own.L, times, initial=start)
        np.testing.assert_allclose(last.function().x.array, exact, atol=2e-2)
        assert last.probe(POINTS) == pytest.approx(problem.probe(last.function(), POINTS))


@pytest.mark.mpi
@pytest.mark.parametrize("equation", ["diffusion", "convection"])
def test_fluxes_are_those_of_the_plain_residual(equation):
    own, problem = posed(equation)
    weight = fem.Function(own.V)
    weight.x.array[dofs_on(own.V, right)] = 1
    weight.x.scatter_forward()
    residual = ufl.action(own.L - ufl.action(own.a, own.exact), weight)
    exact = integral(residual, own.V.mesh)
    assert problem.flux(own.exact, "xmax", own.L) == pytest.approx(exact, rel=1e-9)
    space = built("zero", equation)
    assert space.flux(space.solve(own.L), "xmax", own.L) == pytest.approx(exact, rel=1e-7)
    with pytest.raises(ValueError, match="only through facets with Dirichlet values"):
        problem.flux(own.exact, "ymax", own.L)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["blocks", "zero", "open"])
def test_the_space_does_not_depend_on_the_ranks_and_loads_on_any(kind, common_path):
    own, problem = posed("diffusion")
    space = built(kind)
    values = problem.probe(space.solve(own.L), POINTS)
    space.save(common_path / "space.h5")
    alone = script("diffusion", n=20, comm=SELF)
    serial = alone.problem(cells=5)
    loaded = slg.load_space(common_path / "space.h5", problem=serial)
    assert (loaded.rim, loaded.measured_error) == (space.rim, space.measured_error)
    np.testing.assert_allclose(loaded.responses([alone.L], POINTS)[0], values, rtol=1e-6)
    anew = loaded.updated(serial) if kind == "blocks" else None
    anew = anew or slg.build_space(serial, num_modes=30, rim=kind)
    assert np.array_equal(anew.mode_counts, space.mode_counts)
    np.testing.assert_allclose(anew.widths, space.widths, rtol=1e-2, atol=1e-9)
    if WORLD.rank == 0:
        loaded.save(common_path / "serial.h5")
    WORLD.barrier()
    again = slg.load_space(common_path / "serial.h5", problem=problem)
    np.testing.assert_allclose(again.responses([own.L], POINTS)[0], values, rtol=1e-6)


@pytest.mark.mpi
def test_an_update_solves_only_the_patches_that_see_the_change():
    own = script("diffusion", n=16)
    before = slg.build_space(own.problem(cells=8), oversampling=1, num_modes=8, rim="open")
    k = own.a.coefficients()[0]
    k.x.array[k.function_space.tabulate_dof_coordinates().max(axis=1) < 0.1] *= 50
    problem = own.problem(cells=8)
    after = before.updated(problem)
    fresh = slg.build_space(problem, oversampling=1, num_modes=8, rim="open")
    np.testing.assert_allclose(after.widths, fresh.widths, rtol=1e-6)
    assert not np.allclose(after.widths, before.widths)
    modes = [space.basis_function(20, 3) for space in (after, fresh)]
    assert own.error(*modes) < 1e-7
    assert after.reduce(own.a).norm() == pytest.approx(fresh.reduce(own.a).norm())
    assert np.array_equal(after.eigenvalues(80), before.eigenvalues(80))


@pytest.mark.mpi
def test_a_space_for_given_sources_is_small_and_notices_others():
    own, problem = posed("diffusion")
    wells = [slg.PointSource(x, 1e3) for x in POINTS[:2]]
    space = slg.build_sampled_space(problem, sources=[own.L, *wells])
    assert space.mode_counts.max() <= 4
    for source in (own.L, wells[0], [own.L, wells[1]]):
        assert problem.relative_error(space.solve(source), problem.solve_fine(source)) < 1e-3
    with pytest.warns(UserWarning, match="stranger to those that the space was built for"):
        space.solve(slg.PointSource(POINTS[2], 1e3))

    def draw(random):
        slope = random.standard_normal()
        return lambda x: 1e3 * (1 + slope * x[0])

    drawn = slg.build_sampled_space(problem, sources=draw)
    source = draw(np.random.default_rng(99))
    assert problem.relative_error(drawn.solve(source), problem.solve_fine(source)) < 1e-3


@pytest.mark.parametrize("build", [slg.build_sampled_space, slg.build_space])
def test_a_resonance_draws_a_warning(build):
    V = fem.functionspace(graded(16), ("Lagrange", 2))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    bc = fem.dirichletbc(0.0, dofs_on(V, lambda x: np.isfinite(x[0])), V)
    square = fem.Constant(V.mesh, 2 * np.pi**2 * 1.001)
    a = (inner(grad(u), grad(v)) - square * u * v) * dx
    norm = (inner(grad(u), grad(v)) + square * u * v) * dx
    with pytest.warns(UserWarning, match="near a resonance"):
        build(slg.Problem.from_dolfinx(a, [bc], cells=3, norm=norm))
    square.value = 3 * np.pi**2
    build(slg.Problem.from_dolfinx(a, [bc], cells=3, norm=norm))


def test_strong_grading_is_eased_or_announced():
    def problem(power):
        domain = unit_box("triangle", 40)
        x = domain.geometry.x
        x *= x.max(axis=1, keepdims=True) ** (power - 1)
        V = fem.functionspace(domain, ("Lagrange", 1))
        a = inner(grad(ufl.TrialFunction(V)), grad(ufl.TestFunction(V))) * dx
        return slg.Problem.from_dolfinx(a, fem.dirichletbc(0.0, dofs_on(V, right), V))

    assert len(problem(4).grids.nodes) > 2 * len(problem(1).grids.nodes)
    steep = problem(8)
    with pytest.warns(UserWarning, match=r"one patch holds \d+% .*build_sampled_space"):
        slg.build_space(steep, num_modes=1)
    blocks = slg.build_sampled_space(steep)
    assert steep.relative_error(blocks.solve(1.0), steep.solve_fine(1.0)) < 1e-3


@pytest.mark.mpi
def test_terms_on_interior_facets():
    own = script("convection", n=12)
    v, u = own.a.arguments()
    normal = ufl.FacetNormal(own.V.mesh)
    own.a += 0.01 * ufl.jump(grad(u), normal) * ufl.jump(grad(v), normal) * ufl.dS
    problem = own.problem(cells=4)
    assert own.error(problem.solve_fine(own.L)) < 1e-7
    assert own.error(slg.build_sampled_space(problem).solve(own.L)) < 3e-3
    assert own.error(slg.build_space(problem, degree=1, num_modes=30).solve(own.L)) < 3e-2


def test_narrow_sources_are_drawn_until_they_cover_the_domain():
    own, problem = posed("convection")
    x = own.V.tabulate_dof_coordinates()[:, :2]

    def spot(random):
        f = fem.Function(own.V)
        f.x.array[:] = np.exp(-((x - random.random(2)) ** 2).sum(axis=1) / 0.05**2)
        return f

    assert slg.build_sampled_space(problem, sources=spot, error=1e-2).measured_error < 1e-2
