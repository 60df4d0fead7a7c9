"""Gmsh files, of which meshio reads the nodes and elements.

The physical groups are read here. In format 4.1 meshio keeps only the first group of an entity,
and fails on an entity that has none.
"""

import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import meshio
import numpy as np

from dolfinx_slgfem.io.files import decode, foreign_reader, is_text
from dolfinx_slgfem.io.meshes.blocks import Block, MeshFile, quiet_meshio
from dolfinx_slgfem.io.meshes.gmsh_data import with_element_data

__all__ = ["is_gmsh", "read_gmsh"]

_PARAMETRIC = "it has parametric nodes: save it with Mesh.SaveParametric = 0"


def is_gmsh(data: bytes) -> bool:
    """Whether the bytes start as a Gmsh file does."""
    return b"$MeshFormat" in data[:10000].replace(b"\0", b"")


def read_gmsh(data: bytes, *, arrays: bool) -> MeshFile:
    """The mesh in a file of format 2.2 or 4.1, text or binary, and if `arrays` with its views."""
    data = decode(data).encode() if is_text(data) else data
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])\s", data)
    if header is None or b"$EndElements" not in data:
        raise ValueError("it has no $EndElements: the file is truncated, or holds no mesh")
    if header[1] in (b"4", b"4.0") or b"\n$PartitionedEntities" in data:
        raise ValueError("it is partitioned or of format 4.0: save it whole, in format 4.1 or 2.2")
    if not header[1].startswith((b"2", b"4")):
        raise ValueError(f"it is of format {decode(header[1]):.10}: save it in format 4.1 or 2.2")
    if b"\n$ParametricNodes" in data:
        raise ValueError(_PARAMETRIC)
    data, names = _cut(data[header.start() :], b"PhysicalNames")
    data, entities = _cut(data, b"Entities")
    with quiet_meshio(), _reader(), tempfile.TemporaryFile() as file:
        groups = _entity_groups(entities, header[2] == b"1", int(header[3])) if entities else None
        # What follows the elements is not needed, and meshio reads only from a real file.
        file.write(data[: data.index(b"$EndElements")] + b"$EndElements\n")
        file.seek(0)
        mesh = meshio.gmsh.main.read_buffer(file)
        blocks = [Block(cells.type, cells.dim, cells.data) for cells in mesh.cells]
        if arrays:
            blocks = with_element_data(blocks, data, header)
        blocks += _grouped(mesh, groups)
    named = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', decode(names), re.MULTILINE)
    return MeshFile(mesh.points, blocks, [(name, int(d), int(tag)) for d, tag, name in named])


@contextmanager
def _reader() -> Iterator[None]:
    """In format 4.1, parametric nodes show only once meshio meets them."""
    try:
        with foreign_reader("a Gmsh mesh"):
            yield
    except ValueError as error:
        if "parametric nodes" in str(error):
            raise ValueError(_PARAMETRIC) from error
        raise


def _cut(data: bytes, section: bytes) -> tuple[bytes, bytes]:
    """The file without a section, and the section's contents."""
    found = re.search(rb"\$%b[ \t]*\r?\n(.*?)\$End%b" % (section, section), data, re.DOTALL)
    return (data[: found.start()] + data[found.end() :], found[1]) if found else (data, b"")


def _entity_groups(section: bytes, binary: bool, size: int) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity `(dimension, number)`."""
    take = _binary_reader(section) if binary else _text_reader(section)
    count = f"u{size}"
    groups = {}
    for dimension, entities in enumerate(take(count, 4)):
        for _ in range(entities):
            (entity,) = take("i4", 1)
            take("f8", 6 if dimension else 3)  # the bounding box
            groups[dimension, entity] = take("i4", take(count, 1)[0])
            if dimension:
                take("i4", take(count, 1)[0])  # the bounding entities
    return groups


def _binary_reader(section: bytes) -> Callable[[str, int], list[int]]:
    stream = io.BytesIO(section)
    return lambda kind, n: np.frombuffer(stream.read(int(kind[1]) * n), kind, n).tolist()


def _text_reader(section: bytes) -> Callable[[str, int], list[int]]:
    words = iter(section.split())
    return lambda kind, n: [int(w) for w in [next(words) for _ in range(n)] if kind != "f8"]


def _grouped(mesh: meshio.Mesh, groups: dict[tuple[int, int], list[int]] | None) -> list[Block]:
    """The elements, once for each group that they are in. A tag's sign is an orientation."""
    blocks = []
    for k, cells in enumerate(mesh.cells):
        if groups is not None and len(cells):
            entity = mesh.cell_data["gmsh:geometrical"][k][0]
            for tag in groups.get((cells.dim, entity), []):
                blocks.append(
                    Block(cells.type, cells.dim, cells.data, np.full(len(cells), abs(tag)))
                )
        elif "gmsh:physical" in mesh.cell_data:
            tags = abs(mesh.cell_data["gmsh:physical"][k])
            blocks.append(Block(cells.type, cells.dim, cells.data[tags > 0], tags[tags > 0]))
    return blocks
