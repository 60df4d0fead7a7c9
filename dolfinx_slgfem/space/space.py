"""The SL-GFEM space: what users build, solve with, look into and keep."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from itertools import batched
from os import PathLike
from typing import Any, Literal

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.mesh.locate import Location, locate
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.problem.accuracy import FineSystem, Solution
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.space.basis import DenseBasis
from dolfinx_slgfem.space.dynamics.eigenpairs import smallest_eigenpairs
from dolfinx_slgfem.space.dynamics.model import Drives, Model
from dolfinx_slgfem.space.dynamics.state import State
from dolfinx_slgfem.space.dynamics.stepping import GAMMA, Stepper, checked_times
from dolfinx_slgfem.space.galerkin import BATCH, Galerkin
from dolfinx_slgfem.space.indicators import indicators
from dolfinx_slgfem.space.lifting import FineLifting, Lifting, PatchLifting
from dolfinx_slgfem.space.patches.adequacy import Watch
from dolfinx_slgfem.space.patches.build import Options, compute_modes
from dolfinx_slgfem.space.patches.show import NodePatch, show_patch, show_star
from dolfinx_slgfem.space.preconditioner import Preconditioner
from dolfinx_slgfem.space.responses import CoarseSources, respond
from dolfinx_slgfem.space.sampled.basis import SampledBasis
from dolfinx_slgfem.space.sampled.build import Sampling, sample_modes
from dolfinx_slgfem.space.subspace import Subspace
from dolfinx_slgfem.space.wells import Wells, wells_alone

__all__ = ["Space", "build_sampled_space", "build_space"]


def build_space(
    problem: Problem,
    *,
    oversampling: int = 2,
    num_modes: int | None = None,
    tolerance: float | None = None,
    degree: int = 0,
    local_solver: Literal["auto", "condensed", "submesh"] = "auto",
) -> "Space":
    """Compute the modes of every coarse node: the offline stage. Collective.

    Args:
        problem: Its operator makes the space; sources and boundary values do not.
        oversampling: The layers of coarse cells that a patch adds to its star, at least 1.
        num_modes: The most modes a node keeps. Modes tied with the last one stay too.
        tolerance: A node keeps its modes while √λ > `tolerance`. √λ is a ratio of energy norms
            and has no unit; the relative energy error of the cut is a few times the tolerance.
            With neither this nor `num_modes`, it is 1e-4.
        degree: The degree of the coarse polynomial sources that the snapshots answer.
        local_solver: How patches are solved. Both give the same space; `"auto"` takes the faster,
            `"condensed"`, unless only `"submesh"` fits in memory.
    """
    _require_problem(problem)
    options = Options.checked(oversampling, num_modes, tolerance, degree, local_solver)
    nodes = np.arange(len(problem.grids.nodes))
    basis, spectra, energies = compute_modes(problem._operator, options, nodes)
    return Space(problem, options, Galerkin(problem._operator, basis, energies), spectra)


def build_sampled_space(
    problem: Problem,
    *,
    error: float = 1e-3,
    num_modes: int | None = None,
    degree: int = 0,
    seed: int = 0,
) -> "Space":
    """A space whose modes come from fine solutions for random sources, the samples. Collective.

    It follows any medium, also long channels and flat cells, on which patches fail. It is our
    extension of the paper's method, and unlike that it needs fine solves. If `error` cannot be
    reached, a warning says why, and `measured_error` says what was.

    Args:
        problem: Its operator makes the space.
        error: The relative energy error to meet, for sources that are polynomials of `degree` on
            each coarse cell. It is measured on random ones that did not make the space.
        num_modes: The most modes a node keeps.
        degree: The degree of the random sources.
        seed: Of the random sources. The same seed gives the same space on any number of ranks.
    """
    _require_problem(problem)
    return _sampled(problem, Sampling.checked(error, num_modes, degree, seed))


def _sampled(problem: Problem, options: Sampling) -> "Space":
    found = sample_modes(problem, options)
    space = Space(problem, found.options, found.galerkin, found.spectra, found.error)
    if not problem._data.is_zero:
        space._lifting.part(problem._data)  # while the fine solver is at hand
    problem._operator.release_factor()
    return space


def _require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {problem!r:.80}")


class Space(Subspace):
    """The span of all nodes' modes. `build_space`, `build_sampled_space` and `load_space` make one.

    Nodes are those of `grids.nodes`, and modes count from 0. Properties and `eigenvalues` may be
    used on one rank alone; all other methods are collective. The first solve in a space of patches
    factors the coarse matrix, and warns if the space is poor on its medium.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options | Sampling,
        galerkin: Galerkin,
        spectra: dict[int, Floats],
        measured_error: float | None = None,
    ) -> None:
        super().__init__(problem, galerkin)
        self._options, self._spectra, self._measured_error = options, spectra, measured_error
        self._coarse_sources: dict[int, CoarseSources] = {}
        self._watch = Watch(problem, active=isinstance(options, Options))
        self._lifting: Lifting = (
            PatchLifting(problem, options.oversampling)
            if isinstance(options, Options)
            else FineLifting(problem, options.rtol)
        )
        goal = None if isinstance(options, Options) else max(options.error, measured_error or 0)
        self._wells = Wells(problem, galerkin, options.oversampling, goal)

    @property
    def measured_error(self) -> float | None:
        """The root mean square of the relative energy errors for random test sources.

        They are polynomials of `degree` on each coarse cell. It is None where nothing was
        measured: for patches, and after `truncated`.
        """
        return self._measured_error

    @property
    def oversampling(self) -> int:
        """The layers of coarse cells that a patch adds to its star; 0 in a sampled space."""
        return self._options.oversampling

    @property
    def degree(self) -> int:
        """The degree of the sources of the snapshots or samples."""
        return self._options.degree

    @property
    def mode_counts(self) -> Integers:
        """(nodes,): how many modes each node has."""
        return self._basis.counts.copy()

    @property
    def widths(self) -> Floats:
        """(nodes,): each node's Kolmogorov width, the first √λ left out, or 0 if none is.

        The largest is the paper's d_n.
        """
        left_out = (self._spectra[z][count:] for z, count in enumerate(self._basis.counts))
        return np.sqrt([values.max(initial=0) for values in left_out])

    def eigenvalues(self, node: int) -> Floats:
        """All of the node's λ, descending, those left out too.

        Where the first is infinite, its mode is the hat: in a sampled space away from Dirichlet
        parts, and where a patch is all of a closed domain.
        """
        return self._spectra[self._node(node)].copy()

    def basis_function(self, node: int, index: int) -> fem.Function:
        """Mode `index` of `node`, as a function in V with a(v, v) = 1."""
        layout, node = self._layout, self._node(node)
        if self._basis.counts[node] == 0:
            raise ValueError(f"node {node} has no modes")
        index = integer(
            f"the index of a mode of node {node}", index, 0, self._basis.counts[node] - 1
        )
        values = np.zeros(layout.dofs.shape)
        for row in layout.rows(np.intersect1d(layout.coarse.stars[node], layout.cells)):
            values[row] = self._basis.part(row, node)[:, index]
        return layout.join(values, f"mode {index} of node {node}")

    def patch(self, node: int) -> NodePatch:
        """The node's patch: `.submesh`, on `COMM_SELF`, and `.snapshots`, functions on it.

        In a sampled space these are the node's star, and the samples on it.
        """
        if isinstance(self._basis, SampledBasis):
            return show_star(
                self._basis, self._node(node), len(self._problem._operator.equation.motions)
            )
        return show_patch(self._problem._operator, self._node(node), self.oversampling, self.degree)

    def solve(
        self, f: Any, *, rtol: float | None = None, boundary: Conditions = None
    ) -> fem.Function:
        """The solution for the source `f`, which takes the forms listed under `Problem`.

        Args:
            rtol: Without it, the Galerkin solution in the space. With it, the fine solver goes
                on from there until the relative energy error against the fine solution is below
                `rtol`, and raises a `RuntimeError` if it cannot.
            boundary: Other values for the problem's own parts, kinds and `alpha`.
        """
        if rtol is None:
            return self.solve_many([f], boundary=boundary)[0]
        solution = self._iterate(f, fraction("rtol", rtol), boundary)
        return self._problem._centred(self._layout.function(solution.vector))

    def solve_many(
        self, sources: Iterable[Any], *, boundary: Conditions = None
    ) -> list[fem.Function]:
        """The Galerkin solution for each of `sources`, faster than one by one."""
        self._lifting.expect(boundary, data := self._problem._other(boundary))
        return list(self._solutions(self._each(sources), data))

    def responses(self, sources: Iterable[Any], points: ArrayLike) -> Floats:
        """(sources, points): the solutions' values at `points` (n, d); NaN in voids.

        For `sources` that are wells or functions on `grids.coarse`, in a domain that is not closed,
        no solution is made on the fine mesh, which is many times faster.
        """
        problem, at = self._problem, locate(self._layout.coarse, "the probe", points)
        coarse: dict[Any, dict[int, Floats]] = {}  # by element: each source's place and dofs
        spaces, places, wells = {}, [], {}
        self._watch.check(problem._data, self._galerkin_solution)

        def others() -> Iterator[Any]:
            for place, f in enumerate(self._each(sources)):
                if problem._loads.is_coarse(f) and self._answers_coarsely:
                    spaces[key := id(f.function_space)] = f.function_space
                    coarse.setdefault(key, {})[place] = f.x.array.copy()
                elif (listed := wells_alone(f)) and self._answers_coarsely:
                    wells[place] = listed
                else:
                    places.append(place)
                    yield f

        fine = [problem._values_at(u.x.array, at) for u in self._solutions(others(), problem._data)]
        shape = (len(at.cells), *self._layout.unknowns.shape)
        values = np.empty((len(places) + len(wells) + sum(map(len, coarse.values())), *shape))
        values[places] = np.reshape(fine, (len(fine), *shape))
        for key, dofs in coarse.items():
            values[list(dofs)] = self._coarse_responses(spaces[key], list(dofs.values()), at)
        if wells:
            values[list(wells)] = self._wells.responses(list(wells.values()), at)
        if (coarse or wells) and not problem._data.is_zero:
            values[np.delete(np.arange(len(values)), places)] += problem._values_at(
                self.solve(0).x.array, at
            )
        return problem._outside_voids(values.swapaxes(0, 1), at).swapaxes(0, 1)

    def evolve(
        self,
        f: Any,
        times: ArrayLike,
        *,
        initial: Any = 0,
        capacity: Any = 1,
        boundary: Any = None,
    ) -> Iterator[State]:
        """Solve capacity ∂u/∂t − div(A∇u) + c u = f, and yield a state for each later time.

        A state has `.time`, `.probe(points)`, `.flux(where)` and `.function()`. One step of an
        L-stable scheme of second order leads from each time to the next, with one factorization
        for each step size and no work on the fine mesh. A warning says if the first times are too
        early for the space. In a closed domain the sources need not balance.

        Args:
            f: Any source, a `Varying` one, or a list of both. A factor may jump at any of `times`.
            times: The start, and then the times of the states.
            initial: u at the start: a number, a callable of `x`, a `GridField` or a `Function`.
            capacity: At least 0, in any of the coefficient's scalar forms.
            boundary: The problem's conditions with other values. A value may be `Varying`, or a
                list with such terms.
        """
        times = checked_times(times)
        steps = np.diff(times)
        drives = Drives(self._problem, f, initial, capacity, boundary, times[0] + GAMMA * steps[0])
        self._watch.check(drives.data, self._galerkin_solution)
        span = GAMMA * steps.min(), times[-1] - times[0]
        model = Model(self._problem, drives, self._galerkin, self._lifting, self._wells, span)
        stepper = Stepper(model, times)
        stepper.warn_if_early()
        return stepper.states()

    def eigenpairs(self, count: int, *, capacity: Any = 1) -> tuple[Floats, list[fem.Function]]:
        """The `count` smallest λ of −div(A∇u) + c u = λ capacity u, ascending, and their u.

        All boundary values count as zero. Each u has ∫ capacity u² dx = 1, and each λ is at least
        the fine mesh's; a warning says if the last are far too large. In a closed domain the first
        λ is 0, once for each rigid motion of a solid. For a solid, `capacity` is the density, and
        √λ the angular frequency.
        """
        self._watch.check(self._problem._data.without_values(), self._galerkin_solution)
        return smallest_eigenpairs(self._galerkin, count, capacity)

    def flux(
        self, u: fem.Function, where: Where, f: Any = 0, *, boundary: Conditions = None
    ) -> Any:
        """Like `Problem.flux`, but with `u`'s error taken out: the fine solution's flux.

        The first call for a part makes one fine solve, for the dual solution that weighs the
        residual. The flux is then right to 1e-7 of `u`'s error, for any source and boundary values.
        """
        part = self._problem._data.surface.select(where)
        return self._problem._corrected_flux(*self._measured(u, f, boundary), part, 1e-7)

    def estimate_error(self, u: fem.Function, f: Any, *, boundary: Conditions = None) -> float:
        """The relative energy error of `u` against the fine solution for `f`.

        It takes a few iterations of the fine solver on the residual, and is within a tenth of the
        true error. A constant offset in u, as of temperatures in kelvin, does not count as size.
        """
        system, vector = self._measured(u, f, boundary)
        return system.estimate(vector)

    def error_indicators(self, u: fem.Function, f: Any, *, boundary: Conditions = None) -> Floats:
        """(nodes,): the part of the estimate that lies nearest each node. It is their 2-norm."""
        return indicators(*self._measured(u, f, boundary))

    def reduce(self, form: ufl.Form) -> Any:
        """A bilinear UFL form on V as a PETSc matrix in the space, or a linear one as a vector.

        The basis functions vanish at the Dirichlet nodes, and are numbered node by node.
        """
        reduced = super().reduce(form)
        self._watch.check(self._problem._data.without_values(), self._galerkin_solution)
        return reduced

    def preconditioner(self) -> Preconditioner:
        """A context for a PETSc `PC` of type `python`, for the problem's fine matrix on V."""
        project = partial(self._galerkin.project, refine=False)
        return Preconditioner(self._problem._operator, project, self._stars)

    def truncated(self, num_modes: int) -> "Space":
        """The space with at most `num_modes` modes a node, with no new local or fine solves."""
        cut, basis, known = self._options.cut, self._basis, self._galerkin.known_energies
        num_modes = integer("num_modes", num_modes, 1)
        cut = replace(cut, num_modes=min(num_modes, cut.num_modes or num_modes))
        counts = np.array([cut.count(self._spectra[z]) for z in range(len(basis.counts))])
        kept = basis.kept(counts)
        energies = {row: e[np.ix_(kept[row], kept[row])] for row, e in known.items()}
        galerkin = Galerkin(self._problem._operator, basis.with_counts(counts), energies)
        space = Space(self._problem, replace(self._options, cut=cut), galerkin, self._spectra)
        space._lifting = self._lifting
        return space

    def updated(self, problem: Problem) -> "Space":
        """The space of `problem`, on the same grids.

        Only patches that see a change are solved. A sampled space draws all samples anew, unless
        the operator is the same.
        """
        if not isinstance(problem, Problem) or problem.grids is not self._problem.grids:
            raise ValueError("problem must be a Problem on this space's grids, space.problem.grids")
        layout, coarse, operator = self._layout, self._layout.coarse, problem._operator
        basis, options, known = self._basis, self._options, self._galerkin.known_energies
        before = self._problem._operator
        if operator.equation.shape != before.equation.shape:
            raise ValueError("problem must have an unknown of the same shape as this space's")
        changed = layout.cells
        if operator.equation.is_like(before.equation):
            changed = changed[before.medium.differs(operator.medium)]
        changed = np.concatenate(layout.comm.allgather(changed))
        if len(changed) == 0:
            galerkin = Galerkin(operator, basis, known)
            space = Space(problem, options, galerkin, self._spectra, self._measured_error)
            space._lifting.inherit(self._lifting)
            return space
        if isinstance(options, Sampling):
            return _sampled(problem, options)
        assert isinstance(basis, DenseBasis)
        nodes = np.unique(coarse.cells[coarse.grow(changed, self.oversampling)])
        basis, spectra, energies = compute_modes(operator, options, nodes, basis)
        same = ~np.isin(coarse.cells[layout.cells], nodes).any(axis=1)
        energies |= {row: e for row, e in known.items() if same[row]}
        return Space(problem, options, Galerkin(operator, basis, energies), self._spectra | spectra)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the space and its problem to an HDF5 file, which replaces `path` once whole."""
        # The one call up the layers: the format belongs to `io`, and the method's name to users.
        import_module("dolfinx_slgfem.io.store.space").save_space(self, path)

    def _node(self, node: Any) -> int:
        return integer("node", node, 0, len(self._basis.counts) - 1)

    @cached_property
    def _stars(self) -> StarSolver:
        return StarSolver(self._problem._operator)

    @cached_property
    def _answers_coarsely(self) -> bool:
        """Whether the coarse solve alone gives a solution: no mean to take, and no rounding."""
        problem = self._problem
        return not (problem._operator.closed or self._galerkin.is_delicate(problem._loads.unit))

    def _solutions(self, sources: Iterator[Any], data: BoundaryData) -> Iterator[fem.Function]:
        """The Galerkin solutions, made in batches."""
        problem = self._problem

        for batch in batched((problem._load(f, data) for f in sources), BATCH):
            self._watch.check(data, self._galerkin_solution)
            given = None if data.is_zero else self._lifting.part(data)
            known = [
                [p for p in (given, own) if p] for own in self._wells.parts([w for _, w in batch])
            ]
            residuals = []
            for (load, _), parts in zip(batch, known, strict=True):
                for _, taken in parts:
                    load -= taken
                residuals.append(self._layout.function(load))
            del batch
            for u, parts in zip(self._galerkin.project_many(residuals), known, strict=True):
                for part, _ in parts:
                    u.x.array[:] += part
                yield problem._centred(u)

    def _galerkin_solution(self, system: FineSystem) -> Floats:
        """The vector that solves `system` in the space, with no part of its own for a well."""
        known, taken = (0.0, 0.0) if system.data.is_zero else self._lifting.part(system.data)
        return known + self._galerkin.project(system.load - taken)

    def _coarse_responses(self, Q: fem.FunctionSpace, dofs: list[Floats], at: Location) -> Floats:
        problem, degree, solver = self._problem, Q.ufl_element().degree, self._galerkin.solver
        with self._layout.threads():
            if degree not in self._coarse_sources:
                self._coarse_sources[degree] = CoarseSources(problem, self._basis, degree)
            loads = self._coarse_sources[degree]
            sources = loads.coefficients(Q, np.column_stack(dofs))
            values = respond(solver, self._basis.at(at), loads.matrix, sources)
        return values.reshape(len(dofs), len(at.cells), *self._layout.unknowns.shape)

    def _iterate(self, f: Any, rtol: float, boundary: Conditions) -> Solution:
        system = self._problem._system(f, boundary)
        if self._lifting.has(system.data):
            return system.solve(rtol, self._galerkin_solution(system))
        # An iteration or two more cost less than a new particular solution would.
        start = system.data.start
        return system.solve(rtol, start + self._galerkin.project(system.residual(start)))

    def _measured(self, u: fem.Function, f: Any, boundary: Conditions) -> tuple[FineSystem, Floats]:
        """The system that `u` is to solve, and its vector, which must have the Dirichlet values."""
        vector, system = self._problem._vector("u", u), self._problem._system(f, boundary)
        operator = system.operator
        off = (vector - system.data.lifting)[operator.fixed & operator.live]
        sizes = np.array([np.abs(v).max(initial=0) for v in (off, vector)])
        wrong, size = self._layout.comm.allreduce(sizes, np.maximum)
        if wrong > 1e-10 * size:
            raise ValueError("u does not have the Dirichlet values: pass those it has as boundary")
        return system, vector
