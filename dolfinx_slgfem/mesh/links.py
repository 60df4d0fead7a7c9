"""The pieces into which the cells of any mesh fall, if they are joined by nodes or by facets."""

import basix
import numpy as np
from dolfinx import mesh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.runtime.arrays import Integers, Mask
from dolfinx_slgfem.runtime.parallel import lasting, unlimited

__all__ = ["graph_components", "piece_labels"]


def piece_labels(fine: mesh.Mesh, cells: Mask, dim: int) -> tuple[Integers, Integers]:
    """The pieces of the marked `cells`, which their entities of dimension `dim` join. Collective.

    Returns the number of each owned cell's piece, −1 if it is not marked, and each piece's cells.
    """
    comm = lasting(fine.comm)
    topology = fine.topology
    topology.create_connectivity(topology.dim, dim)
    joints = topology.connectivity(topology.dim, dim)
    index_map = topology.index_map(dim)
    size = index_map.size_local + index_map.num_ghosts
    width = len(basix.topology(fine.basix_cell())[dim])
    links = joints.array.reshape(-1, width)[: len(cells)][cells]
    of_links = graph_components(links[:, :1].repeat(width - 1), links[:, 1:].ravel(), size)
    used, own = np.unique(of_links[links[:, 0]], return_inverse=True)
    own += comm.exscan(len(used)) or 0

    # Cells that have the same link on two ranks join their pieces.
    is_shared = np.arange(size) >= index_map.size_local
    numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
    ghosts = np.concatenate(unlimited(comm).allgather(index_map.ghosts))
    is_shared |= np.isin(numbers, ghosts)
    rows, columns = np.nonzero(is_shared[links])
    pairs = np.column_stack([numbers[links[rows, columns]], own[rows]])
    pairs = np.unique(np.concatenate(unlimited(comm).allgather(pairs)), axis=0)
    same = pairs[1:, 0] == pairs[:-1, 0]
    whole = graph_components(pairs[1:, 1][same], pairs[:-1, 1][same], comm.allreduce(len(used)))

    labels = np.full(len(cells), -1)
    labels[cells] = whole[own]
    return labels, comm.allreduce(np.bincount(whole[own], minlength=whole.max(initial=-1) + 1))


def graph_components(first: Integers, second: Integers, size: int) -> Integers:
    """(size,): the connected components of the graph whose edges have these ends."""
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]
