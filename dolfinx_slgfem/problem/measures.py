"""What can be said of an approximate solution: its error, its fluxes and their balance."""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["Measures", "value_range"]

_FLUX_ERROR = 1e-9  # relative: the product of the errors of u and of a flux's dual solution
_DUAL_DIGITS = (2, 7)  # the fewest and the most that a dual solution gets


class Measures:
    """The vector `u` as a solution of `system`, which is `problem`'s. All is collective."""

    def __init__(self, problem: Discretization, system: FineSystem, u: Floats) -> None:
        assert isinstance(system.data, BoundaryData)
        self._problem = problem
        self._system = system
        self._boundary = system.data.boundary
        self._u = u

    @cached_property
    def estimate(self) -> float:
        """The relative energy error of u, from a few iterations on its residual."""
        return self._system.estimate(self._u)

    def error(self, exact: fem.Function) -> float:
        """What `estimate` estimates, given the `exact` fine solution."""
        size = self._system.size(exact.x.array)
        energy = self._problem.operator.energy(self._u - exact.x.array)
        return float(np.sqrt(energy) / size) if size else 0.0

    def finished(self, rtol: float) -> fem.Function:
        """The fine solution to `rtol`, from u on."""
        return self._problem.solution(self._system.solve(rtol, self._u).vector)

    def flux(self, where: Any) -> Any:
        """The fine solution's outward flux through a part of the boundary."""
        return self._flux(self._problem.select(where))

    def is_held(self, where: Any) -> bool:
        """Whether a part of the boundary has Dirichlet or Robin facets."""
        held = self._problem.select(where) & self._held
        return bool(self._problem.layout.comm.allreduce(int(held.sum())))

    def support_force(self, where: Any) -> Any:
        """The `flux` through a part's Dirichlet and Robin facets alone."""
        return self._flux(self._problem.select(where) & self._held)

    def balance(self, outflow: Any = None) -> dict[str, Any]:
        """The sum of the sources, and what the boundary and the reaction take of it.

        An `outflow` that is known saves a dual solution.
        """
        problem = self._problem
        if outflow is None:
            outflow = self._flux(np.ones_like(self._held))
        sources = self._sources()
        reaction = np.full(len(sources), self._reaction())
        return {
            "sources": problem.shaped(sources.tolist()),
            "outflow": outflow,
            "reaction": problem.shaped(reaction.tolist()),
        }

    def loads(self) -> Floats:
        """(components,): the sum of the sources and of the Neumann values."""
        surface = self._boundary.surface
        layout = self._problem.layout
        by_facet = surface.integrate(self._boundary.values).sum(axis=1) * ~self._held
        tractions = np.bincount(surface.component, by_facet, layout.components)
        return self._sources() + layout.comm.allreduce(tractions)

    @property
    def _held(self) -> Mask:
        return self._boundary.dirichlet | (self._boundary.alpha > 0)

    def _flux(self, facets: Mask) -> Any:
        digits = np.ceil(np.log10(max(self.estimate / _FLUX_ERROR, 1)))
        rtol = 10.0 ** -np.clip(digits, *_DUAL_DIGITS)
        return self._problem.corrected_flux(self._system, self._u, facets, rtol)

    def _sources(self) -> Floats:
        given = self._system.load - self._system.data.load
        return self._problem.layout.totals(given - self._problem.drawn(self._u))

    def _reaction(self) -> float:
        """∫ c u dx: what K's row sums take, less the part of the Robin facets."""
        operator = self._problem.operator
        if "reaction" not in self._problem.fields or self._problem.kind != "diffusion":
            return 0.0
        sums = operator.apply(np.ones_like(self._u))
        surface = self._boundary.surface
        robin = surface.integrate(self._boundary.alpha[:, None] * self._u[surface.dofs]).sum()
        return operator.layout.total(sums * self._u) - float(operator.layout.comm.allreduce(robin))


def value_range(problem: Discretization, u: Floats) -> tuple[float, float]:
    """The least and the largest value of the vector `u` outside the voids. Collective."""
    comm = problem.layout.comm
    live = u[problem.operator.live]
    low = comm.allreduce(float(live.min(initial=np.inf)), MPI.MIN)
    high = comm.allreduce(float(live.max(initial=-np.inf)), MPI.MAX)
    return low, high
