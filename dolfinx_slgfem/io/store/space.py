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
from dolfinx_slgfem.io.store.settings import Settings
from dolfinx_slgfem.io.store.writer import Split, write_arrays
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.problem.equations.equation import FormFunction
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import lasting, together
from dolfinx_slgfem.runtime.threads import ranks_on_host
from dolfinx_slgfem.space.basis import Basis, DenseBasis
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.online import Online
from dolfinx_slgfem.space.sampled.basis import SampledBasis

__all__ = ["load_online", "save_online"]

_INNER, _LIFTING = "problem/inner_facets", "space/boundary_part"


def save_online(online: Online, path: Any) -> None:
    """What `Space.save` does. Collective."""
    layout, problem, counts = online.layout, online.problem, online.basis.counts
    medium, boundary = problem.operator.medium, problem.data.boundary
    signature = form_signature(problem)
    with together(layout.comm):
        path, settings = _as_path(path), Settings.of(online, signature)
    spectra = [online.spectra[node] for node in range(len(counts))]
    whole = {
        "settings": settings.encode(),
        **mesh_arrays(layout.coarse),
        "space/mode_counts": counts.astype("<i8"),
        "space/eigenvalue_counts": np.array([len(values) for values in spectra], "<i8"),
        "space/eigenvalues": np.concatenate(spectra).astype("<f8"),
    }
    if len(inner := _inner_facets(boundary.surface)):
        whole[_INNER] = inner
    splits = _splits(settings, layout.coarse, counts, inner)
    in_a_row: dict[str, Any] = {
        **{
            array: medium.data[name]
            for name, (array, _) in settings.data_shapes(layout.lattice.dim).items()
        },
        "problem/active": medium.active,
        "problem/dirichlet": boundary.dirichlet,
        "problem/alpha": boundary.alpha,
        "problem/boundary_values": boundary.values,
    }
    if _LIFTING in splits:
        zero = problem.data.is_zero
        part = problem.data.lifting if zero else online.lifting.own[0]
        in_a_row[_LIFTING] = part[layout.dofs]
    pieces = {n: splits[n].pieces(a, layout.cells) for n, a in in_a_row.items() if n in splits}
    if isinstance(basis := online.basis, SampledBasis):
        whole["space/weights"] = basis.weights[..., : counts.max()].astype("<f8", order="C")
        pieces["space/samples"] = list(basis.samples)
    else:
        pieces["space/modes"] = [basis.block(row) for row in range(len(layout.cells))]
    # These follow from the rest, but would take a third of the time to the first solution.
    energies = online.galerkin.energies
    pieces["space/energies"] = [energies[row] for row in range(len(layout.cells))]
    write_arrays(path, layout.comm, whole, splits, layout.cells, pieces)


def load_online(
    path: Any, comm: MPI.Intracomm, form: FormFunction | None
) -> tuple[Problem, Online]:
    """What `load_space` does. Collective."""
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
            options = settings.options()
            check_form_given(settings, form)
            coarse = read_coarse(reader, settings.lattice(), settings.tag_names)
            counts, spectra = _read_spectra(reader, len(coarse.nodes))
            inner, weights = _read_inner_facets(reader, coarse), None
            if settings.samples:
                shape = (len(counts), settings.samples.count, int(counts.max()))
                weights = reader.whole("space/weights", "<f8", shape)
        if len(set(comm.allgather(identity))) > 1:
            raise ValueError("the ranks see different files: was it replaced just now?")
        grids = rebuild_grids(coarse, comm)
        layout = core(grids).layout
        splits = _splits(settings, layout.coarse, counts, inner)
        with together(comm):
            own = {name: reader.own(name, s, layout.cells, comm) for name, s in splits.items()}
        public = rebuild_problem(grids, settings, own, inner, form)
        problem = core(public)
        layout = problem.layout
        basis: Basis
        groups, points = list(coarse.cells[layout.cells]), layout.dofs.shape[1]
        if weights is None:
            modes = splits["space/modes"].pieces(own["space/modes"], layout.cells)
            basis = DenseBasis(layout, counts, groups, [m.reshape(points, -1) for m in modes])
        else:
            basis = SampledBasis(layout, counts, groups, own["space/samples"], weights)
        energies = splits["space/energies"].pieces(own["space/energies"], layout.cells)
        squares = {row: e.reshape((isqrt(e.size),) * 2) for row, e in enumerate(energies)}
        galerkin, measured = Galerkin(problem.operator, basis, squares), None
        if settings.samples:
            measured = settings.samples.measured_error
        online = Online(problem, options, galerkin, spectra, measured)
        if _LIFTING in own and not problem.data.is_zero:
            online.lifting.take(layout.join(own[_LIFTING]).x.array)
        return public, online


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise ValueError(f"path must be a string or a Path, not {path!r:.80}")
    return Path(path)


def _splits(
    settings: Settings, coarse: CoarseMesh, counts: Integers, inner: Integers
) -> dict[str, Split]:
    """The arrays that are cut by coarse cell."""
    lattice = coarse.lattice
    one, fine_cells = np.ones(len(coarse.cells), dtype=np.int64), len(lattice.cells)
    facets = coarse.exterior @ np.bincount(lattice.facets[:, 2])
    facets += np.bincount(inner[:, 0], minlength=len(facets))
    facets, points = facets * settings.components, len(lattice.points) * settings.components
    shapes = settings.data_shapes(lattice.dim).values()
    data = {array: Split("<f8", one, (fine_cells, *shape)) for array, shape in shapes}
    if settings.form and settings.form.kind == "form":
        data["problem/active"] = Split("u1", one, (fine_cells,))
    columns = counts[coarse.cells].sum(axis=1)
    modes = {"space/modes": Split("<f8", points * columns)}
    if settings.samples:
        samples = Split("<f8", one, (settings.samples.count, points))
        modes = {"space/samples": samples, _LIFTING: Split("<f8", one, (points,))}
    return {
        **data,
        "problem/dirichlet": Split("u1", facets),
        "problem/alpha": Split("<f8", facets),
        "problem/boundary_values": Split("<f8", facets, lattice.facet_points.shape[1:]),
        **modes,
        "space/energies": Split("<f8", columns**2),
    }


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
    inner, sides = reader.whole(_INNER, "<i8", (None, 2)), coarse.lattice.facets[:, 2]
    if (
        ((inner < 0) | (inner >= (len(coarse.cells), len(sides)))).any()
        or not np.array_equal(inner, np.unique(inner, axis=0))
        or coarse.exterior[inner[:, 0], sides[inner[:, 1]]].any()
    ):
        raise ValueError(f"the file is damaged: /{_INNER} does not list inner facets in order")
    return inner
