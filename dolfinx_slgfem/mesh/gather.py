"""From a distributed DOLFINx mesh to the coarse mesh that every rank knows, and back."""

from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import Mesh, create_mesh

from dolfinx_slgfem.mesh.checks.cells import check_cells, check_conforming, check_size
from dolfinx_slgfem.mesh.coarse import UNTAGGED, CoarseMesh
from dolfinx_slgfem.mesh.curved import curved_points
from dolfinx_slgfem.mesh.lattice import Lattice, Subdivisions
from dolfinx_slgfem.mesh.partitioner import cell_partitioner
from dolfinx_slgfem.mesh.tags import names_of, tags_by_cell
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = ["Origin", "gather_mesh", "scatter_mesh"]

_CELL_TYPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
_SKEW = 1e-4  # how far a corner may lie from that of the cell's box, as a share of its side


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the cells that this rank owns in the user's mesh went."""

    cells: Integers  # (owned cells,): their numbers in the coarse mesh
    vertices: Integers  # (owned cells, vertices): the user's local vertex for each of ours


def gather_mesh(
    mesh: Mesh, data: Any, subdivisions: Subdivisions, curved: bool = False
) -> tuple[CoarseMesh, Origin]:
    """Gather and renumber `mesh`, with the tags of its `MeshData`, if it has one. Collective."""
    lattice = _lattice_of(mesh, subdivisions)
    bent = mesh.geometry.cmaps[0].degree > 1
    if bent and not curved:
        warn(
            "the coarse mesh's curved cells are straightened; ",
            Remedy("curved", True),
            " keeps them",
        )
    if curved and not bent:
        warn(
            Remedy("curved", True),
            " changes nothing, since the coarse mesh is of first order; "
            "a file of second order keeps its curves with ",
            Remedy("curved", True, "read_mesh(..., curved=True)"),
        )
    d = lattice.dim
    topology = mesh.topology
    owned = topology.index_map(d).size_local
    num_vertices = len(lattice.topology[0])
    local = topology.connectivity(d, 0).array.reshape(-1, num_vertices)[:owned]
    parts = unlimited(mesh.comm).allgather(
        (
            topology.index_map(0).local_to_global(local.ravel()).reshape(local.shape),
            mesh.geometry.x[mesh.geometry.dofmaps[0][:owned, :num_vertices], :d].astype(float),
            tags_by_cell(mesh, getattr(data, "cell_tags", None), d, 1),
            tags_by_cell(mesh, getattr(data, "facet_tags", None), d - 1, len(lattice.topology[-2])),
        )
    )
    vertices, corners, cell_tags, facet_tags = map(np.concatenate, zip(*parts, strict=True))
    check_cells(lattice, corners)

    nodes, cells = _number_nodes(vertices, corners)
    turn = _vertex_order(lattice, cells) if isinstance(subdivisions, int) else _axis_order(corners)
    order = np.lexsort(np.sort(cells).T[::-1])
    coarse = CoarseMesh(
        lattice,
        nodes,
        np.take_along_axis(cells, turn, axis=1)[order],
        cell_tags[order, 0],
        np.take_along_axis(facet_tags, _facet_order(lattice, turn), axis=1)[order],
        names_of(data),
    )
    # A tag that only a facet's owner knows must reach the cell on its other side.
    tags = np.full(len(coarse.valence), UNTAGGED, dtype=np.int32)
    np.maximum.at(tags, coarse.facets, coarse.facet_tags)
    coarse.facet_tags[:] = tags[coarse.facets]
    check_conforming(coarse)
    check_size(coarse, mesh.comm)
    if curved and bent:
        coarse = replace(coarse, points=curved_points(mesh, lattice, turn)[order])
    mine = slice(*topology.index_map(d).local_range)
    return coarse, Origin(order.argsort()[mine], turn[mine])


def scatter_mesh(coarse: CoarseMesh, comm: MPI.Intracomm) -> tuple[Mesh, Origin]:
    """The DOLFINx mesh of `coarse`, with straight cells. Collective."""
    lattice = coarse.lattice
    root = slice(0 if comm.rank else None)
    cells = coarse.cells[root].astype(np.int64)
    partitioner = cell_partitioner(comm)
    mesh = create_mesh(comm, cells, lattice.domain(), coarse.nodes[root], partitioner)
    owned = mesh.topology.index_map(lattice.dim).size_local
    numbers = np.array(mesh.topology.original_cell_index[:owned])
    return mesh, Origin(numbers, np.tile(np.arange(cells.shape[1]), (owned, 1)))


def _lattice_of(mesh: Mesh, subdivisions: Subdivisions) -> Lattice:
    name = mesh.topology.cell_name()
    tdim = mesh.topology.dim
    gdim = mesh.geometry.dim
    if name not in _CELL_TYPES:
        raise ValueError(f"the coarse mesh has {name} cells; it needs one of {_CELL_TYPES}")
    if gdim != tdim:
        raise ValueError(
            f"the coarse mesh is a surface in space ({name} cells with {gdim} coordinates); "
            "a plane mesh needs two coordinates a node, as read_mesh gives it"
        )
    return Lattice(basix.CellType[name], subdivisions)


def _number_nodes(vertices: Integers, corners: Floats) -> tuple[Floats, Integers]:
    """The nodes in lexicographic order, and the cells in terms of them."""
    _, first, number = np.unique(vertices.ravel(), return_index=True, return_inverse=True)
    x = corners.reshape(len(number), -1)[first]
    # The two nodes on the lips of a slit coincide, and are told apart by their cells.
    around = np.zeros_like(x)
    np.add.at(around, number, np.repeat(corners.mean(axis=1), vertices.shape[1], axis=0))
    around /= np.bincount(number)[:, None]
    # A power of two keeps the usual coordinates far from where rounding flips.
    offsets = np.hstack([x, around]) - np.tile(x.min(0), 2)
    keys = np.rint(offsets / np.ptp(x, axis=0).max() * 2**30)
    order = np.lexsort(keys.T[::-1])
    return x[order], order.argsort()[number].reshape(vertices.shape)


def _vertex_order(lattice: Lattice, cells: Integers) -> Integers:
    """(cells, vertices): a symmetry of each cell that depends on its nodes' numbers alone."""
    if lattice.is_simplex:
        return np.argsort(cells)
    # The lowest node is the origin; its neighbours, descending, give the axes.
    origin = cells.argmin(axis=1)[:, None]
    bits = 1 << np.arange(lattice.dim)
    axes = bits[np.argsort(-np.take_along_axis(cells, origin ^ bits, axis=1))]
    return origin ^ (axes @ basix.geometry(lattice.cell_type).astype(int).T)


def _axis_order(corners: Floats) -> Integers:
    """(cells, vertices): the symmetry that lays each box's axes along the coordinate axes."""
    low = corners.min(axis=1, keepdims=True)
    high = corners.max(axis=1, keepdims=True)
    place = (corners - low) / (high - low)
    number = (place > 0.5) @ (1 << np.arange(corners.shape[2]))
    skew = np.minimum(place, 1 - place).max(axis=(1, 2)) > _SKEW
    bad = skew | (np.sort(number) != np.arange(corners.shape[1])).any(axis=1)
    if bad.any():
        raise ValueError(
            "subdivisions for each axis need cells that are boxes along the axes, and the coarse "
            f"cell at {point_text(corners[bad.argmax()].mean(axis=0))} is not: give one number"
        )
    return np.argsort(number)


def _facet_order(lattice: Lattice, turn: Integers) -> Integers:
    """(cells, facets): the old local facet for each new one, after the vertices' `turn`."""
    facets = np.array(lattice.topology[-2])
    old = (1 << facets).sum(axis=-1)
    new = (1 << turn[:, facets]).sum(axis=-1)
    return (new[..., None] == old).argmax(axis=-1)
