"""Where rounding spoils an elastic solution, a warning or an error says so; and nowhere else."""

import numpy as np
import pytest
from dolfinx import mesh
from support.builders import WORLD, unit_box
from support.hard_media import field, image

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def grids():
    return slg.TwoLevelMesh(unit_box("quadrilateral", 4), 8)


def glued(grids, softness):
    """A bar with one soft layer of cells, and the exact displacement of its loaded end."""
    young = np.ones((32, 32))
    young[11] = softness
    boundary = [slg.Dirichlet("xmin"), slg.Neumann("xmax", (1, 0))]
    return slg.Problem.elasticity(grids, field(young), 0, boundary), (31 + 1 / softness) / 32


@pytest.mark.mpi
def test_a_thin_soft_layer(grids):
    for softness, rtol in [(1e-6, None), (1e-10, 1e-3)]:
        problem, exact = glued(grids, softness)
        u = problem.solve_fine(0, rtol=rtol)
        assert problem.probe(u, [(1, 0.3)])[0, 0] == pytest.approx(exact, rel=rtol or 1e-7)
    for softness, rtol in [(1e-12, 1e-6), (1e-15, 1e-2), (1e-13, None)]:
        with pytest.raises((RuntimeError, UserWarning), match="lower the contrast"):
            glued(grids, softness)[0].solve_fine(0, rtol=rtol)


def test_a_very_slender_beam():
    coarse = mesh.create_rectangle(WORLD, [[0, 0], [1000, 1]], [20, 1], mesh.CellType.quadrilateral)
    boundary = [slg.Dirichlet("xmin"), slg.Neumann("xmax", (0, 1))]
    problem = slg.Problem.elasticity(slg.TwoLevelMesh(coarse, (100, 2)), 1, 0, boundary)
    with pytest.raises(RuntimeError, match="rtol=1e-06 was not reached"):
        problem.solve_fine(0, rtol=1e-6)
    with pytest.warns(UserWarning, match="slender"):
        problem.solve_fine(0)
    # Square bilinear cells, two across the beam, are 9/8 as stiff as it is.
    tip = problem.probe(problem.solve_fine(0, rtol=1e-2), [(1000, 0.5)])[0, 1]
    assert tip == pytest.approx(4e9 * 8 / 9, rel=1e-2)


@pytest.mark.parametrize("rtol", [None, 1e-10])
def test_a_body_that_is_only_moved(grids, rtol, either_solver):
    boundary = slg.Dirichlet("xmin", lambda x: np.array([3 - x[1], x[0]]))
    problem = slg.Problem.elasticity(grids, field(image("phases", (32, 32), 7)), 0.3, boundary)
    u = problem.solve_fine(0, rtol=rtol)
    np.testing.assert_allclose(problem.probe(u, [(1, 1)]), [(2, 1)], 1e-9)


@pytest.mark.mpi
def test_a_good_space_of_a_free_body_is_quiet(grids):
    boundary = [slg.Neumann("xmin", (-1, 0)), slg.Neumann("xmax", (1, 0))]
    problem = slg.Problem.elasticity(grids, field(image("phases", (32, 32), 1e4)), 0.3, boundary)
    assert problem.relative_error(slg.build_space(problem).solve(0), problem.solve_fine(0)) < 1e-3
