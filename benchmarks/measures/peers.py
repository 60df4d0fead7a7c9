"""What the other solvers take for the sources that a space answers: `python peers.py NAME`.

Each gives the seconds of its `offline` stage up to a first solution, of one more `source`, and of
each source in a `batch`. All have zero boundary values.
"""

import gc
from importlib.util import find_spec
from typing import Any

import numpy as np
import plain
from cases import BATCH, cold, cubes, random_field, sized, smooth_sources, squares, with_multigrid
from dolfinx import fem
from timing import main, timed, typical

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.solvers.libraries import has_library

Figures = dict[str, Any]

REFERENCE_RTOL = 1e-6  # of the fine solution that measures errors
DIRECT_ERROR = 1e-8  # the most by which direct solvers may differ
CYCLES = {"classical": "classical multigrid", "boomeramg": "BoomerAMG"}


class Multigrids:
    """The two cycles of our fine solver, which take `sources` and give solutions as `Function`s."""

    def __init__(self, problem: slg.Problem, sources: list[fem.Function]) -> None:
        self._problem = problem
        self._sources = sources
        solver = core(problem).operator
        self._exact = solver.solve(self._loads(1), REFERENCE_RTOL)[:, 0]

    def error(self, values: Any) -> float:
        """That of a solution for the first source."""
        energy = core(self._problem).operator.energy
        return float(np.sqrt(energy(values - self._exact) / energy(self._exact)))

    def figures(self, error: float) -> Figures:
        """Each with the fewest iterations that reach `error`."""
        cycles = ["classical", *["boomeramg"] * has_library("hypre")]
        return {CYCLES[cycle]: self._measured(cycle, error) for cycle in cycles}

    def _measured(self, cycle: str, error: float) -> Figures:
        problem, setup = timed(with_multigrid, cold(self._problem), cycle)
        fine = core(problem)
        iteration = fine.operator.solver._iteration

        def solve(count: int, iterations: int) -> list[fem.Function]:
            found = iteration.solve(self._loads(count), lambda _, norms: 0 * norms, iterations)
            return [fine.layout.function(x) for x in found.solutions.T]

        for iterations in range(2, 50):
            (u,), source = timed(solve, 1, iterations)
            if self.error(u.x.array) <= error:
                break
        batch = timed(solve, BLOCK, iterations)[1] / BLOCK if cycle == "classical" else source
        return {"offline": setup + source, "source": source, "batch": min(batch, source)}

    def _loads(self, count: int) -> Any:
        fine = core(self._problem)
        loads = np.column_stack([fine.assemble(f)[0] for f in self._sources[:count]])
        return fine.operator.free.free_part(loads)


def direct(problem: slg.Problem, solvers: list[tuple[str, str]]) -> Figures:
    """Each of the `solvers` that this build has, with its ordering, on bare arrays."""
    system = plain.System(problem)
    fine = core(problem)
    loads = np.array([fine.assemble(f)[0] for f in smooth_sources(problem, BATCH)]).T
    loads[system.fixed] = 0
    tiny = plain.System(slg.Problem(squares(2, 8), 1.0))
    figures = {}
    first = None
    for library, ordering in solvers:
        if not (find_spec("pypardiso") if library == "pardiso" else has_library(library)):
            continue
        plain.factored(tiny.matrix, library, ordering)  # which loads the library
        solve, factor = timed(plain.factored, system.matrix, library, ordering)
        u, seconds = timed(solve, loads[:, 0])
        first = u.copy() if first is None else first
        assert system.norm(u - first) < DIRECT_ERROR * system.norm(first)
        figures[f"{library.upper()}, {ordering}"] = {
            "offline": system.seconds + factor + seconds,
            "source": typical(solve, loads[:, 0], repeats=3),
            "batch": timed(solve, loads)[1] / BATCH,
        }
        del solve, u
        gc.collect()
    return figures


def square() -> Figures:
    problem = slg.Problem(squares(*sized((32, 32), (4, 16))), random_field(256, 2))
    both = [(name, ordering) for name in ("cholmod", "mumps") for ordering in ("AMD", "METIS")]
    return direct(problem, [*both, ("pardiso", "METIS")])


def cube() -> Figures:
    problem = slg.Problem(cubes(*sized((8, 8), (3, 4))), random_field(64, 3))
    return direct(problem, [("cholmod" if has_library("cholmod") else "mumps", "METIS")])


if __name__ == "__main__":
    main(square, cube)
