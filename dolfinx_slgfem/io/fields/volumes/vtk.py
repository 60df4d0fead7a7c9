"""Fields in VTK's images and structured grids."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, Shape
from dolfinx_slgfem.io.fields.placement import from_centre, from_corner
from dolfinx_slgfem.io.fields.volumes.blocks import on_grid, with_components
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.memory import machine_memory

__all__ = ["read_vtk", "vtk_kind"]

type Found = dict[str, NDArray[Any]]  # what `vtk_process.py` finds

# Each kind of file with its name, and with what its first bytes match.
_KINDS = {
    "vtk": ("a VTK file", rb"\A# vtk DataFile"),
    "vti": ("a VTK image", rb"<VTKFile[^>]*type=.ImageData"),
    "vtr": ("a VTK grid", rb"<VTKFile[^>]*type=.RectilinearGrid"),
    "vts": ("a VTK grid", rb"<VTKFile[^>]*type=.StructuredGrid"),
}
_HEAD = 1 << 16
# A legacy file of a newer version, or with no spacing, draws a warning and is read all the same.
_HARMLESS = re.compile("file version|Not all meta data|No (spacing|origin) read")
_GHOSTS = "vtkGhostType"
_VALID = "vtkValidPointMask"  # 0 where resampling found no data
_HIDDEN_BITS = {"cell": 32, "point": 2}
_SYMMETRIC = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]


def vtk_kind(data: bytes) -> str | None:
    """Which of VTK's readers takes a file that starts like this."""
    head = data[:_HEAD]
    return next((kind for kind, (_, sign) in _KINDS.items() if re.search(sign, head)), None)


def read_vtk(data: bytes, kind: str, request: Request) -> FileGrid:
    """The grid of one array. Values at the points of an image are voxels with those centres."""
    if kind == "vtk" and re.search(rb"(?im)^DATASET\s+(UNSTRUCTURED|POLY)", data[:_HEAD]):
        raise ValueError("it holds a mesh, and a field needs an image or a structured grid")
    found = _run(data, kind, request)
    counts = tuple(found["counts"].tolist())
    request.require_room(counts, 1)
    if found["times"] > 1:
        raise ValueError(f"it has {found['times']} time steps: save one")
    keys = [key for key in found if ":" in key and not key.endswith((_GHOSTS, _VALID))]
    # The cells' array comes last, and so wins over one of the same name at the points.
    names = {key.partition(":")[2]: key for key in reversed(keys)}
    key = names[request.choose(sorted(names))]
    on_cells = key.startswith("cell:")
    shape = tuple(max(n - on_cells, 1) for n in counts)
    values = with_components(on_grid(found[key], shape), _SYMMETRIC)
    hidden = _hidden_cells(found, counts, shape) if on_cells else _hidden(found, "point", counts)
    if hidden.any():
        values = np.ma.array(values)
        values[hidden] = np.ma.masked
    if "nodes" not in found:
        place = from_corner if on_cells else from_centre
        return place(values, found["steps"], found["origin"], request)
    if not on_cells:
        raise ValueError("its values are at the points of an uneven grid: save them as cell data")
    # A flat grid gets two equal planes of nodes.
    nodes = np.broadcast_to(on_grid(found["nodes"].astype(float), counts), (*np.add(shape, 1), 3))
    return FileGrid(values, 3, nodes=nodes)


def _hidden(found: Found, place: str, shape: Shape) -> Mask:
    """The points or the cells that the file marks as hidden."""
    hidden = np.zeros(shape, bool)
    if f"{place}:{_GHOSTS}" in found:
        ghosts = on_grid(found[f"{place}:{_GHOSTS}"], shape)[..., 0].astype(np.uint8)
        hidden |= (ghosts & _HIDDEN_BITS[place]) > 0
    if f"{place}:{_VALID}" in found:
        hidden |= on_grid(found[f"{place}:{_VALID}"], shape)[..., 0] == 0
    return hidden


def _hidden_cells(found: Found, counts: Shape, shape: Shape) -> Mask:
    """The cells that VTK does not show: the hidden ones, and those with a hidden corner."""
    hidden = _hidden(found, "cell", shape)
    points = _hidden(found, "point", counts)
    if points.any():
        corners = sliding_window_view(points, tuple(min(n, 2) for n in counts))
        hidden |= corners.any(axis=(3, 4, 5))
    return hidden


def _run(data: bytes, kind: str, request: Request) -> Found:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The user's file may be gzipped, or have any suffix.
        path = folder / f"file.{kind}"
        path.write_bytes(data)
        program = Path(__file__).with_name("vtk_process.py")
        limit = machine_memory() // request.cell_bytes(1)
        command = [sys.executable, "-P", program, kind, path, limit, folder]
        done = subprocess.run(
            list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
        log = folder / "log"
        if not log.exists():
            raise RuntimeError(f"VTK did not start: {done.stderr.decode(errors='replace')[-300:]}")
        lines = log.read_text(errors="replace").splitlines()
        causes = [line for line in lines if line.strip() and not _HARMLESS.search(line)]
        if causes or done.returncode:
            cause = causes[0] if causes else "it crashed"
            cause = re.sub(r".*\(0x\w+\): |.*(WARN|ERR)\| |\x1b\[\d*m", "", cause)
            raise ValueError(
                f"it cannot be read as {_KINDS[kind][0]}: it may be truncated or damaged "
                f"(VTK: {cause.replace(name, '').strip():.200})"
            )
        with np.load(folder / "grid.npz") as archive:
            return dict(archive)
