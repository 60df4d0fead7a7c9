"""Voids, which are cells with the coefficient zero, and the pieces into which they cut a medium."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = ["Islands", "Pieces", "in_voids", "live_facets", "touched"]

_ZERO_HAT = 1e-9  # where a vertex's hat is lower, a point lies on the opposite facet


@dataclass(frozen=True)
class Islands:
    """What was removed, since nothing fixes the solution's level on it."""

    count: int = 0
    cells: int = 0  # fine ones


def live_facets(surface: Surface, active: Mask) -> Mask:
    """(facets,): those of `active` fine cells."""
    return active[surface.rows, surface.cells]


def in_voids(layout: Layout, active: Mask, at: Location) -> Mask:
    """(points,): which lie in no `active` fine cell, nor on the boundary of one. Collective."""
    layout = layout.scalar
    lattice = layout.lattice
    found = np.zeros(len(at.cells), dtype=bool)
    for i, (cell, points, weights) in enumerate(zip(at.cells, at.points, at.weights, strict=True)):
        cells = np.array([cell])
        support = layout.fine_nodes(cells)[0, points[weights > _ZERO_HAT]]
        if (lattice.entity[points] < len(lattice.entities) - 1).any():
            cells = layout.coarse.grow(cells, 1)
        cells = cells[layout.cell_owners[cells] == layout.comm.rank]
        shared = np.isin(layout.fine_nodes(cells), support)[:, lattice.cells].sum(axis=2)
        found[i] = (active[layout.rows(cells)] & (shared == len(support))).any()
    return ~layout.comm.allreduce(found, np.logical_or)


def touched(layout: Layout, cells: Mask) -> Mask:
    """The vector that marks the vertices of the fine `cells`, which are by cell. Collective."""
    marks = np.zeros(len(layout.global_dofs))
    _mark(layout.dofs, layout.unknowns.cells, cells, marks)
    return layout.complete(marks) > 0


@compiled
def _mark(dofs: Integers, vertices: Integers, cells: Mask, marks: Floats) -> None:
    for row in range(len(dofs)):
        for cell in np.flatnonzero(cells[row]):
            for point in vertices[cell]:
                marks[dofs[row, point]] = 1


class Pieces:
    """The connected pieces of the fine cells that are `active`. All methods are collective.

    Cells that share a vertex are connected, as degree-1 elements are, or `by_facets` only those
    that share a facet. Pieces are known by their labels.
    """

    def __init__(self, layout: Layout, active: Mask, *, by_facets: bool = False) -> None:
        self._layout = layout
        self._active = active
        if layout.comm.allreduce(bool(active.all()), min):  # then whole coarse cells will do
            links = layout.coarse.facets if by_facets else layout.coarse.cells
            whole = np.ones((len(links), 1), dtype=bool)
            every = np.arange(links.shape[1])[None]
            labels = _roots(links.astype(np.intp), every.astype(np.int32), whole, links.max() + 1)
            self._active = whole[layout.cells]
            self._of_cells = labels[links[layout.cells, :1]]
            return
        find_links = _facet_links if by_facets else _node_links
        links, of_cell, numbers, shared = find_links(layout)
        labels = numbers[_roots(links, of_cell, active, len(numbers))]
        if layout.comm.size > 1:
            # A link that ranks share joins its pieces on all of them.
            pairs = np.hstack(unlimited(layout.comm).allgather([labels[shared], numbers[shared]]))
            known, ends = np.unique(pairs, return_inverse=True)
            graph = (np.ones(pairs.shape[1]), tuple(ends.reshape(pairs.shape)))
            piece = connected_components(scipy.sparse.coo_array(graph, (len(known),) * 2), False)[1]
            first = known[np.unique(piece, return_index=True)[1]]
            linked = np.isin(labels, known)
            labels[linked] = first[piece[known.searchsorted(labels[linked])]]
        self._of_cells = labels[links[:, of_cell[:, 0]]]

    @property
    def count(self) -> int:
        return len(self._gathered(self._of_cells[self._active]))

    def of_facets(self, surface: Surface) -> Integers:
        """(facets,): the label of each facet's cell, which means nothing for a void."""
        return self._of_cells[surface.rows, surface.cells % self._of_cells.shape[1]]

    def touching(self, surface: Surface, facets: Mask) -> Integers:
        """The labels of the pieces that have any of these `facets`, which are no voids'."""
        return self._gathered(self.of_facets(surface)[facets])

    def holding(self, cells: Mask) -> Integers:
        """The labels of the pieces that have any of these active fine `cells`."""
        return self._gathered(np.broadcast_to(self._of_cells, cells.shape)[cells])

    def place(self, cells: Mask) -> Floats:
        """A vertex of the first of these fine `cells`."""
        layout = self._layout
        own = [(layout.cells[row], cell) for row, cell in np.argwhere(cells)[:1]]
        coarse, fine = min(layout.comm.allreduce(own))
        return layout.coarse.coordinates(coarse)[layout.lattice.cells[fine, 0]]

    def largest(self, among: Integers | None = None) -> Integers:
        """The label of the piece with the most cells, `among` these; in a tie, the first."""
        layout = self._layout
        labels, first, counts = np.unique(
            self._of_cells[self._active], return_index=True, return_counts=True
        )
        rows, cells = np.divmod(np.flatnonzero(self._active)[first], self._active.shape[1])
        own = [labels, layout.cells[rows] * self._active.shape[1] + cells, counts]
        labels, places, counts = np.hstack(layout.comm.allgather(own))
        inverse = np.unique(labels, return_inverse=True)[1]
        sizes = np.bincount(inverse, counts)[inverse]
        if among is not None:
            sizes *= np.isin(labels, among)
        return labels[np.lexsort((places, -sizes))[:1]]

    def only(self, labels: Integers) -> tuple[Mask, Islands]:
        """By cell: the fine cells of these pieces; and what the others amount to."""
        layout = self._layout
        kept = self._active & np.isin(self._of_cells, labels)
        others = self._of_cells[self._active & ~kept]
        size = len(layout.lattice.cells)
        cells = layout.comm.allreduce(len(others)) * size // kept.shape[1]
        kept = np.broadcast_to(kept, (len(kept), size)).copy()
        return kept, Islands(len(self._gathered(others)), cells)

    def _gathered(self, labels: Integers) -> Integers:
        return np.unique(np.concatenate(self._layout.comm.allgather(np.unique(labels))))


def _node_links(layout: Layout) -> tuple[Integers, Integers, Integers, Any]:
    """The nodes, as links that join fine cells.

    Returns their local numbers by coarse cell, the columns of those for each fine cell, their
    global numbers, and which of them other ranks share.
    """
    shared = layout.complete(np.ones(len(layout.global_dofs))) > 1
    return layout.dofs, layout.lattice.cells, layout.global_dofs, shared


def _facet_links(layout: Layout) -> tuple[Integers, Integers, Integers, Any]:
    """The facets, as links that join fine cells, in the form of `_node_links`."""
    topology = layout.fine.topology
    d = layout.lattice.dim
    topology.create_connectivity(d, d - 1)
    shape = (len(layout.lattice.cells), len(layout.lattice.topology[-2]))
    facets = topology.connectivity(d, d - 1).array.reshape(-1, shape[0] * shape[1])
    index_map = topology.index_map(d - 1)
    own = np.arange(facets.shape[1], dtype=np.int32)
    numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
    return facets.astype(np.intp), own.reshape(shape), numbers, topology.interprocess_facets()


@compiled
def _roots(dofs: Integers, vertices: Integers, active: Mask, size: int) -> Integers:
    """For each local dof, the lowest one that this rank's active cells connect it to.

    It is union-find with path halving (Tarjan and van Leeuwen, J. ACM 31, 1984).
    """
    parent = np.arange(size)
    for row in range(len(dofs)):
        for cell in np.flatnonzero(active[row]):
            for point in vertices[cell, 1:]:
                a = dofs[row, vertices[cell, 0]]
                b = dofs[row, point]
                while parent[a] != a or parent[b] != b:
                    parent[a] = parent[parent[a]]
                    parent[b] = parent[parent[b]]
                    a = parent[a]
                    b = parent[b]
                parent[max(a, b)] = min(a, b)
    for dof in range(size):
        parent[dof] = parent[parent[dof]]
    return parent
