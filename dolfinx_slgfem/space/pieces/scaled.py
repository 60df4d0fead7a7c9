"""A space of blocks with a factor in each zone, which answers with no work on the fine mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.sources import terms
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem
from dolfinx_slgfem.problem.wells import LineSource, PointSource, checked_rate, one_point
from dolfinx_slgfem.problem.zones import ZoneRows, Zones
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import summed, unlimited
from dolfinx_slgfem.solvers.sparse import as_petsc
from dolfinx_slgfem.space.cells.assembly import row_ranges
from dolfinx_slgfem.space.cells.coarse import CoarseSolver, SparseFactor
from dolfinx_slgfem.space.galerkin import DELICATE
from dolfinx_slgfem.space.modes import ModeSpace
from dolfinx_slgfem.space.pieces.basis import PieceProjection
from dolfinx_slgfem.space.pieces.sampled import BlockSpace
from dolfinx_slgfem.space.sensitivities import checked_weights, derivatives

__all__ = ["Scaling", "scaling_of"]

_KEPT_PROBES = 2  # an inversion asks for the same wells and sensors again and again
_WIDER = np.log(2)  # than any factors that were reviewed: those that need a review of their own
_SMALLEST = 1e-8  # a smaller factor would drown in the rounding of the matrix that it is added to


class _ZoneModel:
    """The parts that `zones` have in the coarse matrix and load of `space`. All is collective."""

    def __init__(self, space: BlockSpace, zones: Zones) -> None:
        problem = space.problem
        layout = space.layout
        self.space = space
        self.zones = zones
        self.start = np.zeros(len(layout.global_dofs))  # the part of the boundary values
        rest = self.start
        if not problem.data.is_zero:
            self.start, product = space.lifting.part(problem.data)
            rest = problem.data.load - product
        self.load = space.basis.restrict([rest])[:, 0]
        self.rows = self._reduced(zones.rows)  # whose last column is for `start`
        self._constants: dict[float, Floats] = {}
        self._spread = -np.inf  # the widest of the factors that were reviewed
        self._wells: set[bytes] = set()  # the places that were
        self._located = lru_cache(_KEPT_PROBES)(self._locate)
        self.readings = lru_cache(_KEPT_PROBES)(self._readings)

    def _reduced(self, fine: ZoneRows) -> ZoneRows:
        """Bᵀ K_z times B and `start`, the same on every rank."""
        basis = self.space.basis
        size = basis.dimension
        modes = basis.times_rows(scipy.sparse.eye_array(len(self.start), format="csr"))
        right = scipy.sparse.hstack([modes, csr_array(self.start[:, None])], format="csr")
        left = modes[fine.rows]
        keys = size * fine.zones.repeat(np.diff(left.indptr)) + left.indices
        is_used = np.zeros(size * fine.count, dtype=bool)
        is_used[keys] = True
        is_used = unlimited(self.space.layout.comm).allreduce(is_used, np.logical_or)
        columns = (is_used.cumsum() - 1)[keys]
        left = csr_array((left.data, columns, left.indptr), (len(fine.rows), is_used.sum()))
        own = left.T.tocsr() @ (fine.stack @ right)
        stack = sum(unlimited(self.space.layout.comm).allgather(own))
        return ZoneRows(stack, *np.divmod(np.flatnonzero(is_used), size), fine.count)

    def probes(self, points: Any) -> Probes:
        """The rows that read functions at these `points`."""
        return self._located(as_points("the probe", points, self.space.layout.dim).tobytes())

    def _locate(self, points: bytes) -> Probes:
        return self.space.problem.probes(np.frombuffer(points).reshape(-1, self.space.layout.dim))

    def _readings(self, probes: Probes) -> tuple[Floats, Floats]:
        """The modes' values (readings, dimension) at the `probes`, and those of `start`."""
        comm = self.space.layout.comm
        modes = summed(comm, self.space.basis.at(probes).toarray())
        return modes, summed(comm, probes.rows @ self.start)

    def loads(self, sources: Sequence[Any]) -> Floats | None:
        """(dimension, sources): their reduced loads, unless the fine problem must see them."""
        layout = self.space.layout
        loads = np.zeros((self.space.basis.dimension, len(sources)))
        wells = []
        for k, source in enumerate(sources):
            for term in terms(source, layout.shape):
                if isinstance(term, LineSource):  # whose cells share it by their coefficients
                    return None
                if isinstance(term, PointSource):
                    wells.append((k, term))
                else:
                    loads[:, k] += self._reduced_load(term)
        x = [one_point("the point source", well.x, layout.dim) for _, well in wells]
        probes = self.probes(x)
        if probes.in_voids.any():
            return None
        modes = self.readings(probes)[0].reshape(len(wells), layout.components, len(loads))
        for (k, well), values in zip(wells, modes, strict=True):
            loads[:, k] += checked_rate(well, layout.shape).ravel() @ values
        return loads

    def _reduced_load(self, term: Any) -> Floats:
        if isinstance(term, Real) and float(term) in self._constants:
            return self._constants[float(term)]
        load = self.space.basis.restrict([self.space.problem.assemble(term)[0]])[:, 0]
        if isinstance(term, Real):
            self._constants[float(term)] = load
        return load

    def is_new(self, factors: Floats, sources: Sequence[Any]) -> bool:
        """Whether no review has covered such `factors` and wells. It counts them as covered."""
        logarithms = np.log(factors)
        spread = float(np.ptp(np.append(logarithms, 0)))
        wells = [term for term in terms(list(sources)) if isinstance(term, PointSource)]
        places = {np.asarray(well.x, dtype=float).tobytes() for well in wells}
        if spread <= self._spread + _WIDER and places <= self._wells:
            return False
        self._spread = max(self._spread, spread)
        self._wells |= places
        return True


@dataclass(frozen=True, eq=False)
class Scaling:
    """The `model` with these `factors`. All methods are collective.

    They answer None where only the `whole` space of the scaled problem can.
    """

    model: _ZoneModel
    factors: Floats
    whole: Callable[[], ModeSpace]

    @cached_property
    def _system(self) -> tuple[CoarseSolver, Floats]:
        """The solver of the coarse matrix, and the load of the boundary values."""
        space = self.model.space
        layout = space.layout
        size = space.basis.dimension
        stiffness = space.galerkin.stiffness
        assert isinstance(stiffness, PieceProjection)
        change = self.model.rows.total(self.factors - 1, size)
        first, end = row_ranges(space.basis)[layout.comm.rank :][:2]
        rows = stiffness.rows + change[first:end, :size]
        rows.sort_indices()
        with layout.threads():
            factor = SparseFactor(as_petsc(layout.comm, rows), stiffness.symmetry, layout.dim)
        return CoarseSolver(layout.comm, factor), self.model.load - change[:, size:].toarray()[:, 0]

    def probes(self, points: Any) -> Probes:
        """The rows that read functions at these `points`."""
        return self.model.probes(points)

    def _coefficients(self, sources: Sequence[Any]) -> Floats | None:
        loads = self.model.loads(sources)
        if loads is None or not sources:
            return None
        solver, given = self._system
        loads += given[:, None]
        coefficients = solver.solve(loads)
        if solver.shift_share(coefficients, loads) > DELICATE:
            return None
        if self.model.is_new(self.factors, sources):
            whole = self.whole()
            next(whole.solutions(iter([list(sources)]), whole.problem.data))  # which is reviewed
        return coefficients

    def responses(self, sources: Sequence[Any], probes: Probes) -> Floats | None:
        """(sources, points, *shape)."""
        coefficients = self._coefficients(sources)
        if coefficients is None:
            return None
        modes, start = self.model.readings(probes)
        values = (coefficients.T @ modes.T + start).reshape(len(sources), *probes.shape)
        values[:, probes.in_voids] = np.nan
        return values

    def sensitivities(self, sources: Sequence[Any], probes: Probes, weights: Any) -> Floats | None:
        """The exact derivatives of those."""
        mixes = checked_weights(self.model.space.layout.comm, weights, len(sources), probes)
        coefficients = self._coefficients(sources)
        if coefficients is None or len(probes.in_voids) == 0:
            return None
        loads = self.model.readings(probes)[0].T
        duals = self._system[0].solve(loads if mixes is None else loads @ mixes, transposed=True)
        u = np.vstack([coefficients, np.ones(len(sources))])
        values = derivatives(self.model.rows, u, duals, probes, is_weighted=mixes is not None)
        return self.factors * values


def scaling_of(
    space: ModeSpace, zones: Zones, factors: Floats, whole: Callable[[], ModeSpace]
) -> Scaling | None:
    """That of a space whose wells and boundary values are in its samples, if it is one."""
    problem = space.problem
    if not isinstance(space, BlockSpace) or not space.training.is_special or problem.kernel:
        return None
    if isinstance(problem, TwoPointProblem):  # whose matrix is not linear in the factors
        return None
    if factors.min() < _SMALLEST or problem.other(None) is not problem.data:
        return None
    if space.zone_model is None or space.zone_model.zones is not zones:
        space.zone_model = _ZoneModel(space, zones)
    return Scaling(space.zone_model, factors, whole)
