"""Finite volumes as a DOLFINx mesh of unconnected cells, with one unknown in each."""

from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

import basix.ufl
import numpy as np
import scipy.ndimage
import ufl
from dolfinx import common, cpp, fem, mesh
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.partition import bisected
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.search import Search
from dolfinx_slgfem.mesh.volumes.surface import VolumeSurface
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.parallel import lasting, summed

__all__ = ["VolumeMesh", "mesh_of"]


class VolumeMesh(Overlay):
    """The cells of `volumes`, by whole columns on each rank. All methods are collective.

    A rank's ghosts are the columns beside its own, so that any fault may open, and all other
    cells that its own are connected with. A cell's local number is also that of its unknown, and
    its *row* is its place in the arrays of `volumes`.
    """

    def __init__(self, volumes: Volumes, comm: MPI.Intracomm) -> None:
        self.shape = volumes.shape
        self.numbers = volumes.numbers
        self.corners = volumes.corners
        self.sides = volumes.sides
        columns = np.unravel_index(volumes.numbers, volumes.shape, order="F")[:2]
        owners = _owners(columns, volumes.shape[:2], comm.size)
        self.owners = owners[columns]  # by row
        is_own = self.owners == comm.rank
        is_near = scipy.ndimage.binary_dilation(owners == comm.rank)[columns]
        is_near[volumes.pairs[is_own[volumes.pairs].any(axis=1)]] = True
        ghosts = np.flatnonzero(is_near & ~is_own)
        self.rows = np.append(np.flatnonzero(is_own), ghosts)  # by local cell
        self.local = np.full(len(is_own), -1, dtype=np.int32)  # by row: its local cell, or −1
        self.local[self.rows] = np.arange(len(self.rows))
        super().__init__(self._unconnected(comm, ghosts))
        space = fem.functionspace(self.fine, ("DG", 0))
        self.unknowns = _CellVectors(space, self)
        self.surface = VolumeSurface(self)
        self.search = Search(self)

    def _unconnected(self, comm: MPI.Intracomm, ghosts: Integers) -> mesh.Mesh:
        count, dim = self.corners.shape[1:]
        owned = len(self.rows) - len(ghosts)
        numbers = self.owners.argsort(kind="stable").argsort()  # by row: DOLFINx's own
        nodes = (count * numbers[self.rows, None] + np.arange(count)).ravel()
        owners = self.owners[ghosts]
        cell_map = common.IndexMap(comm, owned, numbers[ghosts], owners, 1)
        own_nodes = count * owned
        node_map = common.IndexMap(comm, own_nodes, nodes[own_nodes:], owners.repeat(count), 1)
        cells = np.arange(len(nodes), dtype=np.int32).reshape(-1, count)
        kind = mesh.CellType.quadrilateral if dim == 2 else mesh.CellType.hexahedron
        original = self.numbers[self.rows].astype(np.int64)
        adjacency = cpp.graph.AdjacencyList_int32(cells)
        topology = cpp.mesh.Topology(kind, node_map, cell_map, adjacency, original)
        x = self.corners[self.rows].reshape(-1, dim)
        geometry = mesh.create_geometry(node_map, cells, fem.coordinate_element(kind, 1), x, nodes)
        domain = ufl.Mesh(basix.ufl.element("Lagrange", kind.name, 1, shape=(dim,)))
        core = cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)  # noqa: SLF001
        return mesh.Mesh(core, domain)

    @property
    def own_rows(self) -> Integers:
        """The rows of the cells that this rank owns. Not collective."""
        return self.rows[: self.num_cells]

    def holds(self, volumes: Volumes) -> bool:
        """Whether `volumes` has these cells, and this rank both ends of its connections.

        Not collective.
        """
        pairs = (self.numbers, volumes.numbers), (self.sides, volumes.sides)
        if self.shape != volumes.shape or not all(np.array_equal(*pair) for pair in pairs):
            return False
        own = volumes.pairs[self.owners[volumes.pairs[:, 0]] == self.comm.rank]
        is_same = self.corners is volumes.corners or np.array_equal(self.corners, volumes.corners)
        return is_same and bool((self.local[own] >= 0).all())

    def picks(self, rows: Integers) -> csr_array:
        """(rows, local cells): what reads a vector in these `rows`, each on its owner alone."""
        own = np.flatnonzero(self.owners[rows] == self.comm.rank)
        places = own, self.local[rows[own]]
        return csr_array((np.ones(len(own)), places), (len(rows), len(self.rows)))

    def everywhere(self, own: Floats) -> Floats:
        """By row: the numbers that each rank has for its `own` cells."""
        values = np.zeros(len(self.numbers))
        values[self.own_rows] = own.ravel()
        return summed(self.comm, values)

    def from_grid(self, name: str, data: Any) -> Floats:
        """(cells,): this rank's entries of a user's array, which messages call `name`."""
        if np.ma.is_masked(data):  # which it may be in inactive cells
            data = data.astype(float).filled(np.nan)
        array = real_array(name, data)
        if array.shape != self.shape:
            raise ValueError(f"{name} must have the grid's shape {self.shape}, not {array.shape}")
        return array[np.unravel_index(self.numbers[self.own_rows], self.shape, order="F")]


class _CellVectors(Vectors):
    """The unknowns lie at the cells' centres."""

    def __init__(self, space: fem.FunctionSpace, cells: VolumeMesh) -> None:
        super().__init__(space, cells.comm, cells.ranks_on_host)
        self._box = cells.box

    @cached_property
    def coordinates(self) -> Floats:
        corners = self.fine.geometry.x.reshape(-1, 2**self.dim, 3)
        return corners[..., : self.dim].mean(axis=1)

    @cached_property
    def box(self) -> Floats:
        return self._box

    @cached_property
    def places(self) -> Floats:
        return self.coordinates


_IN_USE: WeakValueDictionary[tuple[int, int], VolumeMesh] = WeakValueDictionary()


def mesh_of(volumes: Volumes, comm: MPI.Intracomm) -> VolumeMesh:
    """One that is in use if there is such, so that problems on the same cells share their space.

    Collective.
    """
    comm = lasting(comm)
    own = {number: found for (ranks, number), found in _IN_USE.items() if ranks == id(comm)}
    # A rank may have collected a mesh that the others still have.
    fitting = comm.allgather({number for number, found in own.items() if found.holds(volumes)})
    shared = set.intersection(*fitting)
    if shared:
        return own[min(shared)]
    number = comm.allreduce(max(own, default=0), max) + 1
    made = _IN_USE[id(comm), number] = VolumeMesh(volumes, comm)
    return made


def _owners(columns: tuple[Integers, ...], shape: tuple[int, ...], ranks: int) -> Integers:
    """(nx, ny): the rank of each of the `columns`, and −1 for the others."""
    owners = np.full(shape, -1, dtype=np.int32)
    owners[columns] = 0
    used = np.argwhere(owners == 0)
    owners[*used.T] = bisected(np.stack([used, used + 1], axis=1), ranks)
    return owners
