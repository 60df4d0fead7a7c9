"""Some functions on a part of any fine mesh, as a mesh of its own that every rank has."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import unlimited
from dolfinx_slgfem.space.modes import NodePatch, shown_patch

__all__ = ["gathered_patch", "rows_of"]


def rows_of(wanted: Integers, numbers: Integers, values: Floats) -> Floats:
    """The rows of `values` with the `wanted` ones of the ascending `numbers`, or else zeros."""
    if len(numbers) == 0:
        return np.zeros((*wanted.shape, values.shape[1]))
    places = numbers.searchsorted(wanted).clip(max=len(numbers) - 1)
    rows = values[places]
    rows[numbers[places] != wanted] = 0
    return rows


def gathered_patch(layout: Vectors, numbers: Integers, values: Floats) -> NodePatch:
    """The cells around the dofs with these ascending global `numbers`. Collective.

    Its functions have the `values` (numbers, n) there, and are zero at the other dofs.
    """
    fine = layout.space.mesh
    count = fine.topology.index_map(layout.dim).size_local
    dofs = layout.global_dofs[layout.spread(layout.space.dofmap.list[:count])]
    cells = np.flatnonzero(np.isin(dofs, numbers).any(axis=1))
    nodes = fine.geometry.dofmaps[0][cells]
    names = fine.geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape)
    own = dofs[cells], names, fine.geometry.x[nodes, : fine.geometry.dim]
    dofs, names, x = map(np.concatenate, zip(*unlimited(layout.comm).allgather(own), strict=True))
    if len(dofs) == 0:
        raise ValueError("this node has no unknowns around it")

    _, first, nodes = np.unique(names, return_index=True, return_inverse=True)
    domain = ufl.Mesh(fine.ufl_domain().ufl_coordinate_element())
    points = x.reshape(-1, x.shape[2])[first]
    submesh = mesh.create_mesh(MPI.COMM_SELF, nodes.reshape(names.shape), domain, points)
    V = fem.functionspace(submesh, layout.space.ufl_element())
    solutions = np.zeros((V.dofmap.index_map.size_local * layout.components, values.shape[1]))
    theirs = dofs[submesh.topology.original_cell_index]
    solutions[layout.spread(V.dofmap.list)] = rows_of(theirs, numbers, values)
    return shown_patch(V, solutions)
