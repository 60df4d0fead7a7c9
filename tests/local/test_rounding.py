"""A local problem that rounding defeats raises the error that the manual promises."""

import numpy as np
import pytest

import dolfinx_slgfem as slg


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("contrast", [1e20, 1e30])
def test_a_failed_factorization_is_a_runtime_error(contrast):
    values = np.ones((16, 16))
    values[5:7, 5:11] = values[1:3, 1:3] = contrast
    field = slg.GridField(values, bounds=[(0, 1), (0, 1)])
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, subdivisions=4), field)
    with pytest.raises(RuntimeError, match="lower the contrast"):
        slg.build_space(problem, num_modes=5, local_solver="condensed")
