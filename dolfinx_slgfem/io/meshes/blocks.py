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

from dolfinx_slgfem.mesh.coarse import Tags

__all__ = [
    "GMSH_ENTITY",
    "Block",
    "Indices",
    "MeshFile",
    "from_meshio",
    "identities",
    "quiet_meshio",
]

type Indices = NDArray[np.int64]

# Beside the user's sets, Gmsh exports one for each entity of the geometry.
GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")
# The bits of vtkGhostType for a refined or hidden cell, and for a hidden point.
_HIDDEN_CELL = 8 | 32
_HIDDEN_POINT = 2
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
    names: list[tuple[str, int, Tags]]  # name, dimension, tags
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
    skipped = re.search(r"cannot\s+handle\s+\(type\s+(\d+)", stream.getvalue())
    if skipped:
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
    _refuse_hidden(mesh)
    sets = _families(mesh) or mesh.cell_sets
    names: list[tuple[str, int, Tags]] = []
    if not sets:
        pairs = {name: pair for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
        names += [(name, int(d), int(tag)) for name, (tag, d) in pairs.items()]
    for tag, (name, members) in enumerate(sets.items(), 1):
        for cells, rows in zip(mesh.cells, members, strict=False):
            if rows is not None and len(rows):
                blocks.append(
                    Block(cells.type, cells.dim, cells.data[rows], np.full(len(rows), tag))
                )
                names.append((name, cells.dim, tag))
    return MeshFile(mesh.points, blocks, names)


def _refuse_hidden(mesh: meshio.Mesh) -> None:
    """VTK keeps blanked cells in a file, though they are no part of its mesh."""
    cells = [np.asarray(m, int) & _HIDDEN_CELL for m in mesh.cell_data.get("vtkGhostType", [])]
    points = np.asarray(mesh.point_data.get("vtkGhostType", 0), int) & _HIDDEN_POINT
    if points.any() or any(marks.any() for marks in cells):
        raise ValueError(
            "its array vtkGhostType hides some cells: remove them, as by ParaView's Threshold on "
            "that array"
        )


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
