"""Solves on stars and on neighbourhoods, against dense solves with DOLFINx's own matrix."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.builders import SELF, WORLD, distorted

import dolfinx_slgfem as slg
from dolfinx_slgfem.local.neighbourhoods import Neighbourhoods, cell_factors
from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.runtime.faces import core

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])]


def porous(x):
    """A void that cuts coarse cells, so that some nodes conduct only in the cell next door."""
    return (np.hypot(x[0] - 0.55, x[1] - 0.5) > 0.2) * (2 + np.sin(40 * x[0] * x[1]))


def make_operator(cell_type, comm):
    problem = slg.Problem(slg.TwoLevelMesh(distorted(cell_type, 3, comm=comm), 3), porous)
    return problem, core(problem).operator


def load(problem):
    x = problem.function_space.tabulate_dof_coordinates()
    return np.where(core(problem).operator.fixed, 0, np.sin(9 * x[:, 0] + 5 * x[:, 1] + x[:, 2]))


def dense_solutions(cell_type, regions):
    """By region, coarse cell and point: the solution that vanishes outside the region."""
    problem, operator = make_operator(cell_type, SELF)
    u = ufl.TrialFunction(problem.function_space)
    v = ufl.TestFunction(problem.function_space)
    form = problem.coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    K = fem.assemble_matrix(fem.form(form)).to_dense()
    dofs = operator.layout.dofs[operator.layout.cells.argsort()]
    b = load(problem)
    solutions = np.zeros((len(regions), len(K)))
    for solution, cells in zip(solutions, regions, strict=True):
        free = ~operator.fixed
        free[np.delete(dofs, cells, axis=0)] = False
        solution[free] = np.linalg.solve(K[free][:, free], b[free])
    return solutions[:, dofs]


def test_the_stars_add_up_their_solutions(cell_type):
    problem, operator = make_operator(cell_type, WORLD)
    layout = operator.layout
    stars = [layout.coarse.stars[node] for node in range(len(layout.coarse.nodes))]
    expected = dense_solutions(cell_type, stars).sum(axis=0)
    found = StarSolver(operator).solve(load(problem))
    np.testing.assert_allclose(found[layout.dofs], expected[layout.cells], atol=1e-11)


def test_each_neighbourhood_has_its_own_solution(cell_type):
    problem, operator = make_operator(cell_type, WORLD)
    layout = operator.layout
    regions = [layout.coarse.grow(np.array([0]), layers) for layers in (0, 1, 3)]
    expected = dense_solutions(cell_type, regions)
    near = Neighbourhoods(operator, cell_factors(operator, operator.cell_stiffness()), regions)
    found = near.solve(layout.split(load(problem))[near.rows])
    np.testing.assert_allclose(found, expected[near.regions, layout.cells[near.rows]], atol=1e-11)
