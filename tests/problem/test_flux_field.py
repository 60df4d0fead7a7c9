"""The flux as a field, against DOLFINx's own gradient and a laminate."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support.builders import CELL_TYPES, dimension, distorted, rough_tensor, unit_box

import dolfinx_slgfem as slg


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_it_is_the_interpolated_ufl_expression(cell_type):
    grids = slg.TwoLevelMesh(distorted(cell_type, 2), 2)
    problem = slg.Problem(grids, rough_tensor(dimension(cell_type)))
    u = fem.Function(problem.function_space)
    u.interpolate(lambda x: np.sin(3 * x[0]) * (1 + x[1]) + x[2] ** 2)
    flux = problem.flux_field(u)
    Q, plain = flux.function_space, fem.Function(flux.function_space)
    points = Q.element.interpolation_points
    plain.interpolate(fem.Expression(-problem.coefficient * ufl.grad(u), points))
    assert np.allclose(flux.x.array, plain.x.array, atol=1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize("tensor", [1.0, np.array([1.0, 7.0])])
def test_layers_in_series_carry_one_flux_and_a_void_none(tensor):
    values = np.multiply.outer([[1.0, 0.0], [3.0, 0.0]], tensor)
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 2), 3)
    ends = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0)]
    problem = slg.Problem(grids, slg.GridField(values, [(0, 1), (0, 1)]), ends)
    flux = problem.flux_field(problem.solve_fine(0))
    lower = flux.function_space.tabulate_dof_coordinates()[:, 1] < 0.5
    assert np.allclose(flux.x.array.reshape(-1, 2), np.outer(lower, [1.5, 0]))
