"""Nodes that are one unknown, as those on two periodic sides are.

Vectors keep an entry for each node. A function has the same value at tied nodes, and a load may be
split among them in any way, since only its sum counts.
"""

from typing import Self

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array, diags_array

from dolfinx_slgfem.mesh.links import graph_components
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import deliver, summed

__all__ = ["NO_TIES", "Ties"]


class Ties:
    """Groups of tied dofs. One of each is its *root*, and the others are that one's *images*.

    Methods take arrays with a row for each local dof, or only for each owned one. Without any
    ties they return their argument, so no caller need ask. All are collective.

    Args:
        comm: The ranks.
        numbers: (tied dofs,): the global numbers of all ranks' tied dofs, ascending.
        roots: (tied dofs,): the global number of each one's root.
        local: The vector of the global numbers.
        owned: How many of the local dofs this rank owns.
    """

    def __init__(
        self, comm: MPI.Intracomm, numbers: Integers, roots: Integers, local: Integers, owned: int
    ) -> None:
        self._comm = comm
        self._numbers = numbers
        self._roots = roots
        self._owned = owned
        _, groups, self._sizes = np.unique(roots, return_inverse=True, return_counts=True)
        self.dofs = np.flatnonzero(np.isin(local, numbers))  # the local ones that are tied
        places = numbers.searchsorted(local[self.dofs])
        self._groups = groups[places]
        self._is_root = roots[places] == numbers[places]
        self.images = self.dofs[~self._is_root]

    @classmethod
    def between(cls, layout: Vectors, pairs: Integers, heights: Floats) -> Self:
        """Those of all `pairs` (n, 2) of global nodes. A root is the lowest in `heights` (n, 2)."""
        nodes, first, ends = np.unique(pairs, return_index=True, return_inverse=True)
        ends = ends.reshape(pairs.shape)
        groups = graph_components(ends[:, 0], ends[:, 1], len(nodes))
        order = heights.ravel()[first].argsort(kind="stable")
        lowest = order[np.unique(groups[order], return_index=True)[1]]
        numbers = layout.spread(nodes)
        roots = layout.spread(nodes[lowest[groups]])
        return cls(layout.comm, numbers, roots, layout.global_dofs, layout.num_owned)

    def __len__(self) -> int:
        """The number of images on all ranks."""
        return len(self._numbers) - len(self._sizes)

    def is_like(self, other: "Ties") -> bool:
        """Whether `other`, on the same mesh, ties the same dofs together."""
        return np.array_equal(self._roots, other._roots)  # noqa: SLF001

    def copied(self, values: Floats) -> Floats:
        """`values`, with those of the roots at their images."""
        if not self:
            return values
        return self._with(values, self._sums(values, self._is_root))

    def averaged(self, values: Floats) -> Floats:
        """`values`, with each group's mean at all its dofs. A load stays the same load."""
        if not self:
            return values
        return self._with(values, (self._sums(values).T / self._sizes).T)

    def at_roots(self, x: Floats, components: int) -> Floats:
        """`x` (local nodes, n), with the rows of the roots at their images."""
        return self.copied(x.repeat(components, axis=0))[::components] if self else x

    def anywhere(self, marks: Mask) -> Mask:
        """`marks`, and all dofs that are tied to one of them."""
        return self.averaged(marks.astype(float)) > 0 if self else marks

    def fold(self, loads: Floats) -> None:
        """Move the `loads` of the images to their roots, in place."""
        if self:
            sums = self._sums(loads)
            there = self.dofs < len(loads)
            loads[self.dofs[there]] = (sums[self._groups[there]].T * self._is_root[there]).T

    def folded_rows(self, rows: csr_array, starts: Integers) -> csr_array:
        """This rank's `rows` of a matrix, with the images' rows and columns added to the roots'.

        An image keeps a row of the identity. `starts` says where each rank's rows begin.
        """
        if not self:
            return rows
        first = int(starts[self._comm.rank])
        targets = np.arange(starts[-1], dtype=rows.indices.dtype)
        targets[self._numbers] = self._roots
        rows = csr_array((rows.data, targets[rows.indices], rows.indptr), rows.shape)
        images = self.images[self.images < self._owned]
        moved = rows[images].tocoo()
        roots = targets[first + images][moved.row]
        owners = starts.searchsorted(roots, side="right") - 1
        parcels = [(self._comm.rank, (np.ones(len(images)), first + images, first + images))]
        for rank in np.unique(owners).tolist():
            own = owners == rank
            parcels.append((rank, (moved.data[own], roots[own], moved.col[own])))
        values, i, j = map(np.concatenate, zip(*deliver(self._comm, parcels), strict=True))
        places = (i - first).astype(targets.dtype), j.astype(targets.dtype)
        stays = np.ones(rows.shape[0])
        stays[images] = 0
        folded = csr_array(diags_array(stays) @ rows + csr_array((values, places), rows.shape))
        folded.sum_duplicates()
        return folded

    def _sums(self, values: Floats, counted: Mask | bool = True) -> Floats:
        """(groups, ...): over the dofs that are `counted`, which is like `dofs`."""
        own = (self.dofs < self._owned) & counted
        sums = np.zeros((len(self._sizes), *values.shape[1:]))
        np.add.at(sums, self._groups[own], values[self.dofs[own]])
        return summed(self._comm, sums)

    def _with(self, values: Floats, by_group: Floats) -> Floats:
        there = self.dofs < len(values)
        result = values.copy()
        result[self.dofs[there]] = by_group[self._groups[there]]
        return result


_NONE = np.zeros(0, dtype=int)
NO_TIES = Ties(MPI.COMM_SELF, _NONE, _NONE, _NONE, 0)
