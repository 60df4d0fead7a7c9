"""A case's solves, and what is reported of each."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.space.adequacy import LARGE_ERROR
from dolfinx_slgfem.space.space import Space

__all__ = ["Solver"]

_FINISH = 1e-6  # the tolerance to which the fine solver finishes what a space began


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves a case's `problem` in its `space`, or without one. All methods are collective."""

    case: Case
    problem: Problem
    space: Space | None
    parts: dict[str, Where]  # for the fluxes, by label
    compare_fine: bool

    def solve(self, f: Any) -> tuple[fem.Function, Summary]:
        """The solution for the source `f`, and its summary."""
        problem, rtol, notes = self.problem, self.case.method.rtol, {}
        system = problem._system(f, None)
        if self.space is None:
            u = problem.solve_fine(f, rtol=rtol)
        else:
            self.space._watch.stop()
            u = self.space.solve(f, rtol=rtol)
        estimate = system.estimate(u.x.array)
        if estimate > LARGE_ERROR and self.space and not self.case.method.model_fields_set:
            notes["error_in_space"] = estimate
            u = problem._centred(problem._layout.function(system.solve(_FINISH, u.x.array).vector))
            estimate = system.estimate(u.x.array)
        summary = {"estimated_error": estimate, **notes, **self._measure(system, u, estimate)}
        if self.compare_fine:
            fine = problem.solve_fine(f).x.array
            error, size = np.sqrt(problem._operator.energy(u.x.array - fine)), system.size(fine)
            summary["error"] = float(error / size) if size else 0.0
        return u, summary

    def _measure(self, system: FineSystem, u: fem.Function, estimate: float) -> Summary:
        problem, comm, probes = self.problem, self.problem._layout.comm, self.case.output.probes
        live, surface = u.x.array[problem._operator.live], problem._data.surface
        # A flux has the product of the errors of u and of its dual solution.
        rtol = 10.0 ** np.clip(np.floor(np.log10(1e-9 / (estimate + 1e-30))), -7, -2)

        def flux(part: Mask) -> float:
            return problem._corrected_flux(system, u.x.array, part, rtol)

        values = problem.probe(u, probes).tolist() if probes else []
        return {
            "min": comm.allreduce(float(live.min(initial=np.inf)), MPI.MIN),
            "max": comm.allreduce(float(live.max(initial=-np.inf)), MPI.MAX),
            "energy": problem.energy(u),
            "probes": [{"point": x, "value": v} for x, v in zip(probes, values, strict=True)],
            "fluxes": {label: flux(surface.select(part)) for label, part in self.parts.items()},
            "balance": {
                "sources": problem._layout.total(system.load - system.data.load),
                "outflow": flux(np.ones(len(surface.dofs), dtype=bool)),
                "reaction": self._reaction(u.x.array),
            },
        }

    def _reaction(self, u: Floats) -> float:
        """∫ c u dx: what K's row sums take, less the part of the Robin facets."""
        problem, sums = self.problem, self.problem._operator.matrix.row_sums
        if problem._operator.medium.reaction is None or sums is None:
            return 0.0
        surface, alpha = problem._data.surface, problem._data.boundary.alpha
        robin = surface.integrate(alpha[:, None] * u[surface.dofs]).sum()
        return float(problem._layout.comm.allreduce(sums @ u - robin))
