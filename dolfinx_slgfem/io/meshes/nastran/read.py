"""Nastran's bulk data as a mesh, whose tags are the numbers of the elements' properties."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dolfinx_slgfem.io.meshes.blocks import Indices, MeshFile
from dolfinx_slgfem.io.meshes.elements import Element, Numbering, warn_of_left_out
from dolfinx_slgfem.io.meshes.nastran.cards import Card, read_cards
from dolfinx_slgfem.io.meshes.nastran.nodes import read_nodes
from dolfinx_slgfem.io.meshes.sets import Sets, with_sets

__all__ = ["is_bulk_data", "read_nastran"]

# Each element's dimension, and its possible numbers of nodes. The first is that of its vertices.
# The names that end in _ are meshio's for the second order.
_SHAPES = {
    name: shape
    for names, shape in {
        "CROD CBAR CBEAM CTUBE": (1, (2,)),
        "CTRIA3 CTRIAR CPLSTN3 CPLSTS3": (2, (3,)),
        "CTRIA6 CPLSTN6 CPLSTS6 CTPSTN": (2, (3, 6)),
        "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4": (2, (4,)),
        "CQUAD8 CPLSTN8 CPLSTS8 CQPSTN": (2, (4, 8)),
        "CQUAD CQUAD9": (2, (4, 8, 9)),
        "CTETRA CTETRA_": (3, (4, 10)),
        "CPYRAM CPYRA": (3, (5, 13)),
        "CPENTA": (3, (6, 15)),
        "CHEXA CHEXA_": (3, (8, 20)),
    }.items()
    for name in names.split()
}
# Nastran lists the upright edges of a hexahedron before those of its top, and VTK after them.
_HEXAHEDRON = [*range(12), *range(16, 20), *range(12, 16)]
_LEFT_OUT = re.compile(
    r"C(ELAS|DAMP|MASS|BUSH|GAP|VISC|WELD|FAST|SEAM|ONM|ONROD|BEND|BEAM3).*"
    r"|R(BE|BAR|ROD|SPLINE|TRPLT|SSCON|JOINT).*|MPC|GENEL|BGSET|BCTSET|BCTABLE|TIE|CONTACT"
)
_REFUSED = {
    r"C(TRIAX|TRAX|QUADX|TAXI|QAXI|CONEAX|TRAPAX|AXI).*": "is axisymmetric, and a 2D mesh is plane",
    r"C(TRI|QUAD|QDMEM|TRMEM|HEX|TET|PEN|PYR|WEDGE|IHEX|GASK|IF).*": "is an unknown kind of cell",
    r"SE(LOC|MPLN|BULK)|INSTNCE|RELOC|MDLOC|MDMOVE|MDMPLN|MDROT.*|MDTRAN": "places a part",
    r"EGRID|GRIDG|GRIDU|GRIDB|CGEN|MESHOPT": "generates nodes or elements",
}
_REFUSAL = re.compile("|".join(_REFUSED))
# The name that meshio gives to the property numbers, which `cell_tags` may use.
_PROPERTIES = "nastran:ref"


def is_bulk_data(data: bytes) -> bool:
    """Whether a file whose suffix other formats have too is Nastran's."""
    return re.search(rb"(?im)^(BEGIN +BULK|GRID\*?[ ,\t]+\d)", data) is not None


def read_nastran(path: Path, text: str) -> MeshFile:
    """The mesh. Its sets of nodes name facets, unless elements of its own do that."""
    cards = read_cards(path, text)
    listed: dict[Hashable, Card] = {}
    for card in cards:
        if card.name in _SHAPES:
            first = listed.setdefault(card.integer(0), card)
            if (first.name, first.fields) != (card.name, card.fields):
                raise ValueError(f"{card.place}: the element {card.integer(0)} is defined twice")
        elif _REFUSAL.fullmatch(card.name):
            cause = next(text for form, text in _REFUSED.items() if re.fullmatch(form, card.name))
            raise ValueError(f"{card.place} is not supported: it {cause}")
    if not listed:
        raise ValueError(
            "it has no entry such as CTRIA3, CQUAD4, CTETRA or CHEXA: is it bulk data?"
        )
    nodes = read_nodes(cards)
    numbering = Numbering(nodes, {number: _element(card) for number, card in listed.items()})
    file = numbering.file
    if any(card.text(1) for card in listed.values()):
        # A blank property has the number of its element.
        blocks = [
            replace(block, arrays={_PROPERTIES: np.array([_property(listed[k]) for k in labels])})
            for block, labels in zip(file.blocks, numbering.labels.values(), strict=True)
        ]
        file = replace(file, blocks=blocks)
    sets = {f"SET {c.integer(0)}": c for c in cards if _is_node_set(c)}
    if sets and not file.of_dimension(file.dimension - 1):
        numbers = np.array(list(nodes))
        file = with_sets(file, Sets(nodes={n: _members(c, numbers) for n, c in sets.items()}))
    left_out = [card.name for card in cards if _LEFT_OUT.fullmatch(card.name)]
    warn_of_left_out([*numbering.loose_types(), *left_out])
    return file


def _property(card: Card) -> int:
    return card.integer(1, card.integer(0))


def _element(card: Card) -> Element:
    """The fields after an element's nodes hold angles, offsets and thicknesses."""
    dimension, counts = _SHAPES[card.name]
    nodes = [card.integer(2 + k, 0) for k in range(counts[-1])]
    count = np.count_nonzero(nodes)
    if not all(nodes[: counts[0]]):
        raise ValueError(f"{card.place} {card.integer(0)} lacks some of its {counts[0]} corners")
    if count not in counts or any(nodes[count:]):
        raise ValueError(
            f"{card.place} {card.integer(0)} has nodes on only some of its edges, which is not "
            "supported: mesh it with all of them, or with none"
        )
    order = _HEXAHEDRON if count == len(_HEXAHEDRON) else range(count)
    return Element(card.name, dimension, [nodes[k] for k in order], card.line.place)


def _is_node_set(card: Card) -> bool:
    return card.name == "SET1" or (card.name == "SET3" and card.text(1) == "GRID")


def _members(card: Card, numbers: Indices) -> Indices:
    """The rows of those among the nodes' `numbers` that a set lists."""
    chosen = np.zeros(len(numbers), dtype=bool)
    for low, high in _ranges(card):
        chosen |= (low <= numbers) & (numbers <= high)
    return np.flatnonzero(chosen)


def _ranges(card: Card) -> Iterator[tuple[int, int]]:
    """The first and last number of each member, which is one number or `first THRU last`."""
    start = 2 if card.name == "SET3" else 1
    places = [k for k in range(start, len(card.fields)) if card.fields[k] not in ("", "SKIN")]
    while places:
        size = 3 if len(places) > 2 and card.fields[places[1]] == "THRU" else 1
        yield card.integer(places[0]), card.integer(places[size - 1])
        del places[:size]
