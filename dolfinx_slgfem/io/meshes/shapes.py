"""A file's elements as cells of Basix: their vertices, and their nodes of second order."""

import basix
import numpy as np
from dolfinx import io, mesh
from numpy.typing import NDArray

from dolfinx_slgfem.io.meshes.blocks import Block, MeshFile, identities
from dolfinx_slgfem.runtime.notices import Message, Remedy

__all__ = ["are_part_of", "corners", "halved", "second_order"]

# For each of meshio's shapes: the name in Basix, and which of VTK's nodes are Basix's vertices.
_SHAPES = {
    "vertex": ("point", [0]),
    "line": ("interval", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quad": ("quadrilateral", [0, 1, 3, 2]),
    "tetra": ("tetrahedron", [0, 1, 2, 3]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    "pixel": ("quadrilateral", [0, 1, 2, 3]),
    "voxel": ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7]),
}
_LAGRANGE = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
# The nodes of a cell of second order: without and with those inside its faces and itself.
_SECOND_ORDER = {
    "triangle": (6, 6),
    "quadrilateral": (8, 9),
    "tetrahedron": (10, 10),
    "hexahedron": (20, 27),
}

type Points = NDArray[np.float64]


def corners(block: Block, points: Points | None = None) -> Block:
    """The block with its vertices alone, and with the name and the order of Basix.

    If `points` are given, all its nodes must be among them.
    """
    shape = block.kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    shape = _LAGRANGE.get(shape, shape)
    if shape not in _SHAPES:
        raise ValueError(
            f"it has cells of type {block.kind}: only triangles, quadrilaterals, tetrahedra and "
            "hexahedra are supported"
        )
    kind, order = _SHAPES[shape]
    if np.ndim(block.nodes) != 2 or block.nodes.shape[1] < len(order):
        raise ValueError(f"its cells of type {block.kind} lack nodes: the file is damaged")
    if points is not None and not ((block.nodes >= 0) & (block.nodes < len(points))).all():
        raise ValueError("its cells use nodes that it does not list: the file is damaged")
    return Block(kind, block.dimension, block.nodes[:, order].astype(np.int64), block.tags)


def are_part_of(block: Block, file: MeshFile) -> NDArray[np.bool_]:
    """(elements,): which of the block's elements are cells, faces or edges of the file's mesh."""
    vertices = corners(block).nodes
    own = [vertices]
    for cells in (corners(b, file.points) for b in file.of_dimension(file.dimension)):
        for local in basix.topology(basix.CellType[cells.kind])[block.dimension :][:1]:
            if len(local[0]) == vertices.shape[1]:
                own.append(cells.nodes[:, local].reshape(-1, len(local[0])))
    numbers = identities(np.concatenate(own))
    return np.isin(numbers[: len(vertices)], numbers[len(vertices) :])


def halved(quads: Block, points: Points) -> Block:
    """Two triangles for each quadrilateral, cut along the diagonal that leaves the larger ones."""
    halves = quads.nodes[:, [[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]]]  # (n, cut, half, 3)
    x = points[halves][..., :2]
    with np.errstate(invalid="ignore"):
        areas = np.linalg.det(x[..., 1:, :] - x[..., :1, :])
        cut = areas.prod(axis=2).argmax(axis=1)
    tags = None if quads.tags is None else np.repeat(quads.tags, 2)
    return Block("triangle", 2, halves[np.arange(len(cut)), cut].reshape(-1, 3), tags)


def second_order(blocks: list[Block], points: Points) -> tuple[NDArray[np.int64], Points]:
    """The blocks' cells with all nodes of degree 2 in the order of Basix, and the nodes' places."""
    kinds = {(corners(block, points).kind, block.nodes.shape[1]) for block in blocks}
    (kind, count), *others = kinds
    if others or count not in _SECOND_ORDER[kind]:
        found = " and ".join(sorted({block.kind for block in blocks}))
        raise ValueError(
            Message(
                Remedy("curved", True),
                f" needs cells of one type and of second order, and it has {found}: "
                "mesh it so (in Gmsh with `-order 2`), or leave out curved",
            )
        )
    cells = np.concatenate([block.nodes for block in blocks]).astype(np.int64)
    if blocks[0].kind == "VTK_LAGRANGE_HEXAHEDRON":
        # The versions of VTK's format differ in the order of the last two edges.
        x = points[cells]
        across = x[:, [2, 6]].sum(axis=1) - x[:, [3, 7]].sum(axis=1)
        swapped = ((x[:, 18] - x[:, 19]) * across).sum(axis=1) < 0
        cells[swapped, 18:20] = cells[swapped, 19:17:-1]
    full = _SECOND_ORDER[kind][1]
    cells = np.pad(cells, ((0, 0), (0, full - count)))[
        :, io.utils.cell_perm_vtk(mesh.CellType[kind], full)
    ]
    return (cells, points) if count == full else _completed(kind, cells[:, :count], points)


def _completed(
    kind: str, cells: NDArray[np.int64], points: Points
) -> tuple[NDArray[np.int64], Points]:
    """Serendipity cells with the nodes that their map gives the middle of each face and cell."""
    vertices, edges, *higher = basix.topology(basix.CellType[kind])
    for entities, weight in zip(higher, (1 / 2, 1 / 4), strict=False):
        rims = [
            [len(vertices) + k for k, edge in enumerate(edges) if set(edge) <= set(entity)]
            for entity in entities
        ]
        x = weight * points[cells[:, rims]].sum(axis=2) - points[cells[:, entities]].sum(axis=2) / 4
        numbers = identities(cells[:, entities].reshape(-1, len(entities[0])))
        cells = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
        points = np.vstack(
            [points, x.reshape(len(numbers), -1)[np.unique(numbers, return_index=True)[1]]]
        )
    return cells, points
