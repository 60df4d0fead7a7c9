"""Fields in the files that VTK reads: its own grids, MetaImage and NIfTI."""

import os
import re
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.grid import FileGrid, Request, Shape, box_of, from_scan, shape_text
from dolfinx_slgfem.io.fields.images.pages import grey
from dolfinx_slgfem.io.fields.text.numbers import to_numbers
from dolfinx_slgfem.io.files import foreign_reader, read_bytes
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.memory import machine_memory

__all__ = ["nifti_header", "read_with_vtk", "vtk_kind"]

# Each kind of file with its name, and with what its first bytes match.
_KINDS = {
    "vtk": ("a VTK file", rb"\A# vtk DataFile"),
    "vti": ("a VTK image", rb"<VTKFile[^>]*type=.ImageData"),
    "vtr": ("a VTK grid", rb"<VTKFile[^>]*type=.RectilinearGrid"),
    "vts": ("a VTK grid", rb"<VTKFile[^>]*type=.StructuredGrid"),
    "mha": ("a MetaImage", rb"\bDimSize\s*=.*\bElementDataFile\s*="),
    "nii": ("a NIfTI file", rb"\A.{344}n[+i]1\0|\A.{4}n[+i]2\0"),
}
_DETACHED = rb"ElementDataFile\s*=\s*+(?!(?i:local)\s)|\A.{344}ni1|\A.{4}ni2"
_HEAD = 1 << 16
# A legacy file of a newer version, or with no spacing, draws a warning and is read all the same.
_HARMLESS = re.compile("file version|Not all meta data|No (spacing|origin) read")
_GHOSTS, _HIDDEN = "cell:vtkGhostType", 32
_SYMMETRIC = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]


def vtk_kind(data: bytes) -> str | None:
    """Which of VTK's readers takes a file that starts like this."""
    head = data[:_HEAD]
    return next((k for k, (_, sign) in _KINDS.items() if re.search(sign, head, re.DOTALL)), None)


def nifti_header(path: Path) -> Path | None:
    """The header beside `path`, if that is the data file of a NIfTI pair."""
    if not (name := re.fullmatch(r"(.*)\.(img|IMG)(\.gz)?", path.name)):
        return None
    stem = f"{name[1]}.{'hdr' if name[2] == 'img' else 'HDR'}"
    headers = filter(Path.is_file, (path.with_name(stem), path.with_name(f"{stem}.gz")))
    return next((header for header in headers if vtk_kind(read_bytes(header)) == "nii"), None)


def read_with_vtk(path: Path, data: bytes, kind: str, request: Request) -> FileGrid:
    """The grid of one array. Values at the points of an image are voxels with those centres."""
    if kind == "vtk" and re.search(rb"(?im)^DATASET\s+(UNSTRUCTURED|POLY)", data[:_HEAD]):
        raise ValueError("it holds a mesh, and a field needs an image or a structured grid")
    found = _run(path, data, kind, request)
    counts = tuple(found["counts"].tolist())
    request.require_room(counts, 1)
    keys = [key for key in found if ":" in key and key != _GHOSTS]
    # The cells' array comes last, and so wins over one of the same name at the points.
    names = {key.partition(":")[2]: key for key in reversed(keys)}
    key = names[request.choose(sorted(names))]
    on_cells = key.startswith("cell:")
    shape = tuple(max(n - on_cells, 1) for n in counts)
    if found.get("times", 1) > 1:
        raise ValueError(f"it has {found['times']} time steps: save one")
    values = _on_grid(found[key], shape)
    if found.get("reversed", False):  # VTK has turned the stored slices round
        values, found["steps"][2] = values[:, :, ::-1], -found["steps"][2]
    if (rescale := found.get("rescale")) is not None and rescale.tolist() != [1, 0]:
        values = rescale[0] * values + rescale[1]
    if on_cells and _GHOSTS in found:
        values = np.ma.array(values)
        values[_on_grid(found[_GHOSTS], shape) & _HIDDEN > 0] = np.ma.masked
    if "nodes" in found:
        if not on_cells:
            raise ValueError(
                "its values are at the points of an uneven grid: save them as cell data"
            )
        return _from_nodes(values, _on_grid(found["nodes"].astype(float), counts))
    steps, origin = found["steps"], found["origin"]
    if kind == "mha":
        _check_length(path, data, found[key].nbytes)
        steps = np.linalg.norm(steps, axis=1)[:, None] * _turn(data[:_HEAD])
    if on_cells and (np.diagonal(steps) > 0).all() and np.count_nonzero(steps) == 3:
        return FileGrid(values, 3, box_of(shape, np.diagonal(steps), origin))
    return from_scan(values, steps, origin, request)


def _run(path: Path, data: bytes, kind: str, request: Request) -> dict[str, NDArray[Any]]:
    """What `vtk_process.py` finds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A header names data beside it. Any other file may be gzipped, or have any suffix.
        if not re.search(_DETACHED, data[:_HEAD], re.DOTALL):
            (path := folder / f"file.{kind}").write_bytes(data)
        program = Path(__file__).with_name("vtk_process.py")
        limit = machine_memory() // request.cell_bytes(1)
        command = [sys.executable, "-P", program, kind, path, limit, folder]
        done = subprocess.run(
            list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
        if not (log := folder / "log").exists():
            raise RuntimeError(f"VTK did not start: {done.stderr.decode(errors='replace')[-300:]}")
        lines = log.read_text(errors="replace").splitlines()
        causes = [line for line in lines if line.strip() and not _HARMLESS.search(line)]
        if causes or done.returncode:
            cause = (
                re.sub(r".*\(0x\w+\): |.*(WARN|ERR)\| |\x1b\[\d*m", "", causes[0])
                if causes
                else "it crashed"
            )
            raise ValueError(
                f"it cannot be read as {_KINDS[kind][0]}: it or its data may be missing, "
                f"truncated or damaged (VTK: {cause.replace(name, '').strip():.200})"
            )
        with np.load(folder / "grid.npz") as archive:
            return dict(archive)


def _on_grid(array: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """A list with x fastest as `[ix, iy, iz]`, with the axes of a tensor after those."""
    if len(array) != np.prod(shape):
        raise ValueError(f"it has {len(array)} values for a grid of {shape_text(shape)}")
    values = array.reshape(*shape[::-1], -1).transpose(2, 1, 0, 3)
    match values.shape[3]:
        case count if count == 1 or (values.dtype == np.uint8 and count <= 4):
            return grey(values)
        case 2 if shape[2] == 1:
            return values[..., [0, 1, 1]]
        case 3:
            return values
        case 6:
            return values[..., _SYMMETRIC]
        case 9:
            return values.reshape(*shape, 3, 3)
    raise ValueError(f"its array has {values.shape[3]} components, and is no scalar or tensor")


def _from_nodes(values: NDArray[Any], nodes: Floats) -> FileGrid:
    """The grid with these corners. A flat one gets two equal planes of them."""
    nodes = np.broadcast_to(nodes, (*np.add(values.shape[:3], 1), 3))
    return FileGrid(values, 3, nodes=nodes)


def _check_length(path: Path, data: bytes, size: int) -> None:
    """Refuse a MetaImage whose data has another size than its header says, as VTK does not."""
    last = re.search(rb"ElementDataFile\s*=[ \t]*(.*?)[ \t\r]*(\n|\Z)", data)
    assert last is not None
    header, name = data[: last.start()], os.fsdecode(last[1])
    if re.search(rb"(?i)HeaderSize\s*=\s*-?[1-9]|BinaryData\s*=\s*F", header):
        return
    if name.upper() == "LOCAL":
        body = data[last.end() :]
    elif (path.parent / name).is_file():
        body = (path.parent / name).read_bytes()
    else:  # a list or a pattern of files
        return
    if re.search(rb"(?i)CompressedData\s*=\s*T", header):
        with foreign_reader("compressed data"):
            body = zlib.decompressobj(32 + 15).decompress(body, size + 1)
    if len(body) < size or body[size:].strip():
        raise ValueError(
            f"its data does not have the {size} bytes that its header promises. "
            "Is it truncated, or is DimSize or ElementType wrong?"
        )


def _turn(head: bytes) -> Floats:
    """The directions of a MetaImage's axes, which not every version of VTK reads."""
    turn = np.eye(3)
    if line := re.search(rb"(?m)^(?:TransformMatrix|Orientation|Rotation) *=(.*)", head):
        entries = to_numbers(line[1].decode("latin-1").split(), lambda _: "its TransformMatrix")
        if d := {4: 2, 9: 3}.get(len(entries)):
            turn[:d, :d] = entries.reshape(d, d)
    return turn
