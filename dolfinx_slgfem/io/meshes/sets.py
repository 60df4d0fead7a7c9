"""Named sets of elements, faces and nodes as tags.

Sets may overlap, and an entity has only one tag. So entities share a tag if they are in the same
sets, and a name stands for all the tags of its members.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dolfinx_slgfem.io.meshes.blocks import Block, Indices, MeshFile, identities
from dolfinx_slgfem.io.meshes.cells import straight_cells
from dolfinx_slgfem.io.meshes.shapes import corners
from dolfinx_slgfem.mesh.coarse import Tags
from dolfinx_slgfem.runtime.arrays import Mask

__all__ = ["EXPOSED", "ITSELF", "Sets", "with_sets"]

# The vertices of each side of a cell, in VTK's numbers. The sides are ordered as in Abaqus.
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [
        *[(0, 1, 2, 3), (4, 7, 6, 5)],
        *[(0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
    ],
}
# The ends of the edge that has each further node of a cell of second order.
_EDGES: dict[str, list[tuple[int, ...]]] = _SIDES | {
    "tetrahedron": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    "hexahedron": [
        *[(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4)],
        *[(0, 4), (1, 5), (2, 6), (3, 7)],
    ],
}
_FACET_KINDS = {2: "line", 3: "triangle", 4: "quad"}
# In place of a side's number: all sides on the boundary, and an element that is a facet itself.
EXPOSED = -1
ITSELF = -2


@dataclass(frozen=True)
class Sets:
    """A file's sets by name. Elements are counted through all its blocks."""

    elements: Mapping[str, Indices] = field(default_factory=dict)  # (members,)
    faces: Mapping[str, Indices] = field(default_factory=dict)  # (members, 2): element and side
    nodes: Mapping[str, Indices] = field(default_factory=dict)  # (members,)


def with_sets(file: MeshFile, sets: Sets) -> MeshFile:
    """The file with tags and names for the sets.

    A name that makes no cells and no facets stands for no tags, so that its use can be refused.
    """
    d = file.dimension
    if d < 2:
        return _with_element_sets(file, sets)
    straight_cells(file.of_dimension(d), file.points)  # refuses the cells that have no sides here
    mesh = _Topology(file)
    cells = {name: rows[mesh.is_cell[rows]] for name, rows in sets.elements.items()}
    cells = {name: rows for name, rows in cells.items() if len(rows)}
    # Of sets with one name, that which says most exactly which facets it means comes last.
    found = [
        *((name, mesh.facets_on(nodes)) for name, nodes in sets.nodes.items()),
        *((name, mesh.facets_among(rows)) for name, rows in sets.elements.items()),
        *((name, mesh.facets_of(name, faces)) for name, faces in sets.faces.items()),
    ]
    facets = {name: members for name, members in found if len(members)}
    order = list(dict.fromkeys([*sets.elements, *facets]))
    cell_tags, cell_names = _tags(len(mesh.is_cell), cells, order)
    facet_tags, facet_names = _tags(len(mesh.facets), facets, order)

    tagged = [
        _tagged(block.kind, d, block.nodes, cell_tags[rows]) for block, rows in mesh.blocks(d)
    ]
    tagged.append(_tagged(_FACET_KINDS[mesh.facets.shape[1]], d - 1, mesh.facets, facet_tags))
    names = [(f"{n}.elements" if n in facets else n, d, tags) for n, tags in cell_names.items()]
    names += [(name, d - 1, tags) for name, tags in facet_names.items()]
    names += [(name, d - 1, ()) for name in dict(found) if name not in cells and name not in facets]
    return MeshFile(file.points, file.blocks + tagged, names)


def _with_element_sets(file: MeshFile, sets: Sets) -> MeshFile:
    """A file of lines alone, which may hold the facets of another, with its sets as tags."""
    ends = np.cumsum([len(block.nodes) for block in file.blocks])
    tags, names = _tags(ends[-1], sets.elements, list(sets.elements))
    parts = zip(file.blocks, np.split(tags, ends[:-1]), strict=True)
    tagged = [_tagged(block.kind, 1, block.nodes, own) for block, own in parts]
    return MeshFile(file.points, file.blocks + tagged, [(n, 1, own) for n, own in names.items()])


def _tags(
    count: int, sets: Mapping[str, Indices], order: list[str]
) -> tuple[Indices, dict[str, Tags]]:
    """(count,): each entity's tag, which is 0 if it is in no set; and the tags of each set.

    A set's place in `order`, counted from 1, is the tag of its members that no smaller set has.
    Where other sets cut these into parts, all parts but the first get numbers after the last set's.
    """
    labels = np.zeros(count, dtype=np.int64)
    smallest = np.zeros(count, dtype=np.int64)
    for name in sorted(sets, key=lambda name: -len(sets[name])):
        members = sets[name]
        parts = np.unique(labels[members], return_inverse=True)[1]
        labels[members] = labels.max() + 1 + parts
        smallest[members] = order.index(name) + 1
    _, first, part = np.unique(labels, return_index=True, return_inverse=True)
    numbers = smallest[first]
    repeated = np.ones(len(numbers), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    numbers[repeated] = len(order) + 1 + np.arange(repeated.sum())
    tags = numbers[part]
    names: dict[str, Tags] = {}
    for name, members in sets.items():
        own = np.unique(tags[members]).tolist()
        names[name] = own[0] if len(own) == 1 else tuple(own)
    return tags, names


def _tagged(kind: str, dimension: int, nodes: Indices, tags: Indices) -> Block:
    return Block(kind, dimension, nodes[tags > 0], tags[tags > 0])


class _Topology:
    """The facets of a file's cells."""

    def __init__(self, file: MeshFile) -> None:
        self.file = file
        d = file.dimension
        sizes = [len(block.nodes) for block in file.blocks]
        self.is_cell = np.repeat([block.dimension == d for block in file.blocks], sizes)
        owners = []
        sides = []
        vertices = []
        for block, rows in self.blocks(d):
            for side, local in enumerate(_SIDES[corners(block).kind]):
                owners.append(rows)
                sides.append(np.full(len(rows), side))
                vertices.append(block.nodes[:, local])
        count = sum(map(len, owners))
        width = vertices[0].shape[1]
        shells = [b for b in self.blocks(d - 1) if corners(b[0]).nodes.shape[1] == width]
        listed = np.concatenate([*vertices, *(block.nodes[:, :width] for block, _ in shells)])
        numbers = identities(listed)
        # (facets, vertices), and for each facet the number of cells that have it
        self.facets = listed[np.unique(numbers, return_index=True)[1]]
        self.valence = np.bincount(numbers[:count], minlength=len(self.facets))
        # (elements, sides): each side's facet, or -1. The two last columns are never sides.
        self.sides = np.full((len(self.is_cell), 8), -1)
        self.sides[np.concatenate(owners), np.concatenate(sides)] = numbers[:count]
        if shells:
            own = numbers[count:]
            rows = np.concatenate([rows for _, rows in shells])
            self.sides[rows, ITSELF] = np.where(self.valence[own] > 0, own, -1)

    def blocks(self, dimension: int) -> Iterable[tuple[Block, Indices]]:
        """The blocks of that dimension, each with the numbers of its elements."""
        start = 0
        for block in self.file.blocks:
            if block.dimension == dimension and len(block.nodes):
                yield block, start + np.arange(len(block.nodes))
            start += len(block.nodes)

    def facets_among(self, elements: Indices) -> Indices:
        """The facets that are elements of their own."""
        found = self.sides[elements, ITSELF]
        return found[found >= 0]

    def facets_of(self, name: str, faces: Indices) -> Indices:
        """The facets of pairs of an element and a side, or none unless all of them are facets."""
        elements, sides = faces.T
        is_cell = self.is_cell[elements]
        exposed = is_cell & (sides == EXPOSED)
        around = self.sides[elements[exposed]].ravel()
        around = around[(around >= 0) & (self.valence[around] == 1)]
        named = self.sides[elements, np.where(sides == EXPOSED, ITSELF, sides)]
        if (is_cell & (sides >= 0) & (named < 0)).any():
            raise ValueError(f"the surface {name!r} names a side that its element does not have")
        found = np.concatenate([around, named[~exposed]])
        return found if (found >= 0).all() else found[:0]

    def facets_on(self, nodes: Indices) -> Indices:
        """The facets that a set of nodes makes, or none if it is a body or has stray nodes.

        Inner facets count only where those on the boundary do not reach all its nodes.
        """
        chosen = np.zeros(len(self.file.points), dtype=bool)
        chosen[nodes] = True
        wanted = chosen & self._is_vertex
        whole = wanted[self.facets].all(axis=1) & (self.valence > 0)
        if (chosen & ~wanted).any():
            whole[self._lacking_middles(chosen)] = False
        bodies = [block.nodes[chosen[block.nodes].all(axis=1)] for block in self._cells]
        if not self._without(wanted, bodies).any():
            return nodes[:0]
        found = whole & (self.valence == 1)
        left = self._without(wanted, [self.facets[found]])
        found |= whole & left[self.facets].any(axis=1)
        if self._without(wanted, [self.facets[found]]).any():
            return nodes[:0]
        return np.flatnonzero(found)

    @cached_property
    def _cells(self) -> list[Block]:
        return self.file.of_dimension(self.file.dimension)

    @cached_property
    def _is_vertex(self) -> Mask:
        everything = np.ones(len(self.file.points), dtype=bool)
        return ~self._without(everything, [self.facets[self.valence > 0]])

    def _lacking_middles(self, chosen: Mask) -> Indices:
        """The facets with an edge whose middle node is not chosen, if any such node is."""
        lacking = [np.empty(0, dtype=np.int64)]
        for block, rows in self.blocks(self.file.dimension):
            straight = corners(block)
            edges = _EDGES[straight.kind]
            middles = chosen[block.nodes[:, straight.nodes.shape[1] :][:, : len(edges)]]
            if not middles.any():
                continue
            for side, local in enumerate(_SIDES[straight.kind]):
                own = [k for k, edge in enumerate(edges) if set(edge) <= set(local)]
                lacking.append(self.sides[rows[~middles[:, own].all(axis=1)], side])
        return np.concatenate(lacking)

    @staticmethod
    def _without(marks: Mask, entities: list[Indices]) -> Mask:
        """The marked nodes that none of these entities has."""
        left = marks.copy()
        for nodes in entities:
            left[nodes] = False
        return left
