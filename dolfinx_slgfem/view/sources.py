"""The source whose solution the explorer shows: its name, and what lets it be solved for."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.problem.discretization import Discretization, Drained
from dolfinx_slgfem.problem.sources import terms
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.problem.wells import Singular
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.view.equation import UNNAMED
from dolfinx_slgfem.view.fields import ProblemFields, SpaceFields

__all__ = ["NamedSource", "ShownSolution", "solve_for", "unit_source"]

_NOTHING = 1e-8  # of a load: what rounding leaves of it


@dataclass(frozen=True)
class NamedSource:
    """A source `f`, with a `name` that completes "solution for"."""

    f: Any
    name: str
    remark: str = ""  # a sentence on why it is not the one that was given


@dataclass(frozen=True, eq=False)
class ShownSolution:
    """A Galerkin solution, with the `name` of its source and the way to its local errors."""

    u: fem.Function
    name: str
    remark: str  # that on its source, and the warnings of its solve
    indicators: Callable[[], Floats]


def unit_source(fields: ProblemFields) -> Floats:
    """What 1 stands for as a vector's source: a force against the last axis, or all ones."""
    count = fields.layout.components
    return -np.eye(count)[-1] if fields.stage.true_to_scale else np.ones(count)


def solve_for(fields: SpaceFields, given: Any) -> ShownSolution:
    """The solution for a source or a `NamedSource`, or for one like it that has a solution."""
    source = given if isinstance(given, NamedSource) else _named(fields, given)
    space = core(fields.space).posed(source.f)
    problem = space.problem
    source = _solvable(fields, problem, source)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        (u,) = space.solutions(iter([source.f]), problem.other(None))
    remarks = [source.remark]
    for warning in caught:
        warn(warning.message, category=warning.category)
        remarks.append(f"Warning: {warning.message}.")

    def indicators() -> Floats:
        return space.indicators(*problem.measured(u, source.f, None))

    return ShownSolution(u, source.name, " ".join(remarks).strip(), indicators)


def _solvable(fields: ProblemFields, problem: Discretization, source: NamedSource) -> NamedSource:
    """The `source`, unless it does not balance in a closed domain, or its solution is zero."""
    data = problem.other(None)
    load = problem.assemble(source.f)[0]
    total = problem.layout.total
    if data.is_zero and total(abs(problem.kernel.balanced(load))) <= _NOTHING * total(abs(load)):
        return _stand_in(fields, problem, source)
    try:
        problem.load(source.f, data)
    except ValueError:  # it was assembled above, so all that it can lack is balance
        taker = "the body's inertia" if fields.stage.true_to_scale else "an even sink"
        remark = f"{_why_free(fields)}, so {taker} takes up what does not balance."
        return NamedSource(Drained(source.f), f"{source.name}, balanced", remark)
    return source


def _stand_in(fields: ProblemFields, problem: Discretization, source: NamedSource) -> NamedSource:
    """A source whose solution shows something, for one that does not."""
    if not problem.kernel:
        unit = _named(fields, 1.0)
        return NamedSource(unit.f, unit.name, f"The solution for {source.name} is zero.")
    remark = f"{_why_free(fields)}, so {source.name} has no steady solution to show."
    axis = fields.stage.plane[0]
    letter = "xyz"[axis]
    if not fields.layout.shape:
        return NamedSource(Drained(lambda x: x[axis]), f"f = {letter} − its mean", remark)
    direction = np.eye(fields.layout.components)[0]
    name = f"f = ({letter}{', 0' * (len(direction) - 1)}), balanced"
    return NamedSource(Drained(lambda x: np.outer(direction, x[axis])), name, remark)


def _why_free(fields: ProblemFields) -> str:
    return "The body is free to move" if fields.stage.true_to_scale else "The domain is closed"


def _named(fields: ProblemFields, f: Any) -> NamedSource:
    shape = fields.layout.shape
    if isinstance(f, Real) and shape:
        f = tuple(float(f) * unit_source(fields) + 0.0)
    parts = list(terms(f, shape))
    if parts and all(isinstance(part, Singular | Well) for part in parts):
        kind = "load" if fields.stage.true_to_scale else "well"
        return NamedSource(f, f"your {len(parts)} {kind}s" if len(parts) > 1 else f"your {kind}")
    term = parts[0] if len(parts) == 1 else None
    if isinstance(term, Real):
        return NamedSource(f, f"f = {float(term):g}")
    if isinstance(term, tuple):
        return NamedSource(f, f"f = {point_text(np.array(term))}")
    if isinstance(term, fem.Function) and term.name != UNNAMED:
        return NamedSource(f, f"f = {term.name}")
    return NamedSource(f, "your source")
