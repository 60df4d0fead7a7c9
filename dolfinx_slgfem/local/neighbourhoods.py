"""Solves on groups of coarse cells, for loads that come after the factorization."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csr_array, diags_array

from dolfinx_slgfem.local.condensed import boundary_keys
from dolfinx_slgfem.local.interior import Interior, eliminate_interior
from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.local.skeleton import Piece, merge
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.wells import WellLoad
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import deliver, together

__all__ = ["CellFactors", "Neighbourhoods", "cell_factors"]

_KEPT_BYTES = 2e8  # of condensed cells, for the next neighbourhoods


@dataclass(frozen=True, eq=False)
class _Cell:
    matrix: csr_array
    interior: Interior
    piece: Piece
    points: Integers  # the lattice point of each of the piece's unknowns


CellFactors = Callable[[int], _Cell]


def cell_factors(operator: Operator, stiffness: Callable[[int], Stiffness]) -> CellFactors:
    """A function from a row to its condensed cell, which remembers the latest. Not collective."""
    layout = operator.layout
    assembler = CellAssembler(layout.coarse, operator.weak_form, layout.cells, operator.medium)
    size = 8 * (len(layout.unknowns.boundary) ** 2 + 50 * layout.dofs.shape[1] * layout.components)
    return lru_cache(int(_KEPT_BYTES / size))(partial(_condense, assembler, stiffness))


def _condense(assembler: CellAssembler, stiffness: Callable[[int], Stiffness], row: int) -> _Cell:
    unknowns, cell, K = assembler.form.unknowns, int(assembler.cells[row]), stiffness(row)
    matrix = csr_array(K[::-1], (len(K.indptr) - 1,) * 2)
    if (void := matrix.diagonal() == 0).any():
        regular = matrix + diags_array(1.0 * void)
        K = Stiffness(regular.indptr, regular.indices, regular.data)
    interior, schur = eliminate_interior(unknowns, K)
    keys, rows = boundary_keys(assembler, cell)
    piece = Piece(frozenset([cell]), keys, np.ones(len(keys)), schur.take(rows, 0).take(rows, 1))
    return _Cell(matrix, interior, piece, unknowns.boundary[rows])


class Neighbourhoods:
    """The factored problems on `regions` of coarse cells, with zero values on their rims.

    Their functions and loads are arrays (pairs, points), with a pair for each region and each of
    its cells that this rank owns. A load is shared among the cells that meet at a node. The ranks
    that own parts of a region all factor its skeleton. Making one, and `solve`, are collective.
    """

    def __init__(self, operator: Operator, cells: CellFactors, regions: Sequence[Integers]) -> None:
        self._operator = operator
        self._layout = layout = operator.layout
        comm, owners = layout.comm, layout.cell_owners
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
        pieces = {min(piece.cells): piece for piece in arrived}
        self._trees = {}
        with together(comm), factoring(), layout.threads(small=True):
            for i in np.unique(self.regions).tolist():
                held = np.zeros(len(layout.coarse.valence), dtype=np.int64)
                held[self._rims[i]] = -1
                tree = _dissect(layout.coarse, pieces, regions[i], held)
                self._trees[i] = (
                    tree if tree.children else merge([tree], layout.coarse.valence, held)
                )

    def cutoff(self, margin: int = 0) -> Floats:
        """The sum of the hats that vanish on each region's rim, and `margin` cells from it."""
        layout, coarse = self._layout, self._layout.coarse
        nodes = coarse.cells[layout.cells[self.rows]]
        inside = np.empty(nodes.shape)
        for i in self._trees:
            outer, cells = self._rims[i], nodes[pairs := self.regions == i]
            for _ in range(margin):
                outer = self._nodes[i][np.isin(self._nodes[i], outer).any(axis=1)]
            inside[pairs] = ~np.isin(cells, outer)
        return inside @ layout.unknowns.hats.T

    def loads(self, wells: Sequence[WellLoad]) -> Floats:
        """The loads of one well for each region."""
        layout = self._layout
        loads = np.zeros((len(self.rows), layout.dofs.shape[1]))
        for i in self._trees:
            well, pairs = wells[i], np.flatnonzero(self.regions == i)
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
        layout, x = self._layout, np.where(self._operator.medium.fixed[self.rows], 0, loads)
        cells, parcels = layout.cells[self.rows].tolist(), []
        with layout.threads(small=True):
            for row, pairs in self.pairs.items():
                cell = self._cells[row]
                x[pairs] = cell.interior.forward(np.ascontiguousarray(x[pairs].T)).T
                for pair in pairs:
                    parcel = self.regions[pair], cells[pair], x[pair, cell.points]
                    parcels += [(rank, parcel) for rank in self._sharers[parcel[0]]]
            skeletons: dict[int, dict[int, Floats]] = defaultdict(dict)
            for region, number, load in deliver(layout.comm, parcels):
                skeletons[region][number] = load
            for region, tree in self._trees.items():
                _substitute(tree, skeletons[region])[1](np.zeros(0))
            x[:, layout.unknowns.boundary] = 0
            for row, pairs in self.pairs.items():
                cell = self._cells[row]
                for pair in pairs:
                    x[pair, cell.points] = skeletons[self.regions[pair]][cells[pair]]
                x[pairs] = cell.interior.backward(np.ascontiguousarray(x[pairs].T)).T
        return x


def _dissect(
    coarse: CoarseMesh, pieces: dict[int, Piece], cells: Integers, held: Integers
) -> Piece:
    """Merge the pieces of `cells` by halves, which are cut at a gap across their longest axis."""
    if len(cells) == 1:
        return pieces[int(cells[0])]
    low, high = coarse.boxes[cells].swapaxes(0, 1)
    centres = (low + high) / (high - low).mean(axis=0)
    along = centres[:, np.ptp(centres, axis=0).argmax()]
    order, below = along.argsort(kind="stable"), np.arange(1, len(cells))
    cut = 1 + ((np.diff(along[order]) + 1e-3) * (below * below[::-1]) ** 2).argmax()
    halves = [_dissect(coarse, pieces, cells[half], held) for half in np.split(order, [cut])]
    return merge(halves, coarse.valence, held)


def _substitute(piece: Piece, cells: dict[int, Floats]) -> tuple[Floats, Callable[[Floats], None]]:
    """The forward sweep over the `cells`' loads: what is left on the piece, and the backward sweep.

    That takes the values on the piece, and replaces each cell's load by its values.
    """
    if piece.coupling is None:
        (cell,) = piece.cells
        return cells[cell], partial(cells.__setitem__, cell)
    coupling, (k, n) = piece.coupling, piece.coupling.shape
    loads, sweeps = np.zeros(k + n + 1), []  # the last entry stands for all that are held
    for child, places in zip(piece.children, piece.places, strict=True):
        left, sweep = _substitute(child, cells)
        loads[places] += left
        sweeps.append(sweep)
    inner = blas.dtrmv(piece.factor, loads[:k], lower=1) if k else loads[:0]

    def backward(values: Floats) -> None:
        solved = blas.dtrmv(piece.factor, inner - coupling @ values, lower=1, trans=1) if k else []
        values = np.concatenate([solved, values, [0]])
        for sweep, places in zip(sweeps, piece.places, strict=True):
            sweep(values[places])

    return loads[k:-1] - inner @ coupling, backward
