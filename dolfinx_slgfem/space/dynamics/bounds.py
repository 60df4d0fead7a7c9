"""The range that its data allow a scalar u, which it leaves where fine cells are too slow."""

from functools import cached_property
from math import ceil, sqrt

import numpy as np
from scipy.sparse import csr_array, vstack

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.space.basis import as_row
from dolfinx_slgfem.space.dynamics.drives import Drives
from dolfinx_slgfem.space.dynamics.plan import Step

__all__ = ["Bounds"]

_OUTSIDE = 1e-2  # of the range of u and its data: so far outside, it deserves a warning
_ROUNDING = 1e-9  # of their size: the least range, and the least load
# A change has crossed a cell after so many times that in which the overshoot decays, or one node:
_DECAYS = 2.5
_NODE_TIMES = 7


class Bounds:
    """Warns once if u breaks the maximum principle in time. All methods are collective.

    A constant stays above u if it is above the initial and the Dirichlet values, and if K times it
    is nowhere less than the load. That covers sources of one sign, reactions and Robin terms.
    """

    def __init__(self, problem: Discretization, drives: Drives) -> None:
        self._operator = problem.operator
        self._comm = problem.layout.comm
        self._drives = drives
        self._is_watching = not problem.layout.shape
        self._reach = np.zeros(0)
        self._limits = np.zeros(2)  # on u and on −u, for that reach of the drives

    def check(self, step: Step, u: Floats) -> None:
        """Look at the fine solution `u` at the end of this `step`."""
        if not self._is_watching:
            return
        if not np.array_equal(step.reach, self._reach):
            self._reach = step.reach
            self._limits = np.array([self._limit(1), self._limit(-1)])
        live = self._operator.live
        extremes = np.array([self._largest(u[live]), self._largest(-u[live])])
        widest = np.maximum(extremes, np.where(np.isfinite(self._limits), self._limits, -np.inf))
        allowed = _OUTSIDE * widest.sum() + _ROUNDING * np.abs(widest).max()
        for sign, extreme, limit in zip((1, -1), extremes, self._limits, strict=True):
            if self._is_watching and extreme > limit + allowed:
                excess = np.maximum(sign * u - limit - (extreme - limit) / 2, 0) * live
                self._warn(step, excess, sign * extreme, sign * limit)

    def _warn(self, step: Step, excess: Floats, value: float, limit: float) -> None:
        """Unless the `excess` would decay within a step: then the cells' shapes are its cause."""
        operator = self._operator
        mass = self._drives.mass
        stiffness = operator.energy(excess)
        if stiffness == 0:
            return
        stored = operator.layout.total(mass.diagonal * excess**2)
        conducted = operator.layout.total(operator.matrix.diagonal * excess**2)
        time = max(_DECAYS * mass.energy(excess) / stiffness, _NODE_TIMES * stored / conducted)
        allowed = min(step.size, step.age)
        if time <= allowed:
            return
        self._is_watching = False
        factor = ceil(sqrt(time / allowed))
        warn(
            f"at t = {step.end:.6g}, u reaches {value:.4g}, though its data end at "
            f"{limit + 0:.4g}: a change takes about {time:.2g} to cross a fine cell there, and the "
            "mesh cannot follow quicker ones. Take steps at least that long after it, or ",
            Remedy("finer mesh", factor, f"{factor} times as many subdivisions"),
        )

    def _limit(self, sign: int) -> float:
        """The least constant that is sure to stay above `sign` times u, or infinity."""
        operator = self._operator
        free = ~operator.fixed
        load = self._most(sign * self._drives.loads)[free]
        resistance = self._resistance[free]
        resists = resistance > 0
        # A well on a node gives its neighbours rounding errors of either sign.
        sizes = np.abs(self._reach).max(axis=0) @ abs(self._drives.loads)
        rounding = _ROUNDING * self._largest(sizes)
        is_unbounded = (load[~resists] > rounding).any() or (resistance < 0).any()
        values = [
            sign * self._drives.initial[operator.live],
            self._most(sign * self._held)[operator.fixed & operator.live],
            load[resists] / resistance[resists],
            np.full(int(is_unbounded), np.inf),
        ]
        return self._largest(np.concatenate(values))

    def _most(self, rows: csr_array) -> Floats:
        """The vector of the largest sums of the drives' `rows`, for weights within their reach."""
        low, high = self._reach
        return (high + low) / 2 @ rows + (high - low) / 2 @ abs(rows)

    def _largest(self, values: Floats) -> float:
        return float(self._comm.allreduce(values.max(initial=-np.inf), max))

    @cached_property
    def _resistance(self) -> Floats:
        """K times the constant 1."""
        return self._operator.apply(np.ones(len(self._operator.fixed)))

    @cached_property
    def _held(self) -> csr_array:
        """(drives, local dofs): their Dirichlet values."""
        drives = self._drives
        sources = csr_array((len(drives.wells), len(drives.initial)))  # and the initial value
        varying = [as_row(data.lifting) for data in drives.varying_data]
        return vstack([as_row(drives.data.lifting), sources, *varying], format="csr")
