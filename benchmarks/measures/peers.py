"""What each other solver takes for the sources that a space answers.

Each gives the seconds of its `offline` stage up to a first solution, of one more `source`, and of
each source in a `batch`. Sources come and solutions go as `Function`s, with zero boundary values.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np
import plain
from cases import classical, cold, squares
from dolfinx import fem
from limits import factor_work
from timing import timed, typical

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.fine import BLOCK

Figures = dict[str, Any]

REFERENCE_RTOL = 1e-7  # of the fine solution, where no direct solver has given it
DIRECT_ERROR = 1e-8  # the most by which direct solvers may differ


class Peers:
    """The solvers for `problem`, and the fine solution for the first of the `sources`."""

    def __init__(self, problem: slg.Problem, sources: list[fem.Function]) -> None:
        self.problem = problem
        self.sources = sources
        self.system = plain.System(problem)
        self._mass = plain.assemble(plain.mass(problem))
        self.exact: Any = None  # the first solver to run leaves it

    def loads(self, sources: list[fem.Function], order: Any = "F") -> Any:
        loads = np.empty((len(sources[0].x.array), len(sources)), order=order)
        product = self._mass.createVecLeft()
        for f, load in zip(sources, loads.T, strict=True):
            self._mass.mult(f.x.petsc_vec, product)
            load[:] = product.array_r
        loads[self.system.fixed] = 0
        return loads

    def error(self, values: Any) -> float:
        return self.system.norm(values - self.exact) / self.system.norm(self.exact)

    def mumps(self) -> Figures:
        ksp, factor = timed(self.system.mumps)

        def solve(loads: Any) -> Any:
            if loads.shape[1] > 1:
                return self.system.block_solve(ksp, loads)
            x, b = self.system.matrix.createVecs()
            b.array[:] = loads[:, 0]
            ksp.solve(b, x)
            return x.array.copy()[:, None]

        out = self._direct(solve, factor)
        flops, entries = factor_work(ksp)
        ksp.destroy()
        return out | {
            "offline flops": flops,
            "source bytes": 16 * entries,
            "batch flops": 4 * entries,
        }

    def pardiso(self) -> Figures:
        if not find_spec("pypardiso"):
            return {}
        plain.System(slg.Problem(squares(2, 8), 1.0)).pardiso()  # which loads the library
        return self._direct(*timed(self.system.pardiso))

    def gamg(self, error: float) -> Figures:
        """It stops at the true `error`, and gains nothing from a batch."""
        ksp, setup = timed(self.system.gamg)
        load = self.loads(self.sources[:1])[:, 0]
        around = typical(self._run, lambda b: b, 1)
        source = around + self.system.race(ksp, load, self.exact, error)["solve"]
        ksp.destroy()
        return {"offline": self.system.seconds + setup + source, "source": source, "batch": source}

    def multigrid(self, ours: Any) -> Figures:
        """Our classical multigrid, with the fewest iterations that are as good as `ours`."""
        iteration, setup = timed(
            lambda: core(classical(cold(self.problem))).operator.solver._iteration
        )
        count = 1

        def solve(loads: Any) -> Any:
            return iteration.solve(loads, lambda _, norms: 0 * norms, count).solutions

        if self.exact is None:
            loads = self.loads(self.sources[:1])
            found = iteration.solve(loads, lambda _, norms: REFERENCE_RTOL * norms, 200)
            self.exact = found.solutions[:, 0]
        while self.error(self._run(solve, 1)[0].x.array) > self.error(ours) and count < 50:
            count += 1
        source, batch = (typical(self._run, solve, n, "C", repeats=1) / n for n in (1, BLOCK))
        return {"offline": setup + source, "source": source, "batch": batch, "iterations": count}

    def _direct(self, solve: Any, factor: float) -> Figures:
        (u,), first = timed(self._run, solve, 1)
        self.exact = u.x.array if self.exact is None else self.exact
        assert self.error(u.x.array) < DIRECT_ERROR
        count = len(self.sources)
        alone = []

        def clocked(loads: Any) -> Any:
            solutions, seconds = timed(solve, loads)
            alone.append(seconds)
            return solutions

        return {
            "offline": self.system.seconds + factor + first,
            "source": typical(self._run, solve, 1),
            "batch": timed(self._run, clocked, count)[1] / count,
            "bare batch": alone[0] / count,  # from an array of loads to one of solutions
        }

    def _run(self, solve: Any, count: int, order: str = "F") -> list[fem.Function]:
        solutions = solve(self.loads(self.sources[:count], order))
        return [core(self.problem).layout.function(x) for x in solutions.T]
