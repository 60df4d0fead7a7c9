"""What the SLOD and the LOD share once they are built: the solve, and its limits."""

from collections.abc import Iterable
from itertools import batched
from typing import Any

from dolfinx import fem

from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.problem import Problem, checked_core
from dolfinx_slgfem.problem.sources import LineSource, PointSource, terms
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.galerkin import BATCH, Galerkin
from dolfinx_slgfem.space.subspace import Subspace

__all__ = ["BaselineSpace", "check_supported"]


def check_supported(
    method: str, problem: Problem, f: Any = 0, boundary: Conditions = None, rtol: Any = None
) -> None:
    """Refuse what a baseline cannot solve. Collective.

    Its functions answer polynomial sources only, and it has no partition of unity for the rest.
    """
    fine = checked_core(problem)
    closed = "a closed domain (one without a Dirichlet or Robin condition or a reaction)"
    wanted = {
        closed: fine.operator.closed,
        "boundary values or fluxes other than zero": not fine.other(boundary).is_zero,
        "a PointSource": any(isinstance(term, PointSource) for term in terms(f)),
        "a vector unknown": bool(fine.operator.equation.shape),
        "a LineSource": any(isinstance(term, LineSource) for term in terms(f)),
        "voids": fine.operator.has_voids,
        "rtol": rtol is not None,
    }
    if refused := [feature for feature, asked in wanted.items() if asked]:
        raise ValueError(f"the {method} does not support {' or '.join(refused)}; the SL-GFEM does")


class BaselineSpace(Subspace):
    """A space of functions on element patches. All methods are collective."""

    def __init__(self, method: str, problem: Problem, basis: Basis) -> None:
        super().__init__(problem, Galerkin(core(problem).operator, basis))
        self._method = method

    def solve(
        self, f: Any, *, rtol: float | None = None, boundary: Conditions = None
    ) -> fem.Function:
        """The solution for the volume source `f`. Wells, boundary values and `rtol` are refused."""
        check_supported(self._method, self._problem, f, boundary, rtol)
        return self.solve_many([f])[0]

    def solve_many(
        self, sources: Iterable[Any], *, boundary: Conditions = None
    ) -> list[fem.Function]:
        """The solution for each of `sources`."""

        def load(f: Any) -> Floats:
            check_supported(self._method, self._problem, f, boundary)
            return self._load(f)

        batches = batched(map(load, self._each(sources)), BATCH)
        return [u for loads in batches for u in self._solutions(loads)]

    def _load(self, f: Any) -> Floats:
        return self._fine.load(f, self._fine.data)[0]

    def _solutions(self, loads: tuple[Floats, ...]) -> list[fem.Function]:
        return self._galerkin.project_many([self._layout.function(load) for load in loads])
