"""Solves on groups of coarse cells, for loads that come after the factorization."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import csr_array, diags_array

from dolfinx_slgfem.condensation.cell import CondensedCell, condense
from dolfinx_slgfem.condensation.skeleton import eliminate_skeleton, held_places
from dolfinx_slgfem.condensation.tree import Tree
from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.wells import WellLoad
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import deliver, together
from dolfinx_slgfem.solvers.costs import fine_well_time, kept_cell_numbers, local_well_time

__all__ = [
    "CellFactors",
    "Neighbourhoods",
    "cell_factors",
    "fine_time",
    "is_singular",
    "local_time",
]

_KEPT_BYTES = 2e8  # of condensed cells, for the next neighbourhoods

CellFactors = Callable[[int], CondensedCell]


def cell_factors(operator: Operator, stiffness: Callable[[int], Stiffness]) -> CellFactors:
    """A function from a row to its condensed cell, which remembers the latest. Not collective."""
    layout = operator.layout
    assembler = CellAssembler(layout.coarse, operator.weak_form, layout.cells, operator.medium)
    boundary = len(layout.unknowns.boundary)
    size = 8 * kept_cell_numbers(layout.dofs.shape[1], boundary, layout.components)
    return lru_cache(int(_KEPT_BYTES / size))(partial(_condense, assembler, stiffness))


def _condense(
    assembler: CellAssembler, stiffness: Callable[[int], Stiffness], row: int
) -> CondensedCell:
    cell = int(assembler.cells[row])
    K = stiffness(row)
    fixed = assembler.fixed(cell)
    if fixed.any():
        matrix = csr_array(K[::-1], (len(fixed),) * 2)
        # A point that conducts only in the cell next door is free, and must get no stiffness here.
        void = fixed & (matrix.diagonal() == 0)
        if void.any():
            matrix = matrix + diags_array(1.0 * void)
            K = Stiffness(matrix.indptr, matrix.indices, matrix.data)
    return condense(assembler, cell, K)


def is_singular(operator: Operator, region: Integers) -> bool:
    """Whether these coarse cells hold all of a closed domain, so that no rim holds them."""
    closure = operator.closure
    return closure is not None and bool(np.isin(closure.cells, region).all())


def local_time(layout: Layout, region: Integers) -> float:
    """About the time of a solve on these coarse cells."""
    points = layout.dofs.shape[1]
    boundary = len(layout.unknowns.boundary)
    return local_well_time(len(region), points, boundary, layout.dim, layout.components)


def fine_time(layout: Layout) -> float:
    """The same for a solve on the whole mesh."""
    points = len(layout.coarse.cells) * layout.dofs.shape[1]
    return fine_well_time(points, layout.dim, layout.components)


class Neighbourhoods:
    """The factored problems on `regions` of coarse cells, with zero values on their rims.

    Their functions and loads are arrays (pairs, points), with a pair for each region and each of
    its cells that this rank owns. A load is shared among the cells that meet at a node. The ranks
    that own parts of a region all factor its skeleton. Making one, and `solve`, are collective.
    """

    def __init__(self, operator: Operator, cells: CellFactors, regions: Sequence[Integers]) -> None:
        self._operator = operator
        self._layout = layout = operator.layout
        comm = layout.comm
        owners = layout.cell_owners
        mine = [region[owners[region] == comm.rank] for region in regions]
        self.count = len(regions)
        self.regions = np.repeat(np.arange(len(mine)), list(map(len, mine)))  # of each pair
        self.rows = layout.rows(np.concatenate(mine))  # of each pair
        self.pairs: dict[int, list[int]] = defaultdict(list)  # by row
        for pair, row in enumerate(self.rows.tolist()):
            self.pairs[row].append(pair)
        self._sharers = [np.unique(owners[region]).tolist() for region in regions]
        self._nodes = [layout.coarse.cells[region] for region in regions]
        self._rims = [layout.coarse.rim(region) for region in regions]

        with together(comm), factoring(), layout.threads(small=True):
            self._cells = {row: cells(row) for row in self.pairs}
        wanted = {
            (rank, row)
            for region, row in zip(self.regions, self.rows.tolist(), strict=True)
            for rank in self._sharers[region]
        }
        arrived = deliver(comm, ((rank, self._cells[row].piece) for rank, row in wanted))
        pieces = {min(piece.tree.cells): piece for piece in arrived}
        self._trees: dict[int, Tree] = {}  # by region
        with together(comm), factoring(), layout.threads(small=True):
            for i in np.unique(self.regions).tolist():
                parts = [pieces[cell] for cell in regions[i].tolist()]
                held = held_places(layout.coarse, self._rims[i])
                self._trees[i] = eliminate_skeleton(layout.coarse, parts, held).tree

    def cutoff(self, margin: int = 0) -> Floats:
        """The sum of the hats that vanish on each region's rim, and `margin` cells from it."""
        layout = self._layout
        nodes = layout.coarse.cells[layout.cells[self.rows]]
        inside = np.empty(nodes.shape)
        for i in self._trees:
            outer = self._rims[i]
            for _ in range(margin):
                outer = self._nodes[i][np.isin(self._nodes[i], outer).any(axis=1)]
            pairs = self.regions == i
            inside[pairs] = ~np.isin(nodes[pairs], outer)
        return inside @ layout.unknowns.hats.T

    def loads(self, wells: Sequence[WellLoad]) -> Floats:
        """The loads of one well for each region."""
        layout = self._layout
        loads = np.zeros((len(self.rows), layout.dofs.shape[1]))
        for i in self._trees:
            well = wells[i]
            pairs = np.flatnonzero(self.regions == i)
            mine = layout.cell_owners[well.cells] == layout.comm.rank
            pairs = pairs[self.rows[pairs].searchsorted(layout.rows(well.cells[mine]))]
            np.add.at(loads, (pairs[:, None], well.points[mine]), well.values[mine])
        return loads

    def times(self, values: Floats) -> Floats:
        """The loads that the functions with these `values` answer."""
        products = np.empty_like(values)
        for row, pairs in self.pairs.items():
            products[pairs] = (self._cells[row].matrix @ values[pairs].T).T
        return products

    def products(self, values: Floats, loads: Floats) -> Floats:
        """(regions,): each region's load, applied to its function. Collective."""
        own = np.bincount(self.regions, np.einsum("ij,ij->i", values, loads), self.count)
        return self._layout.comm.allreduce(own.astype(float))

    def solve(self, loads: Floats) -> Floats:
        """Each region's solution for its load."""
        layout = self._layout
        x = np.where(self._operator.medium.fixed[self.rows], 0, loads)
        with layout.threads(small=True):
            for row, pairs in self.pairs.items():
                x[pairs] = self._cells[row].interior.forward(np.ascontiguousarray(x[pairs].T)).T
            self._solve_skeletons(x)
            for row, pairs in self.pairs.items():
                x[pairs] = self._cells[row].interior.backward(np.ascontiguousarray(x[pairs].T)).T
        return x

    def _solve_skeletons(self, x: Floats) -> None:
        """Replace the condensed loads on the cells' boundaries in `x` by the solutions' values."""
        layout = self._layout
        regions = self.regions.tolist()
        cells = layout.cells[self.rows].tolist()
        points = [self._cells[row].points for row in self.rows.tolist()]
        parcels = []
        for pair, region in enumerate(regions):
            parcel = region, cells[pair], x[pair].take(points[pair])[:, None]
            parcels += [(rank, parcel) for rank in self._sharers[region]]
        loads: dict[int, dict[int, Floats]] = defaultdict(dict)  # by region and cell
        for region, cell, load in deliver(layout.comm, parcels):
            loads[region][cell] = load
        values = {region: tree.solve(loads[region]) for region, tree in self._trees.items()}
        x[:, layout.unknowns.boundary] = 0
        for pair, region in enumerate(regions):
            x[pair].put(points[pair], values[region][cells[pair]])
