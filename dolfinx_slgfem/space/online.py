"""The online stage: all that a built space keeps and solves with. It is the core of a `Space`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import batched
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.mesh.locate import Location
from dolfinx_slgfem.problem.accuracy import FineSystem, Solution
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.fine import FineProblem
from dolfinx_slgfem.problem.wells import WellLoad
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.space.basis import DenseBasis
from dolfinx_slgfem.space.galerkin import BATCH, Galerkin
from dolfinx_slgfem.space.lifting import FineLifting, Lifting, PatchLifting
from dolfinx_slgfem.space.patches.adequacy import Watch
from dolfinx_slgfem.space.patches.build import Options, compute_modes
from dolfinx_slgfem.space.responses import CoarseSources, respond
from dolfinx_slgfem.space.sampled.build import Sampling, sample_modes
from dolfinx_slgfem.space.wells import Wells, wells_alone

__all__ = ["Online", "sampled"]


class Online:
    """A problem, a basis, and the ways to a solution in it. All methods are collective."""

    def __init__(
        self,
        problem: FineProblem,
        options: Options | Sampling,
        galerkin: Galerkin,
        spectra: dict[int, Floats],
        measured_error: float | None = None,
    ) -> None:
        self.problem, self.galerkin = problem, galerkin
        self.basis, self.layout = galerkin.basis, problem.layout
        self.options, self.spectra, self.measured_error = options, spectra, measured_error
        self._coarse_sources: dict[int, CoarseSources] = {}
        self.watch = Watch(problem, active=isinstance(options, Options))
        self.lifting: Lifting = (
            PatchLifting(problem, options.oversampling)
            if isinstance(options, Options)
            else FineLifting(problem, options.rtol)
        )
        goal = None if isinstance(options, Options) else max(options.error, measured_error or 0)
        self.wells = Wells(problem, galerkin, options.oversampling, goal)

    def responses(self, sources: Iterator[Any], at: Location) -> Floats:
        """(sources, points, *shape): the solutions' values, from the coarse solve where it can."""
        problem = self.problem
        coarse: dict[Any, dict[int, Floats]] = {}  # by element: each source's place and dofs
        spaces, places, wells = {}, [], {}
        self.watch.check(problem.data, self.galerkin_solution)

        def others() -> Iterator[Any]:
            for place, f in enumerate(sources):
                if problem.loads.is_coarse(f) and self._answers_coarsely:
                    spaces[key := id(f.function_space)] = f.function_space
                    coarse.setdefault(key, {})[place] = f.x.array.copy()
                elif (listed := wells_alone(f)) and self._answers_coarsely:
                    wells[place] = listed
                else:
                    places.append(place)
                    yield f

        fine = [problem.values_at(u.x.array, at) for u in self.solutions(others(), problem.data)]
        shape = (len(at.cells), *self.layout.unknowns.shape)
        values = np.empty((len(places) + len(wells) + sum(map(len, coarse.values())), *shape))
        values[places] = np.reshape(fine, (len(fine), *shape))
        for key, dofs in coarse.items():
            values[list(dofs)] = self._coarse_responses(spaces[key], list(dofs.values()), at)
        if wells:
            values[list(wells)] = self.wells.responses(list(wells.values()), at)
        if (coarse or wells) and not problem.data.is_zero:
            (rest,) = self.solutions(iter([0]), problem.data)
            values[np.delete(np.arange(len(values)), places)] += problem.values_at(rest.x.array, at)
        return problem.outside_voids(values.swapaxes(0, 1), at).swapaxes(0, 1)

    def truncated(self, num_modes: int) -> "Online":
        """That of at most `num_modes` modes a node. Cells that lose none share their arrays."""
        cut, basis, known = self.options.cut, self.basis, self.galerkin.known_energies
        cut = replace(cut, num_modes=min(num_modes, cut.num_modes or num_modes))
        counts = np.array([cut.count(self.spectra[z]) for z in range(len(basis.counts))])
        kept = basis.kept(counts)
        energies = known | {
            row: e[np.ix_(kept[row], kept[row])] for row, e in known.items() if not kept[row].all()
        }
        galerkin = Galerkin(self.problem.operator, basis.with_counts(counts), energies)
        online = Online(self.problem, replace(self.options, cut=cut), galerkin, self.spectra)
        online.lifting = self.lifting
        return online

    def updated(self, problem: FineProblem) -> "Online":
        """That of another problem on the same meshes."""
        layout, coarse, operator = self.layout, self.layout.coarse, problem.operator
        basis, options, known = self.basis, self.options, self.galerkin.known_energies
        before = self.problem.operator
        if operator.equation.shape != before.equation.shape:
            raise ValueError("problem must have an unknown of the same shape as this space's")
        changed = layout.cells
        if operator.equation.is_like(before.equation):
            changed = changed[before.medium.differs(operator.medium)]
        changed = np.concatenate(layout.comm.allgather(changed))
        if len(changed) == 0:
            galerkin = Galerkin(operator, basis, known)
            online = Online(problem, options, galerkin, self.spectra, self.measured_error)
            online.lifting.inherit(self.lifting)
            return online
        if isinstance(options, Sampling):
            return sampled(problem, options)
        assert isinstance(basis, DenseBasis)
        nodes = np.unique(coarse.cells[coarse.grow(changed, options.oversampling)])
        basis, spectra, energies = compute_modes(operator, options, nodes, basis)
        same = ~np.isin(coarse.cells[layout.cells], nodes).any(axis=1)
        energies |= {row: e for row, e in known.items() if same[row]}
        return Online(problem, options, Galerkin(operator, basis, energies), self.spectra | spectra)

    def node(self, node: Any) -> int:
        """The number that a user has given for a node, checked."""
        return integer("node", node, 0, len(self.basis.counts) - 1)

    @cached_property
    def _answers_coarsely(self) -> bool:
        """Whether the coarse solve alone gives a solution: no mean to take, and no rounding."""
        problem = self.problem
        return not (problem.operator.closed or self.galerkin.is_delicate(problem.loads.unit))

    def solutions(
        self, sources: Iterator[Any], data: BoundaryData, size: int = BATCH
    ) -> Iterator[fem.Function]:
        """The Galerkin solutions, made in batches of this `size`."""
        problem = self.problem

        def loaded(f: Any) -> tuple[fem.Function, list[WellLoad]]:
            """The load goes at once into the function that will hold the solution."""
            load, wells = problem.load(f, data)
            return self.layout.function(load), wells

        for batch in batched(map(loaded, sources), size):
            functions, wells = map(list, zip(*batch, strict=True))
            self.watch.check(data, self.galerkin_solution)
            given = None if data.is_zero else self.lifting.part(data)
            known = [[p for p in (given, own) if p] for own in self.wells.parts(wells)]
            for u, parts in zip(functions, known, strict=True):
                for _, taken in parts:
                    u.x.array[:] -= taken
            for u, parts in zip(self.galerkin.project_many(functions), known, strict=True):
                for part, _ in parts:
                    u.x.array[:] += part
                yield problem.centred(u)

    def galerkin_solution(self, system: FineSystem) -> Floats:
        """The vector that solves `system` in the space, with no part of its own for a well."""
        known, taken = (0.0, 0.0) if system.data.is_zero else self.lifting.part(system.data)
        return known + self.galerkin.project(system.load - taken)

    def _coarse_responses(self, Q: fem.FunctionSpace, dofs: list[Floats], at: Location) -> Floats:
        problem, degree, solver = self.problem, Q.ufl_element().degree, self.galerkin.solver
        with self.layout.threads():
            if degree not in self._coarse_sources:
                self._coarse_sources[degree] = CoarseSources(problem, self.basis, degree)
            loads = self._coarse_sources[degree]
            sources = loads.coefficients(Q, np.column_stack(dofs))
            values = respond(solver, self.basis.at(at), loads.matrix, sources)
        return values.reshape(len(dofs), len(at.cells), *self.layout.unknowns.shape)

    def iterate(self, f: Any, rtol: float, boundary: Conditions) -> Solution:
        """The fine solution to `rtol`, from the Galerkin solution on."""
        system = self.problem.system(f, boundary)
        if self.lifting.has(system.data):
            return system.solve(rtol, self.galerkin_solution(system))
        # An iteration or two more cost less than a new particular solution would.
        start = system.data.start
        return system.solve(rtol, start + self.galerkin.project(system.residual(start)))

    def measured(self, u: fem.Function, f: Any, boundary: Conditions) -> tuple[FineSystem, Floats]:
        """The system that `u` is to solve, and its vector, which must have the Dirichlet values."""
        vector, system = self.problem.vector("u", u), self.problem.system(f, boundary)
        operator = system.operator
        off = (vector - system.data.lifting)[operator.fixed & operator.live]
        sizes = np.array([np.abs(v).max(initial=0) for v in (off, vector)])
        wrong, size = self.layout.comm.allreduce(sizes, np.maximum)
        if wrong > 1e-10 * size:
            raise ValueError("u does not have the Dirichlet values: pass those it has as boundary")
        return system, vector


def sampled(problem: FineProblem, options: Sampling) -> Online:
    """Draw the samples of a space. Collective."""
    found = sample_modes(problem, options)
    online = Online(problem, found.options, found.galerkin, found.spectra, found.error)
    if not problem.data.is_zero:
        online.lifting.part(problem.data)  # while the fine solver is at hand
    problem.operator.release_factor()
    return online
