"""The space on the fine mesh, and the ways between its vectors and arrays by coarse cell."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la

from dolfinx_slgfem.mesh.fine import lattice_dofs
from dolfinx_slgfem.mesh.partition import Partition
from dolfinx_slgfem.mesh.unknowns import Unknowns
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.threads import blas_threads

__all__ = ["Layout"]


class Layout:
    """The fine mesh, distributed by whole coarse cells, and its space V.

    Data on the fine mesh is kept *by cell*: an array whose first axis runs over this rank's
    `cells`, and whose second over the points of `unknowns` or the lattice's cells. A *vector* is
    an array over V's local degrees of freedom, ghosts included and up to date.
    """

    def __init__(
        self, partition: Partition, shape: tuple[int, ...] = (), scalar: "Layout | None" = None
    ) -> None:
        """V has this `shape`. For a vector, `scalar` is the layout of one component. Collective."""
        self._partition = partition
        self._scalar = scalar
        self.comm = partition.comm
        self.ranks_on_host = partition.ranks_on_host
        self.coarse = partition.coarse
        self.lattice = partition.lattice
        self.fine = partition.fine
        self.cells = partition.cells
        self.cell_owners = partition.cell_owners
        self.entity_owners = partition.entity_owners
        self.unknowns = Unknowns(self.lattice, shape)
        self.space = fem.functionspace(self.fine, ("Lagrange", 1, shape or None))
        self.dofs = self.unknowns.spread(lattice_dofs(self.lattice, self.space).astype(np.intp))

    def shaped(self, shape: tuple[int, ...]) -> "Layout":
        """The same meshes, with a V for vectors of this `shape`. Collective."""
        layout = Layout(self._partition, shape, self.scalar)
        assert np.array_equal(layout.dofs, layout.unknowns.spread(self.scalar.dofs))
        return layout

    @property
    def scalar(self) -> "Layout":
        """The layout of one component. Its dof i is a vector's dofs i × components + c."""
        return self._scalar or self

    @property
    def components(self) -> int:
        return self.unknowns.components

    @property
    def shape(self) -> tuple[int, ...]:
        return self.unknowns.shape

    @property
    def dim(self) -> int:
        return self.lattice.dim

    def fine_nodes(self, cells: Integers) -> Integers:
        """(cells, points): the global number of each lattice point of any coarse `cells`."""
        return self._partition.fine_nodes(cells)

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
        self.join_runs([(slice(None), values[None])], [function.x.array])
        return function

    def join_runs(self, runs: Iterable[tuple[slice, Floats]], out: Sequence[Floats]) -> None:
        """Fill the n vectors `out` from runs of rows, each with values (n, rows, points)."""
        for rows, values in runs:
            for vector, by_cell in zip(out, values, strict=True):
                vector[self.dofs[rows]] = by_cell
        for vector in out if self.comm.size > 1 else ():
            self._buffer.array[:] = vector
            self._buffer.scatter_forward()
            vector[self.num_owned :] = self._buffer.array[self.num_owned :]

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
