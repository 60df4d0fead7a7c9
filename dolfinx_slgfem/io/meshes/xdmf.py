"""XDMF files. DOLFINx writes each set of tags as a further grid, and meshio reads only one."""

import math
from pathlib import Path
from xml.etree import ElementTree

from meshio.xdmf.main import XdmfReader

from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.io.meshes.blocks import MeshFile, from_meshio
from dolfinx_slgfem.runtime.memory import require_memory

__all__ = ["read_xdmf"]


def read_xdmf(path: Path, data: bytes) -> MeshFile:
    """The first grid of the file, with the tags of those that share its nodes."""
    with foreign_reader("XDMF"):
        root = ElementTree.fromstring(data)
        items = list(root.iter("DataItem"))
        sizes = [math.prod(map(int, item.get("Dimensions", "").split())) for item in items]
    require_memory(100 * max(sizes, default=0), "its mesh", "use a coarser one")
    for item in items:
        _spell_out(item, path)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids or (geometry := grids[0].find("Geometry")) is None:
        raise ValueError("it holds no grid with a topology and a geometry")
    with foreign_reader("XDMF"):
        own = [grids[0], *(grid for grid in grids[1:] if grid.find("Geometry") is None)]
        parts = [_read_grid(path, grid, geometry) for grid in own]
    return MeshFile(parts[0].points, [b for part in parts for b in part.blocks], parts[0].names)


def _spell_out(item: ElementTree.Element, path: Path) -> None:
    """Leave nothing about an array to meshio's defaults."""
    kind = item.attrib.setdefault("Format", "XML")
    if kind == "XML":
        item.set("Precision", "8")  # DOLFINx states none, and meshio would round to 7 digits
        return
    name = (item.text or "").strip()
    heavy = path.parent / (name.split(":")[0] if kind == "HDF" else name)
    if not heavy.is_file():
        raise FileNotFoundError(f"{path}: its data is in {heavy}, which does not exist")
    if kind == "Binary":
        if item.get("Endian") == "Big" or item.get("Seek", "0") != "0":
            raise ValueError("its binary data is big-endian or has an offset: save it as HDF5")
        item.text = str(heavy)  # meshio would look in the current folder


def _read_grid(path: Path, grid: ElementTree.Element, geometry: ElementTree.Element) -> MeshFile:
    root = ElementTree.Element("Xdmf")
    alone = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    alone.extend([geometry, *grid.findall("Topology"), *grid.findall("Information")])
    alone.extend(grid.findall("Attribute[@Center='Cell']"))
    for topology in grid.findall("Topology[@TopologyType]"):
        topology.set("TopologyType", topology.attrib["TopologyType"].capitalize())
    return from_meshio(XdmfReader(path).read_xdmf3(root))
