"""XDMF files. DOLFINx writes tags and functions as further grids, and meshio reads only one."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring

import h5py
import numpy as np
from meshio.xdmf.main import XdmfReader
from numpy.typing import NDArray

from dolfinx_slgfem.io.files import decode, foreign_reader, is_text
from dolfinx_slgfem.io.meshes.blocks import Block, MeshFile, from_meshio
from dolfinx_slgfem.io.meshes.shapes import are_part_of
from dolfinx_slgfem.io.meshes.unsupported import refuse_unsupported_xdmf
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.names import spelled_as
from dolfinx_slgfem.runtime.notices import Message, Remedy

__all__ = ["read_xdmf"]


def read_xdmf(
    path: Path, data: bytes, name: str | None, points: NDArray[np.float64] | None
) -> MeshFile:
    """The mesh called `name` or else the first, with the arrays of the grids that belong to it.

    A file of tags alone, which has no coordinates, takes `points` for them.
    """
    grids = _grids(path, data)
    with foreign_reader("XDMF"):
        meshes = {k: _read_grid(path, grid) for k, grid in enumerate(grids) if _is_mesh(grid)}
        extras = {
            k: _read_grid(path, grid).blocks
            for k, grid in enumerate(grids)
            if k not in meshes and grid.find("Topology") is not None
        }
    if not meshes and points is not None:
        return MeshFile(points, [_whole(b) for blocks in extras.values() for b in blocks], [])
    if not meshes:
        raise ValueError("it holds no grid with a topology and a geometry")
    names = {k: grids[k].get("Name", "") for k in meshes}
    chosen = min(names) if name is None else _choose(names, name)
    blocks = list(meshes[chosen].blocks)
    for k, grid in enumerate(grids):
        if k in meshes or _owner(grids, k, meshes, extras.get(k, [])) != chosen:
            continue
        if k in extras:
            blocks += map(_whole, extras[k])
        elif grid.find("Attribute[@Center='Cell']") is not None:
            grid.extend(grids[chosen].findall("Topology"))
            with foreign_reader("XDMF"):
                blocks += _read_grid(path, grid).blocks
    return replace(meshes[chosen], blocks=blocks, meshes=tuple(names.values()))


def _grids(path: Path, data: bytes) -> list[Element]:
    """The grids that are no collections. Of a series in time, only the first."""
    with foreign_reader("XDMF"):
        root = fromstring(decode(data).lstrip() if is_text(data) else data)
        items = list(root.iter("DataItem"))
        sizes = [math.prod(map(int, item.get("Dimensions", "").split())) for item in items]
    refuse_unsupported_xdmf(root)
    require_memory(100 * max(sizes, default=0), "its mesh", "use a coarser one")
    for item in items:
        _spell_out(item, path)
    for series in root.findall(".//Grid[@CollectionType='Temporal']"):
        series[:] = series.findall("Grid")[:1]
    return [grid for grid in root.iter("Grid") if grid.find("Grid") is None]


def _is_mesh(grid: Element) -> bool:
    return grid.find("Topology") is not None and grid.find("Geometry/DataItem") is not None


def _choose(names: dict[int, str], name: str) -> int:
    """The number of the grid with the wanted mesh."""
    found = spelled_as(name, names.values())
    if found is None:
        listed = ", ".join(map(repr, names.values()))
        raise ValueError(
            Message(Remedy("grid", name), f" is not among its meshes, which are: {listed}")
        )
    return next(k for k in names if names[k] == found)


def _owner(grids: list[Element], k: int, meshes: dict[int, MeshFile], blocks: list[Block]) -> int:
    """The mesh that grid `k`, with these elements of its own, refers to."""
    pointers = " ".join(f"{child.get('xpointer')} {child.text}" for child in grids[k])
    named = re.findall(r"""@Name=["'](.*?)["']""", pointers)
    # DOLFINx's default pointer matches every mesh, so the elements and the order must decide.
    nearest = sorted(meshes, key=lambda m: (m > k, abs(m - k)))
    owners = [m for m in nearest if grids[m].get("Name") in named] or nearest
    if len(owners) > 1:
        owners.sort(key=lambda m: not all(are_part_of(b, meshes[m]).all() for b in blocks))
    return owners[0]


def _whole(block: Block) -> Block:
    """A block of tags with its whole numbers as integers: DOLFINx does not state their type."""
    arrays = {
        name: a.astype(np.int64) if ((abs(a) < 2**31) & (a == a.round())).all() else a
        for name, a in block.arrays.items()
    }
    return replace(block, arrays=arrays)


def _spell_out(item: Element, path: Path) -> None:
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


class _Reader(XdmfReader):
    def _read_data_item(self, data_item: Element, root: Element | None = None) -> Any:
        """meshio would open HDF5 files by name, which needs a lock, and never close them."""
        if data_item.get("Format") != "HDF":
            return super()._read_data_item(data_item, root)
        name, _, dataset = (data_item.text or "").strip().partition(":")
        with (self.filename.parent / name).open("rb") as stream, h5py.File(stream) as file:
            return file[dataset][()]


def _read_grid(path: Path, grid: Element) -> MeshFile:
    root = Element("Xdmf")
    alone = SubElement(SubElement(root, "Domain"), "Grid")
    for part in ("Geometry[DataItem]", "Topology", "Information", "Attribute[@Center='Cell']"):
        alone.extend(grid.findall(part))
    for topology in grid.findall("Topology[@TopologyType]"):
        topology.set("TopologyType", topology.attrib["TopologyType"].capitalize())
    return from_meshio(_Reader(path).read_xdmf3(root))
