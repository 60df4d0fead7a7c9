"""The space on the fine mesh, and the ways between its vectors and arrays by coarse cell."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.mesh.fine import lattice_dofs
from dolfinx_slgfem.mesh.partition import Partition
from dolfinx_slgfem.mesh.tags import TagTable
from dolfinx_slgfem.mesh.unknowns import Unknowns
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = ["Layout"]


class Layout(Vectors):
    """The fine mesh, distributed by whole coarse cells, and its space V.

    Data on the fine mesh is kept *by cell*: an array whose first axis runs over this rank's
    `cells`, and whose second over the points of `unknowns` or the lattice's cells.
    """

    def __init__(
        self, partition: Partition, shape: tuple[int, ...] = (), scalar: "Layout | None" = None
    ) -> None:
        """V has this `shape`. For a vector, `scalar` is the layout of one component. Collective."""
        self._partition = partition
        self._scalar = scalar
        self.coarse = partition.coarse
        self.lattice = partition.lattice
        self.cells = partition.cells
        self.cell_owners = partition.cell_owners
        self.entity_owners = partition.entity_owners
        self.unknowns = Unknowns(self.lattice, shape)
        space = fem.functionspace(partition.fine, ("Lagrange", 1, shape or None))
        super().__init__(space, partition.comm, partition.ranks_on_host)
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

    @cached_property
    def coordinates(self) -> Floats:
        scalar = self.scalar
        x = np.empty((len(scalar.global_dofs), self.dim))
        x[scalar.dofs] = self.coarse.coordinates(self.cells)
        return x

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

    def join(self, values: Floats, name: str = "u") -> fem.Function:
        """The `Function` with `values` by cell, which agree where cells meet."""
        function = fem.Function(self.space, name=name)
        self.join_runs([(slice(None), values[None])], [function.x.array])
        return function

    def join_runs(self, runs: Iterable[tuple[slice, Floats]], out: Sequence[Floats]) -> None:
        """Fill the n vectors `out` from runs of rows, each with values (n, rows, points)."""
        for rows, values in runs:
            for vector, by_cell in zip(out, values, strict=True):
                _put(by_cell, self.dofs[rows], vector)
        for vector in out if self.comm.size > 1 else ():
            self._buffer.array[:] = vector
            self._buffer.scatter_forward()
            vector[self.num_owned :] = self._buffer.array[self.num_owned :]

    def split(self, load: Floats, rows: slice = slice(None), out: Floats | None = None) -> Floats:
        """By cell: a vector of loads, shared evenly among the cells that meet at each node."""
        out = np.empty(self.dofs[rows].shape) if out is None else out
        _take(load, self.dofs[rows], self.shares[rows], out)
        return out

    @cached_property
    def shares(self) -> Floats:
        """By cell: one over the number of coarse cells that meet at each point."""
        valence = self.coarse.valence[self.coarse.entities[self.cells]]
        return np.ascontiguousarray(1 / valence[:, self.unknowns.entity])

    @property
    def cell_shape(self) -> tuple[int, int]:
        """The first two axes of data on the fine cells."""
        return len(self.cells), len(self.lattice.cells)

    @property
    def tag_table(self) -> TagTable:
        return self.coarse.tag_table

    @property
    def cell_tags(self) -> Integers:
        """By cell: its tag."""
        return self.coarse.cell_tags[self.cells]

    def midpoints(self, rows: Any = slice(None)) -> Floats:
        """(..., fine cells, dim): the midpoints of the fine cells in these `rows`."""
        return self.coarse.midpoints(self.cells[rows])


@compiled
def _put(by_cell: Floats, dofs: Integers, vector: Floats) -> None:
    """`vector[dofs] = by_cell`, at twice NumPy's speed."""
    for row in range(len(dofs)):
        for p in range(dofs.shape[1]):
            vector[np.uint64(dofs[row, p])] = by_cell[row, p]


@compiled
def _take(vector: Floats, dofs: Integers, shares: Floats, out: Floats) -> None:
    """The like for `out[:] = vector[dofs] * shares`."""
    for row in range(len(dofs)):
        for p in range(dofs.shape[1]):
            out[row, p] = vector[np.uint64(dofs[row, p])] * shares[row, p]
