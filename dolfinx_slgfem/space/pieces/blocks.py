"""Blocks of unknowns that do not overlap, and their modes from the samples on them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import on_root, summed, together, unlimited
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.solvers.costs import coarse_factor_entries, fine_solver_numbers
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.pieces.basis import PieceBasis, piece_galerkin
from dolfinx_slgfem.space.pieces.pieces import Pieces
from dolfinx_slgfem.space.sampled.modes import Directions, sorted_directions
from dolfinx_slgfem.space.sampled.samples import WEIGHED, Batch

__all__ = ["BlockSamples", "Blocks", "cut_into_blocks"]

_SAME = 1e-9  # of the mesh's size: nearer coordinates are never told apart
_LONGER = 1.01  # so much longer a side must be than one of an earlier axis, to be cut first
_CACHED = 8_000_000  # numbers: a smaller basis is not bound by the speed of memory
_SINGLE_ROUNDING = 2.5e-8  # the root mean square of single precision's relative errors
_FIRST_CUT = {2: 0.15, 3: 0.11}  # the cut's tolerance over the error asked for, by dimension
_SURPLUS = 1.4  # with k modes from n samples, a new error is about 1.4 n / (n − k) times the cut's
# Their factors for a matrix that is not definite, where Galerkin's solution is not the best one:
_FINER = 0.3
_MORE = 1.25


@dataclass(frozen=True, eq=False)
class Blocks:
    """A piece for each block, whose label is the block's number."""

    pieces: Pieces
    centres: Floats  # (blocks, dim)


def cut_into_blocks(problem: Discretization) -> Blocks:
    """The coarse cells of a subdivided mesh, and else blocks of equal counts. Collective."""
    layout = problem.layout
    if isinstance(layout, Layout):
        lowest = np.full(len(layout.coordinates), len(layout.coarse.cells))
        np.minimum.at(lowest, layout.scalar.dofs, layout.cells[:, None])
        labels = layout.smallest(lowest)
        return Blocks(Pieces(layout, labels), layout.coarse.corners.mean(axis=1))
    comm = layout.comm
    owned = layout.num_owned // layout.components
    x = problem.operator.ties.at_roots(layout.coordinates, layout.components)  # to share a block
    parts = unlimited(comm).gather(x[:owned]) or []
    count = problem.num_blocks
    labels, centres = on_root(comm, lambda: _bisected(np.concatenate(parts), count))
    nodes = layout.global_dofs[:: layout.components] // layout.components
    return Blocks(Pieces(layout, labels[nodes]), centres)


def _bisected(x: Floats, count: int) -> tuple[Integers, Floats]:
    """Each point's block and the blocks' centres, by cuts across the longest side."""
    labels = np.empty(len(x), dtype=np.int32)
    centres: list[Floats] = []
    tie = _SAME * np.ptp(x, axis=0).max()
    waiting = [(np.arange(len(x)), np.ascontiguousarray(x.T), count)]
    while waiting:
        points, columns, count = waiting.pop()
        sides = np.ptp(columns, axis=1)
        if count == 1 or sides.max() <= tie:
            labels[points] = len(centres)
            centres.append(columns.mean(axis=1))
            continue
        along = columns[np.argmax(_LONGER * sides >= sides.max())]
        share = len(points) * (count // 2) // count
        plane = np.partition(along, share)[share]
        is_low = along < plane - tie
        if not is_low.any():
            is_low = along <= plane + tie
        for half, blocks in ((~is_low, count - count // 2), (is_low, count // 2)):
            waiting.append((points[half], columns.compress(half, axis=1), blocks))
    return labels, np.array(centres)


class BlockSamples:
    """Keeps samples by block, and sorts them in each block's own part of the definite `norm`."""

    def __init__(self, problem: Discretization, blocks: Blocks, norm: FineMatrix) -> None:
        layout = problem.layout
        self._layout = layout
        self._operator = problem.operator
        self._pieces = blocks.pieces
        self._is_own = norm is problem.operator.matrix
        self._diagonal = norm.diagonal
        self._cut = blocks.pieces.cut(norm.own_matrix())
        self.num_nodes = len(blocks.centres)
        is_definite = problem.operator.matrix.symmetry == "definite"
        self.first_cut = _FIRST_CUT[layout.dim] * (1 if is_definite else _FINER)
        self.surplus = _SURPLUS * (1 if is_definite else _MORE)
        self._is_free = ~problem.operator.fixed[blocks.pieces.order]
        motions = problem.operator.ties.copied(problem.operator.matrix.soft_motions().T)
        motions = motions[blocks.pieces.order]
        # (local dofs, n) each, in the pieces' order: the free nodes' motions, and the samples.
        self._kept = [motions * self._is_free[:, None]]
        self._motions = motions.shape[1]

    @property
    def count(self) -> int:
        return sum(batch.shape[1] for batch in self._kept[1:])

    def keep(self, batch: Batch) -> None:
        self._kept.append(self._pieces.in_order(batch.solutions))

    def bytes(self, samples: int, num_modes: int | None) -> float:
        layout = self._layout
        modes = min(samples, num_modes or samples)
        unknowns = layout.space.dofmap.index_map.size_global * layout.components
        shared = unknowns * (samples + modes + fine_solver_numbers(layout.dim))
        shared += coarse_factor_entries(self.num_nodes + 1, modes, layout.dim)
        own = 5 * self.num_nodes * samples**2
        return float(8 * layout.ranks_on_host * (shared / layout.comm.size + own))

    def weighted_squares(self) -> float:
        last = self._kept[-1][:, -WEIGHED:]
        weights = self._diagonal * (np.arange(len(last)) < self._layout.num_owned)
        return float(np.einsum("i,ij,ij->", weights[self._pieces.order], last, last))

    def directions(self, nodes: Integers, tolerance: float, count: int | None = None) -> Directions:
        size = self._motions + (count or self.count)
        unit = max(size - self._motions, 1) / self.num_nodes
        weights = self._first_weights(nodes, size)
        grams = partial(self._grams, nodes)
        return sorted_directions(self._layout.comm, grams, weights, self._motions, unit, tolerance)

    def cut_error(self, spectra: dict[int, Floats], cut: Cut) -> float:
        left_out = [values[cut.count(values) :].sum() for values in spectra.values()]
        return float(np.sqrt(np.mean(left_out)))

    def space(self, cut: Cut, count: int | None = None) -> tuple[Galerkin, dict[int, Floats]]:
        found = self.directions(np.arange(self.num_nodes), cut.tolerance or 0, count)
        counts = np.array([cut.count(values) for values in found.spectra])
        numbers = self._pieces.numbers
        size = found.weights.shape[1]
        blocks = self._pieces.room(counts[numbers], self._precision(cut, counts))
        with self._layout.threads(small=True):
            for row, node in enumerate(numbers.tolist()):
                blocks[row][:] = self._on(row, size) @ found.weights[node, :, : counts[node]]
        basis = PieceBasis(self._layout, counts, list(numbers[:, None]), self._pieces, blocks)
        known = self._cut if self._is_own else None
        return piece_galerkin(self._operator, basis, known), dict(enumerate(found.spectra))

    def _precision(self, cut: Cut, counts: Integers) -> type:
        """Single for a large basis, if the energy of its rounding is below that of the `cut`.

        The matrix is projected with the rounded modes, and the build measures their error.
        """
        layout = self._layout
        numbers = counts.mean() * layout.comm.allreduce(layout.num_owned)
        squares = layout.comm.allreduce(self.weighted_squares()) / WEIGHED
        is_fine = _SINGLE_ROUNDING * np.sqrt(squares) < (cut.tolerance or 0)
        return np.float32 if is_fine and numbers > _CACHED else np.float64

    def _on(self, row: int, size: int) -> Floats:
        """(its dofs, size): the first motions and samples on the piece `row`."""
        rows = self._pieces.slices[row]
        return np.hstack([batch[rows] for batch in self._kept])[:, :size]

    def _rows(self, nodes: Integers) -> list[tuple[int, int]]:
        """This rank's rows that are among the blocks `nodes`, each with its place in those."""
        index = np.full(self.num_nodes, -1)
        index[nodes] = np.arange(len(nodes))
        places = index[self._pieces.numbers]
        return [(row, place) for row, place in enumerate(places.tolist()) if place >= 0]

    def _first_weights(self, nodes: Integers, size: int) -> Floats:
        """(nodes, size, size): the samples less their values at a node, against cancellation."""
        b = self._layout.components
        sums = np.zeros((len(nodes), b, size))
        for row, place in self._rows(nodes):
            rows = self._pieces.slices[row]
            diagonal = self._diagonal[self._pieces.dofs[row]] * self._is_free[rows]
            first = rows.start + diagonal.argmax() // b * b  # where the medium is stiffest
            values = np.hstack([batch[first : first + b] for batch in self._kept])
            sums[place] = values[:, :size]
        sums = summed(self._layout.comm, sums)
        weights = np.tile(np.eye(size), (len(nodes), 1, 1))
        weights[:, :b, b:] = -sums[..., b:] / sums[:, range(b), range(b), None].clip(1)
        return weights

    def _grams(self, nodes: Integers, chosen: Integers, weights: Floats) -> Floats:
        """The energy products of the weighted samples on each of the blocks `nodes[chosen]`."""
        layout = self._layout
        grams = np.zeros_like(weights)
        with together(layout.comm), layout.threads(small=True):
            for row, place in progress(self._rows(nodes[chosen]), "modes", layout.comm):
                functions = self._on(row, weights.shape[1]) @ weights[place]
                grams[place] = self._cut.within[row].energy(functions, functions)
        return summed(layout.comm, grams)
