"""A mesh file as a DOLFINx mesh with its tags."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import graph, mesh
from dolfinx.io import distribute_entity_data
from dolfinx.io.gmsh import MeshData, PhysicalGroup

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.meshes.cells import CleanMesh, Tagged, clean
from dolfinx_slgfem.io.meshes.formats import read_file
from dolfinx_slgfem.io.meshes.tags import with_facets_of, with_tags
from dolfinx_slgfem.mesh.partitioner import cell_partitioner
from dolfinx_slgfem.runtime.notices import Message, warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["mesh_data", "read_mesh", "read_on_root"]

_LARGEST = 1e50  # a scale that leaves room for volumes in floating point


def read_mesh(
    path: str | PathLike[str],
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    facet_file: str | PathLike[str] | None = None,
    cell_tags: str | None = None,
    facet_tags: str | None = None,
    grid: str | None = None,
    scale: float = 1,
    curved: bool = False,
) -> MeshData:
    """Read a Gmsh, XDMF or VTU file, or another that meshio knows, for `TwoLevelMesh`.

    The result has the mesh, its cell and facet tags or None, and their names. An entity in several
    groups gets the tag of the smallest, and a cell in none gets 0. Quadrilaterals among triangles
    are split, with a warning. Collective.

    Args:
        path: The file.
        comm: The ranks that share the mesh. Rank 0 reads it.
        facet_file: A second file, whose facet tags replace those of the first.
        cell_tags: The name of the array that holds the cell tags, in a file that has several.
        facet_tags: The same for the facet tags, in `facet_file` if that is given.
        grid: The name of the mesh, in an XDMF file that has several.
        scale: The factor for all coordinates, such as 1e-3 from millimetres to metres.
        curved: Whether cells of second order keep their shape. If not, they are straightened.

    Example:
        >>> import meshio
        >>> points = [(0, 0, 0), (500, 0, 0), (0, 200, 0), (500, 200, 0)]  # in millimetres
        >>> meshio.write_points_cells("plate.vtu", points, {"triangle": [(0, 1, 2), (1, 3, 2)]})
        >>> plate = slg.TwoLevelMesh(slg.read_mesh("plate.vtu", scale=1e-3), 4)
        >>> plate.nodes.max(axis=0)
        array([0.5, 0.2])
    """
    is_number = isinstance(scale, Real) and not isinstance(scale, bool)
    if not is_number or not 1 / _LARGEST < float(scale) < _LARGEST:
        raise ValueError(f"scale must be a positive number, such as 1e-3, not {scale!r:.80}")

    def read() -> CleanMesh:
        with located(path):
            file = read_file(Path(path), grid, arrays=(cell_tags, facet_tags) != (None, None))
            if grid is None and len(file.meshes) > 1:
                listed = ", ".join(map(repr, file.meshes))
                message = f"it has the meshes {listed}, and the first is read: choose one by grid"
                warn(message)
            d = file.dimension
            file = with_tags(file, d, "cell_tags", cell_tags)
            if facet_file is None:
                file = with_tags(file, d - 1, "facet_tags", facet_tags)
            elif d < 2:
                raise ValueError("it has no 2D or 3D cells: are the two files swapped?")
            else:
                with located(f"facet_file {facet_file}"):
                    other = read_file(
                        Path(facet_file), points=file.points, arrays=facet_tags is not None
                    )
                    file = with_facets_of(with_tags(other, d - 1, "facet_tags", facet_tags), file)
            return clean(file, curved=curved)

    found = read_on_root(comm, path, read)
    return mesh_data(replace(found, points=found.points * float(scale)), comm)


def read_on_root[T](comm: MPI.Intracomm, path: object, read: Callable[[], T]) -> T:
    """Give every rank what `read` returns on rank 0, and its warnings about `path`."""

    def recorded() -> tuple[T, list[str]]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = read()
        return found, [Message(entry.message) for entry in caught if entry.category is UserWarning]

    found, remarks = on_root(comm, recorded)
    for remark in remarks:
        warn(f"{path}: ", remark)
    return found


def mesh_data(found: CleanMesh, comm: MPI.Intracomm) -> MeshData:
    """The distributed mesh of arrays that every rank has. Collective."""
    d = found.points.shape[1]
    degree = (
        1 if found.cells.shape[1] == len(basix.geometry(basix.CellType[found.cell_type])) else 2
    )
    element = basix.ufl.element("Lagrange", found.cell_type, degree, shape=(d,))
    rows = np.s_[:] if comm.rank == 0 else np.s_[:0]
    partitioner = cell_partitioner(comm)
    coarse = mesh.create_mesh(comm, found.cells[rows], element, found.points[rows], partitioner)
    cell_tags = _mesh_tags(coarse, d, found.cell_tags, "cell_tags")
    facet_tags = _mesh_tags(coarse, d - 1, found.facet_tags, "facet_tags")
    groups = {name: PhysicalGroup(*group) for name, group in found.names.items()}
    return MeshData(coarse, cell_tags, facet_tags, None, None, groups)


def _mesh_tags(coarse: mesh.Mesh, d: int, tagged: Tagged | None, name: str) -> mesh.MeshTags | None:
    if tagged is None:
        return None
    rows = np.s_[:] if coarse.comm.rank == 0 else np.s_[:0]
    coarse.topology.create_connectivity(d, coarse.topology.dim)
    entities = np.ascontiguousarray(tagged[0][rows])
    values = tagged[1][rows].astype(np.int32)
    entities, values = distribute_entity_data(coarse, d, entities, values)
    tags = mesh.meshtags_from_entities(coarse, d, graph.adjacencylist(entities), values)
    tags.name = name
    return tags
