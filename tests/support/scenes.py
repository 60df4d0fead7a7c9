"""Spaces to look at, and comparing their pictures."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh

import dolfinx_slgfem as slg

KINDS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
all_kinds = pytest.mark.parametrize("kind", KINDS)


def make_grids(kind, comm=MPI.COMM_SELF, scale=1.0, shift=0.0):
    d = KINDS[kind]
    create, cells = (mesh.create_unit_square, 4) if d == 2 else (mesh.create_unit_cube, 2)
    coarse = create(comm, *[cells] * d, mesh.CellType[kind])
    coarse.geometry.x[:, :d] = coarse.geometry.x[:, :d] * scale + shift
    return slg.TwoLevelMesh(coarse, 4)


def differs(a, b):
    """The share of pixels that differ visibly."""
    return (np.abs(a.astype(int) - b).max(axis=-1) > 30).mean()
