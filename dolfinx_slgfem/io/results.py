"""Functions in one `.vtu` file for ParaView, and files that appear only once they are whole."""

import base64
import os
import shutil
import tempfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from numpy.typing import NDArray

from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.parallel import on_root, together

__all__ = ["staged", "write_results", "write_series"]

# VTK's number for the cell, its vertices in Basix's numbers, and the same for its mirror image.
_CELLS = {
    "triangle": (5, [0, 1, 2], [0, 2, 1]),
    "quadrilateral": (9, [0, 1, 3, 2], [0, 2, 3, 1]),
    "tetrahedron": (10, [0, 1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6], [0, 2, 3, 1, 4, 6, 7, 5]),
}
_HEAD = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
    b'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
    b"<UnstructuredGrid>\n"
)
_TAIL = b"</UnstructuredGrid>\n</VTKFile>\n"


@contextmanager
def staged(folder: Path, comm: MPI.Intracomm) -> Iterator[Path]:
    """An empty folder, whose files replace those in `folder` if the block succeeds. Collective."""

    def prepare() -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))

    def publish() -> None:
        for path in sorted(stage.iterdir()):
            path.replace(folder / path.name)
        shutil.rmtree(stage, ignore_errors=True)  # before any rank goes on

    stage = on_root(comm, prepare)
    try:
        yield stage
        comm.Barrier()
        on_root(comm, publish)
    finally:
        if comm.rank == 0:
            shutil.rmtree(stage, ignore_errors=True)


def write_results(
    path: str | os.PathLike[str],
    functions: Mapping[str, fem.Function],
    cells: Mask | None = None,
    *,
    vectors: Collection[str] = (),
) -> None:
    """Write functions of degree 1 or 0 on one mesh to a `.vtu` file, under their keys. Collective.

    `cells` marks those of this rank's cells that are written, by default all. Those named in
    `vectors` get a third component in 2D, without which ParaView draws no arrows.
    DOLFINx's own writers make several files, which cannot replace old results in one step.
    Here the ranks take turns to add their cells to one.
    """
    path = Path(path)
    if path.suffix != ".vtu" or not functions:
        raise ValueError(
            f"{path}: results need a name that ends in .vtu, and at least one function"
        )
    domain = next(iter(functions.values())).function_space.mesh
    comm = domain.comm
    for function in functions.values():
        function.x.scatter_forward()
    with together(comm):
        piece = _piece(domain, functions, cells, vectors)
    with staged(path.parent, comm) as stage:
        for turn in range(comm.size):
            with together(comm):
                if turn == comm.rank:
                    with (stage / path.name).open("ab") as file:
                        file.writelines(
                            [_HEAD * (turn == 0), piece, _TAIL * (turn == comm.size - 1)]
                        )


def write_series(path: Path, times: Mapping[str, float]) -> None:
    """Write a `.pvd` file, which opens the files that `times` names as one series."""
    entries = "".join(
        f'<DataSet timestep="{float(t)!r}" file={quoteattr(name)}/>\n' for name, t in times.items()
    )
    path.write_text(
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n'
        f"<Collection>\n{entries}</Collection>\n</VTKFile>\n",
        "utf-8",
    )


def _piece(
    domain: mesh.Mesh,
    functions: Mapping[str, fem.Function],
    marks: Mask | None,
    vectors: Collection[str],
) -> bytes:
    """This rank's own cells, with the values on them."""
    count = domain.topology.index_map(domain.topology.dim).size_local
    chosen = np.arange(count) if marks is None else np.flatnonzero(marks)
    count = len(chosen)
    cells = domain.geometry.dofmaps[0][chosen]
    used = np.zeros(len(domain.geometry.x), dtype=bool)
    used[cells] = True
    cells = (used.cumsum(dtype=cells.dtype) - 1)[cells]
    x = domain.geometry.x[used]
    data = {"PointData": "", "CellData": ""}
    for name, function in functions.items():
        dofmap = function.function_space.dofmap
        dofs = dofmap.list[chosen]
        values = function.x.array.reshape(-1, dofmap.bs)
        if function.function_space.mesh is not domain or dofs.shape[1] not in (1, cells.shape[1]):
            raise ValueError(f"{name!r} must be of degree 1 or 0, on the mesh of the others")
        if name in vectors and dofmap.bs == 2:
            values = np.pad(values, ((0, 0), (0, 1)))
        if dofs.shape[1] == 1:
            data["CellData"] += _array(name, values[dofs[:, 0]])
        else:
            at_points = np.zeros((len(x), values.shape[1]))
            at_points[cells] = values[dofs]
            data["PointData"] += _array(name, at_points)
    if count == 0:
        return b""
    kind, upright, mirrored = _CELLS[domain.topology.cell_type.name]
    # ParaView integrates over a mirrored cell with the wrong sign.
    d = domain.topology.dim
    neighbours = [1, 2, 4 if kind == 12 else 3][:d]
    edges = x[cells[:, neighbours], :d] - x[cells[:, :1], :d]
    vertices = np.where(np.linalg.det(edges)[:, None] > 0, cells[:, upright], cells[:, mirrored])
    return (
        f'<Piece NumberOfPoints="{len(x)}" NumberOfCells="{count}">\n'
        f"<Points>\n{_array('Points', x)}</Points>\n<Cells>\n"
        + _array("connectivity", vertices.ravel())
        + _array("offsets", len(upright) * np.arange(1, count + 1))
        + _array("types", np.full(count, kind, dtype=np.uint8))
        + "</Cells>\n"
        + "".join(f"<{tag}>\n{arrays}</{tag}>\n" for tag, arrays in data.items())
        + "</Piece>\n"
    ).encode()


def _array(name: str, values: NDArray[Any]) -> str:
    """A `DataArray` of one compressed block."""
    packed = zlib.compress(values.astype(values.dtype.newbyteorder("<")).tobytes(), 1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], dtype="<u8").tobytes()
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    components = f' NumberOfComponents="{values.shape[1]}"' if values[:1].size > 1 else ""
    text = (base64.b64encode(header) + base64.b64encode(packed)).decode()
    return (
        f'<DataArray type="{kind}" Name={quoteattr(name)}{components} format="binary">'
        f"{text}</DataArray>\n"
    )
