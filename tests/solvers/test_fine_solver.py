"""The fine solver is right, or says that it is not: by MUMPS and by multigrid."""

import numpy as np
import pytest
from petsc4py import PETSc
from support.builders import CELL_TYPES, WORLD, dimension, distorted, rough_tensor, unit_box
from support.hard_media import DROP, KINDS, field, image, small_grids
from support.plain_fem import Plain

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CLOSED = [slg.Neumann("xmin", 1), slg.Neumann("xmax", -1)]
KELVIN = [slg.Robin("xmin", 1, 301), slg.Robin("xmax", 1, 300)]


def assert_right(problem, boundary, f=0, tolerances=(1e-1, 1e-4, None)):
    plain = Plain(problem, boundary)
    exact = plain.solve(plain.load(f))
    for rtol in tolerances:
        assert plain.error(problem.solve_fine(f, rtol=rtol), exact, offset=False) < (rtol or 1e-8)


@pytest.mark.parametrize("boundary", [DROP, CLOSED], ids=["drop", "closed"])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_contrast_1e10(cell_type, boundary, either_solver):
    grids, shape = small_grids(cell_type)
    for kind in KINDS:
        problem = slg.Problem(grids, field(image(kind, shape, 1e10, 1)), boundary)
        assert_right(problem, boundary)
        assert core(problem).operator.solver.is_direct == (either_solver == "mumps")


@pytest.mark.mpi
@pytest.mark.parametrize(("cells", "boundary"), [(1, DROP), (4, CLOSED)], ids=["idle", "closed"])
def test_on_several_ranks(cells, boundary, either_solver):
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", cells), 96 // cells)
    problem = slg.Problem(grids, field(image("phases", (96, 96), 1e10)), boundary)
    assert_right(problem, boundary, tolerances=[1e-3, None])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_distorted_flat_cells_with_a_full_tensor(cell_type, either_solver):
    coarse = distorted(cell_type, 3)
    d = dimension(cell_type)
    coarse.geometry.x[:, 1] /= 50
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 12 if d == 2 else 4), rough_tensor(d), DROP)
    assert_right(problem, DROP, f=1)


@pytest.mark.parametrize(("unit", "length"), [(1e-15, 1e3), (1e-22, 1e-7), (1e12, 1e-6)])
def test_any_units(unit, length, either_solver):
    coarse = unit_box("hexahedron", 3)
    boundary = [slg.Dirichlet("xmin", 2e7), DROP[1]]
    coarse.geometry.x[:] *= length
    values = slg.GridField(unit * image("phases", (12,) * 3, 1e6), [(0, length)] * 3)
    assert_right(slg.Problem(slg.TwoLevelMesh(coarse, 4), values, boundary), boundary)


@pytest.mark.parametrize("kind", KINDS)
def test_a_faint_source_in_a_hidden_mode_is_not_missed(kind, multigrid):
    """What an enclosed or a well-conducting region takes shows in no early residual."""
    grids, shape = small_grids("triangle")
    for seed in range(3):
        problem = slg.Problem(grids, field(image(kind, shape, 1e10, seed)), DROP[1])
        plain = Plain(problem, DROP[1:])
        values = np.sin(40 * plain.x[:, 1]) * (plain.x[:, 0] > 0.97) + 1e-6
        exact = plain.solve(plain.load(values))
        for rtol in (0.3, 1e-2):
            assert plain.error(problem.solve_fine(plain.function(values), rtol=rtol), exact) < rtol


@pytest.mark.parametrize("kind", KINDS)
def test_an_offset_hides_no_error(kind, either_solver):
    grids, shape = small_grids()
    problem = slg.Problem(grids, field(image(kind, shape, 1e8, 1)), KELVIN)
    assert_right(problem, KELVIN, tolerances=[1e-1, 1e-3])
    with pytest.raises(RuntimeError, match="rtol=1e-11 was not reached"):
        problem.solve_fine(0, rtol=1e-11)


def test_a_drop_that_is_tiny_beside_its_level(either_solver):
    boundary = [slg.Robin("xmin", 1, 1e7 + 1), slg.Robin("xmax", 1, 1e7)]
    grids, shape = small_grids()
    problem = slg.Problem(grids, field(image("phases", shape, 100)), boundary)
    assert_right(problem, boundary, tolerances=[1e-1, 1e-3])


@pytest.mark.parametrize("rtol", [None, 1e-2, 1e-8])
def test_solutions_without_a_gradient(rtol, either_solver):
    grids, shape = small_grids()
    values = image("phases", shape, 1e4)
    points = [(0.2, 0.3), (0.9, 0.6)]
    wall = np.where(np.arange(48)[:, None] == 20, 0, values)
    for problem, f, expected in [
        (slg.Problem(grids, field(values)), 0, [0, 0]),
        (slg.Problem(grids, field(values), slg.Robin("xmin", 2, 600)), 0, [300, 300]),
        (slg.Problem(grids, field(values), [], reaction=2), 6, [3, 3]),
        (slg.Problem(grids, field(wall), DROP), 0, [1, 0]),
    ]:
        u = problem.solve_fine(f, rtol=rtol)
        assert problem.probe(u, points) == pytest.approx(expected, rel=rtol or 1e-9, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_contrast_1e14_is_not_passed_over(kind, either_solver):
    grids, shape = small_grids()
    problem = slg.Problem(grids, field(image(kind, shape, 1e14, 1)), DROP)
    with pytest.raises((UserWarning, RuntimeError), match="lower the contrast"):
        problem.solve_fine(0)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "works"),
    [
        ({"ksp_type": "cg", "pc_type": "gamg"}, True),
        ({"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-2}, True),
        ({"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2}, False),
    ],
)
def test_petsc_options_replace_the_solver(options, works):
    grids, shape = small_grids(comm=WORLD)
    problem = slg.Problem(grids, field(image("phases", shape, 100)), DROP)
    database = PETSc.Options("slgfem_fine_")
    for name, value in options.items():
        database[name] = value
    try:
        if works:
            assert_right(problem, DROP, tolerances=[None])
        else:
            with pytest.raises(RuntimeError, match="KSP reason"):
                problem.solve_fine(0)
    finally:
        for name in options:
            del database[name]
