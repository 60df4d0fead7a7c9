"""Wells by one local solve each, and by the fine solver where that would not do."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from itertools import batched, islice
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.local.neighbourhoods import (
    CellFactors,
    Neighbourhoods,
    cell_factors,
    fine_time,
    is_singular,
    local_time,
)
from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.lattice import LatticeProbes, LatticeProblem
from dolfinx_slgfem.problem.sources import terms
from dolfinx_slgfem.problem.wells import Singular, WellLoad, as_vector
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import summed
from dolfinx_slgfem.solvers.costs import SHORT_TIME
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.cells.projection import CellGalerkin
from dolfinx_slgfem.space.lifting import Part

__all__ = ["LocalWells", "wells_alone"]

Sources = Sequence[Sequence[WellLoad]]  # each is the sum of its wells

_BATCH_BYTES = 3e8  # of the factors of the wells that are solved together
_ONE_RING = 5e-3  # the smallest error for which a single ring of cells round a well is worth a try
_MOST_RINGS = 3
_EXACT = 1e-10  # the tolerance of a fine solve where none is given


def wells_alone(f: Any) -> list[Singular]:
    """The wells of a source that has nothing else, and otherwise none."""
    listed = list(terms(f))
    return list(map(deepcopy, listed)) if all(isinstance(term, Singular) for term in listed) else []


@dataclass(frozen=True, eq=False)
class _Local:
    """The local functions of some wells, as `Neighbourhoods` has them."""

    sources: Integers  # (pairs,)
    rows: Integers  # (pairs,)
    values: Floats  # (pairs, points)
    products: Floats  # K times them
    loads: Floats  # the wells' own


class LocalWells:
    """Makes the part of a solution that no space holds: the peak around each well.

    It solves on `rings` of coarse cells around the well, cuts that off by hats, corrects in the
    space, and solves once more on those cells. The last step's size is a measure of the error,
    which is mostly a quarter of it. With a `tolerance`, the rings grow until that size meets it,
    and once they would cost more than the fine solver, that takes over. All is collective.
    """

    def __init__(
        self,
        problem: LatticeProblem,
        galerkin: CellGalerkin,
        rings: int,
        tolerance: float | None = None,
    ) -> None:
        self._problem = problem
        self._operator = problem.operator
        self._layout = problem.layout
        self._galerkin = galerkin
        self._rings = rings
        self._tolerance = tolerance

    @classmethod
    def held_to(cls, problem: LatticeProblem, galerkin: CellGalerkin, tolerance: float) -> Self:
        """With this `tolerance`, and the rings that usually meet it."""
        return cls(problem, galerkin, 1 if tolerance >= _ONE_RING else 2, tolerance)

    def parts(self, sources: Sources) -> list[Part | None]:
        """For each source its part, after which the space has only a smooth rest to find."""
        layout = self._layout
        parts: dict[int, Part] = {}
        left: list[list[WellLoad]] = [[] for _ in sources]
        for local in self._locals(sources, left):
            for source in np.unique(np.concatenate(layout.comm.allgather(local.sources))).tolist():
                own = local.sources == source
                dofs = layout.dofs[local.rows[own]]
                values = local.values[own] * layout.shares[local.rows[own]]
                new = Part(layout.add_up(dofs, values), layout.add_up(dofs, local.products[own]))
                parts[source] = _sum(parts.get(source), new)
        for source, vector in self._fine(left):
            parts[source] = _sum(parts.get(source), Part(vector, self._operator.apply(vector)))
        return [parts.get(source) for source in range(len(sources))]

    def responses(self, wells: Sequence[Sequence[Singular]], probes: Probes) -> Floats:
        """(sources, points, *shape): the solutions' values, with zero boundary values.

        No vector on the fine mesh is made for a local solve. The domain must not be closed.
        """
        assert isinstance(probes, LatticeProbes)
        at = probes.location
        layout = self._layout
        b = layout.components
        loads = iter(self._problem.loads.wells([well for listed in wells for well in listed]))
        sources = [list(islice(loads, len(listed))) for listed in wells]
        readings = self._galerkin.basis.at(probes)
        values = np.zeros((len(sources), len(at.cells), b))
        mine = np.flatnonzero(layout.cell_owners[at.cells] == layout.comm.rank)
        left: list[list[WellLoad]] = [[] for _ in sources]
        for local in self._locals(sources, left):
            present = np.unique(np.concatenate(layout.comm.allgather(local.sources)))
            columns = present.searchsorted(local.sources)
            rest = local.loads - local.products
            coefficients = self._coarse(self._restrict(local.rows, columns, rest, len(present)))
            values[present] += (readings @ coefficients).T.reshape(len(present), len(at.cells), b)
            pairs, points = np.nonzero(layout.cells[local.rows, None] == at.cells[mine])
            points = mine[points]
            by_node = local.values.reshape(-1, len(layout.lattice.points), b)
            near = by_node[pairs[:, None], at.points[points]] * at.weights[points, :, None]
            np.add.at(values, (local.sources[pairs], points), near.sum(axis=1))
        values = summed(layout.comm, values).reshape(len(wells), *probes.shape)
        for source, vector in self._fine(left):
            values[source] += probes.read(vector)
        return values

    def surroundings(self, wells: Sequence[WellLoad]) -> list[tuple[WellLoad, Integers]]:
        """Each well with the cells of its first local solve, where that is affordable."""
        regions = [(well, self._layout.coarse.grow(well.cells, self._rings)) for well in wells]
        affordable = max(self._fine_cost, SHORT_TIME)
        return [
            (well, cells) for well, cells in regions if local_time(self._layout, cells) < affordable
        ]

    def batch_size(self, regions: Sequence[Integers]) -> int:
        """How many of these to factor at a time."""
        size = max(map(len, regions), default=1) * len(self._layout.unknowns.boundary)
        return int(np.clip(_BATCH_BYTES / size**2, 1, self._galerkin.basis.batch))

    def _locals(self, sources: Sources, left: list[list[WellLoad]]) -> Iterator[_Local]:
        """The local functions, in batches. Wells that get none are added to `left`, by source."""
        waiting = [(source, well) for source, wells in enumerate(sources) for well in wells]
        waiting.sort(key=lambda pair: pair[1].cells[0])  # so that neighbours share their cells
        rings = self._rings
        while waiting:
            regions = [self._layout.coarse.grow(well.cells, rings) for _, well in waiting]
            times = [local_time(self._layout, region) for region in regions]
            costs = np.bincount([source for source, _ in waiting], times)
            tasks = []
            failed = []
            for (source, well), region in zip(waiting, regions, strict=True):
                dear = self._tolerance and (costs[source] > self._fine_cost or rings > _MOST_RINGS)
                if dear or is_singular(self._operator, region):
                    left[source].append(well)
                else:
                    tasks.append((source, well, region))
            for batch in batched(tasks, self.batch_size([task[2] for task in tasks])):
                local, good = self._attempt(rings, *zip(*batch, strict=True))
                failed += [
                    task[:2] for task, is_good in zip(batch, good, strict=True) if not is_good
                ]
                if local is not None:
                    yield local
            waiting = failed
            rings += 1

    def _attempt(
        self,
        rings: int,
        sources: Sequence[int],
        wells: Sequence[WellLoad],
        regions: Sequence[Integers],
    ) -> tuple[_Local | None, Floats]:
        """The functions of those `wells` that meet the tolerance, and which these are."""
        try:
            near = Neighbourhoods(self._operator, self._cells, regions)
        except RuntimeError:  # rounding, or a solid that hangs on a hinge
            if self._tolerance is None:
                raise
            return None, np.zeros(len(wells))
        loads = near.loads(wells)
        # Where there is room, the second solve reaches beyond the cut, and mends its traces too.
        peaks = near.cutoff(margin=int(rings > 2)) * near.solve(loads)
        rest = loads - near.times(peaks)
        reduced = self._restrict(near.rows, near.regions, rest, len(wells))
        dofs = self._layout.dofs[near.rows]
        for motion, sink, reduced_sink in self._sinks:
            net = near.products(motion[dofs], loads)
            reduced -= np.outer(reduced_sink, net)
            rest -= net[near.regions, None] * sink[near.rows]
        coefficients = self._coarse(reduced)
        basis = self._galerkin.basis
        smooth = np.empty_like(rest)
        for row, pairs in near.pairs.items():
            chosen = coefficients[np.ix_(basis.columns[row], near.regions[pairs])]
            smooth[pairs] = (basis.block(row) @ chosen).T
        rest -= near.times(smooth)
        step = near.solve(rest)
        # The first solution's energy is that of the peak's own share, and of the space's.
        energies = near.products(peaks, 2 * loads - near.times(peaks))
        energies += (reduced * coefficients).sum(axis=0)
        good = np.ones(len(wells), dtype=bool)
        if self._tolerance:
            good = np.abs(near.products(step, rest)) <= self._tolerance**2 * energies
        peaks += step
        arrays: Any = np.array(sources)[near.regions], near.rows, peaks, near.times(peaks), loads
        return _Local(*(a[good[near.regions]] for a in arrays)) if good.any() else None, good

    def _restrict(self, rows: Integers, columns: Integers, loads: Floats, count: int) -> Floats:
        """(dimension, count): Bᵀ times `loads` (pairs, points), each added to its column."""
        basis = self._galerkin.basis
        reduced = np.zeros((count, basis.dimension))
        for row in np.unique(rows).tolist():
            pairs = np.flatnonzero(rows == row)
            places = np.ix_(columns[pairs], basis.columns[row])
            np.add.at(reduced, places, loads[pairs] @ basis.block(row))
        return summed(self._layout.comm, reduced).T

    def _coarse(self, reduced: Floats) -> Floats:
        with self._layout.threads():
            return self._galerkin.solver.solve(reduced)

    def _fine(self, sources: Sources) -> Iterator[tuple[int, Floats]]:
        """The fine solution for each source that has wells."""
        due = [source for source, wells in enumerate(sources) if wells]
        if not due:
            return
        rtol = max((self._tolerance or 0) / 5, _EXACT)
        balanced = self._problem.kernel.balanced
        self._operator.solver.expect(len(due), rtol, at_once=True)
        for batch in batched(due, BLOCK):
            loads = [balanced(as_vector(self._layout, sources[source])) for source in batch]
            solutions = self._operator.solve(np.column_stack(loads), rtol)
            yield from zip(batch, np.ascontiguousarray(solutions.T), strict=True)

    @cached_property
    def _fine_cost(self) -> float:
        return fine_time(self._layout)

    @cached_property
    def _cells(self) -> CellFactors:
        return cell_factors(self._operator, self._operator.cell_stiffness())

    @cached_property
    def _sinks(self) -> list[tuple[Floats, Floats, Floats]]:
        """Each motion of a closed domain, with the load that balances it: by cell, and reduced."""
        kernel = self._problem.kernel
        if not kernel:
            return []
        sinks = list(kernel.inertia)
        reduced = self._galerkin.basis.restrict(sinks).T
        return list(zip(kernel.motions, map(self._layout.split, sinks), reduced, strict=True))


def _sum(first: Part | None, second: Part) -> Part:
    if first is None:
        return second
    return Part(first.vector + second.vector, first.product + second.product)
