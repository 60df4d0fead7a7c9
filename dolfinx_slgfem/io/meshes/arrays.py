"""A cell array of a mesh file, such as a permeability, as a function on the fine mesh."""

from os import PathLike
from pathlib import Path

import basix
import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from dolfinx_slgfem.io.files import located, read_bytes
from dolfinx_slgfem.io.meshes.blocks import Block, MeshFile
from dolfinx_slgfem.io.meshes.cells import straight_cells
from dolfinx_slgfem.io.meshes.formats import XDMF_SUFFIXES, read_file, suffix_of
from dolfinx_slgfem.io.meshes.read import read_on_root
from dolfinx_slgfem.io.meshes.tags import USUAL_NAMES, array_names, named_array
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = ["cell_values", "is_mesh_file", "on_fine_cells", "read_cell_array"]

_SAME_PLACE = 1e-2  # of a cell's size
# Where a symmetric tensor's entries stand among its six components.
_VTK_ORDER = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]
_XDMF_ORDER = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]


def read_cell_array(
    path: str | PathLike[str],
    grids: TwoLevelMesh,
    array: str | None = None,
    *,
    grid: str | None = None,
) -> fem.Function:
    """An array on the cells of a mesh file, as a coefficient, reaction or source. Collective.

    Args:
        path: The file of the coarse mesh, or another one with the same cells in any order and unit.
        grids: The two meshes.
        array: The array's name. It may be left out if the file has only one beside its tags.
        grid: The name of the mesh, in an XDMF file that has several. By default, one that fits.

    Example:
        >>> import meshio
        >>> points = [(x, y, 0.0) for x in (0, 1, 2) for y in (0, 1)]
        >>> cells = {"quad": [(0, 2, 3, 1), (2, 4, 5, 3)]}
        >>> meshio.write_points_cells("bar.vtu", points, cells, cell_data={"k": [[0.5, 1.5]]})
        >>> bar = slg.TwoLevelMesh(slg.read_mesh("bar.vtu"), 4)
        >>> k = slg.read_cell_array("bar.vtu", bar, "k")
        >>> np.unique(k.x.array)
        array([0.5, 1.5])
    """
    if not isinstance(grids, TwoLevelMesh):
        raise ValueError(f"grids must be a TwoLevelMesh, not {grids!r:.80}")
    return on_fine_cells(grids, cell_values(Path(path), grids, array, grid))


def is_mesh_file(path: Path) -> bool:
    """Whether the file lists cells, and so is no field on a grid."""
    suffix = suffix_of(path)
    if suffix == ".vtk":
        with located(path):
            return b"UNSTRUCTURED_GRID" in read_bytes(path)[:2000].replace(b"\0", b"").upper()
    return suffix in (".msh", ".vtu", ".med", *XDMF_SUFFIXES)


def cell_values(
    path: Path, grids: TwoLevelMesh, array: str | None, grid: str | None = None
) -> Floats:
    """(all given cells, ...): the file's array as scalars, diagonals or tensors. Collective."""
    corners = _given_corners(grids)
    order = _XDMF_ORDER if suffix_of(path) in XDMF_SUFFIXES else _VTK_ORDER

    def values_of(file: MeshFile) -> Floats:
        d = corners.shape[2]
        blocks = file.of_dimension(d)
        if file.dimension != d:
            raise ValueError(f"its cells are {file.dimension}D, and the mesh is {d}D")
        name = _only_array(blocks) if array is None else named_array(blocks, "array", array)
        return _as_tensors(name, _on_given_cells(file, name, corners), d, order)

    def read() -> Floats:
        with located(path):
            file = read_file(path, grid, arrays=True)
            if grid is not None or len(file.meshes) < 2:
                return values_of(file)
            found = {}
            faults = []
            for name in file.meshes:
                try:
                    found[name] = values_of(read_file(path, name))
                except ValueError as error:
                    faults.append(f"in its mesh {name!r}, {error}")
            if not found:
                raise ValueError("; ".join(faults))
            if len(found) > 1:
                listed = ", ".join(map(repr, found))
                warn(f"its meshes {listed} all fit, and the first is read")
            return next(iter(found.values()))

    return read_on_root(grids.coarse.comm, path, read)


def _given_corners(grids: TwoLevelMesh) -> Floats:
    """(cells, vertices, dim): all coarse cells, or an overlay's fine ones by rank. Collective."""
    meshes = core(grids)
    if not isinstance(meshes, Overlay):
        return meshes.layout.coarse.corners
    vertices = len(basix.geometry(meshes.fine.basix_cell()))
    return np.concatenate(unlimited(meshes.comm).allgather(meshes.cell_nodes()[:, :vertices]))


def on_fine_cells(grids: TwoLevelMesh, values: Floats) -> fem.Function:
    """The function with one of `values` on each given cell. Collective."""
    meshes = core(grids)
    if isinstance(meshes, Overlay):
        first = meshes.comm.exscan(meshes.num_cells) or 0
        function = cellwise(grids.fine, values.shape[1:], values[first : first + meshes.num_cells])
        function.x.scatter_forward()
        return function
    layout = core(grids).layout
    repeated = np.repeat(values[layout.cells], len(layout.lattice.cells), axis=0)
    return cellwise(grids.fine, values.shape[1:], repeated)


def _only_array(blocks: list[Block]) -> str:
    """The one array that holds no tags. Integers count only where there are no other numbers."""
    names = array_names(blocks)
    if not names:
        raise ValueError(
            "it has no array on its cells. For one on the nodes, apply ParaView's Point Data to "
            "Cell Data; for values by tag, use the tags"
        )
    reals = {n for block in blocks for n, a in block.arrays.items() if a.dtype.kind == "f"}
    data = [name for name in names if name.lower() not in USUAL_NAMES]
    found = [name for name in data if name in reals] or data
    if len(found) != 1:
        raise ValueError(f"its cell arrays are {', '.join(map(repr, names))}: choose one by array")
    return found[0]


def _on_given_cells(file: MeshFile, name: str, corners: Floats) -> Floats:
    """(cells, components): the array, matched to the cells with these `corners` by their places."""
    d = corners.shape[2]
    blocks = []
    values: list[Floats] = []
    for block in file.of_dimension(d):
        rows = None
        if name in block.arrays:
            rows = sum(len(v) for v in values) + np.arange(len(block.nodes))
            values.append(np.reshape(block.arrays[name], (len(rows), -1)).astype(float))
            rows[np.isnan(values[-1]).all(axis=1)] = -1
        blocks.append(Block(block.kind, d, block.nodes, rows))
    parts = straight_cells(blocks, file.points)[1]
    x = np.concatenate([file.points[part.nodes, :d] for part in parts]).astype(float)
    if x.shape[1:] != corners.shape[1:] or not np.isfinite(x).all() or not np.ptp(x):
        raise ValueError("its cells are not those of the mesh")
    rows = np.concatenate([np.full(len(p.nodes), -1) if p.tags is None else p.tags for p in parts])
    # The mesh may have been read with a scale.
    centres = x[rows >= 0].mean(axis=1) * (np.abs(corners).max() / np.abs(x).max())
    distances, nearest = KDTree(centres).query(corners.mean(axis=1))
    far = distances > _SAME_PLACE * np.ptp(corners, axis=1).min(axis=1)
    if far.any():
        raise ValueError(
            f"its array {name!r} has no value for the mesh's cell at "
            f"{point_text(corners[far.argmax()].mean(axis=0))}: is it of another mesh?"
        )
    return np.concatenate(values)[rows[rows >= 0][nearest]]


def _as_tensors(name: str, values: Floats, d: int, symmetric: list[list[int]]) -> Floats:
    """Files give a plane mesh's vectors and tensors the components of 3D."""
    count = values.shape[1]
    if count == 1:
        return values[:, 0]
    if count == d or (count == 3 and not values[:, 2].any()):
        return values[:, :d]
    if count in (6, 9):
        return (values[:, symmetric] if count == 6 else values.reshape(-1, 3, 3))[:, :d, :d]
    if count == d * d:
        return values.reshape(-1, d, d)
    doubt = ", and the third may be zz or xy" if count == 3 else ""
    raise ValueError(
        f"its array {name!r} has {count} components{doubt}: in {d}D, save 1 for a scalar, {d} for "
        "a diagonal, or 9 for a tensor"
    )
