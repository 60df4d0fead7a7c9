"""What drives an evolution: its start, sources and boundary values, sorted by their factors."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import isfinite, prod
from typing import Any

import numpy as np
import scipy.sparse

from dolfinx_slgfem.problem.conditions import Condition
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.sources import Varying, terms
from dolfinx_slgfem.problem.two_point.bores import timed, varies
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.basis import as_row
from dolfinx_slgfem.space.lifting import value_of, with_value

__all__ = ["Drives"]


class Drives:
    """The checked arguments of `evolve`. Making it is collective.

    Each drive has a weight p(t). The first is all that is constant, with p = 1. The second is the
    initial value, with p = 1 at the start and 0 after it. Then come the sources that vary, and the
    boundary values that do, whose weights count from their factors at the time `first`.
    """

    def __init__(
        self,
        problem: Discretization,
        f: Any,
        initial: Any,
        capacity: Any,
        boundary: Any,
        first: float,
    ) -> None:
        self.comm = problem.layout.comm
        self.mass = problem.mass(capacity)
        self.initial = problem.interpolated("initial", initial)
        sources = source_terms(f)
        (self.data, _), *values = boundary_terms(problem, boundary)
        self._factors = [factor for _, factor in (*sources[1:], *values)]
        self.count = len(self._factors)  # of the drives that vary
        self._origins = np.zeros(2 + self.count)
        self.varying_data = [data for data, _ in values]
        if values:
            with together(self.comm):
                (factors,) = self.factors(np.array([first]))
            self._origins[-len(values) :] = factors[-len(values) :]
            pairs = zip(self._origins[-len(values) :], self.varying_data, strict=True)
            total = self.data.values + sum(origin * data.values for origin, data in pairs)
            self.data = self.data.with_values(total)
        lifts = [self.comm.allreduce(bool(data.lifting.any()), max) for data in self.varying_data]
        # (drives,): whether they have Dirichlet values that vary.
        self.is_held = np.array([False] * (1 + len(sources)) + lifts)
        self.wells: list[Sequence[Any]] = []  # the wells' loads, for each factor of the sources
        loads: list[scipy.sparse.csr_array] = []
        for summands, _ in sources:
            load, wells = problem.assemble(summands)
            loads.append(as_row(load if loads else load + self.data.load))
            self.wells.append(wells)
        loads.insert(1, as_row(0 * self.initial))
        loads += [as_row(data.load) for data in self.varying_data]
        self.loads = scipy.sparse.vstack(loads, format="csr")  # (drives, local dofs)

    def factors(self, times: Floats) -> Floats:
        """(times, count): the values of the users' factors. Not collective."""
        return np.array([[factor(time) for factor in self._factors] for time in times.tolist()])

    def weights(self, factors: Floats) -> Floats:
        """(drives,): p after the start, for these values of the `factors`."""
        return np.append([1, 0], factors) - self._origins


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
    if isinstance(value, float | bool) and isfinite(value):
        return float(value)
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
    elif isinstance(data, Well) and varies(data):
        yield from _unwrapped(timed(data), outer)
    elif any(map(varies, terms(data))):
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


def boundary_terms(problem: Discretization, boundary: Any) -> list[tuple[BoundaryValues, Factor]]:
    """The same for boundary values. A condition or its value may be `Varying`. Collective."""
    if boundary is None:
        return [(problem.other(None), Factor())]
    given = [(c, factor) for part, factor in _unwrapped(boundary) for c in terms(part)]
    if not all(isinstance(condition, Condition) for condition, _ in given):
        problem.other([condition for condition, _ in given])  # which names the fault
    blank = [with_value(condition, 0) for condition, _ in given]
    kinds = problem.other(blank)
    values: dict[tuple[int, ...], Floats] = defaultdict(lambda: np.zeros_like(kinds.values))
    factors = {(): Factor()}
    for i, (condition, outer) in enumerate(given):
        for value, factor in _unwrapped(value_of(condition), outer.functions):
            alone = [*blank[:i], with_value(condition, value), *blank[i + 1 :]]
            values[factor.key] += problem.other(alone).values
            factors[factor.key] = factor  # type: ignore[index]
    return [(kinds.with_values(values[key]), factor) for key, factor in factors.items()]
