"""The connected parts of a matrix's unknowns, and the motions that nothing stops in each."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.mesh.ties import NO_TIES, Ties
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.assembled.periodic import joined_parts, unrolled
from dolfinx_slgfem.problem.equations.motions import null_directions
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["Parts", "resistance"]

_CANCELLED = 1e-13  # of a row's absolute values: a smaller product is rounding
_APART = 1e-7  # of a motion's size: a smaller difference is rounding
_DIGITS = 2.0**-30  # of the mesh's size
_SINGULAR = 1e-12  # a Gram matrix's smallest eigenvalue, if its diagonal is 1


def resistance(layout: Vectors, own: csr_array, motions: Floats, *, shares: bool = False) -> Floats:
    """(motions, local dofs): their products with the matrix, without rounding. Collective.

    `shares` gives each as a share of its row's absolute values.
    """
    sizes = layout.complete(abs(own) @ np.ones(own.shape[1]))
    products = np.array([layout.complete(own @ motion) for motion in motions])
    products[abs(products) <= _CANCELLED * sizes] = 0
    return products / np.where(sizes > 0, sizes, 1) if shares else products


class Parts:
    """The parts that `matrix` joins, and whether the `fixed` unknowns hold them. Collective.

    Nodes that the matrix does not touch are in no part. Its `ties` join parts too, and stop the
    turns of those that they close into a ring.
    """

    def __init__(self, matrix: FineMatrix, fixed: Mask, ties: Ties = NO_TIES) -> None:
        self._layout = layout = matrix.layout
        own = matrix.own_matrix()
        b = layout.components
        touched = ties.anywhere(layout.complete(abs(own) @ np.ones(own.shape[1])) > 0)
        touched = touched.reshape(-1, b).any(axis=1)
        self.labels = _labels(layout, own, touched).repeat(b)  # a vector: −1 in no part
        self._motions = matrix.soft_motions()
        self._ties = ties
        if ties:
            self._motions = unrolled(layout, ties, self.labels, self._motions)
            self.labels = joined_parts(layout, ties, self.labels)
        self.count = layout.comm.allreduce(int(self.labels.max(initial=-1)), max) + 1
        # (parts, motions, motions): how the rows of each part resist the motions.
        self._grams = self._resisting(own, fixed)
        self.loose = _is_singular(self._grams)  # (parts,)
        if matrix.symmetry == "general":  # whose loads may have to balance, whatever it resists
            self.loose |= _is_singular(self._resisting(own.T, fixed))

    def _resisting(self, own: csr_array, fixed: Mask) -> Floats:
        layout = self._layout
        forces = resistance(layout, own, self._motions, shares=True)
        if self._ties:  # which stop a motion that has different values at tied nodes
            jumps = self._motions - self._ties.copied(self._motions.T).T
            forces = forces + np.where(abs(jumps) > _APART, jumps, 0)
        # A motion is stopped by a force at a free unknown, or by its own value at a fixed one.
        forces = np.where(fixed, self._motions, forces)[:, : layout.num_owned]
        labels = self.labels[: layout.num_owned]
        rows = np.flatnonzero(forces.any(axis=0) & (labels >= 0))
        forces = forces[:, rows] / np.linalg.norm(forces[:, rows], axis=0)
        grams = np.zeros((self.count, len(forces), len(forces)))
        np.add.at(grams, labels[rows], np.einsum("in,jn->nij", forces, forces))
        return layout.comm.allreduce(grams)

    def sizes(self) -> Integers:
        """(parts,): their unknowns."""
        labels = self.labels[: self._layout.num_owned]
        return self._layout.comm.allreduce(np.bincount(labels[labels >= 0], minlength=self.count))

    def free_motions(self, part: int) -> Floats:
        """(n, local dofs): the motions of a `part` that nothing stops."""
        motions = null_directions(self._grams[part]).T @ self._motions * (self.labels == part)
        return self._ties.copied(motions.T).T

    def place(self, part: int) -> Floats:
        """A point of a `part`."""
        layout = self._layout
        x = layout.coordinates[self.labels[:: layout.components] == part]
        step = _DIGITS * np.ptp(layout.box, axis=0).max()
        x = np.rint(x / step) * step + 0.0  # so that rounding neither chooses it nor shows
        first = x[np.lexsort(x.T[::-1])[:1]]
        return np.array(min(layout.comm.allreduce(first.tolist())))


def _is_singular(grams: Floats) -> Mask:
    diagonals = np.einsum("pii->pi", grams)
    scales = np.sqrt(np.where(diagonals > 0, diagonals, 1))
    return np.linalg.eigvalsh(grams / scales[:, None] / scales[..., None])[:, 0] < _SINGULAR


def _labels(layout: Vectors, own: csr_array, touched: Mask) -> Integers:
    """(local nodes,): the number of each one's part, counted from 0, or −1 if not `touched`."""
    comm = layout.comm
    b = layout.components
    graph = own.copy()
    graph.eliminate_zeros()
    if b > 1:
        entries = graph.tocoo()
        graph = coo_array((entries.data, (entries.row // b, entries.col // b)), (len(touched),) * 2)
        graph = abs(graph).tocsr()
    labels = connected_components(graph, directed=False)[1]
    used, labels[touched] = np.unique(labels[touched], return_inverse=True)
    first = comm.exscan(len(used)) or 0
    total = comm.allreduce(len(used))
    labels = np.where(touched, labels + first, -1)

    # A ghost joins its part here to its part on the rank that owns it.
    owners = layout.ghosted(labels.repeat(b).astype(float))[::b].astype(int)
    pairs = np.unique(np.column_stack([labels, owners])[labels != owners], axis=0)
    pairs = np.concatenate(comm.allgather(pairs))
    joints = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (total, total))
    return np.append(connected_components(joints, directed=False)[1], -1)[labels]
