"""The pieces of a solid that are loose, or hang on a vertex or an edge."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.mesh.ties import Ties
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.runtime.arrays import Integers, Mask
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = ["firm_cells"]

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the multiplier of Fibonacci hashing


def firm_cells(boundary: Boundary[Any], ties: Ties, active: Mask) -> tuple[Mask, int]:
    """Those of the `active` cells (cells, 1) that stay, and how many pieces go. Collective.

    A piece is cells that share facets. It stays if conditions hold each of its components. So does
    the largest of those that have any condition, or else the largest of all.
    """
    surface = boundary.surface
    comm = surface.layout.comm
    cells = np.flatnonzero(active)
    labels = np.full(len(active), -1)
    labels[cells], count = _pieces(surface.layout, ties, cells)
    holding = (boundary.dirichlet | (boundary.alpha > 0)) & (labels[surface.rows] >= 0)
    is_held = np.zeros((count, surface.layout.components), dtype=bool)
    is_held[labels[surface.rows[holding]], surface.component[holding]] = True
    is_held = comm.allreduce(is_held, np.logical_or)
    stays = is_held.all(axis=1)
    sizes = comm.allreduce(np.bincount(labels[cells], minlength=count))
    if is_held.any() and not ties:
        sizes *= is_held.any(axis=1)
    if count:
        stays[sizes.argmax()] = True
    return np.append(stays, False)[labels, None], int((~stays).sum())


def _pieces(layout: Vectors, ties: Ties, cells: Integers) -> tuple[Integers, int]:
    """The piece of each of this rank's `cells`, and the number of all ranks' pieces."""
    comm = layout.comm
    keys = _facet_keys(layout, ties, cells)
    count, labels = _connected(len(cells), np.arange(len(cells)).repeat(keys.shape[1]), keys)
    if comm.size == 1:
        return labels, count
    labels = labels + (comm.exscan(count) or 0)
    distinct, first, uses = np.unique(keys, return_index=True, return_counts=True)
    outer = labels[first[uses == 1] // keys.shape[1]], distinct[uses == 1]
    owners, keys = map(np.concatenate, zip(*unlimited(comm).allgather(outer), strict=True))
    count, joined = _connected(comm.allreduce(count), owners, keys)
    return joined[labels], count


def _facet_keys(layout: Vectors, ties: Ties, cells: Integers) -> Integers:
    """(cells, facets): a hash of each facet's unknowns, the same on any rank and periodic side."""
    b = layout.components
    hashes = (1 + ties.copied(layout.global_dofs.astype(float))[::b]).astype(np.uint64)
    for _ in range(3):
        hashes *= _MIXER
        hashes ^= hashes >> 31
    closures = layout.space.element.basix_element.entity_closure_dofs[layout.dim - 1]
    return hashes[layout.space.dofmap.list[cells]][:, closures].sum(axis=2)


def _connected(count: int, owners: Integers, keys: Integers) -> tuple[int, Integers]:
    """The groups of `count` things, of which the `owners` of equal `keys` belong together."""
    order = keys.ravel().argsort()
    is_same = np.diff(keys.ravel()[order]) == 0
    links = owners[order[:-1][is_same]], owners[order[1:][is_same]]
    if count == 0:
        return 0, np.zeros(0, dtype=int)
    graph = coo_array((np.ones(len(links[0])), links), (count, count))
    return connected_components(graph, directed=False)
