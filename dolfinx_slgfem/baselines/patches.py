"""Element patches, and which patch makes which cell's basis functions."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dolfinx_slgfem.local.patch import Patch, visiting_order
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Integers

__all__ = ["ElementPatches", "element_patches"]


@dataclass(frozen=True, eq=False)
class ElementPatches:
    """Every cell's patch, the same on every rank.

    A cell's *host* is the cell on whose patch its basis functions are made. Most host themselves.
    """

    coarse: CoarseMesh
    cover: scipy.sparse.csr_array  # (cells, cells): row T marks T's patch; it is symmetric
    hosts: Integers  # (cells,)

    def cells(self, cell: int) -> Integers:
        """The cells of a cell's patch, ascending."""
        return self.cover.indices[slice(*self.cover.indptr[cell : cell + 2])]

    def patch(self, cell: int) -> Patch:
        """A cell's patch, with its snapshots wanted everywhere."""
        cells = self.cells(cell)
        return Patch(cells, cells, self.coarse.rim(cells))

    def guests(self, host: int) -> Integers:
        """Where in its patch the cells lie that `host` makes functions for."""
        return np.flatnonzero(self.hosts[self.cells(host)] == host)

    def reaching(self, cell: int) -> Integers:
        """The hosts whose patches contain `cell`, ascending."""
        cells = self.cells(cell)
        return cells[self.hosts[cells] == cells]

    def share(self, layout: Layout) -> list[int]:
        """This rank's hosts, in an order that keeps few cells in use at any time."""
        hosts = np.intersect1d(self.hosts, layout.cells)
        turn = visiting_order(self.coarse, np.arange(len(self.coarse.nodes))).argsort()
        return hosts[turn[self.coarse.cells[hosts]].min(axis=1).argsort(kind="stable")].tolist()


def element_patches(coarse: CoarseMesh, oversampling: int, *, nested: bool) -> ElementPatches:
    """Grow each cell `oversampling` times, and find the hosts.

    Of cells with equal patches, the lowest hosts all. If `nested`, a cell also goes to the largest
    patch that contains its own, the lowest cell's in a tie.
    """
    count, vertices = coarse.cells.shape
    incidence = scipy.sparse.csr_array(
        (np.ones(count * vertices, bool), coarse.cells.ravel(), vertices * np.arange(count + 1))
    )
    cover = neighbours = incidence @ incidence.T
    for _ in range(oversampling - 1):
        before = cover.nnz
        cover = cover @ neighbours
        if cover.nnz == before:
            break
    cover = cover.tocsr().sorted_indices()

    sizes = np.diff(cover.indptr)
    ones = cover.astype(np.int32)
    common = (ones @ ones).tocoo()  # the number of cells that two patches share
    cell, other = common.coords
    fits = (common.data == sizes[cell]) & (nested | (common.data == sizes[other]))
    cell = cell[fits]
    other = other[fits]
    order = np.lexsort((other, -sizes[other], cell))
    best = np.unique(cell[order], return_index=True)[1]
    return ElementPatches(coarse, cover, other[order][best])
