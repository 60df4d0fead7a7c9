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
from dolfinx import fem
from numpy.typing import NDArray

from dolfinx_slgfem.io.vtk_nodes import VtkNodes
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.parallel import on_root, together

__all__ = ["staged", "write_results", "write_series"]

_HEAD = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="%b" '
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
    degree: int = 1,
) -> None:
    """Write Lagrange functions on one mesh to a `.vtu` file, under their keys. Collective.

    Each is of `degree` or 0. VTK's cells have that degree, or a curved mesh's if that is higher.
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
    nodes = VtkNodes.of(domain, degree, cells)
    with together(comm):
        piece = _piece(nodes, functions, vectors)
    # VTK reorders the nodes of Lagrange hexahedra in older files, and meshio reads no newer ones.
    head = _HEAD % (b"2.2" if nodes.order > 2 else b"1.0")
    with staged(path.parent, comm) as stage:
        for turn in range(comm.size):
            with together(comm):
                if turn == comm.rank:
                    with (stage / path.name).open("ab") as file:
                        file.writelines(
                            [head * (turn == 0), piece, _TAIL * (turn == comm.size - 1)]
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
    nodes: VtkNodes, functions: Mapping[str, fem.Function], vectors: Collection[str]
) -> bytes:
    """This rank's own cells, with the values on them."""
    data = {"PointData": "", "CellData": ""}
    for name, function in functions.items():
        space = function.function_space
        degree = space.ufl_element().degree
        if space.mesh is not nodes.domain or degree not in (0, nodes.degree):
            raise ValueError(
                f"{name!r} must be of degree {nodes.degree} or 0, on the mesh of the others"
            )
        values = function.x.array.reshape(-1, space.dofmap.bs)
        if name in vectors and space.dofmap.bs == 2:
            values = np.pad(values, ((0, 0), (0, 1)))
        dofs = space.dofmap.list[nodes.rows]
        if degree == 0:
            data["CellData"] += _array(name, values[dofs[:, 0]])
        else:
            data["PointData"] += _array(
                name, nodes.values(space.element.basix_element, values[dofs])
            )
    count, size = nodes.cells.shape
    if count == 0:
        return b""
    return (
        f'<Piece NumberOfPoints="{len(nodes.x)}" NumberOfCells="{count}">\n'
        f"<Points>\n{_array('Points', nodes.x)}</Points>\n<Cells>\n"
        + _array("connectivity", nodes.connectivity().ravel())
        + _array("offsets", size * np.arange(1, count + 1))
        + _array("types", np.full(count, nodes.cell_type, dtype=np.uint8))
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
