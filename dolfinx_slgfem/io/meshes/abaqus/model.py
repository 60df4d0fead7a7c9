"""The nodes, elements and sets that the keywords of an Abaqus file define."""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.includes import Line
from dolfinx_slgfem.io.meshes.abaqus.names import CONSTRAINTS, REFUSED, shape_of
from dolfinx_slgfem.io.meshes.abaqus.syntax import Keyword, entries, integer, reals
from dolfinx_slgfem.io.meshes.elements import Element
from dolfinx_slgfem.io.meshes.frames import Frame, from_cylindrical
from dolfinx_slgfem.io.meshes.sets import EXPOSED, ITSELF
from dolfinx_slgfem.runtime.memory import require_memory

__all__ = ["Label", "Model", "NamedSets", "Scope"]

_SIDES = {"": EXPOSED, "SPOS": ITSELF, "SNEG": ITSELF} | {
    f"{letter}{side + 1}": side for letter in "SE" for side in range(6)
}
_LABEL_BYTES = 200  # the memory of a set's member


class Label(NamedTuple):
    """A node or an element. Each instance counts its own."""

    instance: str  # in capitals, and empty outside of instances
    number: int

    def __str__(self) -> str:
        return f"{self.instance}.{self.number}" if self.instance else str(self.number)


@dataclass
class NamedSets[T]:
    """Sets of one kind, by their instance and their name, both in capitals."""

    members: dict[tuple[str, str], list[T]] = field(default_factory=dict)
    spelling: dict[str, str] = field(default_factory=dict)

    def extend(self, instance: str, name: str, members: Iterable[T]) -> None:
        """Add to a set, which need not exist yet."""
        self.spelling.setdefault(name.upper(), name)
        key = (instance, name.upper())
        self.members[key] = list(dict.fromkeys([*self.members.get(key, []), *members]))


@dataclass
class Model:
    """What a file has defined so far."""

    by_meshio: bool  # whether meshio wrote the file
    nodes: dict[Hashable, list[float]] = field(default_factory=dict)
    elements: dict[Hashable, Element] = field(default_factory=dict)
    node_sets: NamedSets[Label] = field(default_factory=NamedSets)
    element_sets: NamedSets[Label] = field(default_factory=NamedSets)
    surfaces: NamedSets[tuple[Label, int]] = field(default_factory=NamedSets)
    node_surfaces: NamedSets[Label] = field(default_factory=NamedSets)
    instances: dict[str, str] = field(default_factory=dict)  # the spelling of each
    of_blocks: set[str] = field(default_factory=set)  # the sets that *ELEMENT names, in capitals
    left_out: list[str] = field(default_factory=list)


@dataclass
class Scope:
    """Puts the keywords of one instance, or those outside of all, into a model."""

    model: Model
    instance: str = ""
    placement: Frame = field(default_factory=Frame)  # of the instance
    system: Frame = field(default_factory=Frame)  # that of the last *SYSTEM

    def apply(self, keyword: Keyword) -> None:
        """Apply a keyword that shapes the mesh, and pass over one of the analysis."""
        if keyword.name in REFUSED:
            raise ValueError(
                f"{keyword.line.place}: {keyword.spelled} {REFUSED[keyword.name]}, which is not "
                "supported: export the mesh with all its nodes and elements written out"
            )
        if keyword.name in CONSTRAINTS:
            self.model.left_out.append(keyword.spelled.upper())
        actions = {
            "SYSTEM": self._system,
            "NODE": self._nodes,
            "ELEMENT": self._elements,
            "NSET": self._node_set,
            "ELSET": self._element_set,
            "SURFACE": self._surface,
        }
        if keyword.name in actions:
            actions[keyword.name](keyword)

    def _system(self, keyword: Keyword) -> None:
        """An origin, then perhaps a point on the x axis, then perhaps one in the x-y plane."""
        keyword.allow("")
        if not keyword.data:
            self.system = Frame()
            return
        first, *others = keyword.data
        origin, on_x = reals(first, entries(first), 6).reshape(2, 3)
        x = on_x - origin
        if others:
            y = reals(others[0], entries(others[0]), 3) - origin
        elif len(entries(first)) > 3:
            x[2] = 0
            y = np.cross([0, 0, 1], x)
        else:
            x, y, _ = np.eye(3)
        with located(first.place):
            self.system = Frame.spanned(origin, x, y)

    def _nodes(self, keyword: Keyword) -> None:
        keyword.allow("NSET SYSTEM INPUT")
        system = keyword.parameters.get("SYSTEM", "R").upper()
        if system not in ("R", "C"):
            raise ValueError(
                f"{keyword.line.place}: nodes with SYSTEM={system:.40} are not supported, only "
                "rectangular and cylindrical ones"
            )
        labels = []
        points = np.empty((len(keyword.data), 3))
        for line, point in zip(keyword.data, points, strict=True):
            number, *coordinates = entries(line)
            labels.append(Label(self.instance, integer(line, number)))
            point[:] = reals(line, coordinates, 3)
        if system == "C":
            points = from_cylindrical(points)
        points = self.placement.place(self.system.place(points))
        self.model.nodes.update(zip(labels, points.tolist(), strict=True))
        if "NSET" in keyword.parameters:
            self.model.node_sets.extend(self.instance, keyword.required("NSET"), labels)

    def _elements(self, keyword: Keyword) -> None:
        keyword.allow("TYPE ELSET INPUT")
        name = keyword.required("TYPE").upper()
        with located(keyword.line.place):
            # meshio gives these types to every quadrilateral and to every line of second order.
            meant = {"CAX4P": "CPS4", "B33H": "B32"} if self.model.by_meshio else {}
            shape = shape_of(meant.get(name, name))
        labels = []
        if shape is None:
            self.model.left_out.append(name)
        else:
            dimension, count = shape
            for line, words in _records(keyword.data, count, is_line=dimension == 1):
                label, *nodes = (self._label(line, word) for word in words)
                if label in self.model.elements:
                    raise ValueError(f"{line.place}: the element {label} is defined twice")
                if dimension == 1 and count == 3 and not self.model.by_meshio:
                    nodes = [nodes[0], nodes[2], nodes[1]]
                self.model.elements[label] = Element(name, dimension, nodes, line.place)
                labels.append(label)
        if "ELSET" in keyword.parameters:
            self.model.element_sets.extend(self.instance, keyword.required("ELSET"), labels)
            self.model.of_blocks.add(keyword.required("ELSET").upper())

    def _node_set(self, keyword: Keyword) -> None:
        keyword.allow("NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED")
        model = self.model
        members = self._listed(keyword, model.node_sets)
        if "ELSET" in keyword.parameters:
            name = keyword.required("ELSET")
            for label in self._members(
                keyword.line, name, model.element_sets, self._owner(keyword)
            ):
                nodes = model.elements[label].nodes if label in model.elements else []
                members += [node for node in nodes if isinstance(node, Label)]
        model.node_sets.extend(self.instance, keyword.required("NSET"), members)

    def _element_set(self, keyword: Keyword) -> None:
        keyword.allow("ELSET GENERATE INSTANCE INTERNAL UNSORTED")
        members = self._listed(keyword, self.model.element_sets)
        self.model.element_sets.extend(self.instance, keyword.required("ELSET"), members)

    def _surface(self, keyword: Keyword) -> None:
        """A surface that is not listed by faces or nodes stays empty, so its use is refused."""
        model = self.model
        name = keyword.required("NAME")
        kind = keyword.parameters.get("TYPE", "ELEMENT").upper()
        is_listed = not keyword.parameters.keys() & {"COMBINE", "CROP"}
        faces: list[tuple[Label, int]] = []
        for line in keyword.data if is_listed else []:
            member, side, *_ = [*entries(line), ""]
            if kind == "NODE":
                nodes = self._members(line, member, model.node_sets, self.instance)
                model.node_surfaces.extend(self.instance, name, nodes)
            elif kind == "ELEMENT" and member and side.upper() in _SIDES:
                elements = self._members(line, member, model.element_sets, self.instance)
                faces += [(label, _SIDES[side.upper()]) for label in elements]
            else:
                faces.clear()
                break
        model.surfaces.extend(self.instance, name, faces)

    def _listed(self, keyword: Keyword, sets: NamedSets[Label]) -> list[Label]:
        """The members that a set's data lines give by number, by range or by other sets."""
        owner = self._owner(keyword)
        members = []
        for line in keyword.data:
            words = list(filter(None, entries(line)))
            if "GENERATE" in keyword.parameters:
                members += [Label(owner, number) for number in _generated(line, words)]
            else:
                members += [k for word in words for k in self._members(line, word, sets, owner)]
        return members

    def _owner(self, keyword: Keyword) -> str:
        """The instance whose numbers and sets the keyword's data means."""
        owner = keyword.parameters.get("INSTANCE", self.instance).upper()
        if owner and owner not in self.model.instances:
            raise ValueError(f"{keyword.line.place}: the instance {owner:.80} is not defined")
        return owner

    def _members(self, line: Line, word: str, sets: NamedSets[Label], owner: str) -> list[Label]:
        """The one member that has this number, or all of the set that has this name."""
        for instance, name in ((owner, word.upper()), self._split(word, owner)):
            if re.fullmatch(r"\+?[0-9]+", name):
                return [Label(instance, integer(line, name))]
            if (instance, name) in sets.members:
                return sets.members[instance, name]
        raise ValueError(f"{line.place}: no set {word!r:.80} is defined before it")

    def _label(self, line: Line, word: str) -> Label:
        instance, number = self._split(word, self.instance)
        return Label(instance, integer(line, number))

    def _split(self, word: str, owner: str) -> tuple[str, str]:
        """The instance and the rest of a word such as `Post-1.Top`, in capitals."""
        instance, _, rest = word.upper().partition(".")
        return (instance, rest) if instance in self.model.instances else (owner, word.upper())


def _records(lines: list[Line], count: int, *, is_line: bool) -> Iterator[tuple[Line, list[str]]]:
    """Each element's first line, and its number followed by its `count` nodes.

    A beam may have one more node, which only orients it.
    """
    words: list[str] = []
    for line in lines:
        if not words:
            first = line
        words += filter(None, entries(line))
        if len(words) > 1 + count + is_line:
            break
        if len(words) > count:
            yield first, words[: 1 + count]
            words = []
    if words:
        raise ValueError(f"{first.place}: the element does not have the {count} nodes of its type")


def _generated(line: Line, words: list[str]) -> range:
    numbers = [integer(line, word) for word in words]
    if len(numbers) not in (2, 3) or numbers[0] > numbers[1]:
        raise ValueError(f"{line.place}: GENERATE needs a first number, a last one and a step")
    first, last, step = [*numbers, 1][:3]
    members = range(first, last + 1, step or 1)
    with located(line.place):
        require_memory(_LABEL_BYTES * len(members), "the set", "list only numbers that are in use")
    return members
