"""What the SLOD and the LOD share once they are built: the solve, and its limits."""

from collections.abc import Iterable
from typing import Any

from dolfinx import fem

from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.problem.sources import PointSource, terms
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.galerkin import GalerkinSpace

__all__ = ["BaselineSpace", "check_supported"]


def check_supported(
    method: str, problem: Problem, f: Any = 0, boundary: Conditions = None, rtol: Any = None
) -> None:
    """Refuse what a baseline cannot solve. Collective.

    Its functions answer polynomial sources only, and it has no partition of unity for the rest.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {problem!r:.80}")
    closed = "a closed domain (one without a Dirichlet or Robin condition or a reaction)"
    wanted = {
        closed: problem._operator.closed,
        "boundary values or fluxes other than zero": not problem._other(boundary).is_zero,
        "a PointSource": any(isinstance(term, PointSource) for term in terms(f)),
        "rtol": rtol is not None,
    }
    if refused := [feature for feature, asked in wanted.items() if asked]:
        raise ValueError(f"the {method} does not support {' or '.join(refused)}; the SL-GFEM does")


class BaselineSpace(GalerkinSpace):
    """A space of functions on element patches. All methods are collective."""

    def __init__(self, method: str, problem: Problem, basis: Basis) -> None:
        super().__init__(problem, basis)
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
        problem, solutions = self._problem, []
        for batch in self._batches(sources):
            check_supported(self._method, problem, batch, boundary)
            loads = [problem._load(f, problem._data)[0] for f in batch]
            solutions += self._solutions(batch, loads)
        return solutions

    def _solutions(self, sources: tuple[Any, ...], loads: list[Floats]) -> list[fem.Function]:
        return self._project_many([self._layout.function(load) for load in loads])
