"""A user's exception ends in its own traceback, since we leave no lock on what it frees.

The fixture `no_stray_locks` fails any test in which the package leaves one.
"""

import subprocess
import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from support.launch import launch_environment

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime import parallel


@pytest.fixture
def coarse():
    return mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, mesh.CellType.quadrilateral)


def test_a_typo_ends_in_its_own_traceback():
    script = """
from mpi4py import MPI
from dolfinx import mesh
import dolfinx_slgfem as slg
slg.Problem(slg.TwoLevelMesh(mesh.create_unit_square(MPI.COMM_WORLD, 2, 2), 2), coeficient)
"""
    command = [sys.executable, "-c", script]
    result = subprocess.run(
        command, capture_output=True, text=True, env=launch_environment(), timeout=120
    )
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1] == "NameError: name 'coeficient' is not defined"
    assert result.stderr.count("Traceback") == 1


@pytest.mark.mpi
def test_the_watch_finds_a_lock_on_a_mesh(coarse, stray_locks, monkeypatch):
    monkeypatch.setattr(parallel, "lasting", lambda comm: comm)
    with parallel.together(coarse.comm):
        pass
    assert [place.split(":")[0] for place in stray_locks] == ["runtime/parallel.py"]
    stray_locks.clear()


@pytest.mark.mpi
def test_a_mesh_may_lend_its_communicator_to_anything(coarse, common_path, stray_locks):
    field = slg.GridField(np.ones((4, 4)), [(0, 1), (0, 1)])
    grids = slg.TwoLevelMesh.from_field(field, 2, comm=coarse.comm)
    problem = slg.Problem(grids, field)
    space = slg.build_space(problem)
    space.solve(ufl.SpatialCoordinate(grids.fine)[0])
    u, v = ufl.TrialFunction(problem.function_space), ufl.TestFunction(problem.function_space)
    space.solver(space.reduce(u * v * ufl.dx)).solve(space.reduce(v * ufl.dx))
    space.save(common_path / "space.h5")
    slg.load_space(common_path / "space.h5", coarse.comm)
    slg.effective_conductivity(grids, field, fine=True)
    with pytest.raises((ValueError, OSError), match="missing"):
        slg.read_mesh(common_path / "missing.msh", coarse.comm)
    assert not stray_locks
