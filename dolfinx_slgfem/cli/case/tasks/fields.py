"""A case's solutions, with what follows from them, in a file for ParaView."""

from itertools import islice
from pathlib import Path

from dolfinx import fem

from dolfinx_slgfem.io.results import write_results
from dolfinx_slgfem.problem.problem import Problem

__all__ = ["write_fields"]

_DERIVED = 10  # solutions whose flux is written: it takes several times their own room


def write_fields(
    path: Path, problem: Problem, solutions: dict[str, fem.Function], *, medium: bool = False
) -> None:
    """Write the `solutions` and their fluxes, and perhaps the `medium`. Collective."""
    first = islice(solutions.items(), _DERIVED)
    fluxes = {_of("flux", name): problem.flux_field(u) for name, u in first}
    functions = solutions | {k: v for k, v in fluxes.items() if k not in solutions}
    if medium:
        functions["coefficient"] = problem.coefficient
    write_results(path, functions, problem._operator.medium.active, vectors=fluxes)


def _of(quantity: str, name: str) -> str:
    return quantity if name == "u" else f"{quantity} of {name}"
