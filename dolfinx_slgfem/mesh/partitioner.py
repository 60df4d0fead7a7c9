"""The way in which DOLFINx shares a coarse mesh among the ranks."""

from typing import Any

from mpi4py import MPI

import dolfinx
from dolfinx import graph, mesh

__all__ = ["cell_partitioner"]


def cell_partitioner(comm: MPI.Intracomm, ghosts: mesh.GhostMode = mesh.GhostMode.none) -> Any:
    """SCOTCH where it is installed and needed, and else None, for DOLFINx's default.

    That is ParMETIS where it is installed. It fails on the graph of one cell, which has no edge,
    and loses a communicator with each mesh whose cells all come from one rank.
    """
    if comm.size == 1 or not dolfinx.has_ptscotch:
        return None
    return mesh.create_cell_partitioner(graph.partitioner_scotch(), ghosts, 2)
