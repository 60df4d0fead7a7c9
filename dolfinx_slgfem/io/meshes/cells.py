"""From the elements of a file to one conforming mesh of straight cells, with one tag an entity."""

import warnings
from dataclasses import dataclass

import basix
import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.meshes.blocks import Block, MeshFile
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["CleanMesh", "Tagged", "clean"]

# For each of meshio's shapes: the name in Basix, and which of VTK's nodes are Basix's vertices.
_SHAPES = {
    "line": ("interval", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quad": ("quadrilateral", [0, 1, 3, 2]),
    "tetra": ("tetrahedron", [0, 1, 2, 3]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    "pixel": ("quadrilateral", [0, 1, 2, 3]),
}
_LAGRANGE = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}

type Indices = NDArray[np.int64]
type Tagged = tuple[Indices, Indices]  # the vertices (n, k) of entities, and their tags (n,)


@dataclass(frozen=True)
class CleanMesh:
    """Arrays that DOLFINx takes as they are."""

    cell_type: str
    points: NDArray[np.float64]  # (nodes, dimension)
    cells: Indices  # (cells, vertices)
    cell_tags: Tagged | None
    facet_tags: Tagged | None
    names: dict[str, tuple[int, int]]  # dimension and tag


def clean(file: MeshFile) -> CleanMesh:
    """The file's cells of the highest dimension, without repeats and without unused nodes."""
    blocks = [block for block in file.blocks if len(block.nodes)]
    d = max((block.dimension for block in blocks), default=0)
    if d < 2:
        raise ValueError(
            "it has no 2D or 3D cells. If any physical group exists, Gmsh saves only the "
            "elements in groups: add a Physical Surface or Volume"
        )
    cell_type, parts = _straight_cells([b for b in blocks if b.dimension == d], file.points)
    cells = np.concatenate([part.nodes for part in parts])
    cells = cells[np.sort(np.unique(_identities(cells), return_index=True)[1])]
    used = np.unique(cells)
    points = _coordinates(file.points[used], d)
    facets = cells[:, basix.topology(basix.CellType[cell_type])[d - 1]]
    facets = facets.reshape(-1, facets.shape[-1])
    identities = _identities(facets)
    if (shared := np.bincount(identities)).max() > 2:
        centre = file.points[facets[shared[identities].argmax()], :d].mean(axis=0)
        raise ValueError(
            f"its cells overlap: more than two share the facet at {point_text(centre)}"
        )
    sides = [_corners(block) for block in blocks if block.dimension == d - 1]
    sides = [side for side in sides if side.nodes.shape[1] == facets.shape[1]]
    names = {name: (k, tag) for name, k, tag in sorted(file.names, key=lambda n: n[1] == d - 1)}
    cell_tags = _one_tag_each(cells, parts, d, names, rest=0)
    facet_tags = _one_tag_each(facets, sides, d - 1, names, rest=None)

    def renumbered(tagged: Tagged | None) -> Tagged | None:
        return tagged and (np.searchsorted(used, tagged[0]), tagged[1])

    cells = np.searchsorted(used, cells)
    return CleanMesh(cell_type, points, cells, renumbered(cell_tags), renumbered(facet_tags), names)


def _identities(entities: Indices) -> Indices:
    """For each entity a number, which it shares with those that have the same vertices."""
    return np.unique(np.sort(entities, axis=1), axis=0, return_inverse=True)[1].ravel()


def _corners(block: Block) -> Block:
    """The block with its vertices alone, and with the name and the order of Basix."""
    shape = block.kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if (shape := _LAGRANGE.get(shape, shape)) not in _SHAPES:
        raise ValueError(
            f"it has cells of type {block.kind}: only triangles, quadrilaterals, tetrahedra and "
            "hexahedra are supported"
        )
    kind, order = _SHAPES[shape]
    if np.ndim(block.nodes) != 2 or block.nodes.shape[1] < len(order):
        raise ValueError(f"its cells of type {block.kind} lack nodes: the file is damaged")
    return Block(kind, block.dimension, block.nodes[:, order].astype(np.int64), block.tags)


def _straight_cells(blocks: list[Block], points: NDArray[np.float64]) -> tuple[str, list[Block]]:
    """The one cell type, and the blocks as cells of that type."""
    parts = [_corners(block) for block in blocks]
    if any(part.nodes.min() < 0 or part.nodes.max() >= len(points) for part in parts):
        raise ValueError("its cells use nodes that it does not list: the file is damaged")
    if any((np.diff(np.sort(part.nodes)) == 0).any() for part in parts):
        raise ValueError("it has collapsed cells, which use one node twice")
    if any(b.nodes.shape != part.nodes.shape for b, part in zip(blocks, parts, strict=True)):
        warnings.warn("the mesh's cells of second or higher order are straightened", stacklevel=2)
    kinds = {part.kind for part in parts}
    if len(kinds) == 1:
        return kinds.pop(), parts
    if "triangle" not in kinds:
        raise ValueError("it mixes tetrahedra and hexahedra: mesh it with one of the two")
    warnings.warn(
        "the mesh mixes cell types: its quadrilaterals are split into triangles", stacklevel=2
    )
    return "triangle", [
        part if part.kind == "triangle" else _halved(part, points) for part in parts
    ]


def _halved(quads: Block, points: NDArray[np.float64]) -> Block:
    """Two triangles for each quadrilateral, cut along the diagonal that leaves the larger ones."""
    halves = quads.nodes[:, [[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]]]  # (n, cut, half, 3)
    x = points[halves][..., :2]
    with np.errstate(invalid="ignore"):
        areas = np.linalg.det(x[..., 1:, :] - x[..., :1, :])
        cut = areas.prod(axis=2).argmax(axis=1)
    tags = None if quads.tags is None else np.repeat(quads.tags, 2)
    return Block("triangle", 2, halves[np.arange(len(cut)), cut].reshape(-1, 3), tags)


def _coordinates(points: NDArray[np.float64], d: int) -> NDArray[np.float64]:
    if points.ndim != 2 or points.shape[1] < d or not np.isfinite(points).all():
        raise ValueError("some of its coordinates are missing or not finite")
    extent = np.ptp(points, axis=0)
    if extent[d:].sum() > 1e-7 * extent.max():
        raise ValueError(
            "it is a surface in space: a 2D mesh must lie in a plane of constant z. "
            "For a solid, mesh its volume, and in Gmsh put that in a physical group"
        )
    return np.ascontiguousarray(points[:, :d], dtype=np.float64)


def _one_tag_each(
    entities: Indices,
    blocks: list[Block],
    d: int,
    names: dict[str, tuple[int, int]],
    rest: int | None,
) -> Tagged | None:
    """Each entity's tag: that of its smallest group, or `rest` if it is in none.

    The names of groups with the same members are pointed to the one tag that these keep.
    """
    tagged = [(block.nodes, block.tags) for block in blocks if block.tags is not None]
    if not tagged:
        return None
    listed, tags = map(np.concatenate, zip(*tagged, strict=True))
    if abs(tags).max() >= 2**31:
        raise ValueError(f"its tag {abs(tags).max()} does not fit in 32 bits")
    own, theirs = np.split(_identities(np.concatenate([entities, listed])), [len(entities)])
    # Tagged elements that are not part of the mesh are left out.
    member, tags = np.unique(np.stack([theirs, tags])[:, np.isin(theirs, own)], axis=1)
    if not len(tags):
        return None
    _, group, sizes = np.unique(tags, return_inverse=True, return_counts=True)
    order = np.lexsort((tags, sizes[group]))
    members, first = np.unique(member[order], return_index=True)
    winner = np.full(own.max() + 1, rest or 0)
    winner[members] = tags[order][first]
    for tag in np.unique(tags[winner[member] != tags]).tolist():
        heirs = np.unique(winner[member[tags == tag]]).tolist()
        _report_overlap(d, tag, heirs, np.sum(tags == tag) == np.sum(tags == heirs[0]), names)
    identities, rows = np.unique(own, return_index=True)
    kept = np.isin(identities, members) | (rest is not None)
    return entities[rows[kept]], winner[identities[kept]]


def _report_overlap(
    d: int, tag: int, heirs: list[int], same_size: bool, names: dict[str, tuple[int, int]]
) -> None:
    aliases = [name for name, group in names.items() if group == (d, tag)]
    if len(heirs) == 1 and same_size and aliases:
        names.update(dict.fromkeys(aliases, (d, heirs[0])))
        return
    label = {number: repr(name) for name, (k, number) in names.items() if k == d}
    others = ", ".join(label.get(heir, str(heir)) for heir in heirs if heir != tag)
    warnings.warn(
        f"the mesh's group {label.get(tag, tag)} overlaps {others}: what they share keeps only "
        "the tag of the smaller group",
        stacklevel=2,
    )
