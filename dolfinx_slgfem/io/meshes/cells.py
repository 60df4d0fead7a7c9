"""From the elements of a file to one conforming mesh with one tag an entity."""

from dataclasses import dataclass

import basix
import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.meshes.blocks import Block, Indices, MeshFile, identities
from dolfinx_slgfem.io.meshes.shapes import corners, halved, second_order
from dolfinx_slgfem.mesh.checks.conformity import how_to_fuse
from dolfinx_slgfem.mesh.coarse import Tags
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import Remedy, warn

__all__ = ["CleanMesh", "Tagged", "clean", "straight_cells"]

_FLAT = 1e-7  # the extent of a plane mesh along z, as a share of its size
type Tagged = tuple[Indices, Indices]  # the vertices (n, k) of entities, and their tags (n,)


@dataclass(frozen=True)
class CleanMesh:
    """Arrays that DOLFINx takes as they are."""

    cell_type: str
    points: NDArray[np.float64]  # (nodes, dimension)
    cells: Indices  # (cells, vertices, and then any nodes of second order)
    cell_tags: Tagged | None
    facet_tags: Tagged | None
    names: dict[str, tuple[int, Tags]]  # dimension and tag


def clean(file: MeshFile, *, curved: bool = False) -> CleanMesh:
    """The file's cells of the highest dimension, without repeats and without unused nodes."""
    d = file.dimension
    if d < 2:
        raise ValueError(
            "it has no 2D or 3D cells. If any physical group exists, Gmsh saves only the "
            "elements in groups: add a Physical Surface or Volume"
        )
    blocks = file.of_dimension(d)
    cell_type, parts = straight_cells(blocks, file.points)
    cells = np.concatenate([part.nodes for part in parts])
    nodes, points = _geometry(blocks, parts, file.points, curved)
    once = np.sort(np.unique(identities(cells), return_index=True)[1])
    cells = cells[once]
    nodes = nodes[once]
    used = np.unique(nodes)
    points = _coordinates(points[used], d)
    facets = cells[:, basix.topology(basix.CellType[cell_type])[d - 1]]
    facets = facets.reshape(-1, facets.shape[-1])
    numbers = identities(facets)
    shared = np.bincount(numbers)
    if shared.max() > 2:
        centre = file.points[facets[shared[numbers].argmax()], :d].mean(axis=0)
        raise ValueError(
            f"its cells overlap: more than two share the facet at {point_text(centre)}. "
            + how_to_fuse(d)
        )
    sides = [corners(block) for block in file.of_dimension(d - 1)]
    sides = [side for side in sides if side.nodes.shape[1] == facets.shape[1]]
    names = {name: (k, tag) for name, k, tag in sorted(file.names, key=lambda n: n[1] == d - 1)}
    cell_tags = _one_tag_each(cells, parts, d, names, rest=0)
    facet_tags = _one_tag_each(facets, sides, d - 1, names, rest=None)

    def renumbered(tagged: Tagged | None) -> Tagged | None:
        return tagged and (np.searchsorted(used, tagged[0]), tagged[1])

    nodes = np.searchsorted(used, nodes)
    return CleanMesh(cell_type, points, nodes, renumbered(cell_tags), renumbered(facet_tags), names)


def straight_cells(blocks: list[Block], points: NDArray[np.float64]) -> tuple[str, list[Block]]:
    """The one cell type, and the blocks as cells of that type."""
    parts = [corners(block, points) for block in blocks]
    if any((np.diff(np.sort(part.nodes)) == 0).any() for part in parts):
        raise ValueError("it has collapsed cells, which use one node twice")
    kinds = {part.kind for part in parts}
    if len(kinds) == 1:
        return kinds.pop(), parts
    if "triangle" not in kinds:
        raise ValueError("it mixes tetrahedra and hexahedra: mesh it with one of the two")
    return "triangle", [part if part.kind == "triangle" else halved(part, points) for part in parts]


def _geometry(
    blocks: list[Block], parts: list[Block], points: NDArray[np.float64], curved: bool
) -> tuple[Indices, NDArray[np.float64]]:
    """The nodes of each of the straight `parts` of the blocks, or of the curved blocks."""
    straight = [corners(block) for block in blocks]
    if any(b.nodes.shape != s.nodes.shape for b, s in zip(blocks, straight, strict=True)):
        if curved:
            return second_order(blocks, points)
        warn(
            "the mesh's cells of second or higher order are straightened; ",
            Remedy("curved", True),
            " keeps those of second order",
        )
    elif curved:
        warn(Remedy("curved", True), " has no effect: the mesh is of first order")
    if len({block.kind for block in straight}) > 1:
        warn("the mesh mixes cell types: its quadrilaterals are split into triangles")
    return np.concatenate([part.nodes for part in parts]), points


def _coordinates(points: NDArray[np.float64], d: int) -> NDArray[np.float64]:
    if points.ndim != 2 or points.shape[1] < d or not np.isfinite(points).all():
        raise ValueError("some of its coordinates are missing or not finite")
    extent = np.ptp(points, axis=0)
    if extent[d:].sum() > _FLAT * extent.max():
        raise ValueError(
            "it is a surface in space: a 2D mesh must lie in a plane of constant z. "
            "For a solid, mesh its volume, and in Gmsh put that in a physical group"
        )
    return np.ascontiguousarray(points[:, :d], dtype=np.float64)


def _one_tag_each(
    entities: Indices,
    blocks: list[Block],
    d: int,
    names: dict[str, tuple[int, Tags]],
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
    own, theirs = np.split(identities(np.concatenate([entities, listed])), [len(entities)])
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
    numbers, rows = np.unique(own, return_index=True)
    kept = np.isin(numbers, members) | (rest is not None)
    return entities[rows[kept]], winner[numbers[kept]]


def _report_overlap(
    d: int, tag: int, heirs: list[int], same_size: bool, names: dict[str, tuple[int, Tags]]
) -> None:
    aliases = [name for name, group in names.items() if group == (d, tag)]
    if len(heirs) == 1 and same_size and aliases:
        names.update(dict.fromkeys(aliases, (d, heirs[0])))
        return
    label = {number: repr(name) for name, (k, number) in names.items() if k == d}
    others = ", ".join(label.get(heir, str(heir)) for heir in heirs if heir != tag)
    warn(
        f"the mesh's group {label.get(tag, tag)} overlaps {others}: what they share keeps only "
        "the tag of the smaller group"
    )
