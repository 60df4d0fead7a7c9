"""A mesh file as a DOLFINx mesh with its tags."""

import re
import tempfile
import warnings
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import meshio
import numpy as np
from dolfinx import graph, mesh
from dolfinx.io import distribute_entity_data
from dolfinx.io.gmsh import MeshData, PhysicalGroup

from dolfinx_slgfem.io.files import decode, foreign_reader, is_text, located, read_bytes
from dolfinx_slgfem.io.meshes.blocks import MeshFile, from_meshio, quiet_meshio
from dolfinx_slgfem.io.meshes.cells import CleanMesh, Tagged, clean
from dolfinx_slgfem.io.meshes.gmsh import is_gmsh, read_gmsh
from dolfinx_slgfem.io.meshes.xdmf import read_xdmf
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["mesh_data", "read_mesh"]

_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
# These formats keep a mesh in several files, or unpack it themselves.
_READ_IN_PLACE = ("tetgen", "dolfin-xml", "abaqus", "netgen", "permas")


def read_mesh(path: str | PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD) -> MeshData:
    """Read a Gmsh, XDMF or VTU file, or another that meshio knows, for `TwoLevelMesh`.

    The result has the mesh, its cell and facet tags or None, and their names. An entity in several
    groups gets the tag of the smallest, and a cell in none gets 0. Cells of higher order are
    straightened, and quadrilaterals among triangles are split, each with a warning. Collective.
    """
    found, remarks = on_root(comm, lambda: _read_with_warnings(Path(path)))
    for remark in remarks:
        warnings.warn(f"{path}: {remark}", stacklevel=2)
    return mesh_data(found, comm)


def mesh_data(found: CleanMesh, comm: MPI.Intracomm) -> MeshData:
    """The distributed mesh of arrays that every rank has. Collective."""
    d = found.points.shape[1]
    element = basix.ufl.element("Lagrange", found.cell_type, 1, shape=(d,))
    rows = np.s_[:] if comm.rank == 0 else np.s_[:0]
    coarse = mesh.create_mesh(comm, found.cells[rows], element, found.points[rows])
    cell_tags = _mesh_tags(coarse, d, found.cell_tags, "cell_tags")
    facet_tags = _mesh_tags(coarse, d - 1, found.facet_tags, "facet_tags")
    groups = {name: PhysicalGroup(*group) for name, group in found.names.items()}
    return MeshData(coarse, cell_tags, facet_tags, None, None, groups)


def _read_with_warnings(path: Path) -> tuple[CleanMesh, list[str]]:
    """The mesh, and what every rank should warn of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = _read(path)
    return found, [str(entry.message) for entry in caught if entry.category is UserWarning]


def _read(path: Path) -> CleanMesh:
    with located(path):
        data = read_bytes(path)
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        if is_gmsh(data):
            return clean(read_gmsh(data))
        if suffix in (".xdmf", ".xmf"):
            return clean(read_xdmf(path, data))
        return clean(_read_other(path, suffix, data))


def _read_other(path: Path, suffix: str, data: bytes) -> MeshFile:
    if suffix in _GEOMETRIES:
        raise ValueError("it is a geometry: mesh it first, with `gmsh -2` or `gmsh -3`")
    # `meshio.read` ends the process on a damaged file, so each format's own reader is called.
    readers = meshio._helpers.reader_map
    kinds = [kind for kind in meshio.extension_to_filetypes.get(suffix, []) if kind in readers]
    if not kinds:
        raise ValueError(
            f"the suffix {suffix!r} is not that of a known mesh format, such as .msh, .xdmf or .vtu"
        )
    if suffix == ".msh" and not data.lstrip().startswith(b"("):
        raise ValueError("it is neither a Gmsh file, which has $MeshFormat, nor one of Fluent")
    if is_text(data) and data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")):
        data = decode(data).encode()
    if suffix == ".vtu":
        data = _plain_vtu(data)
    with foreign_reader(f"a mesh of format {kinds[0]}"), tempfile.TemporaryDirectory() as folder:
        if kinds[0] not in _READ_IN_PLACE:
            path = Path(folder) / path.name.removesuffix(".gz")
            path.write_bytes(data)
        with quiet_meshio():
            found = readers[kinds[0]](str(path))
        return from_meshio(found)


def _plain_vtu(data: bytes) -> bytes:
    """meshio keeps only a file's last piece, and knows no version beyond 1.0."""
    if (pieces := data.partition(b"<AppendedData")[0].count(b"<Piece ")) > 1:
        raise ValueError(
            f"it has {pieces} pieces, which share no nodes: join them, as by ParaView's "
            "Clean to Grid"
        )
    # Version 2 renumbers only nodes that are no vertices.
    return re.sub(rb"(<VTKFile[^>]*\sversion=.)2\.\d", rb"\g<1>1.0", data, count=1)


def _mesh_tags(coarse: mesh.Mesh, d: int, tagged: Tagged | None, name: str) -> mesh.MeshTags | None:
    if tagged is None:
        return None
    rows = np.s_[:] if coarse.comm.rank == 0 else np.s_[:0]
    coarse.topology.create_connectivity(d, coarse.topology.dim)
    entities, values = np.ascontiguousarray(tagged[0][rows]), tagged[1][rows].astype(np.int32)
    entities, values = distribute_entity_data(coarse, d, entities, values)
    tags = mesh.meshtags_from_entities(coarse, d, graph.adjacencylist(entities), values)
    tags.name = name
    return tags
