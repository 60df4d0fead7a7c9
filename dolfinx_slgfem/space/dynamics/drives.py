"""What drives an evolution: its start, sources and boundary values, sorted by their factors."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.conditions import Condition
from dolfinx_slgfem.problem.data.coefficients import call_vector, scalar_values
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.fine import FineProblem
from dolfinx_slgfem.problem.sources import Varying, terms
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.lifting import value_of, with_value

__all__ = ["Factor", "boundary_terms", "initial_vector", "source_terms"]


@dataclass(frozen=True, eq=False)
class Factor:
    """The product of users' functions of time. With none, it is 1."""

    functions: tuple[Callable[[float], float], ...] = ()

    def __call__(self, time: float) -> float:
        return prod(_number(function(time), time) for function in self.functions)

    @property
    def key(self) -> tuple[int, ...]:
        return tuple(map(id, self.functions))


def _number(value: Any, time: float) -> float:
    number = real_array("a Varying's factor", value)
    if number.size != 1 or not np.isfinite(number).all():
        raise ValueError(
            f"a Varying's factor must return one finite number, but at t = {time:g} it returns "
            f"{value!r:.80}"
        )
    return number.item()


def _unwrapped(data: Any, outer: tuple[Any, ...] = ()) -> Iterator[tuple[Any, Factor]]:
    """The terms of `data` that have no `Varying` in them, each with its factor."""
    if isinstance(data, Varying):
        if not callable(data.factor):
            raise ValueError(f"a Varying's factor must be a function of t, not {data.factor!r:.80}")
        yield from _unwrapped(data.source, (*outer, data.factor))
    elif any(isinstance(term, Varying) for term in terms(data)):
        for term in data:
            yield from _unwrapped(term, outer)
    else:
        yield data, Factor(outer)


def source_terms(f: Any) -> list[tuple[list[Any], Factor]]:
    """The sources of each factor in `f`, and first those that have none."""
    groups: dict[tuple[int, ...], tuple[list[Any], Factor]] = {(): ([], Factor())}
    for term, factor in _unwrapped(f):
        groups.setdefault(factor.key, ([], factor))[0].append(term)
    return list(groups.values())


def boundary_terms(problem: FineProblem, boundary: Any) -> list[tuple[BoundaryData, Factor]]:
    """The same for boundary values. A condition or its value may be `Varying`. Collective."""
    if boundary is None:
        return [(problem.data, Factor())]
    given = [(c, factor) for part, factor in _unwrapped(boundary) for c in terms(part)]
    if not all(isinstance(condition, Condition) for condition, _ in given):
        problem.other([condition for condition, _ in given])  # which names the fault
    blank = [with_value(condition, 0) for condition, _ in given]
    kinds = problem.other(blank).boundary
    values: dict[tuple[int, ...], Floats] = defaultdict(lambda: np.zeros_like(kinds.values))
    factors = {(): Factor()}
    for i, (condition, outer) in enumerate(given):
        for value, factor in _unwrapped(value_of(condition), outer.functions):
            alone = [*blank[:i], with_value(condition, value), *blank[i + 1 :]]
            values[factor.key] += problem.other(alone).boundary.values
            factors[factor.key] = factor  # type: ignore[index]
    return [
        (BoundaryData(replace(kinds, values=values[key]), problem.operator), factor)
        for key, factor in factors.items()
    ]


def initial_vector(problem: FineProblem, initial: Any) -> Floats:
    """The nodal values of a number, a callable, a `Function`, or data by fine cell. Collective."""
    layout, operator, shape = problem.layout, problem.operator, problem.operator.equation.shape
    if isinstance(initial, fem.Function) and initial.ufl_element() == layout.space.ufl_element():
        vector = np.where(operator.live, problem.vector("initial", initial), 0)
        if not layout.comm.allreduce(bool(np.isfinite(vector).all()), min):
            raise ValueError("initial is not finite")
        return vector
    if isinstance(initial, GridField | dict | ufl.core.expr.Expr):
        # A node takes the mean of its cells by volume, which keeps the integral and the bounds.
        values = scalar_values(layout, "initial", initial, operator.medium.active, shape)
        load = problem.loads.integrate(cellwise(layout.fine, shape, values))
        return np.divide(load, problem.loads.unit, out=np.zeros_like(load), where=operator.live)
    with together(layout.comm):
        return call_vector("initial", initial, problem.loads.x, shape).ravel() * operator.live
