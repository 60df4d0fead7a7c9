"""Files of format versions 2 and 3 keep their meaning.

Each was written once, from the function of its name. Never write them again: every release must
open these very files.
"""

from pathlib import Path

import numpy as np
import pytest
from support.builders import WORLD
from support.saved_spaces import rough, sampled_space
from ufl import dx, grad, inner

import dolfinx_slgfem as slg

DATA = Path(__file__).parents[2] / "data"
POINTS = np.array([(0.13, 0.71, 0.3), (0.52, 0.08, 0.9), (0.66, 0.47, 0.55)])


def sampled():
    return sampled_space(WORLD)


def elastic():
    """On uneven layers, with other subdivisions along each axis."""
    planes = np.linspace(0, 1, 5), np.linspace(0, 1, 4), np.array([0, 0.2, 1])
    nodes = np.stack(np.meshgrid(*planes, indexing="ij"), axis=-1)
    young = slg.GridField(rough(nodes[1:, 1:, 1:].T).T, nodes=nodes)
    grids = slg.TwoLevelMesh.from_field(young, subdivisions=(2, 3, 2))
    boundary = [slg.Dirichlet("xmin"), slg.Dirichlet("zmin", components=[2])]
    boundary.append(slg.Neumann("xmax", (0, 1, -1)))
    problem = slg.Problem.elasticity(grids, young, 0.3, boundary)
    return slg.build_space(problem, oversampling=1, num_modes=7)


def exchange(u, v, data):
    return (inner(grad(u), grad(v)) + data["rate"] * (u[0] - u[1]) * (v[0] - v[1])) * dx


def form():
    grids = slg.TwoLevelMesh.from_field(slg.GridField(np.ones((8, 8)), [(0, 1)] * 2), 4)
    problem = slg.Problem.from_form(grids, exchange, {"rate": rough}, shape=(2,))
    return slg.build_space(problem, oversampling=1, num_modes=3)


def open_rims():
    values = np.ones((20, 12))
    values[:17, 5] = 1e6
    field = slg.GridField(values, [(0, 1)] * 2)
    boundary = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax")]
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, 4), field, boundary)
    return slg.build_space(problem, rim="open", tolerance=5e-2)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:this space of patches is poor")
@pytest.mark.parametrize(
    ("version", "make", "source", "dimension", "error"),
    [
        (2, sampled, 1, 162, 1.05916532e-05),
        (2, elastic, (0, 0, -1), 80, 0.0105672845),
        (2, form, (1, 2), 28, 0.11196374),
        (3, open_rims, 1, 127, 0.0053221169),
    ],
)
def test_a_version_keeps_its_meaning(version, make, source, dimension, error):
    path = DATA / f"space_v{version}_{make.__name__}.h5"
    space = slg.load_space(path, form=exchange if make is form else None)
    saved, fresh = space.problem, make().problem
    fine, x = saved.solve_fine(source), POINTS[:, : fresh.grids.nodes.shape[1]]
    np.testing.assert_allclose(saved.probe(fine, x), fresh.probe(fresh.solve_fine(source), x), 1e-9)
    assert space.dimension == dimension
    assert saved.relative_error(space.solve(source), fine) == pytest.approx(error, rel=1e-6)
