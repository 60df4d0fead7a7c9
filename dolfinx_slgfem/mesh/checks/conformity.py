"""Whether the coarse cells fill their domain once, and meet facet to facet."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from dolfinx_slgfem.mesh.checks.contacts import NEAR, Contacts, find_contacts, outward_normals
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["HOW_TO_UNFOLD", "check_geometry", "how_to_fuse"]

HOW_TO_UNFOLD = (
    "Move the nodes there, or mesh again: in Gmsh, see that no curves cross there, and try a "
    "smaller `Mesh.MeshSizeMax`, without `Transfinite` and `Recombine`"
)
_TWINS = 1e-3  # how far apart the middles of a slit's like facets may lie, in their size


def check_geometry(coarse: CoarseMesh) -> None:
    """Refuse folds, overlaps, hanging nodes and pieces that touch. A slit is none of these."""
    normals = outward_normals(coarse)
    _refuse_folds(coarse, normals)
    overlaps, touching = find_contacts(coarse, normals)
    if len(overlaps.cells):
        where = point_text(overlaps.points[0])
        raise ValueError(
            f"the coarse mesh is not conforming: cells overlap at {where}, as when parts are "
            f"meshed one by one. {how_to_fuse(coarse.lattice.dim)}"
        )
    _refuse_hanging_nodes(coarse, touching)
    _refuse_loose_pieces(coarse, touching)
    _warn_of_unlike_lips(coarse, touching)


def how_to_fuse(dim: int) -> str:
    """The advice for parts that were meshed without regard to each other."""
    kind = "Surface" if dim == 2 else "Volume"
    return (
        'In Gmsh, with `SetFactory("OpenCASCADE");`, put '
        f"`BooleanFragments{{ {kind}{{:}}; Delete; }}{{}}` before the physical groups, "
        "check their numbers, and mesh again"
    )


def _refuse_folds(coarse: CoarseMesh, normals: Floats) -> None:
    """The two cells of a facet must lie on its two sides."""
    order = np.argsort(coarse.facets, axis=None)
    twins = np.flatnonzero(np.diff(coarse.facets.ravel()[order]) == 0)
    first, second = (normals.reshape(len(order), -1)[order[k]] for k in (twins, twins + 1))
    folded = np.einsum("fi,fi->f", first, second) > 0
    if folded.any():
        cell, side = np.divmod(order[twins[folded.argmax()]], normals.shape[1])
        raise ValueError(
            "the coarse mesh is folded: two cells overlap on one side of their common facet at "
            f"{point_text(_vertices(coarse, cell, side).mean(axis=0))}. {HOW_TO_UNFOLD}"
        )


def _nodes(coarse: CoarseMesh, cells: Integers, sides: Integers) -> Integers:
    """(..., facet vertices): the nodes of some facets."""
    return coarse.cells[cells[..., None], np.array(coarse.lattice.topology[-2])[sides]]


def _vertices(coarse: CoarseMesh, cells: Integers, sides: Integers) -> Floats:
    return coarse.nodes[_nodes(coarse, cells, sides)]


def _refuse_hanging_nodes(coarse: CoarseMesh, touching: Contacts) -> None:
    """On a slit's lip, every facet has a node that the cells of the other lip lack."""
    nodes = _nodes(coarse, touching.cells, touching.sides)
    theirs = coarse.cells[touching.others]
    facets = coarse.facets[touching.cells, touching.sides]
    shared = np.zeros((len(coarse.valence), nodes.shape[1]), dtype=bool)
    np.logical_or.at(shared, facets, (nodes[..., None] == theirs[:, None]).any(axis=2))
    hanging = shared[facets].all(axis=1)
    if hanging.any():
        centre = coarse.nodes[nodes[hanging.argmax()]].mean(axis=0)
        cause = "hanging nodes" if coarse.lattice.dim == 2 else "hanging nodes or crossed diagonals"
        raise ValueError(
            f"the coarse mesh is not conforming: it has {cause} on the facet at "
            f"{point_text(centre)}, through which nothing would flow. Refine it without hanging "
            f"nodes, or fuse its parts. {how_to_fuse(coarse.lattice.dim)}"
        )


def _refuse_loose_pieces(coarse: CoarseMesh, touching: Contacts) -> None:
    count, piece = _pieces(coarse)
    if count == 1:
        return
    cells, sides = np.nonzero(coarse.exterior)
    nodes = _nodes(coarse, cells, sides)
    piece_of = np.zeros(len(coarse.nodes), dtype=int)
    reach = np.full(len(coarse.nodes), np.inf)
    piece_of[nodes] = piece[cells, None]
    edges = np.diff(coarse.corners[cells][:, coarse.lattice.topology[1]], axis=2)[:, :, 0]
    np.minimum.at(reach, nodes, NEAR * np.linalg.norm(edges, axis=2).min(axis=1, keepdims=True))
    outer = np.unique(nodes)
    distances, nearest = KDTree(coarse.nodes[outer]).query(coarse.nodes[outer], k=2)
    unlike = np.ptp(piece_of[outer[nearest]], axis=1) > 0
    doubled = outer[unlike & (distances[:, 1] <= reach[outer])]
    apart = piece[touching.cells] != piece[touching.others]
    if len(doubled):
        cause = f"{len(doubled)} coincident nodes, as at {point_text(coarse.nodes[doubled[0]])}"
    elif apart.any():
        cause = f"different nodes where they touch, as at {point_text(touching.points[apart][0])}"
    else:
        return
    raise ValueError(
        f"the coarse mesh falls into {count} pieces that are not fused, so nothing would flow "
        f"between them: they have {cause}. {how_to_fuse(coarse.lattice.dim)}. Where all the nodes "
        "on both sides coincide, merging them is enough, as by `Coherence Mesh;` after meshing"
    )


def _pieces(coarse: CoarseMesh) -> tuple[int, Integers]:
    """The number of pieces that facets hold together, and each cell's piece."""
    facets = coarse.facets
    size = len(coarse.valence)
    inside = coarse.entities[:, -1]
    links = (np.ones(facets.size, dtype=bool), (inside.repeat(facets.shape[1]), facets.ravel()))
    labels = connected_components(scipy.sparse.coo_array(links, (size, size)), directed=False)[1]
    distinct, piece = np.unique(labels[inside], return_inverse=True)
    return len(distinct), piece


def _warn_of_unlike_lips(coarse: CoarseMesh, touching: Contacts) -> None:
    """A slit that is meant has, as a rule, the same facets on both lips."""
    if not len(touching.cells):
        return
    once = np.unique(coarse.facets[touching.cells, touching.sides], return_index=True)[1]
    x = _vertices(coarse, touching.cells[once], touching.sides[once])
    tree = KDTree(_vertices(coarse, *np.nonzero(coarse.exterior)).mean(axis=1))
    distances = tree.query(x.mean(axis=1), k=2)[0][:, 1]
    alone = distances > _TWINS * np.ptp(x, axis=1).max(axis=1)
    if alone.any():
        warn(
            f"the coarse mesh has a slit at {point_text(x[alone][0].mean(axis=0))} whose lips have "
            "different nodes, and nothing flows across it. If those are hanging nodes, fuse the "
            f"parts. {how_to_fuse(coarse.lattice.dim)}"
        )
