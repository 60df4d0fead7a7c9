"""The coarse mesh of a saved space, as arrays and back."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.meshes.cells import CleanMesh, Tagged
from dolfinx_slgfem.io.meshes.read import mesh_data
from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.mesh.checks.cells import check_cells, check_conforming
from dolfinx_slgfem.mesh.coarse import UNTAGGED, CoarseMesh, Tags
from dolfinx_slgfem.mesh.curved import check_moved
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.mesh.meshes import Meshes
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.faces import core, face

__all__ = ["mesh_arrays", "read_coarse", "rebuild_grids"]

_TYPES = {"nodes": "<f8", "cells": "<i8", "cell_tags": "<i4", "facet_tags": "<i4"}


def mesh_arrays(coarse: CoarseMesh) -> dict[str, NDArray[Any]]:
    """The file's arrays under /mesh."""
    moved = {name: "<f8" for name in ("planes", "points") if getattr(coarse, name) is not None}
    return {f"mesh/{name}": getattr(coarse, name).astype(t) for name, t in (_TYPES | moved).items()}


def read_coarse(reader: Reader, lattice: Lattice, names: dict[str, tuple[int, Tags]]) -> CoarseMesh:
    """The file's coarse mesh, checked so far that DOLFINx can safely take it."""

    def read(name: str, *shape: int | None) -> NDArray[Any]:
        return reader.whole(f"mesh/{name}", _TYPES[name], shape)

    def read_moved(name: str, *shape: int | None) -> NDArray[Any]:
        return reader.whole(f"mesh/{name}", "<f8", (len(cells), *shape))

    nodes = read("nodes", None, lattice.dim)
    cells = read("cells", None, len(lattice.topology[0]))
    if not np.array_equal(np.unique(cells), np.arange(len(nodes))):
        raise ValueError("the file is damaged: /mesh/cells does not use the nodes of /mesh/nodes")
    cell_tags = read("cell_tags", len(cells))
    facet_tags = read("facet_tags", len(cells), len(lattice.topology[-2]))
    coarse = CoarseMesh(lattice, nodes, cells, cell_tags, facet_tags, names)
    if "mesh/planes" in reader:
        coarse = replace(coarse, planes=read_moved("planes", sum(lattice.shape) + lattice.dim))
    elif "mesh/points" in reader:
        coarse = replace(coarse, points=read_moved("points", None, lattice.dim))
    if coarse.points is None:
        check_cells(lattice, coarse.corners)
        check_conforming(coarse)
    check_moved(coarse)
    return coarse


def rebuild_grids(saved: CoarseMesh, comm: MPI.Intracomm) -> TwoLevelMesh:
    """The two meshes on `comm`, with the tags and the numbering of `saved`. Collective."""
    if not saved.is_straight:
        return face(TwoLevelMesh, Meshes(comm, saved))
    lattice = saved.lattice
    once = np.unique(saved.facets, return_index=True)[1]
    facets = saved.cells[:, lattice.topology[-2]].reshape(saved.facets.size, -1)[once]
    found = CleanMesh(
        lattice.cell_type.name,
        saved.nodes,
        saved.cells.astype(np.int64),
        _tagged(saved.cells, saved.cell_tags),
        _tagged(facets, saved.facet_tags.ravel()[once]),
        saved.names,
    )
    grids = TwoLevelMesh(mesh_data(found, comm), lattice.subdivisions)
    for name in _TYPES:
        if not np.array_equal(getattr(saved, name), getattr(core(grids).layout.coarse, name)):
            raise ValueError(f"/mesh/{name} is not in the order that the format prescribes")
    return grids


def _tagged(entities: Integers, tags: Integers) -> Tagged | None:
    chosen = tags != UNTAGGED
    if not chosen.any():
        return None
    return entities[chosen].astype(np.int64), tags[chosen].astype(np.int64)
