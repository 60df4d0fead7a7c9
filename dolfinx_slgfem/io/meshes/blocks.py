"""What each reader of meshes returns, and the tags in what meshio has read."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass

import meshio
import numpy as np
from numpy.typing import NDArray

__all__ = ["Block", "MeshFile", "from_meshio", "quiet_meshio"]

# What converters and mesh generators call their tags, in lower case, the most specific first.
_TAG_ARRAYS = (
    *("gmsh:physical", "cell_tags", "facet_tags", "name_to_read", "cellentityids"),
    *("materialid", "materialids", "material", "region", "subdomains", "tags"),
)
_NO_TAGS = re.compile("gmsh:|vtkGhost|vtkOriginal")
_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")


@dataclass(frozen=True)
class Block:
    """Elements of one kind. An element is listed again for each further tag that it has."""

    kind: str  # meshio's name, such as "triangle6"
    dimension: int
    nodes: NDArray[np.int64]  # (elements, nodes of one), in the order of VTK
    tags: NDArray[np.int64] | None = None  # (elements,)


@dataclass(frozen=True)
class MeshFile:
    """A mesh as its file has it."""

    points: NDArray[np.float64]  # (nodes, 2 or 3)
    blocks: list[Block]
    names: list[tuple[str, int, int]]  # name, dimension, tag


@contextmanager
def quiet_meshio() -> Iterator[None]:
    """Hide the remarks that meshio prints on unused data, and raise the one on skipped cells."""
    with redirect_stderr(io.StringIO()) as stream:
        yield
    if "cannot handle" in (remarks := " ".join(stream.getvalue().split())):
        raise NotImplementedError(remarks)


def from_meshio(mesh: meshio.Mesh) -> MeshFile:
    """The mesh, tagged by its array of tags or else by its named sets of cells."""
    blocks = [Block(cells.type, cells.dim, cells.data) for cells in mesh.cells]
    names = []
    sets = _families(mesh)
    if not sets and (array := _tag_array(mesh)) is not None:
        for cells, values in zip(mesh.cells, mesh.cell_data[array], strict=True):
            tags = np.ravel(values).astype(np.int64)
            kept = tags != 0 if array == "gmsh:physical" else np.s_[:]
            blocks.append(Block(cells.type, cells.dim, cells.data[kept], tags[kept]))
        pairs = {name: pair for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
        return MeshFile(
            mesh.points, blocks, [(n, int(d), int(tag)) for n, (tag, d) in pairs.items()]
        )
    # Beside the user's sets, Gmsh exports one for each entity of the geometry.
    own = {n: rows for n, rows in mesh.cell_sets.items() if not _ENTITY.fullmatch(n)}
    for tag, (name, members) in enumerate((sets or own or mesh.cell_sets).items(), 1):
        for cells, rows in zip(mesh.cells, members, strict=False):
            if rows is not None and len(rows):
                blocks.append(
                    Block(cells.type, cells.dim, cells.data[rows], np.full(len(rows), tag))
                )
                names.append((name, cells.dim, tag))
    return MeshFile(mesh.points, blocks, names)


def _families(mesh: meshio.Mesh) -> dict[str, list[NDArray[np.int64]]]:
    """The named groups of a MED file as sets of cells. Each is a union of numbered families."""
    groups: dict[str, list[int]] = {}
    for family, labels in getattr(mesh, "cell_tags", {}).items():
        for label in labels:
            groups.setdefault(label, []).append(family)
    parts = mesh.cell_data.get("cell_tags", [])
    return {
        n: [np.flatnonzero(np.isin(part, group)) for part in parts] for n, group in groups.items()
    }


def _tag_array(mesh: meshio.Mesh) -> str | None:
    """The name of the cell data that holds tags: a usual name, or the only array of integers."""
    whole = {
        name: parts[0].dtype.kind in "iu"
        for name, parts in mesh.cell_data.items()
        if parts and all(part.size == len(part) and (part == part.round()).all() for part in parts)
    }
    for usual in _TAG_ARRAYS:
        if found := [name for name in whole if name.lower() == usual]:
            return found[0]
    found = [name for name, is_integer in whole.items() if is_integer and not _NO_TAGS.search(name)]
    if len(found) > 1:
        warnings.warn(
            f"no tags are read, since any of the arrays {', '.join(found)} may hold them: "
            "call the right one 'cell_tags'",
            stacklevel=2,
        )
    return found[0] if len(found) == 1 else None
