"""Voids, which are cells with the coefficient zero, and the pieces into which they cut a medium."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.locate import Location
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = [
    "Islands",
    "NothingHeld",
    "Pieces",
    "conducting_part",
    "in_voids",
    "live_facets",
    "touched",
]


class NothingHeld(ValueError):
    """No cell that conducts touches a condition."""


@dataclass(frozen=True)
class Islands:
    """What was removed, since nothing fixes the solution's level on it."""

    count: int = 0
    cells: int = 0  # fine ones


def conducting_part(
    layout: Layout, active: Mask, reaction: Floats | None, boundary: Boundary
) -> tuple[Mask, Islands, bool]:
    """The fine cells that stay, the islands that go, and whether the domain is closed. Collective.

    A piece stays if a condition or a reaction holds its level. Of a closed domain, where nothing
    would, the largest piece stays.
    """
    comm, surface = layout.comm, boundary.surface
    holding = boundary.dirichlet | (boundary.alpha > 0)
    if comm.allreduce(bool(active.all()), min):
        held = np.zeros(len(active), dtype=bool) if reaction is None else reaction.any(axis=1)
        held[surface.rows[holding]] = True
        return active, Islands(), _is_closed(layout, held)
    if not comm.allreduce(bool(active.any()), max):
        raise ValueError("the coefficient is zero everywhere")
    closed = reaction is None and not comm.allreduce(bool(holding.any()), max)
    anchors = layout.add_up(surface.dofs[holding & live_facets(surface, active)], 1.0) > 0
    if reaction is not None:
        anchors |= touched(layout, reaction > 0)
    pieces = Pieces(layout, active)
    if len(labels := pieces.largest() if closed else pieces.at(anchors)) == 0:
        raise NothingHeld("the coefficient is zero along all Dirichlet and Robin parts")
    return *pieces.only(labels), closed


def live_facets(surface: Surface, active: Mask) -> Mask:
    """(facets,): those of `active` fine cells."""
    return active[surface.rows, surface.layout.lattice.facets[surface.facets, 0]]


def in_voids(layout: Layout, active: Mask, at: Location) -> Mask:
    """(points,): which lie in no `active` fine cell, nor on the boundary of one. Collective."""
    lattice, found = layout.lattice, np.zeros(len(at.cells), dtype=bool)
    for i, (cell, points, weights) in enumerate(zip(at.cells, at.points, at.weights, strict=True)):
        cells = np.array([cell])
        support = layout.fine_nodes(cells)[0, points[weights > 1e-9]]
        if (lattice.entity[points] < len(lattice.entities) - 1).any():
            cells = layout.coarse.grow(cells, 1)
        cells = cells[layout.cell_owners[cells] == layout.comm.rank]
        shared = np.isin(layout.fine_nodes(cells), support)[:, lattice.cells].sum(axis=2)
        found[i] = (active[layout.rows(cells)] & (shared == len(support))).any()
    return ~layout.comm.allreduce(found, np.logical_or)


def touched(layout: Layout, cells: Mask) -> Mask:
    """The vector that marks the vertices of the fine `cells`, which are by cell. Collective."""
    marks = np.zeros(len(layout.global_dofs))
    _mark(layout.dofs, layout.lattice.cells, cells, marks)
    return layout.complete(marks) > 0


@compiled
def _mark(dofs: Integers, vertices: Integers, cells: Mask, marks: Floats) -> None:
    for row in range(len(dofs)):
        for cell in np.flatnonzero(cells[row]):
            for point in vertices[cell]:
                marks[dofs[row, point]] = 1


class Pieces:
    """The connected pieces of the fine cells that are `active`. All methods are collective.

    Cells that share a vertex are connected, as degree-1 elements are. A piece's label is the
    global number of one of its nodes.
    """

    def __init__(self, layout: Layout, active: Mask) -> None:
        self._layout, self._active, numbers = layout, active, layout.global_dofs
        self._labels = numbers[_roots(layout.dofs, layout.lattice.cells, active, len(numbers))]
        if layout.comm.size > 1:
            # A node that ranks share joins its pieces on all of them.
            shared = layout.complete(np.ones(len(numbers))) > 1
            links = np.hstack(
                unlimited(layout.comm).allgather([self._labels[shared], numbers[shared]])
            )
            known, ends = np.unique(links, return_inverse=True)
            graph = (np.ones(links.shape[1]), tuple(ends.reshape(links.shape)))
            piece = connected_components(scipy.sparse.coo_array(graph, (len(known),) * 2), False)[1]
            first = known[np.unique(piece, return_index=True)[1]]
            linked = np.isin(self._labels, known)
            self._labels[linked] = first[piece[known.searchsorted(self._labels[linked])]]
        self._of_cells = self._labels[layout.dofs[:, layout.lattice.cells[:, 0]]]

    def at(self, nodes: Mask) -> Integers:
        """The labels of the pieces that hold any of the `nodes`, a vector."""
        return self._gathered(self._labels[nodes])

    def largest(self) -> Integers:
        """The label of the piece with the most cells; in a tie, of the one met first."""
        layout = self._layout
        labels, first, counts = np.unique(
            self._of_cells[self._active], return_index=True, return_counts=True
        )
        rows, cells = np.divmod(np.flatnonzero(self._active)[first], self._active.shape[1])
        own = [labels, layout.cells[rows] * self._active.shape[1] + cells, counts]
        labels, places, counts = np.hstack(layout.comm.allgather(own))
        sizes = np.bincount(inverse := np.unique(labels, return_inverse=True)[1], counts)[inverse]
        return labels[np.lexsort((places, -sizes))[:1]]

    def only(self, labels: Integers) -> tuple[Mask, Islands]:
        """By cell: the fine cells of these pieces; and what the others amount to."""
        kept = self._active & np.isin(self._of_cells, labels)
        others = self._of_cells[self._active & ~kept]
        return kept, Islands(len(self._gathered(others)), self._layout.comm.allreduce(len(others)))

    def _gathered(self, labels: Integers) -> Integers:
        return np.unique(np.concatenate(self._layout.comm.allgather(np.unique(labels))))


@compiled
def _roots(dofs: Integers, vertices: Integers, active: Mask, size: int) -> Integers:
    """For each local dof, the lowest one that this rank's active cells connect it to."""
    parent = np.arange(size)
    for row in range(len(dofs)):
        for cell in np.flatnonzero(active[row]):
            for point in vertices[cell, 1:]:
                a, b = dofs[row, vertices[cell, 0]], dofs[row, point]
                while parent[a] != a or parent[b] != b:
                    parent[a], parent[b] = parent[parent[a]], parent[parent[b]]
                    a, b = parent[a], parent[b]
                parent[max(a, b)] = min(a, b)
    for dof in range(size):
        parent[dof] = parent[parent[dof]]
    return parent


def _is_closed(layout: Layout, held: Mask) -> bool:
    """Whether none of the coarse cells is `held`. Refuses a mesh with a loose piece. Collective."""
    cells = layout.coarse.cells
    edges = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = scipy.sparse.coo_array((np.ones(cells.size), edges), (len(layout.coarse.nodes),) * 2)
    count, piece = connected_components(graph, directed=False)
    anchors = np.concatenate(layout.comm.allgather(cells[layout.cells[held], 0]))
    loose = ~np.isin(piece, piece[anchors])
    if count > 1 and loose.any():
        raise ValueError(
            f"the mesh has {count} separate pieces, and the one at "
            f"{point_text(layout.coarse.nodes[loose.argmax()])} has no Dirichlet or Robin "
            "condition and no reaction to fix the solution's level"
        )
    return bool(loose.any())
