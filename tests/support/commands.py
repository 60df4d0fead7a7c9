"""What the tests of the commands share."""

from pathlib import Path

from mpi4py import MPI

COMM = MPI.COMM_WORLD
MESHES = Path(__file__).parents[2] / "meshes"
