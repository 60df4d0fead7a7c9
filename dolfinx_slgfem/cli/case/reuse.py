"""The space that a case keeps between runs.

A fingerprint in the file tells whether its meshes and its method are the case's. Whether its
coefficient, reaction and kinds of boundary conditions are, `Space.updated` sees from their values.
On an overlay, or with elements of a higher degree, the fingerprint covers those too.
"""

import hashlib
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import h5py
import numpy as np

from dolfinx_slgfem.cli.case.digests import operator_digest, volumes_digest
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.two_point.bores import training_wells
from dolfinx_slgfem.io.store.settings import Deferred
from dolfinx_slgfem.io.store.space import write_deferred
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.public.building import load_space
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["Saved", "defer_space", "keep_space", "load_if_alike", "same_operator"]

_FILE = "space.h5"
_ATTRIBUTE = "case_fingerprint"


@dataclass(frozen=True)
class Saved:
    """A space from an earlier run, and the name of its method."""

    name: str
    space: Space


def load_if_alike(
    case: Case, name: str | None, grids: TwoLevelMesh, problem: Problem | None = None
) -> Saved | None:
    """The saved space, if the method `name`, or any, built it on these meshes. Collective.

    A case that is not on the lattice gives its `problem`, which the space must be for.
    """
    if name == "fine":
        return None
    builds = [(case, "patches"), (case.with_rim("open"), "patches"), (case, "sampled")]
    if name is not None:
        builds = [(case, name)]
    path = case.output.directory / _FILE
    comm = grids.coarse.comm
    operator = None if problem is None else _operator(case, problem)

    def method() -> str | None:
        stored = _stored_fingerprint(path)
        if stored is None:
            return None
        alike = (kind for own, kind in builds if stored == _fingerprint(own, kind, grids, operator))
        return next(alike, None)

    try:
        found = on_root(comm, method)
        if found is not None:
            return Saved(found, load_space(path, comm, problem=problem))
    except (ValueError, OSError, RuntimeError, KeyError) as error:
        warn(f"{path} cannot be used, so the space is built anew: ", error)
    return None


def same_operator(first: Space, second: Space) -> bool:
    """Whether two spaces on the same grids were built for the same operator. Collective."""
    if first is second:
        return True
    old = core(first.problem).operator
    new = core(second.problem).operator
    return not old.layout.comm.allreduce(int(old.medium.differs(new.medium).any()))


def keep_space(case: Case, name: str, space: Space) -> Path | None:
    """Save the case's space, and return where. A failure is only a warning. Collective."""
    grids = space.problem.grids
    path = case.output.directory / _FILE
    operator = None if case.is_lattice else _operator(case, space.problem)

    def mark() -> None:
        # Text of fixed length, in this version of HDF5's format, is covered by a checksum.
        with path.open("r+b") as stream, h5py.File(stream, "r+", libver=("v108", "v108")) as file:
            file.attrs[_ATTRIBUTE] = np.bytes_(_fingerprint(case, name, grids, operator))

    try:
        space.save(path)
        on_root(grids.coarse.comm, mark)
    except OSError as error:
        warn("the next run must build the space again: ", error)
        return None
    return path


def defer_space(case: Case, problem: Problem) -> Path | None:
    """Save what `load_space` needs to build the case's space, which this run has done without."""
    path = case.output.directory / _FILE
    name = case.space_name
    deferred = Deferred(method=name, arguments=case.method.build_options(name))  # type: ignore[arg-type]
    try:
        write_deferred(core(problem), deferred, path)
    except OSError as error:
        warn(f"{path} was not written: ", error)
        return None
    return path


def _stored_fingerprint(path: Path) -> bytes | None:
    if not path.exists():
        return None
    # Given a path, HDF5 would insist on a lock, which not every file system grants.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        return file.attrs.get(_ATTRIBUTE)


def _operator(case: Case, problem: Problem) -> str:
    """What a space depends on, of a problem that is not on the lattice. Collective."""
    fine = core(problem)
    if case.mesh.is_two_point:
        return repr(volumes_digest(fine, [fine.bore(well.bore) for well in training_wells(case)]))
    counts = fine.overlay.boxes.counts.tolist()
    return repr((fine.kind, case.mesh.element_degree, counts, operator_digest(fine)))


def _fingerprint(case: Case, name: str, grids: TwoLevelMesh, operator: str | None) -> bytes:
    options = case.method.build_options(name)
    if operator is not None:
        text = repr((version("dolfinx-slgfem"), options, operator))
        return hashlib.sha256(text.encode()).hexdigest().encode()
    coarse = core(grids).layout.coarse
    names = sorted(coarse.names.items())
    settings = (version("dolfinx-slgfem"), grids.subdivisions, options, names, coarse.cells.shape)
    digest = hashlib.sha256(repr(settings).encode())
    digest.update(case.elasticity.plane.encode() if case.elasticity else b"")
    for array in (coarse.nodes, coarse.cells, coarse.cell_tags, coarse.facet_tags):
        digest.update(np.asarray(array, dtype="<f8").tobytes())
    for moved in (coarse.planes, coarse.points):
        digest.update(b"" if moved is None else np.asarray(moved, dtype="<f8").tobytes())
    return digest.hexdigest().encode()
