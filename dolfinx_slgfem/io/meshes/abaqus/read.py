"""An Abaqus file as one mesh, with each instance of a part in its place."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.meshes.abaqus.model import Model, NamedSets, Scope
from dolfinx_slgfem.io.meshes.abaqus.syntax import Keyword, entries, read_keywords, reals
from dolfinx_slgfem.io.meshes.blocks import GMSH_ENTITY, MeshFile
from dolfinx_slgfem.io.meshes.elements import Numbering, warn_of_left_out
from dolfinx_slgfem.io.meshes.frames import Frame
from dolfinx_slgfem.io.meshes.sets import Sets, with_sets

__all__ = ["read_abaqus"]

# Abaqus/CAE makes a set of the elements that give one of their sides to a surface.
_OF_A_SURFACE = re.compile(r"_.*_(S\d|E\d|SPOS|SNEG)(_\d+)?")


def read_abaqus(path: Path, text: str) -> MeshFile:
    """The mesh, with its sets and surfaces as names."""
    model = _model(read_keywords(path, text), by_meshio="\nwritten by meshio" in text[:200])
    if not model.elements:
        raise ValueError("it has no *ELEMENT with cells: is it the input of Abaqus or CalculiX?")
    numbering = Numbering(model.nodes, model.elements)
    file = with_sets(numbering.file, _sets(model, numbering))
    warn_of_left_out([*numbering.loose_types(), *model.left_out])
    return file


def _model(keywords: list[Keyword], *, by_meshio: bool) -> Model:
    """A part's keywords are applied once for each instance, and without any, once as they are."""
    model = Model(by_meshio)
    outside = Scope(model)
    has_instances = any(keyword.name == "INSTANCE" for keyword in keywords)
    parts: dict[str, list[Keyword]] = {}
    stream = iter(keywords)
    for keyword in stream:
        if keyword.name == "PART":
            body = _body(keyword, stream)
            parts[keyword.required("NAME").upper()] = body
            if not has_instances:
                _add_instance(model, keyword, body)
        elif keyword.name == "INSTANCE":
            keyword.allow("NAME PART")
            part = keyword.required("PART")
            if part.upper() not in parts:
                raise ValueError(f"{keyword.line.place}: the part {part!r:.80} is not defined")
            _add_instance(model, keyword, parts[part.upper()] + _body(keyword, stream))
        else:
            outside.apply(keyword)
    return model


def _body(opening: Keyword, stream: Iterator[Keyword]) -> list[Keyword]:
    """The keywords up to the end of a part or an instance."""
    body: list[Keyword] = []
    for keyword in stream:
        if keyword.name == f"END{opening.name}":
            return body
        if keyword.name in ("PART", "INSTANCE"):
            break
        body.append(keyword)
    raise ValueError(f"{opening.line.place}: no *END {opening.name} ends this {opening.spelled}")


def _add_instance(model: Model, opening: Keyword, body: list[Keyword]) -> None:
    name = opening.required("NAME")
    if name.upper() in model.instances:
        raise ValueError(f"{opening.line.place}: the name {name!r:.80} is given twice")
    model.instances[name.upper()] = name
    scope = Scope(model, name.upper(), _placement(opening))
    for keyword in body:
        scope.apply(keyword)


def _placement(instance: Keyword) -> Frame:
    """The first data line shifts the part, and then the second turns it about an axis."""
    if not instance.data:
        return Frame()
    shift, *turns = instance.data
    if len(entries(shift)) > 3 or len(turns) > 1:
        raise ValueError(f"{shift.place}: an instance takes a translation, and then one rotation")
    frame = Frame(reals(shift, entries(shift), 3))
    for line in turns:
        numbers = reals(line, entries(line), 7)
        with located(line.place):
            frame = frame.turned(numbers[:3], numbers[3:6], numbers[6]) if numbers[6] else frame
    return frame


def _sets(model: Model, numbering: Numbering) -> Sets:
    spelling: dict[str, str] = {}
    elements = _by_name(model, model.element_sets, spelling)
    elements = {n: members for n, members in elements.items() if not _OF_A_SURFACE.fullmatch(n)}
    elements = {n: m for n, m in elements.items() if not GMSH_ENTITY.fullmatch(n)} or elements
    # The order gives the tags' numbers, in which the sets of *ELSET come first.
    names = sorted(elements, key=lambda name: name.upper() in model.of_blocks)
    rows = {name: numbering.elements(elements[name]) for name in names}
    for instance, name in model.instances.items() if len(model.instances) > 1 else ():
        own = (label for label in model.elements if label[0] == instance)  # type: ignore[index]
        rows.setdefault(name, numbering.elements(own))
    nodes = _by_name(model, model.node_sets, spelling)
    nodes |= _by_name(model, model.node_surfaces, spelling)
    faces = {}
    for name, pairs in _by_name(model, model.surfaces, spelling).items():
        known = [(label, side) for label, side in pairs if label in model.elements]
        owners = numbering.elements(label for label, _ in known)
        faces[name] = np.column_stack([owners, np.array([side for _, side in known], dtype=int)])
    return Sets(rows, faces, {name: numbering.nodes(members) for name, members in nodes.items()})


def _by_name[T](model: Model, sets: NamedSets[T], spelling: dict[str, str]) -> dict[str, list[T]]:
    """The sets under the names that users give, in one `spelling` for all kinds of sets.

    That of a part is `Instance.Set` where there are several instances. `Set` alone joins those of
    all instances, unless the assembly has a set of that name.
    """
    named: dict[str, list[T]] = {}
    for (instance, key), members in sets.members.items():
        name = spelling.setdefault(key, sets.spelling[key])
        is_hidden = instance and ("", key) in sets.members
        if not is_hidden:
            named.setdefault(name, []).extend(members)
        if is_hidden or (instance and len(model.instances) > 1):
            named[f"{model.instances[instance]}.{name}"] = members
    return named
