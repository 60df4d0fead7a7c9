"""The way in which DOLFINx shares a coarse mesh among the ranks."""

from typing import Any

import dolfinx
from dolfinx import graph, mesh

__all__ = ["cell_partitioner"]


def cell_partitioner(num_cells: int) -> Any:
    """The partitioner for a mesh of so many cells, or None where DOLFINx's default serves.

    ParMETIS, the default where it is installed, fails on the graph of one cell, which has no edge.
    """
    if num_cells > 1 or not dolfinx.has_ptscotch:
        return None
    return mesh.create_cell_partitioner(graph.partitioner_scotch(), mesh.GhostMode.none, 2)
