"""The factorization by cells and skeleton, against MUMPS on the whole matrix."""

import numpy as np
import pytest
from support.builders import WORLD, distorted, random_field, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.condensation.substructures import Substructures
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.direct import factor_stiffness
from dolfinx_slgfem.solvers.sparse import as_petsc


def holes(x):
    """Voids that cross coarse edges, and one that is a whole coarse cell."""
    void = (np.hypot(x[0] - 0.6, x[1] - 0.6) < 0.15) | (np.maximum(x[0], x[1]) < 0.4)
    return ~void * (2 + np.sin(40 * x[0] * x[1]))


MEDIA = {
    "held": (random_field(6, 2), None),
    "closed": (random_field(6, 2), []),
    "voids and Robin": (holes, [slg.Robin("xmax", 2.0, 0.0)]),
}


@pytest.mark.mpi
@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize(
    ("cell_type", "cells"), [("triangle", 3), ("quadrilateral", 3), ("quadrilateral", 1)]
)
def test_it_solves_as_mumps_does(cell_type, cells, medium):
    grids = slg.TwoLevelMesh(distorted(cell_type, cells), 18 // cells)
    operator = core(slg.Problem(grids, *MEDIA[medium])).operator
    system = operator.free
    loads = system.free_part(np.random.default_rng(0).random((len(system.held), 3)))
    expected = factor_stiffness(as_petsc(WORLD, system.rows(sparser=False)), 2).solve(loads)
    np.testing.assert_allclose(Substructures(operator).solve(loads), expected, rtol=1e-9)


@pytest.mark.mpi
def test_a_large_sampled_space_meets_its_error_with_it(monkeypatch):
    solves, solve = [], Substructures.solve
    monkeypatch.setattr(Substructures, "solve", lambda *a: solves.append(1) or solve(*a))
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("quadrilateral", 7), 32), random_field(56, 2))
    u = slg.build_sampled_space(problem, error=1e-2).solve(1.0)
    assert solves
    assert problem.relative_error(u, problem.solve_fine(1.0)) < 1e-2
