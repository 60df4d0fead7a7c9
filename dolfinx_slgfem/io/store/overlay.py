"""The part of a file that holds a problem on an overlay, with all of its fine mesh."""

from functools import partial
from typing import Annotated, Any, Literal

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import mesh
from dolfinx.io.gmsh import MeshData
from pydantic import Field

from dolfinx_slgfem.io.store.pins import gathered_pins, own_pins, read_pins
from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.io.store.settings import Deferred, Stored
from dolfinx_slgfem.io.store.writer import Contents
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.overlay_surface import OverlaySurface
from dolfinx_slgfem.mesh.partitioner import cell_partitioner
from dolfinx_slgfem.mesh.tags import UNTAGGED
from dolfinx_slgfem.problem.assembled.stated import StatedProblem, Statement
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.equations.custom import written_form
from dolfinx_slgfem.problem.equations.diffusion import diffusion_form
from dolfinx_slgfem.problem.equations.elasticity import elastic_form
from dolfinx_slgfem.problem.equations.equation import FormFunction, Kind
from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.parallel import together, unlimited

__all__ = ["SETTINGS", "OverlaySettings", "overlay_contents", "read_overlay"]

SETTINGS = "overlay/settings"
_PINS = "overlay/pins"

Count = Annotated[int, Field(ge=1)]


class OverlaySettings(Stored, frozen=True):
    """With the numbers of points, cells and facets, these fix the shape of every array."""

    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
    geometry_degree: int = Field(ge=1, le=8)
    geometry_variant: int = Field(ge=0, le=2)  # Basix's number of its Lagrange variant
    cells: tuple[Count, ...]
    tag_names: dict[str, tuple[int, int | tuple[int, ...]]]
    kind: Kind
    shape: Annotated[tuple[Count, ...], Field(max_length=1)]
    element_degree: int = Field(ge=1, le=8)
    data: dict[str, tuple[Count, ...]]  # the shape of each field's values
    deferred: Deferred | None


def overlay_contents(problem: StatedProblem, deferred: Deferred | None) -> Contents:
    """The arrays of `problem`, which only rank 0 has whole. Collective."""
    overlay = problem.overlay
    comm = overlay.comm
    statement = problem.statement
    geometry = overlay.fine.geometry
    nodes = geometry.dofmaps[0][: overlay.num_cells]
    boundary = problem.data.boundary
    surface = boundary.surface
    first = comm.exscan(overlay.num_cells) or 0
    own = {
        "points": geometry.x[: geometry.index_map().size_local, : overlay.dim].astype("<f8"),
        "cells": geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape),
        "cell_tags": overlay.cell_tags.astype("<i4"),
        "facet_tags": overlay.facet_tags.astype("<i4"),
        "active": statement.active[:, 0].astype("u1"),
        **{f"data/{k}": values[:, 0] for k, values in enumerate(statement.data.values())},
        "facets": np.column_stack([first + surface.rows, surface.facets]).astype("<i8"),
        "dirichlet": boundary.dirichlet.astype("u1"),
        "alpha": boundary.alpha,
        "boundary_values": boundary.values,
    }
    if boundary.periodic is not None:
        own["periodic"] = boundary.periodic.astype("<i4")
    parts = unlimited(comm).gather(own) or [own]
    whole = {f"overlay/{name}": np.concatenate([part[name] for part in parts]) for name in own}
    pins = gathered_pins(surface, first + np.arange(overlay.num_cells))
    if len(pins):
        whole[_PINS] = pins
    settings = OverlaySettings(
        cell_type=overlay.fine.topology.cell_type.name,
        geometry_degree=geometry.cmaps[0].degree,
        geometry_variant=int(geometry.cmaps[0].variant),
        cells=tuple(overlay.boxes.counts.tolist()),
        tag_names=overlay.tag_table.names,
        kind=statement.kind,
        shape=statement.shape,
        element_degree=statement.degree,
        data={name: values.shape[2:] for name, values in statement.data.items()},
        deferred=deferred,
    )
    return Contents(3, {SETTINGS: settings.encode(), **whole}, {}, {})


def read_overlay(
    reader: Reader, settings: OverlaySettings, comm: MPI.Intracomm, form: FormFunction | None
) -> StatedProblem:
    """The file's problem, on a mesh of its own. Collective."""
    cell = basix.CellType[settings.cell_type]
    dim = len(basix.topology(cell)) - 1
    variant = basix.LagrangeVariant(settings.geometry_variant)
    element = basix.ufl.element("Lagrange", cell, settings.geometry_degree, variant, shape=(dim,))
    with together(comm):
        equation = _form(settings, form)
        points = reader.whole("overlay/points", "<f8", (None, dim))
        cells = reader.whole("overlay/cells", "<i8", (None, element.dim // dim))
        if ((cells < 0) | (cells >= len(points))).any():
            raise ValueError("the file is damaged: /overlay/cells names points that it lacks")
    mine = np.s_[:] if comm.rank == 0 else np.s_[:0]
    fine = mesh.create_mesh(comm, cells[mine], element, points[mine], cell_partitioner(comm))
    rows = fine.topology.original_cell_index

    def by_cell(name: str, dtype: str, *shape: int) -> Any:
        with together(comm):
            return reader.whole(f"overlay/{name}", dtype, (len(cells), *shape))[rows]

    cell_tags = _tags(fine, dim, by_cell("cell_tags", "<i4"))
    facet_tags = _tags(fine, dim - 1, by_cell("facet_tags", "<i4", len(basix.topology(cell)[-2])))
    tagged = MeshData(fine, cell_tags, facet_tags, None, None, settings.tag_names)
    overlay = Overlay(fine, tagged, settings.cells)
    shapes = enumerate(settings.data.items())
    data = {name: by_cell(f"data/{k}", "<f8", *shape)[:, None] for k, (name, shape) in shapes}
    active = by_cell("active", "u1")[:, None] > 0
    degree = settings.element_degree
    statement = Statement(settings.kind, equation, settings.shape, degree, data, active)
    surface = OverlaySurface(overlay, overlay.layout(degree, settings.shape))
    return StatedProblem(overlay, statement, _boundary(reader, surface, rows, len(cells)))


def _form(settings: OverlaySettings, form: FormFunction | None) -> FormFunction:
    if (settings.kind == "form") != (form is not None):
        raise ValueError(
            "its problem has a form of your own, which a file cannot hold: give it as form="
            if form is None
            else "form is only for a problem from Problem.from_form, which this one is not"
        )
    if form is not None:
        return partial(written_form, form)
    if settings.kind == "diffusion":
        return diffusion_form
    return partial(elastic_form, kind=settings.kind)


def _tags(fine: mesh.Mesh, dim: int, by_cell: Integers) -> mesh.MeshTags:
    fine.topology.create_connectivity(fine.topology.dim, dim)
    entities = fine.topology.connectivity(fine.topology.dim, dim).array
    tagged = by_cell.ravel() != UNTAGGED
    distinct, first = np.unique(entities[tagged], return_index=True)
    return mesh.meshtags(fine, dim, distinct, by_cell.ravel()[tagged][first])


def _boundary(
    reader: Reader, surface: OverlaySurface, rows: Integers, cells: int
) -> Boundary[OverlaySurface]:
    """The conditions on the facets of the cells that have these `rows` among the file's `cells`."""
    comm = surface.layout.comm
    b = surface.layout.components
    with together(comm):
        facets = reader.whole("overlay/facets", "<i8", (None, 2))
        pins = read_pins(reader, _PINS, cells, surface.cell_nodes()[0].size)
        first = np.full((cells, surface.exterior.shape[1]), -1)
        is_pin = facets[:, 1] == -1
        real = facets[~is_pin]
        if (
            len(facets) % b
            or ((real < 0) | (real >= first.shape)).any()
            or not np.array_equal(facets[is_pin, 0], pins[:, 0].repeat(b))
        ):
            raise ValueError("the file is damaged: /overlay/facets does not fit the mesh")
        first[*real[::b].T] = np.flatnonzero(~is_pin)[::b]
        first = first[rows]
        if (first[surface.exterior] < 0).any():
            raise ValueError("the file is damaged: /overlay/facets lacks a part of the boundary")
    surface = surface.with_inner((first >= 0) & ~surface.exterior)
    surface = surface.with_pins(own_pins(pins, rows))
    own = first[surface.rows, surface.facets] + surface.component
    # The pins of a cell follow each other in the same order, here and in the file.
    pin_rows = surface.rows[surface.is_pin]
    places = facets[is_pin, 0].searchsorted(rows[pin_rows])
    places += np.arange(len(pin_rows)) - pin_rows.searchsorted(pin_rows)
    own[surface.is_pin] = np.flatnonzero(is_pin)[places]
    with together(comm):
        dirichlet = reader.whole("overlay/dirichlet", "u1", (len(facets),))
        alpha = reader.whole("overlay/alpha", "<f8", (len(facets),))
        values = reader.whole("overlay/boundary_values", "<f8", (len(facets), surface.x.shape[1]))
        periodic = None
        if "overlay/periodic" in reader:
            periodic = reader.whole("overlay/periodic", "<i4", (len(facets),))[own]
    return Boundary(surface, dirichlet[own] > 0, alpha[own], values[own], periodic=periodic)
