"""A case's solutions, with what follows from them, in a file for ParaView."""

import re
from pathlib import Path

from dolfinx import fem

from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tasks.stresses import stresses
from dolfinx_slgfem.io.results import write_results
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import core

__all__ = ["check_names", "write_fields"]

_DERIVED = 10  # solutions whose flux or stress is written: it takes several times their own room


def check_names(case: Case, solves: list[str]) -> None:
    """Refuse a solve whose name is that of another array in the results."""
    count = case.eigenvalues.count if case.eigenvalues else 0
    for name in solves:
        number = re.fullmatch(r"(flux of )?eigenfunction ([1-9][0-9]*)", name)
        fluxes = [] if case.elasticity else [_of("flux", other) for other in solves]
        if name in ("coefficient", *fluxes) or (number and int(number[2]) <= count):
            raise ValueError(f"[[source]]: the name {name!r} is taken in the results")


def write_fields(
    path: Path, problem: Problem, solutions: dict[str, fem.Function], *, medium: bool = False
) -> None:
    """Write the `solutions`, their fluxes or stresses, and perhaps the `medium`. Collective."""
    functions, vectors, solid = {}, set(), bool(core(problem).operator.equation.shape)
    for number, (name, u) in enumerate(solutions.items()):
        functions[label := _of("displacement", name) if solid else name] = u
        vectors |= {label, _of("flux", name)}
        if number < _DERIVED:
            derived = stresses(problem, u) if solid else {"flux": problem.flux_field(u)}
            functions = {_of(key, name): f for key, f in derived.items()} | functions
    if medium:
        functions["Young's modulus" if solid else "coefficient"] = problem.coefficient
    write_results(path, functions, core(problem).operator.medium.active, vectors=vectors)


def _of(quantity: str, name: str) -> str:
    return quantity if name == "u" else f"{quantity} of {name}"
