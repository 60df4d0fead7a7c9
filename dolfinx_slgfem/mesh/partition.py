"""Which rank owns which coarse cell and node, and the fine mesh distributed accordingly."""

from mpi4py import MPI

import numpy as np
from dolfinx import common, mesh

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.fine import lattice_mesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import lasting
from dolfinx_slgfem.runtime.threads import ranks_on_host

__all__ = ["Partition", "bisected"]


class Partition:
    """The `fine` mesh, distributed by whole coarse cells, whatever its unknowns. Collective."""

    def __init__(self, comm: MPI.Intracomm, coarse: CoarseMesh) -> None:
        self.comm = lasting(comm)
        self.coarse = coarse
        self.lattice = coarse.lattice
        self.ranks_on_host = ranks_on_host(comm)
        self.cell_owners = bisected(coarse.corners, comm.size)
        # Nodes are the first entities, so this gives their owners too.
        self.entity_owners = np.full(len(coarse.valence), comm.size, dtype=np.int32)
        np.minimum.at(self.entity_owners, coarse.entities, self.cell_owners[:, None])
        self.cells = np.flatnonzero(self.cell_owners == comm.rank)

        sizes = np.empty(len(coarse.valence), dtype=np.int64)
        sizes[coarse.entities] = np.bincount(self.lattice.entity, None, len(self.lattice.entities))
        order = np.argsort(self.entity_owners, kind="stable")
        self._first_node = (sizes[order].cumsum() - sizes[order])[order.argsort()]
        self.fine = self._distribute(np.bincount(self.entity_owners, sizes, comm.size))

    def _distribute(self, counts: Floats) -> mesh.Mesh:
        ends = counts.astype(np.int64).cumsum()
        count = int(counts[self.comm.rank])
        nodes = self.fine_nodes(self.cells)
        local = nodes - (ends[self.comm.rank] - count)
        foreign = local < 0  # an entity belongs to the lowest rank that touches it
        ghosts, index = np.unique(nodes[foreign], return_inverse=True)
        local[foreign] = count + index
        owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
        node_map = common.IndexMap(self.comm, count, ghosts, owners, 1)
        nodes = local.astype(np.int32)
        del local
        return lattice_mesh(self.lattice, self.coarse.coordinates(self.cells), nodes, node_map)

    def fine_nodes(self, cells: Integers) -> Integers:
        """(cells, points): the global number of each lattice point of any coarse `cells`."""
        first = self._first_node[self.coarse.entities[cells]]
        return first.take(self.lattice.entity, axis=1) + self.coarse.places(cells)


def bisected(corners: Floats, ranks: int) -> Integers:
    """(cells,): each cell's rank, by recursive bisection across the direction of most cells.

    See Berger and Bokhari, IEEE Trans. Computers 36, 1987.
    """
    centres = corners.mean(axis=1)
    widths = np.ptp(corners, axis=1)
    owners = np.zeros(len(corners), dtype=np.int32)

    def bisect(cells: Integers, first: int, count: int) -> None:
        owners[cells] = first
        if count > 1 and len(cells) > 1:
            axis = np.argmax(np.ptp(centres[cells], axis=0) / widths[cells].mean(axis=0))
            cells = cells[np.argsort(centres[cells, axis], kind="stable")]
            half = count // 2
            cut = -(-len(cells) * half // count)
            bisect(cells[:cut], first, half)
            bisect(cells[cut:], first + half, count - half)

    bisect(np.arange(len(corners)), 0, ranks)
    return owners
