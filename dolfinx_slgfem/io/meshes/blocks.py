"""What each reader of meshes returns, also from what meshio has read."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import meshio
import numpy as np
from numpy.typing import NDArray

__all__ = ["Block", "MeshFile", "from_meshio", "identities", "quiet_meshio"]

_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")
# What meshio's tables lack: the pixels and voxels that VTK's filters make of images, and the
# integers of VTK's legacy format.
_MISSING_TYPES: list[tuple[dict[Any, Any], dict[Any, Any]]] = [
    (meshio._vtk_common.vtk_to_meshio_type, {11: "voxel"}),
    (meshio._common.num_nodes_per_cell, {"pixel": 4, "voxel": 8}),
    (meshio._mesh.topological_dimension, {"pixel": 2, "voxel": 3}),
    (
        meshio.vtk._vtk_51.vtk_to_numpy_dtype_name,
        {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
        | {"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4"}
        | {"unsigned_long": "u8", "vtkidtype": "i4"},
    ),
]


@dataclass(frozen=True)
class Block:
    """Elements of one kind. An element is listed again for each further tag that it has."""

    kind: str  # meshio's name, such as "triangle6"
    dimension: int
    nodes: NDArray[np.int64]  # (elements, nodes of one), in the order of VTK
    tags: NDArray[np.int64] | None = None  # (elements,)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)  # (elements, ...) each


@dataclass(frozen=True)
class MeshFile:
    """A mesh as its file has it."""

    points: NDArray[np.float64]  # (nodes, 2 or 3)
    blocks: list[Block]
    names: list[tuple[str, int, int]]  # name, dimension, tag
    meshes: tuple[str, ...] = ()  # the names of all the file's meshes, where its format has any

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)

    def of_dimension(self, d: int) -> list[Block]:
        """The blocks of that dimension that are not empty."""
        return [block for block in self.blocks if block.dimension == d and len(block.nodes)]


def identities(entities: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each entity a number, which it shares with those that have the same vertices."""
    return np.unique(np.sort(entities, axis=1), axis=0, return_inverse=True)[1].ravel()


@contextmanager
def quiet_meshio() -> Iterator[None]:
    """Hide the remarks that meshio prints on unused data, and raise the one on skipped cells."""
    with redirect_stderr(io.StringIO()) as stream, ExitStack() as undo:
        for table, entries in _MISSING_TYPES:
            undo.enter_context(patch.dict(table, entries))
        yield
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", stream.getvalue()):
        raise ValueError(
            f"it has cells of VTK's type {skipped[1]}: only triangles, quadrilaterals, tetrahedra "
            "and hexahedra are supported"
        )


def from_meshio(mesh: meshio.Mesh) -> MeshFile:
    """The mesh with its arrays, and with its named sets of cells as tags."""
    blocks = [
        Block(cells.type, cells.dim, cells.data, None, {n: a[k] for n, a in mesh.cell_data.items()})
        for k, cells in enumerate(mesh.cells)
    ]
    # Beside the user's sets, Gmsh exports one for each entity of the geometry.
    own = {n: rows for n, rows in mesh.cell_sets.items() if not _ENTITY.fullmatch(n)}
    if not (sets := _families(mesh) or own or mesh.cell_sets):
        pairs = {name: pair for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
        return MeshFile(
            mesh.points, blocks, [(n, int(d), int(tag)) for n, (tag, d) in pairs.items()]
        )
    names = []
    for tag, (name, members) in enumerate(sets.items(), 1):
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
