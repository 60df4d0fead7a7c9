"""Files of format versions 2 and 3 keep their meaning.

Each was written once, from the function of its name. Never write them again: every release must
open these very files.
"""

from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem
from support.builders import WORLD, unit_box
from support.saved_spaces import rough, sampled_space
from ufl import SpatialCoordinate, TestFunction, TrialFunction, dx, grad, inner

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


def pinned_blocks():
    grids = slg.TwoLevelMesh(unit_box("triangle", 3), 4)
    boundary = [slg.Dirichlet((0, 0)), slg.Dirichlet((1, 0), 0.1, components=[1])]
    problem = slg.Problem.elasticity(grids, rough, 0.3, boundary)
    return slg.build_sampled_space(problem, error=0.1, partition="blocks")


def overlay():
    """Patches, with elements of degree 2."""
    grids = slg.TwoLevelMesh.overlay(unit_box("triangle", 8), 3)
    boundary = [slg.Dirichlet("xmin", 1), slg.Robin("xmax", 2, rough)]
    problem = slg.Problem(grids, rough, boundary, element_degree=2)
    return slg.build_space(problem, oversampling=1, num_modes=3)


def periodic_family():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 3), 6)

    def member(factor):
        boundary = [slg.Periodic("xmin", "xmax"), slg.Dirichlet("ymin")]
        return slg.Problem(grids, lambda x: rough(x) + factor * x[1], boundary)

    return slg.build_sampled_space(member(0.5), family=lambda r: member(r.random()), error=1e-2)


def volumes():
    values = rough(np.indices((10, 8, 3)) / 7)
    values[4, :6] = 0
    problem = slg.Problem.two_point(slg.GridField(values, [(0, 1)] * 3), slg.Dirichlet("xmin", 2))
    return slg.build_sampled_space(problem, error=0.1)


def script():
    """With convection. The file does not hold the problem."""
    V = fem.functionspace(unit_box("quadrilateral", 10), ("Lagrange", 2))
    u, v = TrialFunction(V), TestFunction(V)
    x = SpatialCoordinate(V.mesh)
    a = ((1 + x[0]) * inner(grad(u), grad(v)) + 3 * u.dx(1) * v) * dx
    bc = fem.dirichletbc(1.0, fem.locate_dofs_geometrical(V, lambda x: x[1] < 1e-9), V)
    return slg.build_sampled_space(slg.Problem.from_dolfinx(a, [bc], cells=3), error=0.1)


def deferred():
    """The file holds only the problem and these options, as after a case on the fine mesh."""
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 4), 4), rough)
    return slg.build_space(problem, oversampling=1, num_modes=3)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:this space of patches is poor")
@pytest.mark.parametrize(
    ("version", "make", "source", "dimension", "error"),
    [
        (2, sampled, 1, 162, 1.05916532e-05),
        (2, elastic, (0, 0, -1), 80, 0.0105672845),
        (2, form, (1, 2), 28, 0.11196374),
        (3, open_rims, 1, 127, 0.0053221169),
        (3, pinned_blocks, (0, -1), 210, 0.0158427085),
        (3, overlay, 1, 48, 0.0354748602),
        (3, periodic_family, 1, 12, 0.000520072002),
        (3, volumes, 1, 161, 7.61570521e-05),
        (3, script, 1, 151, 0.00261903468),
        (3, deferred, 1, 75, 0.152905468),
    ],
)
def test_a_version_keeps_its_meaning(version, make, source, dimension, error):
    path = DATA / f"space_v{version}_{make.__name__}.h5"
    fresh = make().problem
    missing = {form: {"form": exchange}, script: {"problem": fresh}}
    space = slg.load_space(path, **missing.get(make, {}))
    saved = space.problem
    fine, x = saved.solve_fine(source), POINTS[:, : space.nodes.shape[1]]
    np.testing.assert_allclose(saved.probe(fine, x), fresh.probe(fresh.solve_fine(source), x), 1e-9)
    assert space.dimension == dimension
    assert saved.relative_error(space.solve(source), fine) == pytest.approx(error, rel=1e-6)
