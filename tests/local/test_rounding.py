"""A local problem that rounding defeats raises the error that the manual promises."""

import numpy as np
import pytest

import dolfinx_slgfem as slg


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("contrast", [1e20, 1e30])
def test_a_failed_factorization_is_a_runtime_error(contrast):
    # Rounding gives each island's last pivot either sign, so it takes many for one to fail surely.
    values, islands = np.ones((32, 32)), np.random.default_rng(0).uniform(1, 2, (8, 8))
    values[1::4, 1::4] = values[2::4, 1::4] = contrast * islands
    field = slg.GridField(values, bounds=[(0, 1), (0, 1)])
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, subdivisions=4), field)
    with pytest.raises(RuntimeError, match="lower the contrast"):
        slg.build_space(problem, num_modes=5, local_solver="condensed")
