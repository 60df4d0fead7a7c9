"""Nodes and elements under labels of their own, as the files of solvers list them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.meshes.blocks import Block, Indices, MeshFile
from dolfinx_slgfem.io.meshes.shapes import are_part_of
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["Element", "Numbering", "kind_of", "warn_of_left_out"]

# meshio's name for an element, by its dimension and its number of nodes.
_KINDS = {
    1: {2: "line", 3: "line3"},
    2: {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"},
    3: {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10"}
    | {13: "pyramid13", 15: "wedge15", 20: "hexahedron20"},
}


def kind_of(dimension: int, nodes: int) -> str | None:
    """meshio's name for such an element, if there is one."""
    return _KINDS[dimension].get(nodes)


@dataclass(frozen=True, slots=True)
class Element:
    """One element of a file."""

    type: str  # as the file calls it
    dimension: int
    nodes: Sequence[Hashable]  # their labels, in the order of VTK
    place: str  # for messages


class Numbering:
    """The mesh of labelled nodes and elements, and the row that each label has in it."""

    def __init__(
        self, nodes: Mapping[Hashable, Sequence[float]], elements: Mapping[Hashable, Element]
    ) -> None:
        self._nodes = {label: row for row, label in enumerate(nodes)}
        # The labels of the elements in each block, which has one type and one number of nodes.
        self.labels: dict[tuple[str, int, int], list[Hashable]] = {}
        for label, element in elements.items():
            key = (element.type, element.dimension, len(element.nodes))
            self.labels.setdefault(key, []).append(label)
        ordered = (label for labels in self.labels.values() for label in labels)
        self._elements = {label: row for row, label in enumerate(ordered)}
        blocks = [
            Block(_KINDS[d][count], d, np.array([self._rows(elements[k]) for k in labels]))
            for (_, d, count), labels in self.labels.items()
        ]
        self.file = MeshFile(np.array(list(nodes.values())).reshape(-1, 3), blocks, [])

    def nodes(self, labels: Iterable[Hashable]) -> Indices:
        """The rows of these nodes. Sets may list labels that nothing has."""
        return np.array([self._nodes[k] for k in labels if k in self._nodes], dtype=np.int64)

    def elements(self, labels: Iterable[Hashable]) -> Indices:
        """The rows of these elements, counted through all blocks."""
        return np.array([self._elements[k] for k in labels if k in self._elements], dtype=np.int64)

    def loose_types(self) -> list[str]:
        """The types that have elements which are no cells, faces or edges of the mesh."""
        file = self.file
        if file.dimension < 2:
            return []
        return [
            name
            for (name, d, _), block in zip(self.labels, file.blocks, strict=True)
            if d < file.dimension and not are_part_of(block, file).all()
        ]

    def _rows(self, element: Element) -> list[int]:
        try:
            return [self._nodes[label] for label in element.nodes]
        except KeyError as error:
            raise ValueError(
                f"{element.place}: the element has the node {error.args[0]}, which is not defined"
            ) from None


def warn_of_left_out(names: Iterable[str]) -> None:
    """Say which kinds of elements and constraints join or stiffen the cells in the file alone."""
    listed = ", ".join(dict.fromkeys(names))
    if listed:
        warn(f"only its cells are read, without what joins or stiffens them: {listed}")
