"""How the unknowns of a fine problem are spread over the ranks."""

from contextlib import AbstractContextManager
from functools import cached_property
from math import prod
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import deliver, summed
from dolfinx_slgfem.runtime.threads import blas_threads

__all__ = ["Vectors", "products"]

_INWARD = 0.1  # of the way from a node to the middle of its cells


class Vectors:
    """All that is said of the vectors of `space` without a word of its mesh. All is collective.

    A *vector* is an array over a rank's local unknowns: first those that it owns, and then its
    ghosts, which are up to date. The components of a node follow each other.
    """

    def __init__(self, space: fem.FunctionSpace, comm: MPI.Intracomm, ranks_on_host: int) -> None:
        self.space = space
        self.fine = space.mesh
        self.comm = comm
        self.ranks_on_host = ranks_on_host
        self.dim: int = space.mesh.topology.dim
        self.shape: tuple[int, ...] = tuple(map(int, space.value_shape))  # of a function's value
        self.components = prod(self.shape)

    @cached_property
    def coordinates(self) -> Floats:
        """(local nodes, dim): where the unknowns lie. Not collective."""
        return np.ascontiguousarray(self.space.tabulate_dof_coordinates()[:, : self.dim])

    @cached_property
    def box(self) -> Floats:
        """(2, dim): the lowest and the highest of all ranks' `coordinates`."""
        x = self.coordinates
        ends = np.array([-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
        return self.comm.allreduce(ends, np.maximum) * [[-1], [1]]

    @cached_property
    def places(self) -> Floats:
        """The `coordinates`, each moved a little into its cells. So the lips of a slit differ."""
        nodes = self.space.dofmap.list[: self.fine.topology.index_map(self.dim).size_local]
        dofs = self.components * nodes
        counts = self.add_up(dofs, 1.0)[:: self.components]
        places = self.coordinates.copy()
        for along in places.T:
            middles = along[nodes].mean(axis=1, keepdims=True)
            along += _INWARD * (self.add_up(dofs, middles)[:: self.components] / counts - along)
        return places

    def is_like(self, space: Any) -> bool:
        """Whether `space` has the same mesh and element, and so the same unknowns."""
        same_mesh = getattr(space, "mesh", None) is self.fine
        return bool(same_mesh and space.ufl_element() == self.space.ufl_element())

    def smallest(self, by_node: Integers) -> Integers:
        """(local nodes,): the least of the numbers that the ranks have for each."""
        if self.comm.size == 1:
            return by_node
        index_map = self.space.dofmap.index_map
        n = index_map.size_local
        chosen = [(rank, index_map.owners == rank) for rank in np.unique(index_map.owners).tolist()]
        parcels = [(rank, (index_map.ghosts[c], by_node[n:][c])) for rank, c in chosen]
        least = by_node.copy()
        for nodes, numbers in deliver(self.comm, parcels):
            np.minimum.at(least, nodes - index_map.local_range[0], numbers)
        return self.ghosted_rows(least[:, None].astype(float))[:, 0].astype(by_node.dtype)

    def ghosted_rows(self, by_node: Floats) -> Floats:
        """`by_node` (local nodes, n), with the ghosts' rows up to date."""
        if self.comm.size == 1:
            return by_node
        shared = la.vector(self.space.dofmap.index_map, by_node.shape[1])
        shared.array[:] = by_node.ravel()
        shared.scatter_forward()
        return shared.array.reshape(by_node.shape).copy()

    def spread(self, nodes: Integers) -> Integers:
        """(..., n × components): the unknowns at the `nodes` (..., n)."""
        b = self.components
        every: Any = nodes[..., None] * b + np.arange(b, dtype=nodes.dtype)
        return every.reshape(*nodes.shape[:-1], nodes.shape[-1] * b)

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
        return self.spread(nodes)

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

    def totals(self, vector: Floats) -> Floats:
        """(components,): the sums of a vector's entries."""
        owned = vector[: self.num_owned].reshape(-1, self.components)
        return self.comm.allreduce(owned.sum(axis=0))

    def total(self, vector: Floats | Mask) -> float:
        """The sum of a vector's entries."""
        return float(self.comm.allreduce(vector[: self.num_owned].sum()))


def products(layout: Vectors, rows: Any, vectors: Floats) -> Floats:
    """The inner products of `rows` (m, local dofs), dense or sparse, with `vectors`. Collective.

    That is one vector, for a result (m,), or the columns of (local dofs, n), for (m, n).
    """
    if layout.comm.size == 1:
        return rows @ vectors
    owned = vectors.copy()
    owned[layout.num_owned :] = 0
    return summed(layout.comm, rows @ owned)
