"""The text of a first case: what a file holds, and in comments what else a case can say."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData

from dolfinx_slgfem.cli.case.two_point.opening import needs_connections
from dolfinx_slgfem.cli.init.reservoirs import reservoir_text
from dolfinx_slgfem.cli.init.text import quoted
from dolfinx_slgfem.io.decks.deck import Deck
from dolfinx_slgfem.io.decks.read import read_deck
from dolfinx_slgfem.io.decks.results import is_result
from dolfinx_slgfem.io.fields.grid import shape_text
from dolfinx_slgfem.io.fields.read import Reading, load_field
from dolfinx_slgfem.io.files import read_bytes
from dolfinx_slgfem.io.meshes.arrays import is_mesh_file
from dolfinx_slgfem.io.meshes.formats import suffix_of
from dolfinx_slgfem.io.meshes.read import read_mesh
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, warn

__all__ = ["case_text"]

_FINE_CELLS = 100_000  # so that a first run takes seconds
_DECKS = (".data", ".grdecl", ".inc")
_SCHEDULE = re.compile(rb"^\s*SCHEDULE\b", re.IGNORECASE | re.MULTILINE)
_OTHER_MESHES = (".inp", ".mesh", ".meshb", ".bdf", ".nas", ".su2", ".exo", ".geo", ".step", ".stp")

_HEAD = """\
# A case for slgfem solve: -div(A grad u) = f, in any consistent units.
# To use a line that is commented out, remove its "# ". The manual's case-file page has all keys.
"""
_RECTANGLE = """
[mesh]
size = [2, 1]  # three lengths make a box in 3D
cells = [8, 4]  # the coarse cells along each axis
subdivisions = 16  # the fine cells along each coarse edge

[coefficient]
expression = "10 ** (sin(30*x) * sin(30*y))"  # A; or a value, or a file
"""
_FILE_KEYS = """\
# shape = [100, 100, 100]  # the cells along x, y and z, or along x and y
# dtype = "uint16"  # the type of a raw file's values
# array = "NAME"  # one of several arrays
# layer = 1  # one z layer as a 2D field
"""


def case_text(data: Path | None, folder: Path) -> str:
    """A case in `folder` for the mesh or field in `data`, or for a rectangle."""
    if data is None:
        return _HEAD + _RECTANGLE + _tasks(["xmin", "xmax"], np.array([1, 0.5]), conductivity=False)
    name = quoted(data if data.is_absolute() else os.path.relpath(data, folder.resolve()))
    suffix = suffix_of(data)
    if is_mesh_file(data) or suffix in _OTHER_MESHES:
        return _HEAD + _for_mesh(read_mesh(data, MPI.COMM_SELF), name)
    deck = read_deck(data) if is_result(data) else _with_wells(data)
    if deck is not None:
        return reservoir_text(deck, name)
    table = f"\n[coefficient]\nfile = {name}\n"
    try:
        reading = load_field(data)
    except ValueError as error:
        if needs_connections(error):
            return reservoir_text(read_deck(data), name)
        # Such a file is sound, but does not say all that is needed to read it.
        if not any(remedy.name == "file key" for remedy in Message(error).remedies):
            raise
        warn(f"{error}. Add what it needs to [coefficient] in the case")
        return _HEAD + table + _FILE_KEYS + _tasks(["xmin", "xmax"], None, conductivity=True)
    return _HEAD + table + _for_field(reading, is_deck=suffix in _DECKS)


def _with_wells(path: Path) -> Deck | None:
    """The deck in the file, if that is a whole one with wells."""
    if suffix_of(path) != ".data" or not _SCHEDULE.search(read_bytes(path)):
        return None
    try:
        deck = read_deck(path)
    except ValueError as error:  # and yet it may be read as a field
        warn("the deck's wells and connections cannot be used: ", error)
        return None
    return deck if deck.wells else None


def _for_mesh(data: MeshData, name: str) -> str:
    topology = data.mesh.topology
    d = topology.dim
    cells = topology.index_map(d).size_global
    subdivisions = min(int((_FINE_CELLS / cells) ** (1 / d)), 16)
    finer = f"subdivisions = {subdivisions}  # the fine cells along each edge"
    if subdivisions < 2:
        finer = "overlay = true  # solve the mesh as it is; subdivisions = 2 would refine it"
    x = data.mesh.geometry.x[:, :d]
    materials = "".join(f"{quoted(tag)} = 1\n" for tag in _tags(data, d))
    coefficient = f"[coefficient.tags]\n{materials}" if materials else "[coefficient]\nvalue = 1\n"
    inside = x[data.mesh.geometry.dofmaps[0][0]].mean(axis=0)
    tasks = _tasks(_tags(data, d - 1) or ["xmin", "xmax"], inside, conductivity=False)
    return f"""
# {cells} {topology.cell_name()} cells, in {_box_text(x.min(axis=0), x.max(axis=0))}.
[mesh]
file = {name}
{finer}
# element_degree = 2  # quadratic elements
# scale = 1e-3  # from millimetres to metres

# A is a number, a diagonal such as {[3, 1, 1][:d]}, or a full tensor. 0 removes the cells.
# [coefficient] may instead give an expression, or a file: a field, or this mesh with an array.
{coefficient}{tasks}"""


def _tags(data: MeshData, dim: int) -> list[int | str]:
    """The tags in use on the entities of `dim`, by name where they have one."""
    tags = data.cell_tags if dim == data.mesh.topology.dim else data.facet_tags
    groups = [(np.ravel(g.tag), name) for name, g in data.physical_groups.items() if g.dim == dim]
    groups.sort(key=lambda group: -len(group[0]))  # the smallest set names a tag
    names = {tag: name for own, name in groups for tag in own.tolist()}
    used = [] if tags is None else np.unique(tags.values).tolist()
    return list(dict.fromkeys(names.get(tag, tag) for tag in used))


def _for_field(reading: Reading, *, is_deck: bool) -> str:
    field = reading.field
    low, high = np.transpose(field.bounds)
    values = field.values
    shape = values.shape[: len(low)]
    text = f"# {shape_text(shape)} cells in {_box_text(low, high)}.\n"
    text += f"# Values from {values.min():.6g} to {values.max():.6g}. 0 removes a cell.\n"
    if not reading.placed:
        text += "# voxel_size = 1e-6  # the side of a cell, or one for each axis\n"
    if len(shape) == 3:
        text += "# layer = 1  # one z layer as a 2D field\n"
    text += f"# crop = {[[0, (n + 1) // 2] for n in shape]}  # only these cells\n"
    if is_deck:
        text += '# array = "PORO"  # another array than the permeability\n'
    elif reading.shares:
        text += "\n# A for each stored value. Replace the numbers on the right by your own.\n"
        text += "[coefficient.phases]\n"
        for grey, share in reading.shares.items():
            text += f"{quoted(grey)} = {grey}  # {share:.1%} of the cells\n"
    else:
        text += '# expression = "exp(value)"  # if the file holds logarithms\n'
        text += '# phases = { "0-127" = 0, "128-inf" = 1 }  # A for each range of greys\n'
    text += "\n# The mesh follows the file's cells.\n# [mesh]\n# refine = 2  # cut each in two\n"
    return text + _tasks(["xmin", "xmax"], (low + high) / 2, conductivity=True)


def _tasks(parts: Sequence[int | str], point: Floats | None, *, conductivity: bool) -> str:
    """The other tables. The case asks for the `conductivity`, or else solves for f = 1."""
    places = [quoted(part) if isinstance(part, str) else part for part in parts]
    boundary = "#\n".join(
        f"# [[boundary]]\n# where = {place}\n# dirichlet = {int(index == 0)}\n"
        for index, place in enumerate(places)
    )
    at = "[0.5, 0.5]" if point is None else f"[{', '.join(f'{x:.9g}' for x in point)}]"
    off = "# " * conductivity
    return f"""
# With no [[boundary]], u = 0 on all of it. With any, what they leave out has no flux.
# In place of dirichlet, write neumann = 1 for an inflow, or robin = {{ alpha = 1, value = 0 }}.
{boundary}
# Sources with the same name are summed, and each name is one solve.
{off}[[source]]
{off}value = 1  # f; or an expression, or a file
#
# [[source]]
# name = "well"
# point = {at}
# rate = -1  # a negative rate draws

[method]
name = "fine"  # for a few solves; "sampled" or "patches" builds a space for many

[output]
effective_conductivity = {str(conductivity).lower()}  # along each axis
# probes = [{at}]  # points at which to report u
"""


def _box_text(low: Floats, high: Floats) -> str:
    return " x ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(low, high, strict=True))
