"""What the SLOD and the LOD share once they are built: the solve, and its limits."""

from collections.abc import Iterable
from itertools import batched
from typing import Any

from dolfinx import fem

from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.sources import LineSource, PointSource, terms
from dolfinx_slgfem.public.problem import Problem, checked_core
from dolfinx_slgfem.public.solving import each_source
from dolfinx_slgfem.public.subspace import Subspace
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.cells.basis import CellBasis
from dolfinx_slgfem.space.cells.projection import CellGalerkin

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
        closed: bool(fine.kernel),
        "boundary values or fluxes other than zero": not fine.other(boundary).is_zero,
        "a PointSource": any(isinstance(term, PointSource) for term in terms(f)),
        "a vector unknown": bool(fine.layout.shape),
        "a LineSource": any(isinstance(term, LineSource) for term in terms(f)),
        "voids": fine.has_voids,
        "Periodic sides": bool(fine.operator.ties),
        "an overlay or elements of a higher degree": not (
            isinstance(fine, LatticeProblem) or fine.operator.ties
        ),
        "rtol": rtol is not None,
    }
    refused = [feature for feature, asked in wanted.items() if asked]
    if refused:
        raise ValueError(f"the {method} does not support {' or '.join(refused)}; the SL-GFEM does")


class BaselineSpace(Subspace):
    """A space of functions on element patches. All methods are collective."""

    def __init__(self, method: str, problem: Problem, basis: CellBasis) -> None:
        super().__init__(problem, CellGalerkin(core(problem).operator, basis))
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

        loads = map(load, each_source(self._layout.comm, sources))
        return [u for batch in batched(loads, self._basis.batch) for u in self._solutions(batch)]

    def _load(self, f: Any) -> Floats:
        return self._fine.load(f, self._fine.data)[0]

    def _solutions(self, loads: tuple[Floats, ...]) -> list[fem.Function]:
        functions = [self._layout.function(load) for load in loads]
        self._galerkin.project_in_place([u.x.array for u in functions])
        return functions
