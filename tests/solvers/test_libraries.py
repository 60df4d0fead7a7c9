"""What differs by build: CHOLMOD beside MUMPS, and BoomerAMG beside our multigrid.

Each test runs on every build, with the libraries that it has.
"""

import numpy as np
import pyamg
import pytest
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse import csr_array
from support.builders import WORLD, unit_box
from support.hard_media import DROP, field, image, small_grids
from support.plain_fem import Plain
from threadpoolctl import threadpool_info

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers import choice, fine
from dolfinx_slgfem.solvers.direct import AMD, METIS, DirectSolver
from dolfinx_slgfem.solvers.libraries import (
    has_library,
    has_options,
    one_openmp_thread,
    petsc_options,
)
from dolfinx_slgfem.solvers.sparse import as_petsc

CYCLES = choice.usable_cycles(1, fits_one_host=True)
FOR_ONE_LOAD = "boomeramg" if has_library("hypre") else "classical"
ON_ONE_RANK = "cholmod" if has_library("cholmod") else "mumps"


def laplacian(shape=(12, 12, 12), shift=0.0):
    """Large enough for CHOLMOD's supernodal factorization, which takes square roots."""
    matrix = csr_array(pyamg.gallery.poisson(shape, format="csr"))
    return csr_array(matrix + shift * scipy.sparse.eye_array(matrix.shape[0]))


def solved_by(matrix, symmetry="definite", ordering=AMD):
    """The library that solves with `matrix`, which it must do rightly."""
    x = np.random.default_rng(0).random((matrix.shape[0], 3))
    rows = np.array_split(np.arange(len(x)), WORLD.size)[WORLD.rank]
    solver = DirectSolver(as_petsc(WORLD, matrix[rows]), "test_", ordering, symmetry)
    loads = (matrix @ x)[rows]
    assert solver.solve(loads) == pytest.approx(x[rows], abs=1e-8)
    assert solver.solve(loads[:, 0]) == pytest.approx(x[rows, 0], abs=1e-8)
    return solver.library


@pytest.mark.mpi
@pytest.mark.parametrize("ordering", [AMD, METIS])
def test_cholmod_takes_definite_matrices_on_one_rank(ordering):
    expected = ON_ONE_RANK if WORLD.size == 1 else "mumps"
    assert solved_by(laplacian(), ordering=ordering) == expected
    assert not has_options("slgfem_")


@pytest.mark.parametrize("symmetry", ["definite", "symmetric", "general"])
def test_mumps_goes_on_at_a_negative_pivot(symmetry, capfd):
    assert solved_by(laplacian(shift=-0.25), symmetry) == "mumps"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("shape", [(5,), (12, 12, 12)])
def test_a_singular_matrix_is_refused(shape, capfd):
    matrix = laplacian(shape)
    matrix.data[:] = 0
    with pytest.raises(RuntimeError, match="the sparse factorization failed"):
        solved_by(matrix)
    assert capfd.readouterr() == ("", "")


def test_an_option_for_mumps_reaches_mumps():
    with petsc_options("test_", {"mat_mumps_icntl_14": 50}):
        solver = DirectSolver(as_petsc(WORLD, laplacian()), "test_", AMD)
    assert solver.library == "mumps"
    assert solver._ksp.getPC().getFactorMatrix().getMumpsIcntl(14) == 50


def test_our_settings_leave_the_users_alone():
    with petsc_options("test_", {"a": 1}):
        with petsc_options("test_", {"a": 2, "b": 3}):
            assert PETSc.Options("test_").getAll() == {"a": "1", "b": "3"}
        assert PETSc.Options("test_").getAll() == {"a": "1"}


def test_openmp_gets_its_threads_back():
    before = threadpool_info()
    with one_openmp_thread():
        inside = threadpool_info()
    assert all(pool["num_threads"] == 1 for pool in inside if pool["user_api"] == "openmp")
    assert threadpool_info() == before


@pytest.fixture(params=CYCLES)
def cycle(request, multigrid, monkeypatch):
    """The fine solver has only this one of the build's multigrids."""
    monkeypatch.setattr(fine, "usable_cycles", lambda *_, **__: [request.param])
    return request.param


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
def test_each_multigrid_keeps_its_tolerance_among_specks(cell_type, cycle):
    """Single stiff cells are what a fast coarsening is most likely to miss."""
    grids, shape = small_grids(cell_type)
    specks = np.where(np.random.default_rng(0).random(shape) < 0.05, 1e10, 1.0)
    problem = slg.Problem(grids, field(specks), DROP)
    plain = Plain(problem, DROP)
    exact = plain.solve(plain.load(1))
    for rtol in (1e-1, 1e-3, 1e-7):
        assert plain.error(problem.solve_fine(1, rtol=rtol), exact, offset=False) < rtol
    assert core(problem).operator.solver.cycle == cycle


@pytest.mark.mpi
@pytest.mark.parametrize("reaction", [0, 1e5, 1e9])
def test_each_cycle_is_symmetric_and_positive(reaction, cycle):
    """A strong reaction, as in a short time step, leaves nothing to coarsen."""
    grids, shape = small_grids()
    problem = slg.Problem(grids, field(image("phases", shape, 100)), DROP, reaction=reaction)
    system = core(problem).operator.free
    vectors = np.random.default_rng(WORLD.rank).standard_normal((len(system.diagonal), 3))
    vectors *= (system.diagonal > 0)[:, None]
    answers = np.empty_like(vectors)
    fine._make_cycle(cycle, system)(vectors, answers)
    gram = WORLD.allreduce(vectors.T @ answers)
    np.testing.assert_allclose(gram, gram.T, atol=1e-10 * gram.max())
    assert np.linalg.eigvalsh(gram).min() > 0


def solver_in_3d():
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("hexahedron", 3), 4), 1.0)
    return core(problem).operator.solver


def test_single_loads_take_boomeramg_and_blocks_take_ours(multigrid, monkeypatch):
    monkeypatch.setattr("dolfinx_slgfem.solvers.costs._LOADING_KERNELS", 0)
    solver = solver_in_3d()
    solver.expect(1, 1e-6)
    assert solver.cycle == FOR_ONE_LOAD
    solver.expect(32, 1e-3, at_once=True)
    assert solver.cycle == "classical"
    solver.expect(1000, 1e-10)
    assert solver.cycle == "classical"


def test_a_matrix_beyond_one_host_is_coarsened_in_parallel():
    assert choice.usable_cycles(1, fits_one_host=False) == [FOR_ONE_LOAD]
