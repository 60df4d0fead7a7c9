"""The part of a file that holds a problem of two-point volumes."""

from typing import Annotated, Any

from mpi4py import MPI

import numpy as np
from pydantic import Field

from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.io.store.settings import Deferred, Stored
from dolfinx_slgfem.io.store.writer import Contents
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.mesh import mesh_of
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem
from dolfinx_slgfem.runtime.parallel import summed, together

__all__ = ["SETTINGS", "VolumeSettings", "read_volumes", "volume_contents"]

SETTINGS = "volumes/settings"


class VolumeSettings(Stored, frozen=True):
    """With the numbers of cells and connections, these fix the shape of every array."""

    shape: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=2, max_length=3)
    viscosity: float = Field(gt=0)
    deferred: Deferred | None


def volume_contents(problem: TwoPointProblem, deferred: Deferred | None) -> Contents:
    """The arrays of `problem`. Collective."""
    volumes = problem.volumes
    stated = problem.stated
    shape = tuple(map(int, volumes.shape))
    settings = VolumeSettings(shape=shape, viscosity=problem.viscosity, deferred=deferred)
    whole = {SETTINGS: settings.encode()}
    for name, (dtype, _) in _arrays(len(shape), None, None).items():
        whole[f"volumes/{name}"] = getattr(volumes, name).astype(dtype, copy=False)
    faces = np.zeros(((volumes.sides >= 0).sum(), 3))
    faces[_faces(problem.cells)] = np.column_stack([stated.dirichlet, stated.alpha, stated.values])
    whole["volumes/boundary"] = summed(problem.layout.comm, faces)
    return Contents(3, whole, {}, {})


def read_volumes(reader: Reader, settings: VolumeSettings, comm: MPI.Intracomm) -> TwoPointProblem:
    """The file's problem. Collective."""
    with together(comm):
        count = len(reader.whole("volumes/numbers", "<i8", (None,)))
        connections = len(reader.whole("volumes/shares", "<f8", (None,)))
        kinds = _arrays(len(settings.shape), count, connections)
        arrays = {name: reader.whole(f"volumes/{name}", *kind) for name, kind in kinds.items()}
        volumes = Volumes(settings.shape, **arrays)
        ends = np.concatenate([[-1], volumes.numbers, [np.prod(settings.shape)]])
        if (np.diff(ends) < 1).any() or ((volumes.pairs < 0) | (volumes.pairs >= count)).any():
            raise ValueError("the file is damaged: /volumes names cells that it lacks")
        faces = reader.whole("volumes/boundary", "<f8", (int((volumes.sides >= 0).sum()), 3))
    cells = mesh_of(volumes, comm)
    own = faces[_faces(cells)]
    boundary = Boundary(cells.surface, own[:, 0] > 0, own[:, 1], own[:, 2:])
    return TwoPointProblem(volumes, cells, boundary, settings.viscosity)


def _arrays(dim: int, cells: int | None, connections: int | None) -> dict[str, tuple[str, Any]]:
    """The type and the shape of each array of `Volumes`."""
    return {
        "numbers": ("<i8", (cells,)),
        "corners": ("<f8", (cells, 2**dim, dim)),
        "sides": ("i1", (cells, 2 * dim)),
        "permeabilities": ("<f8", (cells, dim)),
        "net_to_gross": ("<f8", (cells,)),
        "pore_volumes": ("<f8", (cells,)),
        "pairs": ("<i8", (connections, 2)),
        "transmissibilities": ("<f8", (connections,)),
        "shares": ("<f8", (connections,)),
    }


def _faces(cells: Any) -> Any:
    """Which of all faces on the grid's sides are this rank's."""
    return cells.owners[np.nonzero(cells.sides >= 0)[0]] == cells.comm.rank
