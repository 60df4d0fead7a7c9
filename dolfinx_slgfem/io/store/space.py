"""A space with its problem in one HDF5 file, as docs/reference/file-format.md defines it."""

from contextlib import ExitStack
from math import isqrt
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.io.store.mesh import mesh_arrays, read_coarse, rebuild_grids
from dolfinx_slgfem.io.store.problem import check_form_given, form_signature, rebuild_problem
from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.io.store.replace import require_regular
from dolfinx_slgfem.io.store.settings import Deferred, Settings
from dolfinx_slgfem.io.store.writer import Split, write_arrays
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import lasting, together
from dolfinx_slgfem.runtime.threads import ranks_on_host
from dolfinx_slgfem.space.cells.space import Arguments, CellSpace, Found, Shapes

__all__ = ["read_space", "write_deferred", "write_space"]

_INNER = "problem/inner_facets"
_ENERGIES = "space/energies"


def write_space(space: CellSpace, path: Any) -> None:
    """What `Space.save` does. Collective."""
    layout = space.layout
    counts = space.basis.counts
    cut = space.options.cut
    own = {"degree": space.options.degree, "num_modes": cut.num_modes, "tolerance": cut.tolerance}
    path, settings = _prepared(space.problem, path, {**own, **space.arguments()})
    spectra = [space.spectra[node] for node in range(len(counts))]
    whole = {
        "space/mode_counts": counts.astype("<i8"),
        "space/eigenvalue_counts": np.array([len(values) for values in spectra], "<i8"),
        "space/eigenvalues": np.concatenate(spectra).astype("<f8"),
    }
    splits = _space_splits(settings, layout.coarse, counts)
    pieces = {}
    for name, values in space.arrays().items():
        if name in splits:
            pieces[name] = values
        else:
            whole[name] = values.astype("<f8", order="C")
    # These follow from the rest, but would take a third of the time to the first solution.
    energies = space.galerkin.stiffness.energies
    pieces[_ENERGIES] = [energies[row] for row in range(len(layout.cells))]
    _write(path, space.problem, settings, whole, splits, pieces)


def write_deferred(problem: LatticeProblem, deferred: Deferred, path: Any) -> None:
    """Write a file from which `load_space` builds the space of `problem`. Collective."""
    path, settings = _prepared(problem, path, {"deferred": deferred})
    _write(path, problem, settings, {}, {}, {})


def _prepared(problem: LatticeProblem, path: Any, own: Arguments) -> tuple[Path, Settings]:
    signature = form_signature(problem)
    with together(problem.layout.comm):
        return _as_path(path), Settings.of(problem, signature, own)


def _write(
    path: Path,
    problem: LatticeProblem,
    settings: Settings,
    whole: dict[str, Any],
    splits: dict[str, Split],
    pieces: dict[str, Any],
) -> None:
    """Write the meshes and the problem, with a space's `whole` arrays and its `pieces`."""
    layout = problem.layout
    medium = problem.operator.medium
    boundary = problem.data.boundary
    whole = {"settings": settings.encode(), **mesh_arrays(layout.coarse), **whole}
    inner = _inner_facets(boundary.surface)
    if len(inner):
        whole[_INNER] = inner
    data = settings.data_shapes(layout.dim)
    in_a_row: dict[str, Any] = {
        **{array: medium.data[name] for name, (array, _) in data.items()},
        "problem/active": medium.active,
        "problem/dirichlet": boundary.dirichlet,
        "problem/alpha": boundary.alpha,
        "problem/boundary_values": boundary.values,
    }
    own = _problem_splits(settings, layout.coarse, inner)
    pieces = pieces | {name: own[name].pieces(in_a_row[name], layout.cells) for name in own}
    write_arrays(path, layout.comm, settings.version, whole, own | splits, layout.cells, pieces)


def read_space(
    path: Any, comm: MPI.Intracomm, form: FormFunction | None
) -> tuple[TwoLevelMesh, LatticeProblem, CellSpace | Deferred]:
    """The meshes, the problem, and the space or the way to build it. Collective."""
    if not isinstance(comm, MPI.Intracomm):
        raise ValueError(f"comm must be an MPI communicator, not {comm!r:.80}")
    comm = lasting(comm)
    share = ranks_on_host(comm) / comm.size
    with together(comm):
        path = _as_path(path)
    with ExitStack() as files, located(path):
        with together(comm):
            require_regular(path)
            reader = Reader(files.enter_context(path.open("rb")))
            require_memory(share * reader.size(), "the space", "load it on more hosts")
            identity = reader.identity()
            settings = Settings.decode(reader.whole("settings", "u1", (None,)))
            check_form_given(settings, form)
            coarse = read_coarse(reader, settings.lattice(), settings.tag_names)
            if not settings.deferred:
                settings.kind.options_from(settings.model_dump())  # before anything large is read
                counts, spectra = _read_spectra(reader, len(coarse.nodes))
            inner = _read_inner_facets(reader, coarse)
        if len(set(comm.allgather(identity))) > 1:
            raise ValueError("the ranks see different files: was it replaced just now?")
        grids = rebuild_grids(coarse, comm)
        meshes = core(grids)
        cells = meshes.layout.cells
        splits = _problem_splits(settings, coarse, inner)
        with together(comm):
            arrays = {name: reader.own(name, s, cells, comm) for name, s in splits.items()}
        problem = rebuild_problem(meshes, settings, arrays, inner, form)
        if settings.deferred:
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


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise ValueError(f"path must be a string or a Path, not {path!r:.80}")
    return Path(path)


def _problem_splits(settings: Settings, coarse: CoarseMesh, inner: Integers) -> dict[str, Split]:
    """The problem's arrays that are cut by coarse cell."""
    lattice = coarse.lattice
    one = np.ones(len(coarse.cells), dtype=np.int64)
    fine_cells = len(lattice.cells)
    facets = coarse.exterior @ np.bincount(lattice.facets[:, 2])
    facets += np.bincount(inner[:, 0], minlength=len(facets))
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


def _read_spectra(reader: Reader, nodes: int) -> tuple[Integers, dict[int, Floats]]:
    """Each node's number of modes, and its eigenvalues."""
    counts = reader.whole("space/mode_counts", "<i8", (nodes,))
    lengths = reader.whole("space/eigenvalue_counts", "<i8", (nodes,))
    if ((counts < 0) | (counts > lengths)).any():
        raise ValueError("the file is damaged: /space/mode_counts does not fit the eigenvalues")
    values = reader.whole("space/eigenvalues", "<f8", (sum(lengths.tolist()),))
    return counts, dict(enumerate(np.split(values, lengths.cumsum()[:-1])))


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
