"""Which rank owns which coarse cell and node, and the fine mesh distributed accordingly."""

import copy
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import common, fem, la, mesh

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.fine import lattice_dofs, lattice_mesh
from dolfinx_slgfem.mesh.unknowns import Unknowns
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import lasting
from dolfinx_slgfem.runtime.threads import blas_threads, ranks_on_host

__all__ = ["Layout"]


class Layout:
    """The fine mesh, distributed by whole coarse cells, and its space V.

    Data on the fine mesh is kept *by cell*: an array whose first axis runs over this rank's
    `cells`, and whose second over the points of `unknowns` or the lattice's cells. A *vector* is
    an array over V's local degrees of freedom, ghosts included and up to date.
    """

    def __init__(self, comm: MPI.Intracomm, coarse: CoarseMesh) -> None:
        self.comm = lasting(comm)
        self.coarse = coarse
        self.lattice = coarse.lattice
        self.ranks_on_host = ranks_on_host(comm)
        self.cell_owners = _partition(coarse.corners, comm.size)
        # Nodes are the first entities, so this gives their owners too.
        self.entity_owners = np.full(len(coarse.valence), comm.size, dtype=np.int32)
        np.minimum.at(self.entity_owners, coarse.entities, self.cell_owners[:, None])
        self.cells = np.flatnonzero(self.cell_owners == comm.rank)

        sizes = np.empty(len(coarse.valence), dtype=np.int64)
        sizes[coarse.entities] = np.bincount(self.lattice.entity, None, len(self.lattice.entities))
        order = np.argsort(self.entity_owners, kind="stable")
        self._first_node = (sizes[order].cumsum() - sizes[order])[order.argsort()]
        self.fine = self._distribute(np.bincount(self.entity_owners, sizes, comm.size))
        self.take_unknowns((), None)

    def take_unknowns(self, shape: tuple[int, ...], scalar: "Layout | None") -> None:
        """Finish a new layout: V gets this `shape`, and `scalar` is that of one component."""
        self._scalar = scalar
        self.unknowns = Unknowns(self.lattice, shape)
        self.space = fem.functionspace(self.fine, ("Lagrange", 1, shape or None))
        self.dofs = self.unknowns.spread(lattice_dofs(self.lattice, self.space).astype(np.intp))

    def shaped(self, shape: tuple[int, ...]) -> "Layout":
        """The same meshes, with a V for vectors of this `shape`. Collective."""
        layout = copy.copy(self)
        for cached in ("global_dofs", "_buffer", "shares"):
            vars(layout).pop(cached, None)
        layout.take_unknowns(shape, self.scalar)
        assert np.array_equal(layout.dofs, layout.unknowns.spread(self.scalar.dofs))
        return layout

    @property
    def scalar(self) -> "Layout":
        """The layout of one component. Its dof i is a vector's dofs i × components + c."""
        return self._scalar or self

    @property
    def components(self) -> int:
        return self.unknowns.components

    def _distribute(self, counts: Floats) -> mesh.Mesh:
        ends = counts.astype(np.int64).cumsum()
        count = int(counts[self.comm.rank])
        nodes = self.fine_nodes(self.cells)
        local = nodes - (ends[self.comm.rank] - count)
        foreign = local < 0  # an entity belongs to the lowest rank that touches it
        ghosts, index = np.unique(nodes[foreign], return_inverse=True)
        local[foreign] = count + index
        owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
        node_map = common.IndexMap(self.comm, count, ghosts, owners, 1)
        nodes = local.astype(np.int32)
        del local
        return lattice_mesh(self.lattice, self.coarse.coordinates(self.cells), nodes, node_map)

    def fine_nodes(self, cells: Integers) -> Integers:
        """(cells, points): the global number of each lattice point of any coarse `cells`."""
        first = self._first_node[self.coarse.entities[cells]]
        return first.take(self.lattice.entity, axis=1) + self.coarse.places(cells)

    @cached_property
    def nodes(self) -> Integers:
        """This rank's coarse nodes."""
        return np.flatnonzero(self.entity_owners[: len(self.coarse.nodes)] == self.comm.rank)

    def rows(self, cells: Any) -> Any:
        """The rows of some of this rank's cells in arrays by cell."""
        return np.searchsorted(self.cells, cells)

    def threads(self, *, small: bool = False) -> AbstractContextManager[Any]:
        """Limit BLAS to this rank's share of the cores."""
        return blas_threads(self.ranks_on_host, small=small)

    @property
    def num_owned(self) -> int:
        """The number of entries, at the start of a vector, that are not ghosts."""
        return int(self.space.dofmap.index_map.size_local) * self.components

    @cached_property
    def global_dofs(self) -> Integers:
        """The vector of the global numbers of the degrees of freedom."""
        index_map = self.space.dofmap.index_map
        nodes = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        return self.unknowns.spread(nodes)

    def function(self, vector: Floats, name: str = "u") -> fem.Function:
        """The `Function` with the values that this rank owns in `vector`."""
        function = fem.Function(self.space, name=name)
        function.x.array[: self.num_owned] = vector[: self.num_owned]
        function.x.scatter_forward()
        return function

    def compiled(self, form: Any) -> fem.Form:
        """`fem.form`, which alone would leave a lock on the mesh's communicator. Collective."""
        return fem.form(form, jit_comm=self.comm)

    def ghosted(self, vector: Floats) -> Floats:
        """`vector` with its ghosts up to date: on one rank itself, and else a copy."""
        return vector if self.comm.size == 1 else self.function(vector).x.array

    def join(self, values: Floats, name: str = "u") -> fem.Function:
        """The `Function` with `values` by cell, which agree where cells meet."""
        function = fem.Function(self.space, name=name)
        self.join_runs([(slice(None), values[None])], [function])
        return function

    def join_runs(self, runs: Iterable[tuple[slice, Floats]], out: Sequence[fem.Function]) -> None:
        """Fill the n functions `out` from runs of rows, each with values (n, rows, points)."""
        vectors = [function.x.array for function in out]
        for rows, values in runs:
            for vector, by_cell in zip(vectors, values, strict=True):
                vector[self.dofs[rows]] = by_cell
        for function in out:
            function.x.scatter_forward()

    def add_up(self, dofs: Integers, values: Any) -> Floats:
        """The vector that sums all ranks' `values` at their local `dofs`."""
        index_map = self.space.dofmap.index_map
        weights = np.broadcast_to(values, dofs.shape).ravel()
        size = (index_map.size_local + index_map.num_ghosts) * self.components
        return self.complete(np.bincount(dofs.ravel(), weights, size).astype(float, copy=False))

    def complete(self, partial: Floats) -> Floats:
        """The vector that sums all ranks' own contributions."""
        if self.comm.size == 1:
            return partial
        self._buffer.array[:] = partial
        self._buffer.scatter_reverse(la.InsertMode.add)
        self._buffer.scatter_forward()
        return self._buffer.array.copy()

    @cached_property
    def _buffer(self) -> la.Vector:
        return la.vector(self.space.dofmap.index_map, self.components)

    def split(self, load: Floats, rows: slice = slice(None), out: Floats | None = None) -> Floats:
        """By cell: a vector of loads, shared evenly among the cells that meet at each node."""
        return np.multiply(load.take(self.dofs[rows]), self.shares[rows], out=out)

    @cached_property
    def shares(self) -> Floats:
        """By cell: one over the number of coarse cells that meet at each point."""
        valence = self.coarse.valence[self.coarse.entities[self.cells]]
        return np.ascontiguousarray(1 / valence[:, self.unknowns.entity])

    def totals(self, vector: Floats) -> Floats:
        """(components,): the sums of a vector's entries."""
        owned = vector[: self.num_owned].reshape(-1, self.components)
        return self.comm.allreduce(owned.sum(axis=0))

    def total(self, vector: Floats | Mask) -> float:
        """The sum of a vector's entries."""
        return float(self.comm.allreduce(vector[: self.num_owned].sum()))


def _partition(corners: Floats, ranks: int) -> Integers:
    """(cells,): each cell's rank, by recursive bisection across the direction of most cells."""
    centres = corners.mean(axis=1)
    widths = np.ptp(corners, axis=1)
    owners = np.zeros(len(corners), dtype=np.int32)

    def bisect(cells: Integers, first: int, count: int) -> None:
        owners[cells] = first
        if count > 1 and len(cells) > 1:
            axis = np.argmax(np.ptp(centres[cells], axis=0) / widths[cells].mean(axis=0))
            cells = cells[np.argsort(centres[cells, axis], kind="stable")]
            half = count // 2
            cut = -(-len(cells) * half // count)
            bisect(cells[:cut], first, half)
            bisect(cells[cut:], first + half, count - half)

    bisect(np.arange(len(corners)), 0, ranks)
    return owners
