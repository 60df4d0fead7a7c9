"""DOLFINx meshes made of whole lattices: cell `c × n + k` is fine cell k of coarse cell c.

`dolfinx.mesh.create_mesh` would partition and reorder the cells. We know the owner of every
node from the coarse mesh, so we give DOLFINx the finished topology and geometry.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import common, cpp, fem, mesh

from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["lattice_dofs", "lattice_mesh", "serial_mesh"]


def lattice_mesh(
    lattice: Lattice, points: Floats, nodes: Integers, node_map: common.IndexMap
) -> mesh.Mesh:
    """The lattices with the coordinates `points`, by cell. Collective on `node_map`'s ranks.

    `nodes`, of shape (cells, points), are the lattice points' local indices in `node_map`.
    """
    comm = node_map.comm
    count = node_map.size_local + node_map.num_ghosts
    x = np.zeros((count, lattice.dim))
    x[nodes] = points
    del points  # a large image has no room for it beside the copies that DOLFINx makes
    cells = nodes.astype(np.int32, copy=False).take(lattice.cells, axis=1)
    cells = cells.reshape(-1, lattice.cells.shape[1])
    cell_map = common.IndexMap(comm, len(cells))
    cell_type = mesh.CellType[lattice.cell_type.name]
    topology = cpp.mesh.Topology(
        cell_type,
        node_map,
        cell_map,
        cpp.graph.AdjacencyList_int32(cells),
        np.arange(*cell_map.local_range, dtype=np.int64),
    )
    numbers = np.concatenate([np.arange(*node_map.local_range), node_map.ghosts])
    geometry = mesh.create_geometry(
        node_map, cells, fem.coordinate_element(cell_type, 1), x, numbers
    )
    return mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), lattice.domain())


def serial_mesh(lattice: Lattice, points: Floats, nodes: Integers) -> mesh.Mesh:
    """The lattices with these `points` on `COMM_SELF`; equal `nodes` are one node."""
    distinct, local = np.unique(nodes, return_inverse=True)
    node_map = common.IndexMap(MPI.COMM_SELF, len(distinct))
    return lattice_mesh(lattice, points, local.reshape(nodes.shape), node_map)


def lattice_dofs(lattice: Lattice, space: fem.FunctionSpace) -> Integers:
    """(cells, points): the local degree of freedom of each lattice point in a degree-1 space."""
    dofs = space.dofmap.list.reshape(-1, lattice.cells.size)
    return dofs.take(np.unique(lattice.cells, return_index=True)[1], axis=1)
