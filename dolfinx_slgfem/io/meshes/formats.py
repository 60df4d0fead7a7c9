"""The reader for each format of mesh files."""

import re
import tempfile
from importlib.util import find_spec
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.files import decode, foreign_reader, is_text, read_bytes
from dolfinx_slgfem.io.meshes.abaqus.read import read_abaqus
from dolfinx_slgfem.io.meshes.blocks import MeshFile, from_meshio, quiet_meshio
from dolfinx_slgfem.io.meshes.gmsh import is_gmsh, read_gmsh
from dolfinx_slgfem.io.meshes.nastran.read import is_bulk_data, read_nastran
from dolfinx_slgfem.io.meshes.unsupported import refuse_unsupported
from dolfinx_slgfem.io.meshes.xdmf import read_xdmf

__all__ = ["XDMF_SUFFIXES", "read_file", "suffix_of"]

XDMF_SUFFIXES = (".xdmf", ".xmf")
_NASTRAN = (".bdf", ".nas", ".fem", ".blk", ".bulk")
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
# These formats keep a mesh in several files, or unpack it themselves.
_READ_IN_PLACE = ("tetgen", "dolfin-xml", "netgen", "permas")


def suffix_of(path: Path) -> str:
    """The suffix that tells the format, in lower case."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_file(
    path: Path,
    grid: str | None = None,
    points: NDArray[np.float64] | None = None,
    *,
    arrays: bool = False,
) -> MeshFile:
    """The mesh in a file. `grid` and `points` are as for `read_xdmf`, `arrays` as for Gmsh."""
    data = read_bytes(path)
    suffix = suffix_of(path)
    if suffix in XDMF_SUFFIXES and not is_gmsh(data):
        file = read_xdmf(path, data, grid, points)
    elif grid is not None:
        raise ValueError("grid chooses among the meshes of an XDMF file, and this is none")
    elif is_gmsh(data):
        file = read_gmsh(data, arrays=arrays)
    elif suffix == ".inp":
        file = read_abaqus(path, _text(data))
    elif suffix in _NASTRAN or (suffix == ".dat" and is_bulk_data(data)):
        file = read_nastran(path, _text(data))
    else:
        file = _read_other(path, suffix, data)
    if np.ndim(file.points) != 2:
        raise ValueError("it lists no nodes: the file is damaged")
    return file


def _text(data: bytes) -> str:
    if not is_text(data):
        raise ValueError("it is binary, and the input of Abaqus and Nastran is text")
    return decode(data)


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
    marked = data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"))
    # meshio takes VTK's text for UTF-8 unless it declares an encoding.
    unstated = suffix in (".vtu", ".vtk") and not re.match(rb"<\?xml[^>]*encoding", data)
    if (marked or unstated) and is_text(data):
        data = decode(data).encode()
    refuse_unsupported(kinds[0], data)
    if kinds[0] == "exodus" and find_spec("netCDF4") is None:
        raise ValueError("an Exodus file needs the package netCDF4: install it")
    if suffix == ".vtu":
        data = _plain_vtu(data)
    with (
        quiet_meshio(),
        foreign_reader(f"a mesh of format {kinds[0]}"),
        tempfile.TemporaryDirectory() as folder,
    ):
        if kinds[0] not in _READ_IN_PLACE:
            path = Path(folder) / path.name.removesuffix(".gz")
            path.write_bytes(data)
        return from_meshio(readers[kinds[0]](str(path)))


def _plain_vtu(data: bytes) -> bytes:
    """meshio keeps only a file's last piece, and knows no version beyond 1.0."""
    pieces = data.partition(b"<AppendedData")[0].count(b"<Piece ")
    if pieces > 1:
        raise ValueError(
            f"it has {pieces} pieces, which share no nodes: join them, as by ParaView's "
            "Clean to Grid"
        )
    # Version 2 renumbers only nodes that are no vertices.
    return re.sub(rb"(<VTKFile[^>]*\sversion=.)2\.\d", rb"\g<1>1.0", data, count=1)
