"""The SL-GFEM space: what users build, solve with, look into and keep."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from os import PathLike
from typing import Any, Literal

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.mesh.locate import locate
from dolfinx_slgfem.problem.conditions import Conditions
from dolfinx_slgfem.problem.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.estimate import Residual
from dolfinx_slgfem.space.galerkin import GalerkinSpace
from dolfinx_slgfem.space.iteration import Preconditioner, conjugate_gradients
from dolfinx_slgfem.space.lifting import Lifting
from dolfinx_slgfem.space.offline import Options, compute_modes
from dolfinx_slgfem.space.patch import NodePatch, show_patch
from dolfinx_slgfem.space.responses import CoarseSources, respond

__all__ = ["Space", "build_space"]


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
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {problem!r:.80}")
    options = Options.checked(oversampling, num_modes, tolerance, degree, local_solver)
    nodes = np.arange(len(problem.grids.nodes))
    return Space(problem, options, *compute_modes(problem._operator, options, nodes))


class Space(GalerkinSpace):
    """The span of all nodes' modes. `build_space` and `load_space` make one.

    Nodes are those of `grids.nodes`, and modes count from 0. Properties and `eigenvalues` may be
    used on one rank alone; all other methods are collective. The coarse matrix is
    factored by the first solve.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        basis: Basis,
        spectra: dict[int, Floats],
        energies: dict[int, Floats] | None = None,
    ) -> None:
        super().__init__(problem, basis, energies)
        self._options, self._spectra = options, spectra
        self._coarse_sources: dict[int, CoarseSources] = {}
        self._lifting = Lifting(problem, options.oversampling)

    @property
    def oversampling(self) -> int:
        """The layers of coarse cells that a patch adds to its star."""
        return self._options.oversampling

    @property
    def degree(self) -> int:
        """The degree of the snapshots' sources."""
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

        Where the patch is all of a closed domain, the first is infinite: its mode is the hat.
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
        """The node's patch: `.submesh`, on `COMM_SELF`, and `.snapshots`, functions on it."""
        return show_patch(self._problem._operator, self._node(node), self.oversampling, self.degree)

    def solve(
        self, f: Any, *, rtol: float | None = None, boundary: Conditions = None
    ) -> fem.Function:
        """The solution for the source `f`, which takes the forms listed under `Problem`.

        Args:
            rtol: Without it, the Galerkin solution in the space. With it, conjugate gradients go
                on until the relative energy error against the fine solution is below `rtol`, and
                raise a `RuntimeError` if they cannot.
            boundary: Other values for the problem's own parts, kinds and `alpha`.
        """
        if rtol is None:
            return self.solve_many([f], boundary=boundary)[0]
        return self._iterate(f, fraction("rtol", rtol), boundary)[0]

    def solve_many(
        self, sources: Iterable[Any], *, boundary: Conditions = None
    ) -> list[fem.Function]:
        """The Galerkin solution for each of `sources`, faster than one by one."""
        problem, solutions = self._problem, []
        data = problem._other(boundary)

        def residual(f: Any) -> tuple[fem.Function, list[Floats]]:
            """The load that the known parts of the solution leave, and those parts."""
            load, wells = problem._load(f, data)
            parts = self._lifting.known_parts(data, wells)
            for _, taken in parts:
                load -= taken
            return self._layout.function(load), [part for part, _ in parts]

        for batch in self._batches(sources):
            residuals, known = zip(*map(residual, batch), strict=True)
            for u, parts in zip(self._project_many(list(residuals)), known, strict=True):
                for part in parts:
                    u.x.array[:] += part
                solutions.append(problem._centred(u))
        return solutions

    def responses(self, sources: Iterable[Any], points: ArrayLike) -> Floats:
        """(sources, points): the solutions' values at `points` (n, d).

        If all `sources` are functions of one space on `grids.coarse` and the domain is not
        closed, no solution is made on the fine mesh, which is many times faster.
        """
        problem, layout = self._problem, self._layout
        at = locate(layout.coarse, "the probe", points)
        sources = [f for batch in self._batches(sources) for f in batch]
        spaces = {id(f.function_space) if problem._loads.is_coarse(f) else None for f in sources}
        if len(spaces) != 1 or None in spaces or problem._operator.closed:
            solutions = (u for batch in self._batches(sources) for u in self.solve_many(batch))
            values = np.array([problem.probe(u, points) for u in solutions])
            return values.reshape(len(sources), len(at.cells))
        degree = sources[0].function_space.ufl_element().degree
        solver = self._coarse
        with layout.threads():
            if degree not in self._coarse_sources:
                self._coarse_sources[degree] = CoarseSources(problem, self._basis, degree)
            loads = self._coarse_sources[degree]
            values = respond(solver, self._basis.at(at), loads.matrix, loads.coefficients(sources))
        return values if problem._data.is_zero else values + problem.probe(self.solve(0), points)

    def estimate_error(self, u: fem.Function, f: Any, *, boundary: Conditions = None) -> float:
        """The relative energy error of `u` against the fine solution for `f`, with no fine solve.

        It is typically 1.5 to 2 times the true error.
        """
        return Residual(self._problem, u, f, boundary).estimate(self._stars, self._projection)

    def error_indicators(self, u: fem.Function, f: Any, *, boundary: Conditions = None) -> Floats:
        """(nodes,): each star's part of the estimate, which for `solve(f)` is their 2-norm."""
        return Residual(self._problem, u, f, boundary).indicators(self._stars)

    def preconditioner(self) -> Preconditioner:
        """A context for a PETSc `PC` of type `python`, for the problem's fine matrix on V."""
        return Preconditioner(self._problem._operator, self._projection, self._stars)

    def truncated(self, num_modes: int) -> "Space":
        """The space with at most `num_modes` modes a node, with no new local solves."""
        cut, basis = self._options.cut, self._basis
        num_modes = integer("num_modes", num_modes, 1)
        cut = replace(cut, num_modes=min(num_modes, cut.num_modes or num_modes))
        counts = np.array([cut.count(self._spectra[z]) for z in range(len(basis.counts))])
        smaller, kept = basis.truncated(counts)
        energies = {row: e[np.ix_(kept[row], kept[row])] for row, e in self._known_energies.items()}
        return Space(
            self._problem, replace(self._options, cut=cut), smaller, self._spectra, energies
        )

    def updated(self, problem: Problem) -> "Space":
        """The space of `problem`, on the same grids. Only patches that see a change are solved."""
        if not isinstance(problem, Problem) or problem.grids is not self._problem.grids:
            raise ValueError("problem must be a Problem on this space's grids, space.problem.grids")
        layout, coarse, operator = self._layout, self._layout.coarse, problem._operator
        changed = layout.cells[self._problem._operator.medium.differs(operator.medium)]
        reached = coarse.grow(np.concatenate(layout.comm.allgather(changed)), self.oversampling)
        nodes = np.unique(coarse.cells[reached])
        basis, spectra, energies = compute_modes(operator, self._options, nodes, self._basis)
        same = ~np.isin(coarse.cells[layout.cells], nodes).any(axis=1)
        energies |= {row: e for row, e in self._known_energies.items() if same[row]}
        return Space(problem, self._options, basis, self._spectra | spectra, energies)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the space and its problem to an HDF5 file, which replaces `path` once whole."""
        # The one call up the layers: the format belongs to `io`, and the method's name to users.
        import_module("dolfinx_slgfem.io.store.space").save_space(self, path)

    def _node(self, node: Any) -> int:
        return integer("node", node, 0, len(self._basis.counts) - 1)

    @cached_property
    def _stars(self) -> StarSolver:
        return StarSolver(self._problem._operator)

    def _projection(self, load: Floats) -> Floats:
        return self._project(load, refine=False)

    def _iterate(self, f: Any, rtol: float, boundary: Conditions) -> tuple[fem.Function, int]:
        """The solution to `rtol`, and the iterations that it took."""
        problem, data = self._problem, self._problem._other(boundary)
        load = problem._load(f, data)[0]
        # An iteration or two more cost less than the particular solution would.
        start = data.lifting + self._project(load - problem._operator.apply(data.lifting))
        u, iterations = conjugate_gradients(self.preconditioner(), load, start, rtol)
        return problem._centred(self._layout.function(u)), iterations
