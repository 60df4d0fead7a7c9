"""Numbers that tell meshes and problems on overlays apart, however the ranks share their cells."""

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.problem.assembled.stated import StatedProblem
from dolfinx_slgfem.problem.two_point.bores import Bore
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem

__all__ = ["cells_digest", "operator_digest", "volumes_digest"]

_MIXER = np.uint64(0xBF58476D1CE4E5B9)  # a multiplier of SplitMix64
_ROUNDING = 16  # the last bits of a datum, which may differ with the order of the cells


def cells_digest(overlay: Overlay, *data: ArrayLike) -> int:
    """The digest of the fine cells' places, with any `data` (cells, ...) on them. Collective."""
    places = overlay.cell_nodes()
    return _rows_digest(overlay.comm, [_bits(places), *map(_rounded_bits, data)])


def operator_digest(problem: StatedProblem) -> tuple[int, int]:
    """The digests of the cells with their data, and of the kinds of conditions. Collective."""
    boundary = problem.data.boundary
    surface = boundary.surface
    kinds = [surface.facets, surface.component, boundary.dirichlet, boundary.alpha]
    kinds += [surface.corner, surface.group]
    kinds += [] if boundary.periodic is None else [boundary.periodic]
    places = _bits(problem.overlay.cell_nodes(surface.rows))
    facets = _rows_digest(problem.layout.comm, [places, *map(_rounded_bits, kinds)])
    return cells_digest(problem.overlay, *problem.fields.values()), facets


def volumes_digest(problem: TwoPointProblem, bores: list[Bore]) -> tuple[float, ...]:
    """The like for two-point volumes, with the `bores` that their space is for. Collective."""
    volumes = problem.volumes
    stated = problem.stated
    surface = stated.surface
    faces = [problem.cells.rows[surface.rows], surface.facets, stated.dirichlet, stated.alpha]
    tables = [  # which every rank has whole
        [volumes.numbers, volumes.corners, volumes.permeabilities, volumes.pore_volumes],
        [volumes.pairs, volumes.transmissibilities],
        *([bore.rows, bore.indices] for bore in bores),
    ]
    digests = [_rows_digest(MPI.COMM_SELF, list(map(_bits, table))) for table in tables]
    return problem.viscosity, _rows_digest(problem.layout.comm, list(map(_bits, faces))), *digests


def _bits(values: ArrayLike) -> np.ndarray:
    return (np.asarray(values, dtype=float) + 0.0).view(np.uint64)  # adding 0 turns −0 into 0


def _rounded_bits(values: ArrayLike) -> np.ndarray:
    return (_bits(values) + 2 ** (_ROUNDING - 1)) >> _ROUNDING


def _rows_digest(comm: MPI.Intracomm, arrays: list[np.ndarray]) -> int:
    """The sum of a hash of each row of the `arrays`, so that the rows' order does not count."""
    hashes = np.zeros(len(arrays[0]), dtype=np.uint64)
    for array in arrays:
        for index in np.ndindex(array.shape[1:]):
            hashes ^= array[:, *index]
            hashes ^= hashes >> 32
            hashes *= _MIXER
            hashes ^= hashes >> 29
    return comm.allreduce(int(hashes.sum())) % 2**64
