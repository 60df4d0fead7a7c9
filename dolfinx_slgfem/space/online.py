"""The online stage: the ways to a solution, for any discretization and in any basis."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import batched, groupby
from typing import Any, Self

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.problem.accuracy import FineSystem, Solution
from dolfinx_slgfem.problem.discretization import Discretization, Probes
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import Lifting, Part

__all__ = ["Answer", "Online"]

_FOREIGN = 2e-2  # the relative error within the space that none of its own solutions has

# From some sources, in a form of its own, to the values (sources, points, *shape) of their
# solutions with zero boundary values.
Answer = Callable[[list[Any], Probes], Floats]


class Online:
    """A problem, a basis, and a `lifting` of boundary values. All methods are collective.

    A kind of space overrides the first six methods, which say what its basis cannot do alone.
    As they stand, they suit a basis that holds everything.
    """

    reviews: float = 0  # how many of the next solutions go to `review`

    def __init__(self, problem: Discretization, galerkin: Galerkin, lifting: Lifting) -> None:
        self.problem = problem
        self.layout = problem.layout
        self.galerkin = galerkin
        self.basis = galerkin.basis
        self.lifting = lifting
        self.latest_posed: Any = None  # the same for the latest wells that change the matrix

    def check(self, data: BoundaryValues) -> None:
        """Before work with these boundary values, warn if the basis is poor on its medium."""

    def skip_checks(self) -> None:
        """Let `check` and `review` do nothing: the caller measures its own errors."""
        self.reviews = 0

    def review(self, system: FineSystem, u: Floats) -> None:
        """Warn if its solution `u` of `system` is far off."""

    def well_parts(self, sources: Sequence[Sequence[Any]]) -> list[Part | None]:
        """For each list of wells' loads, the part of their solution that the basis lacks."""
        return [None] * len(sources)

    def early_functions(
        self, wells: Sequence[Any], mass: FineMatrix, span: tuple[float, float]
    ) -> Iterator[Floats]:
        """What the basis lacks of the wells' first effects, at the times within `span`."""
        return iter(())

    def shortcut(self, f: Any) -> tuple[Answer, Any] | None:
        """A way to the responses for the source `f` with no fine vector, and `f` as it takes it."""
        return None

    def _with_wells(self, problem: Discretization) -> Any:
        """The same basis for the `problem` that its own has `posed`."""
        raise NotImplementedError

    def posed(self, f: Any) -> Self:
        """The one that solves for the source `f`: itself, unless wells change the matrix."""
        problem = self.problem.posed(f)
        if problem is self.problem:
            return self
        if self.latest_posed is None or self.latest_posed.problem is not problem:
            self.latest_posed = None
            self.latest_posed = self._with_wells(problem)
        return self.latest_posed

    def solutions(
        self,
        sources: Iterator[Any],
        data: BoundaryValues,
        batches: int = 1,
        out: Iterator[fem.Function] | None = None,
    ) -> Iterator[fem.Function]:
        """The Galerkin solutions, of which so many of the basis's `batches` are made together.

        They are new functions, or the next of `out`.
        """
        for space, some in groupby(sources, self.posed):
            own = space.problem.adopted(data, self.problem)
            yield from space._solutions(some, own, batches, out)  # noqa: SLF001

    def _solutions(
        self,
        sources: Iterator[Any],
        data: BoundaryValues,
        batches: int,
        out: Iterator[fem.Function] | None,
    ) -> Iterator[fem.Function]:
        problem = self.problem

        def loaded(f: Any) -> tuple[fem.Function, Sequence[Any]]:
            """The load goes at once into the function that will hold the solution."""
            load, wells = problem.load(f, data)
            if out is None:
                return self.layout.function(load), wells
            u = next(out)
            u.x.array[:] = self.layout.ghosted(load)
            return u, wells

        for batch in batched(map(loaded, sources), batches * self.basis.batch):
            functions, wells = zip(*batch, strict=True)
            self.check(data)
            given = None if data.is_zero else self.lifting.part(data)
            known = [[part for part in (given, own) if part] for own in self.well_parts(wells)]
            vectors = [u.x.array for u in functions]
            reviewed = [load.copy() for load in vectors[: int(min(self.reviews, len(vectors)))]]
            self.reviews -= len(reviewed)
            for vector, parts in zip(vectors, known, strict=True):
                for part in parts:
                    vector -= part.product
            self.galerkin.project_in_place(vectors, known=known)
            for vector, parts in zip(vectors, known, strict=True):
                for part in parts:
                    vector += part.vector
                problem.kernel.centre(vector)
            for load, vector in zip(reviewed, vectors, strict=False):
                self.review(FineSystem(problem.operator, data, load), vector)
            yield from functions

    def responses(
        self, sources: Iterator[Any], probes: Probes, data: BoundaryValues | None = None
    ) -> Floats:
        """(sources, points, *shape): the solutions' values, by a shortcut where there is one.

        They have the boundary values `data`, or the problem's own.
        """
        data = self.problem.other(None) if data is None else data
        self.check(data)
        waiting: dict[Answer, dict[int, Any]] = defaultdict(dict)  # each source by its place
        places = []

        def others() -> Iterator[Any]:
            for place, f in enumerate(sources):
                shortcut = self.shortcut(f)
                if shortcut is None:
                    places.append(place)
                    yield f
                else:
                    answer, source = shortcut
                    waiting[answer][place] = source

        read = [probes.read(u.x.array) for u in self.solutions(others(), data)]
        values = np.empty((len(places) + sum(map(len, waiting.values())), *probes.shape))
        values[places] = np.reshape(read, (len(read), *probes.shape))
        rest: Any = 0.0
        if waiting and not data.is_zero:
            (u,) = self.solutions(iter([0]), data)
            rest = probes.read(u.x.array)
        for answer, taken in waiting.items():
            values[list(taken)] = answer(list(taken.values()), probes) + rest
        values[:, probes.in_voids] = np.nan
        return values

    def galerkin_solution(self, system: FineSystem) -> Floats:
        """The vector that solves `system` in the space, with no part of its own for a well."""
        if system.data.is_zero:
            return self.galerkin.project(system.load)
        part = self.lifting.part(system.data)
        return part.vector + self.galerkin.project(system.load - part.product, known=[part])

    def warn_if_foreign(self, system: FineSystem, u: Floats) -> None:
        """Warn if `u` misses `system` by more than the basis must: then it solves another."""
        with self.layout.threads():
            residual = self.basis.restrict([system.residual(u)])
            step = self.galerkin.solver.solve(residual, False)
            (energy,) = self.basis.dots(step, residual)
            if system.operator.matrix.symmetry != "definite":
                energy = system.operator.energy(self.basis.vectors(step)[0])
        size = system.size(u)
        if energy > (_FOREIGN * size) ** 2:
            off = f"{np.sqrt(energy) / size:.0%} or more" if size else "far"
            warn(
                f"u is {off} off the solution of this space's problem, whose flux this is. Give "
                "the f and boundary that u solves for, or for another coefficient take the flux "
                "of that Problem"
            )

    def flux(self, system: FineSystem, u: Floats, part: Mask) -> Any:
        """The fine solution's flux through the facets `part`, from its approximation `u`."""
        return self.problem.corrected_flux(system, u, part)

    def iterate(self, f: Any, rtol: float, conditions: Any) -> Solution:
        """The fine solution to `rtol`, from the Galerkin solution on."""
        system = self.problem.system(f, conditions)
        if self.lifting.has(system.data):
            return system.solve(rtol, self.galerkin_solution(system))
        # An iteration or two more cost less than a new particular solution would.
        start = system.data.start
        return system.solve(rtol, start + self.galerkin.project(system.residual(start)))
