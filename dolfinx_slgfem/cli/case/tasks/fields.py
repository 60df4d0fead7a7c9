"""A case's solutions, with what follows from them, in a file for ParaView."""

import re
from pathlib import Path

from dolfinx import fem

from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.two_point.results import ARRAYS
from dolfinx_slgfem.io.results import write_results
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.faces import core

__all__ = ["check_names", "write_fields"]

_DERIVED = 10  # solutions whose flux or stress is written: it takes several times their own room
_PARAVIEW_ORDER = [0, 4, 8, 1, 5, 2]  # xx, yy, zz, xy, yz and xz among a tensor's entries


def check_names(case: Case, solves: list[str]) -> None:
    """Refuse a solve whose name is that of another array in the results."""
    count = case.eigenvalues.count if case.eigenvalues else 0
    for name in solves:
        number = re.fullmatch(r"(flux of )?eigenfunction ([1-9][0-9]*)", name)
        fluxes = [] if case.elasticity else [_of("flux", other) for other in solves]
        others = ARRAYS if case.mesh.is_two_point else ()
        if name in ("coefficient", *fluxes, *others) or (number and int(number[2]) <= count):
            raise ValueError(f"[[source]]: the name {name!r} is taken in the results")


def write_fields(
    path: Path,
    problem: Problem,
    solutions: dict[str, fem.Function],
    *,
    medium: bool = False,
    others: dict[str, fem.Function] | None = None,
) -> None:
    """Write the `solutions`, their fluxes or stresses, perhaps the `medium`, and `others`.

    It is collective.
    """
    solid = bool(problem.function_space.value_shape)
    functions = dict(others or {})
    vectors = set()
    for number, (name, u) in enumerate(solutions.items()):
        label = _of("displacement", name) if solid else name
        functions[label] = u
        vectors |= {label, _of("flux", name)}
        if number < _DERIVED:
            derived = _stresses(problem, u) if solid else {"flux": problem.flux_field(u)}
            functions = {_of(key, name): f for key, f in derived.items()} | functions
    if medium:
        functions["Young's modulus" if solid else "coefficient"] = problem.coefficient
    degree = problem.function_space.ufl_element().degree
    write_results(path, functions, core(problem).active, vectors=vectors, degree=degree)


def _stresses(problem: Problem, u: fem.Function) -> dict[str, fem.Function]:
    stress = problem.stress(u)
    by_cell = stress.x.array.reshape(-1, 9)[stress.function_space.dofmap.list[:, 0]]
    symmetric = cellwise(problem.grids.fine, (6,), by_cell[:, _PARAVIEW_ORDER])
    return {"stress": symmetric, "von Mises stress": problem.von_mises_stress(u)}


def _of(quantity: str, name: str) -> str:
    return quantity if name == "u" else f"{quantity} of {name}"
