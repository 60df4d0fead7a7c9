"""The parts of a file that hold a problem on a subdivided mesh, and a space on its cells."""

from math import isqrt
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.io.store.mesh import mesh_arrays, read_coarse, rebuild_grids
from dolfinx_slgfem.io.store.pins import gathered_pins, read_pins
from dolfinx_slgfem.io.store.problem import check_form_given, form_signature, rebuild_problem
from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.io.store.settings import Deferred, Settings
from dolfinx_slgfem.io.store.spectra import read_spectra, spectra_arrays
from dolfinx_slgfem.io.store.writer import Contents, Split
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.cells.space import Arguments, CellSpace, Found, Shapes

__all__ = ["cell_contents", "lattice_contents", "read_lattice"]

_INNER = "problem/inner_facets"
_PINS = "problem/pins"
_ENERGIES = "space/energies"


def cell_contents(space: CellSpace) -> Contents:
    """The arrays of `space` and of its problem. Collective."""
    layout = space.layout
    cells = layout.cells.tolist()
    counts = space.basis.counts
    cut = space.options.cut
    own = {"degree": space.options.degree, "num_modes": cut.num_modes, "tolerance": cut.tolerance}
    settings = _settings(space.problem, {**own, **space.arguments()})
    whole = spectra_arrays(counts, space.spectra)
    splits = _space_splits(settings, layout.coarse, counts)
    pieces = {}
    for name, values in space.arrays().items():
        if name in splits:
            pieces[name] = dict(zip(cells, values, strict=True))
        else:
            whole[name] = values.astype("<f8", order="C")
    # These follow from the rest, but would take a third of the time to the first solution.
    energies = space.galerkin.stiffness.energies
    pieces[_ENERGIES] = {cell: energies[row] for row, cell in enumerate(cells)}
    return _contents(space.problem, settings) | Contents(settings.version, whole, splits, pieces)


def lattice_contents(problem: LatticeProblem, own: Arguments) -> Contents:
    """The arrays of the meshes and of `problem`, with these settings of its `own`. Collective."""
    return _contents(problem, _settings(problem, own))


def _settings(problem: LatticeProblem, own: Arguments) -> Settings:
    signature = form_signature(problem)
    with together(problem.layout.comm):
        return Settings.of(problem, signature, own)


def _contents(problem: LatticeProblem, settings: Settings) -> Contents:
    layout = problem.layout
    medium = problem.operator.medium
    boundary = problem.data.boundary
    whole = {"settings": settings.encode(), **mesh_arrays(layout.coarse)}
    inner = _inner_facets(boundary.surface)
    if len(inner):
        whole[_INNER] = inner
    pins = gathered_pins(boundary.surface, layout.cells)
    if len(pins):
        whole[_PINS] = pins
    data = settings.data_shapes(layout.dim)
    in_a_row: dict[str, Any] = {
        **{array: medium.data[name] for name, (array, _) in data.items()},
        "problem/active": medium.active,
        "problem/dirichlet": boundary.dirichlet,
        "problem/alpha": boundary.alpha,
        "problem/boundary_values": boundary.values,
    }
    splits = _problem_splits(settings, layout.coarse, inner, pins)
    cells = layout.cells
    pieces = {
        name: dict(zip(cells.tolist(), split.pieces(in_a_row[name], cells), strict=True))
        for name, split in splits.items()
    }
    return Contents(3 if len(pins) else settings.version, whole, splits, pieces)


def read_lattice(
    reader: Reader, comm: MPI.Intracomm, form: FormFunction | None, *, with_space: bool
) -> tuple[TwoLevelMesh, LatticeProblem, CellSpace | Deferred | None]:
    """The meshes, the problem, and the space or the way to build it. Collective."""
    with together(comm):
        settings = Settings.read(reader, "settings")
        with_space &= not settings.deferred
        check_form_given(settings, form)
        coarse = read_coarse(reader, settings.lattice(), settings.tag_names)
        if with_space:
            settings.kind.options_from(settings.model_dump())  # before anything large is read
            counts, spectra = read_spectra(reader, len(coarse.nodes))
        inner = _read_inner_facets(reader, coarse)
        corners = coarse.lattice.size * len(coarse.lattice.topology[0])
        pins = read_pins(reader, _PINS, len(coarse.cells), corners)
    grids = rebuild_grids(coarse, comm)
    meshes = core(grids)
    cells = meshes.layout.cells
    splits = _problem_splits(settings, coarse, inner, pins)
    with together(comm):
        arrays = {name: reader.own(name, s, cells, comm) for name, s in splits.items()}
    problem = rebuild_problem(meshes, settings, arrays, inner, pins, form)
    if not with_space:
        return grids, problem, settings.deferred
    shapes = _shapes(settings, coarse, counts).whole
    splits = _space_splits(settings, coarse, counts)
    with together(comm):
        arrays = {name: reader.whole(name, "<f8", shape) for name, shape in shapes.items()}
        arrays |= {name: reader.own(name, s, cells, comm) for name, s in splits.items()}
    energies = splits[_ENERGIES].pieces(arrays[_ENERGIES], cells)
    squares = {row: e.reshape((isqrt(e.size),) * 2) for row, e in enumerate(energies)}
    found = Found(counts, spectra, squares, arrays)
    return grids, problem, settings.kind.restored(problem, settings.model_dump(), found)


def _problem_splits(
    settings: Settings, coarse: CoarseMesh, inner: Integers, pins: Integers
) -> dict[str, Split]:
    """The problem's arrays that are cut by coarse cell."""
    lattice = coarse.lattice
    one = np.ones(len(coarse.cells), dtype=np.int64)
    fine_cells = len(lattice.cells)
    facets = coarse.exterior @ np.bincount(lattice.facets[:, 2])
    facets += np.bincount(inner[:, 0], minlength=len(facets))
    facets += np.bincount(pins[:, 0], minlength=len(facets))
    facets *= settings.components
    shapes = settings.data_shapes(lattice.dim).values()
    data = {array: Split("<f8", one, (fine_cells, *shape)) for array, shape in shapes}
    if settings.form and settings.form.kind == "form":
        data["problem/active"] = Split("u1", one, (fine_cells,))
    return {
        **data,
        "problem/dirichlet": Split("u1", facets),
        "problem/alpha": Split("<f8", facets),
        "problem/boundary_values": Split("<f8", facets, lattice.facet_points.shape[1:]),
    }


def _space_splits(settings: Settings, coarse: CoarseMesh, counts: Integers) -> dict[str, Split]:
    """The same for the space."""
    own = _shapes(settings, coarse, counts).by_cell
    splits = {name: Split("<f8", rows, tail) for name, (rows, tail) in own.items()}
    columns = counts[coarse.cells].sum(axis=1)
    return splits | {_ENERGIES: Split("<f8", columns**2)}


def _shapes(settings: Settings, coarse: CoarseMesh, counts: Integers) -> Shapes:
    """The arrays that the kind of space adds."""
    points = len(coarse.lattice.points) * settings.components
    return settings.kind.shapes(settings.model_dump(), counts, coarse.cells, points)


def _inner_facets(surface: Surface) -> Integers:
    """(n, 2): the coarse cell and lattice facet of all ranks' inner facets, sorted. Collective."""
    rows, facets = np.nonzero(surface.inner)
    parts = surface.layout.comm.allgather(np.column_stack([surface.layout.cells[rows], facets]))
    return np.unique(np.concatenate(parts), axis=0).astype("<i8")


def _read_inner_facets(reader: Reader, coarse: CoarseMesh) -> Integers:
    if _INNER not in reader:
        return np.zeros((0, 2), dtype=np.int64)
    inner = reader.whole(_INNER, "<i8", (None, 2))
    sides = coarse.lattice.facets[:, 2]
    if (
        ((inner < 0) | (inner >= (len(coarse.cells), len(sides)))).any()
        or not np.array_equal(inner, np.unique(inner, axis=0))
        or coarse.exterior[inner[:, 0], sides[inner[:, 1]]].any()
    ):
        raise ValueError(f"the file is damaged: /{_INNER} does not list inner facets in order")
    return inner
