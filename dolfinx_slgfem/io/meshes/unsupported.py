"""Parts of sound mesh files that meshio would misread, pass over or take for damage."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import h5py

from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["refuse_unsupported", "refuse_unsupported_xdmf"]

_AS_VTU = "save it as .vtu, after ParaView's Clean to Grid"
_ONE_ZONE = "join them, or save one alone"
# By meshio's name for a format: a pattern, what its first group is a sign of, and the remedy.
_SIGNS = {
    "vtu": [
        (rb'compressor="vtk(?!ZLib|LZMA)(\w+?)DataCompressor', "the compression {}", "use ZLib"),
        (rb'<VTKFile[^>]*\stype="(?!UnstructuredGrid)(\w+)', "the type {}", _AS_VTU),
    ],
    "vtk": [(rb"(?im)^DATASET\s+(POLYDATA)", "the type {}", _AS_VTU)],
    "tecplot": [(rb"(?ims)\A.*?^[ \t]*ZONE\b.*?^[ \t]*(ZONE)\b", "a second {}", _ONE_ZONE)],
    "su2": [(rb"(?m)^[ \t]*(NZONE\s*=\s*(?!1\b)\d+)", "{}", _ONE_ZONE)],
    "permas": [
        (
            rb"(?im)^[ \t]*\$COOR\b.*?\b(RSYS|CYL|SPHERE|SPHER)\b",
            "nodes in a system {}",
            "save them in the global Cartesian one",
        ),
        (rb"(?ims)\A.*?^[ \t]*\$COOR\b.*?^[ \t]*(\$COOR)\b", "a second {}", _ONE_ZONE),
    ],
}
_STRUCTURED = re.compile(r"[23]D(S|Rect|CoRect)Mesh", re.IGNORECASE)


def refuse_unsupported(kind: str, data: bytes) -> None:
    """Refuse by name what is not supported in a file of meshio's format `kind`."""
    text = data.partition(b"<AppendedData")[0]
    for pattern, sign, remedy in _SIGNS.get(kind, []):
        found = re.search(pattern, text)
        if found:
            part = sign.format(found[1].decode()[:40])
            raise ValueError(f"it has {part}, which is not supported: {remedy}")
    if kind in ("med", "cgns"):
        if not data.startswith(b"\x89HDF") and b"ADF Database" in data[:100]:
            raise ValueError("it is CGNS in the form ADF, which is not supported: convert it")
        with foreign_reader(f"a mesh of format {kind}"), h5py.File(io.BytesIO(data)) as file:
            parts = list(_of_med(file) if kind == "med" else _of_cgns(file))
        if parts:
            raise ValueError(f"it has {parts[0]}, which is not supported")


def _of_med(file: h5py.File) -> Iterator[str]:
    meshes = file["ENS_MAA"]
    if len(meshes) > 1:
        yield f"more than one mesh ({', '.join(meshes):.200})"
    for mesh in meshes.values():
        if mesh.attrs.get("REP", 0) in (1, 2):
            yield "a cylindrical or spherical coordinate system"
        if mesh.attrs.get("TYP", 0) == 1:
            yield "a structured grid"


def _of_cgns(file: h5py.File) -> Iterator[str]:
    """meshio reads only the layout that it writes: tetrahedra in one zone."""
    zone = file.get("Base/Zone1")
    if zone is None or len(file["Base"]) > 1 or set(zone) != {"GridCoordinates", "GridElements"}:
        yield "another layout of CGNS than meshio's single zone of tetrahedra"


def refuse_unsupported_xdmf(root: Element) -> None:
    """Refuse by name what would move or renumber the nodes of an XDMF file."""
    for part in _of_xdmf(root):
        raise ValueError(f"it has {part}, which is not supported: {_AS_VTU}")


def _of_xdmf(root: Element) -> Iterator[str]:
    for topology in root.iter("Topology"):
        kind = topology.get("TopologyType") or topology.get("Type", "")
        if _STRUCTURED.fullmatch(kind):
            yield f"the structured topology {kind}"
        if topology.get("BaseOffset", "0").strip() != "0":
            yield "a topology with a BaseOffset"
        if topology.get("Order"):
            yield "a topology with an Order of its own"
    for geometry in root.iter("Geometry"):
        kind = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
        if kind.upper() not in ("XY", "XYZ"):
            yield f"a geometry of the type {kind:.40}"
        if re.search("[1-9]", geometry.get("Origin", "")):
            yield "a geometry with an Origin"
    for holder in ("Geometry", "Topology", "Attribute[@Center='Cell']"):
        for item in root.iterfind(f".//{holder}/DataItem"):
            kind = item.get("ItemType", "Uniform")
            if kind.lower() != "uniform":
                yield f"a DataItem of the type {kind:.40}"
