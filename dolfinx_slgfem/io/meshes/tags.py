"""Which of a file's arrays hold the tags, and the facet tags of a second file."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from dolfinx_slgfem.io.meshes.blocks import Block, MeshFile
from dolfinx_slgfem.io.meshes.shapes import are_part_of, corners
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.names import spelled_as
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["USUAL_NAMES", "array_names", "named_array", "with_facets_of", "with_tags"]

_SAME_PLACE = 1e-3  # of a facet's size
# What converters and mesh generators call their tags, in lower case, the most specific first.
USUAL_NAMES = (
    *("gmsh:physical", "cell_tags", "facet_tags", "name_to_read", "cellentityids"),
    *("materialid", "materialids", "material", "region", "subdomains", "tags"),
)
_BOOKKEEPING = re.compile("gmsh:(?!physical)|vtkGhost|vtkOriginal")


def array_names(blocks: list[Block]) -> list[str]:
    """The names of the user's arrays on these blocks."""
    names = dict.fromkeys(name for block in blocks for name in block.arrays)
    return [name for name in names if not _BOOKKEEPING.search(name)]


def named_array(blocks: list[Block], argument: str, name: str) -> str:
    """The file's spelling of the array that the user named in `argument`."""
    found = spelled_as(name, {n for block in blocks for n in block.arrays})
    if found is None:
        known = ", ".join(map(repr, array_names(blocks))) or "none"
        raise ValueError(f"{argument}={name!r} is not among its arrays, which are: {known}")
    return found


def with_tags(file: MeshFile, d: int, argument: str, name: str | None) -> MeshFile:
    """The file with the tags of dimension `d` from the array `name`, or else its evident ones."""
    blocks = file.of_dimension(d)
    names = file.names
    has_groups = any(block.tags is not None for block in blocks)
    if name is None:
        tagged = [] if has_groups else _evident_tags(blocks, argument)
        return replace(file, blocks=file.blocks + tagged)
    name = named_array(blocks, argument, name)
    tagged = _as_tags(blocks, name)
    if not tagged:
        raise ValueError(f"{argument}={name!r} holds no tags, which are one whole number each")
    if has_groups or name.lower() not in USUAL_NAMES:
        names = [entry for entry in names if entry[1] != d]
    rest = [replace(block, tags=None) if block.dimension == d else block for block in file.blocks]
    return MeshFile(file.points, rest + tagged, names)


def _as_tags(blocks: list[Block], name: str) -> list[Block]:
    """The elements that have the array, tagged by it. Empty unless it consists of whole numbers."""
    tagged = []
    for block in (block for block in blocks if name in block.arrays):
        values = np.ravel(block.arrays[name])
        if values.dtype.kind not in "iuf" or len(values) != len(block.nodes):
            return []
        if not (np.isfinite(values) & (values == values.round())).all():
            return []
        tags = (values.clip(-(2**62), 2**62) if values.dtype.kind == "f" else values).astype(int)
        kept = tags != 0 if name == "gmsh:physical" else np.s_[:]
        tagged.append(Block(block.kind, block.dimension, block.nodes[kept], tags[kept]))
    return tagged


def _evident_tags(blocks: list[Block], argument: str) -> list[Block]:
    """Those of all arrays of integers if they go together, or else of one with a usual name."""
    integers = {n for block in blocks for n, a in block.arrays.items() if a.dtype.kind in "iu"}
    names = [n for n in array_names(blocks) if n in integers or n.lower() in USUAL_NAMES]
    sets = {name: _as_tags(blocks, name) for name in names}
    sets = {name: tagged for name, tagged in sets.items() if tagged}
    if not any(_are_rivals(*pair) for pair in combinations(sets.values(), 2)):
        return [block for tagged in sets.values() for block in tagged]
    for usual in USUAL_NAMES:
        found = [name for name in sets if name.lower() == usual]
        if found:
            return sets[found[0]]
    warn(
        f"no {argument.replace('_', ' ')} are read, since any of {', '.join(map(repr, sets))} may "
        f"hold them: choose one, as by {argument}={next(iter(sets))!r}"
    )
    return []


def _are_rivals(first: list[Block], second: list[Block]) -> bool:
    """Whether two sets of tags have a number in common, or tag the very same elements."""

    def numbers(blocks: Iterable[Block]) -> set[int]:
        return {tag for b in blocks if b.tags is not None for tag in np.unique(b.tags).tolist()}

    def members(blocks: Iterable[Block]) -> set[frozenset[int]]:
        return {frozenset(row) for block in blocks for row in block.nodes.tolist()}

    return bool(numbers(first) & numbers(second)) or members(first) == members(second)


def with_facets_of(other: MeshFile, file: MeshFile) -> MeshFile:
    """`file` with the tagged facets of `other` in place of its own."""
    d = file.dimension
    facets = [block for block in other.of_dimension(d - 1) if block.tags is not None]
    if not facets:
        raise ValueError(f"it holds no tagged facets for a mesh in {d}D")
    if not np.array_equal(other.points[:, :d], file.points[:, :d]):
        facets = _renumbered(facets, other, file)
    known = np.concatenate([are_part_of(block, file) for block in facets])
    if not known.any():
        raise ValueError("none of its facets is one of the mesh: is it the file of another mesh?")
    if not known.all():
        message = (
            f"{(~known).sum()} of the facets in facet_file are not the mesh's, and are left out"
        )
        warn(message)
    blocks = [block for block in file.blocks if block.dimension != d - 1]
    # The names in the mesh file belong to its own facet tags, if it has any.
    stale = any(block.tags is not None for block in file.of_dimension(d - 1))
    names = [n for n in file.names if n[1] != d - 1 or not stale]
    return MeshFile(file.points, blocks + facets, names + [n for n in other.names if n[1] == d - 1])


def _renumbered(facets: list[Block], other: MeshFile, file: MeshFile) -> list[Block]:
    """The facets of `other` in terms of the nodes of `file` at the same places."""
    d = file.dimension
    cells = [corners(block, file.points).nodes.ravel() for block in file.of_dimension(d)]
    used = np.unique(np.concatenate(cells))
    tree = KDTree(file.points[used, :d])
    moved = []
    for block in facets:
        vertices = block.nodes[:, : corners(block, other.points).nodes.shape[1]]
        x = other.points[vertices.astype(int), :d]
        if x.shape[-1] < d or not np.isfinite(x).all():
            raise ValueError("some of its coordinates are missing or not finite")
        distances, nearest = tree.query(x)
        far = distances > _SAME_PLACE * np.ptp(x, axis=1).max(axis=1, keepdims=True)
        if far.any():
            raise ValueError(
                f"the mesh has no node at {point_text(x[far][0])}: is it the file of another mesh?"
            )
        moved.append(replace(block, nodes=used[nearest]))
    return moved
