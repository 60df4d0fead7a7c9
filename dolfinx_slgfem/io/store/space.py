"""A space with its problem in one HDF5 file, as docs/reference/file-format.md defines it."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.store import overlay, pieces, volumes
from dolfinx_slgfem.io.store.lattice import cell_contents, lattice_contents, read_lattice
from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.io.store.replace import require_regular
from dolfinx_slgfem.io.store.settings import Deferred
from dolfinx_slgfem.io.store.writer import Contents, write_arrays
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh, overlay_face
from dolfinx_slgfem.problem.assembled.stated import StatedProblem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import lasting, together
from dolfinx_slgfem.runtime.threads import ranks_on_host
from dolfinx_slgfem.space.cells.space import CellSpace
from dolfinx_slgfem.space.modes import ModeSpace
from dolfinx_slgfem.space.pieces.sampled import BlockSpace
from dolfinx_slgfem.space.pieces.space import PieceSpace

__all__ = ["read_space", "write_deferred", "write_space"]


def write_space(space: ModeSpace, path: Any) -> None:
    """What `Space.save` does. Collective."""
    comm = space.layout.comm
    path = _as_path(comm, path)
    if space.origin and not isinstance(space, BlockSpace):
        raise ValueError(
            "the modes of this space were made for another problem: save the space that it comes "
            "from, and call reused after loading that"
        )
    if isinstance(space, CellSpace):
        return write_arrays(path, comm, cell_contents(space))
    assert isinstance(space, PieceSpace)
    write_arrays(path, comm, _problem_contents(space.problem) | pieces.piece_contents(space))


def write_deferred(problem: Discretization, deferred: Deferred, path: Any) -> None:
    """Write a file from which `load_space` builds the space of `problem`. Collective."""
    comm = problem.layout.comm
    write_arrays(_as_path(comm, path), comm, _problem_contents(problem, deferred))


def _problem_contents(problem: Discretization, deferred: Deferred | None = None) -> Contents:
    """A user's own forms are code, so of such a problem the file holds nothing."""
    if isinstance(problem, LatticeProblem):
        return lattice_contents(problem, {"deferred": deferred})
    if isinstance(problem, StatedProblem):
        return overlay.overlay_contents(problem, deferred)
    if isinstance(problem, TwoPointProblem):
        return volumes.volume_contents(problem, deferred)
    return Contents(3, {}, {}, {})


def read_space(
    path: Any, comm: MPI.Intracomm, form: FormFunction | None, given: Discretization | None = None
) -> tuple[TwoLevelMesh | None, Discretization, ModeSpace | Deferred]:
    """The meshes, the problem, and the space or the way to build it. Collective.

    For a problem that is `given`, there are no meshes to read.
    """
    if not isinstance(comm, MPI.Intracomm):
        raise ValueError(f"comm must be an MPI communicator, not {comm!r:.80}")
    comm = lasting(comm) if given is None else given.layout.comm
    share = ranks_on_host(comm) / comm.size
    path = _as_path(comm, path)
    with ExitStack() as files, located(path):
        with together(comm):
            require_regular(path)
            reader = Reader(files.enter_context(path.open("rb")))
            require_memory(share * reader.size(), "the space", "load it on more hosts")
            identity = reader.identity()
        if len(set(comm.allgather(identity))) > 1:
            raise ValueError("the ranks see different files: was it replaced just now?")
        has_pieces = pieces.SETTINGS in reader
        if given is not None:
            if not has_pieces:
                raise ValueError("this file holds its own problem: leave out problem=")
            return None, given, pieces.read_pieces(reader, given)
        grids, problem, space = _read_problem(reader, comm, form, has_pieces)
        return grids, problem, space or pieces.read_pieces(reader, problem)


def _read_problem(
    reader: Reader, comm: MPI.Intracomm, form: FormFunction | None, has_pieces: bool
) -> tuple[TwoLevelMesh | None, Discretization, ModeSpace | Deferred | None]:
    """The meshes, the problem, and its space unless that is one on pieces."""
    if overlay.SETTINGS in reader:
        with together(comm):
            settings = overlay.OverlaySettings.read(reader, overlay.SETTINGS)
        problem = overlay.read_overlay(reader, settings, comm, form)
        return overlay_face(TwoLevelMesh, problem.overlay), problem, settings.deferred
    if volumes.SETTINGS in reader:
        if form is not None:
            raise ValueError("its problem has no form of your own, so leave out form")
        with together(comm):
            saved = volumes.VolumeSettings.read(reader, volumes.SETTINGS)
        return None, volumes.read_volumes(reader, saved, comm), saved.deferred
    if has_pieces and "settings" not in reader:
        raise ValueError(
            "its problem came from Problem.from_dolfinx, whose forms a file cannot hold: make that "
            "problem again, and give it as load_space(path, problem=problem)"
        )
    return read_lattice(reader, comm, form, with_space=not has_pieces)


def _as_path(comm: MPI.Intracomm, path: Any) -> Path:
    with together(comm):
        if not isinstance(path, str | PathLike):
            raise ValueError(f"path must be a string or a Path, not {path!r:.80}")
    return Path(path)
